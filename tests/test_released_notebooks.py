"""The notebooks that readers downloaded from earlier releases, unchanged."""

import ast
import json
from pathlib import Path

import pytest
from cells import FEW, code_cells, run

from vocdm.companion.parameters.settings import Settings

RELEASED = sorted((Path(__file__).parent / "data").glob("notebooks-*/*.ipynb"))


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_notebook_runs(path, tmp_path):
    namespace, said = run(path, tmp_path, FEW | {"K": 6, "constellation": "bpsk"})
    assert json.loads((tmp_path / "results" / f"{path.stem}.summary.json").read_text())["figures"]
    assert f"vocdm run {path.stem} -p K 6" in said

    # Names in the branches that this run did not take must exist too.
    tree = ast.parse("\n".join(cell.source for cell in code_cells(path)))
    owners = {"vocdm", "automatic", "claims", "figures", "ber_figures", "page", "run"}
    owners |= {"pictures", "captions", "ber_tables", "spectra_tables"}
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) in owners:
            assert hasattr(namespace[node.value.id], node.attr)


def test_auto_keeps_its_meaning_for_them():
    diversity, choosing, exact = (
        Settings(name, given, "1.0")
        for name, given in [("diversity", {}), ("choosing", {"K": 64}), ("exact_diversity", {})]
    )
    assert (diversity.min_block_errors, diversity.max_blocks, choosing.detector) == (150, 250_000_000, "lmmse")
    assert len(exact.waveforms) == 5 and len(RELEASED) == 6 + 7 + 9
