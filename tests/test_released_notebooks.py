"""The notebooks that readers downloaded from earlier releases, unchanged."""

import ast
import json
from pathlib import Path

import pytest
from cells import FEW, code_cells, run, tags

from vocdm._releases import pages, settings
from vocdm.companion import chapters, sources
from vocdm.companion.chapter import Chapter

DATA = Path(__file__).parent / "data"
RELEASED = sorted(DATA.glob("notebooks-*/*.ipynb"))
SETTINGS = {kind.edition: kind for kind in (settings.Settings10, settings.Settings11, settings.Settings12)}
each_notebook = pytest.mark.parametrize("path", RELEASED, ids=lambda path: f"{path.parent.name}/{path.stem}")


@pytest.fixture
def alone(monkeypatch):
    """Take away today's notebooks and outlines, which is the most that they could change."""
    monkeypatch.setattr(sources, "ROOT", Path("nowhere"))
    monkeypatch.setattr(chapters, "import_module", None)
    sources.declared.cache_clear()


@each_notebook
def test_a_released_notebook_runs(path, tmp_path, alone):
    namespace, said = run(path, tmp_path, FEW | {"K": 6, "constellation": "bpsk"})
    assert json.loads((tmp_path / "results" / f"{path.stem}.summary.json").read_text())["figures"]
    assert f"vocdm run {path.stem} -p {'large_K 35' if path.stem == 'coded' else 'K 6'}" in said
    assert path.parent.name != "notebooks-1.2" or not namespace["page"]._departures()

    # Names in the branches that this run did not take must exist too.
    tree = ast.parse("\n".join(cell.source for cell in code_cells(path)))
    modules = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    owners = {"page", "run", *(alias.asname or alias.name for node in modules for alias in node.names)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) in owners:
            assert hasattr(namespace[node.value.id], node.attr)


@each_notebook
def test_the_package_knows_its_parameters_and_cells_and_todays_notebook_takes_them_all(path):
    known = settings.NOTEBOOKS[path.parent.name[-3:]][path.stem]
    defaults = {}
    exec(next(cell.source for cell in code_cells(path) if "parameters" in tags(cell)), {}, defaults)
    assert list(defaults.items()) == list(known["defaults"].items())
    assert set(known.get("cells", [])) <= {pages.checksum(cell.source) for cell in code_cells(path)}
    assert defaults.keys() <= sources.declared(path.stem).keys()


def test_auto_keeps_its_meaning_for_them(alone):
    """The file holds what release 1.2.0 settled on. To change a chapter's rule, give it one in its outline."""
    cases = json.loads((DATA / "released-auto.json").read_bytes())
    assert len({(edition, notebook) for edition, notebook, *_ in cases}) == len(RELEASED) == 6 + 7 + 9
    for edition, notebook, typed, expected in cases:
        found = SETTINGS[edition](notebook, typed)
        settled = {name: getattr(found, name) for name in expected}
        assert json.loads(json.dumps(settled, default=str)) == expected, (edition, notebook, typed)


def after_the_set_up(*cells):
    return lambda source: [source, *cells] if "Chapter(" in source else [source]


def run_diversity(folder, edit):
    """Run it at its defaults, but on few samples."""

    def shortened(source):
        source = source.replace('"max_blocks": max_blocks', '"max_blocks": 300')
        return edit(source.replace("if samples and", "if False and"))

    said = run(DATA / "notebooks-1.2" / "diversity.ipynb", folder, {"n_jobs": 1}, shortened)[1]
    claims = json.loads((folder / "results" / "diversity.summary.json").read_text())["claims"]
    return said, [claim["place"] for claim in claims if "this run has others" in claim["evidence"]]


def test_a_look_at_a_variable_changes_nothing_and_a_failed_condition_is_only_unsettled(tmp_path, alone):
    said, untested = run_diversity(tmp_path, after_the_set_up("print(K)", "mine = vocdm.SC(16)"))
    assert "The bound is not always reached" in said and "Fig. 1(a), rebuilt" in said and not untested
    assert "do not settle the conclusion" in said
    assert len(list((tmp_path / "results" / "diversity-results").iterdir())) == 10  # one for each waveform


def test_a_parameter_assigned_later_withholds_only_the_verdicts_that_it_reaches(tmp_path):
    said, untested = run_diversity(tmp_path, lambda cell: ["K = 16", cell] if "printed_bounds" in cell else [cell])
    assert 'class="conclusion"' not in said and "A cell changed `K`" in said
    assert len(untested) == 1 and "upper bounded" in untested[0]


def test_results_made_with_other_settings_get_no_conclusion_and_no_verdict(tmp_path):
    said, untested = run_diversity(tmp_path, lambda cell: [cell.replace("detector=detector", "detector='zf'")])
    assert "do not settle" not in said and "rebuilt" not in said and len(untested) == 4


@pytest.mark.parametrize(
    ("cell", "is_as_written"),
    [
        ("print(large_K)", True),
        ("mine = vocdm.required_snr(ours, channel, '16qam', 0.5, payload=100)", True),
        ("for frame in frames:\n    print(frame)", True),
        ("needed = [vocdm.required_snr(ours, channel, '16qam', 0.5, payload=100)]", False),
        ("needed.reverse()", False),
        ("target_bler = 0.01", False),
    ],
)
def test_numbers_that_carry_no_settings_must_come_from_the_notebooks_own_cells(cell, is_as_written, tmp_path, alone):
    simulation, conclusion = (c.source for c in code_cells(DATA / "notebooks-1.2" / "coded.ipynb")[6:8])
    history = []
    page = Chapter("coded", {"In": history, "output_dir": tmp_path}, "1.2")
    history += [simulation, cell, conclusion]
    assert page.is_as_written == is_as_written
    history += [simulation, conclusion]
    assert page.is_as_written == ("target_bler" not in cell)
