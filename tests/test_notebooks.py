"""Notebooks run from the command line, through papermill."""

import csv
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import nbformat
import numpy as np
import papermill
import pytest
from reference import fourier

from vocdm.companion.building import site
from vocdm.companion.building.execute import BuildError, _stop, execute
from vocdm.companion.building.progress import Progress
from vocdm.companion.parameters.settings import Settings
from vocdm.companion.sources import NOTEBOOKS, notebook_path

SMALL_RUN = [
    "run",
    "diversity",
    "-p",
    "K",
    "4",
    "-p",
    "snr_db",
    "0:5:10",
    "-p",
    "max_blocks",
    "1e3",
    "-p",
    "n_jobs",
    "1",
]


def python(*arguments, cwd, **environment):
    command = [sys.executable, "-m", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, encoding="utf-8", env=os.environ | environment)


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and "checkpoints" not in path.parts)
    return {path: path.read_bytes() for path in files}


@pytest.mark.parametrize("notebook", NOTEBOOKS)
def test_sources_are_stored_without_outputs(notebook):
    source = nbformat.read(notebook_path(notebook), 4)
    assert not any(cell.get("outputs") for cell in source.cells)
    assert source.metadata.keys() == {"kernelspec", "language_info"}


def test_plain_papermill_takes_values_as_typed(tmp_path):
    (tmp_path / "p.yaml").write_text("snr_db: 10:2:14\nmin_block_errors: 1e5\nwaveforms: [VOCDM (2, 2), ocdm]\n")
    options = ["-f", "p.yaml", "-p", "K", "4", "-p", "max_blocks", "1e2", "-p", "constellation", "16-QAM"]
    result = python("papermill", notebook_path("diversity"), "out.ipynb", *options, "-p", "n_jobs", 1, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    table = rows(tmp_path / "results" / "ber.csv")
    assert ",".join(table[0]).startswith("waveform,snr_db,ber,ber_low,ber_high,blocks,bit_errors,block_errors,")
    points = [(row["waveform"], float(row["snr_db"]), row["blocks"]) for row in table]
    assert points == [(name, snr, "100") for name in ("VOCDM(2,2)", "OCDM") for snr in (10, 12, 14)]


def test_plain_papermill_stops_at_a_misspelt_name(tmp_path):
    result = python("papermill", notebook_path("diversity"), "out.ipynb", "-p", "max_block", 5, cwd=tmp_path)
    assert result.returncode and "Did you mean max_blocks?" in result.stderr
    assert not (tmp_path / "results").exists()


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and file names")
def test_a_run_repeats_and_survives_failures(tmp_path):
    name, out = "=<b>$x_{$ *é* `1`.npy", tmp_path / "my {résultats}"
    np.save(tmp_path / name, fourier(4))
    kernel = tmp_path / "jupyter" / "kernels" / "python3" / "kernel.json"
    kernel.parent.mkdir(parents=True)
    kernel.write_text(json.dumps({"argv": ["false"], "display_name": "another environment", "language": "python"}))
    first = python(
        "vocdm", *SMALL_RUN, "-p", "waveforms", f"ocdm,{name}", "--out", out, cwd=tmp_path, JUPYTER_PATH="jupyter"
    )
    assert first.returncode == 0, first.stderr
    assert "diversity: Rank is slope\n" in first.stderr and len(first.stderr) < 2000  # lines, and no bars
    assert all((out / file).exists() for file in ("diversity.ipynb", "ber_rivals.pdf", "ber_rivals.png"))
    page = Path(first.stdout.strip()).read_text("utf-8")
    assert "=&lt;b&gt;$x_{$ *é* `1`.npy" in page and "<b>$x" not in page
    table = rows(out / "ber.csv")
    assert table[-1]["waveform"] == f"'{name}"

    (tmp_path / name).unlink()
    again = python("vocdm", "run", "diversity", "-f", out / "diversity.parameters.yaml", "--out", "again", cwd=tmp_path)
    assert again.returncode == 0, again.stderr
    assert rows(tmp_path / "again" / "ber.csv") == table

    before = contents(out)
    endless = [
        "run",
        "diversity",
        "-p",
        "snr_db",
        "40",
        "-p",
        "max_blocks",
        "1e14",
        "-p",
        "waveforms",
        "afdm",
        "--out",
        out,
    ]
    with subprocess.Popen([sys.executable, "-m", "vocdm", *endless], stderr=subprocess.PIPE, encoding="utf-8") as child:
        next(line for line in child.stderr if "Error rates" in line)
        child.send_signal(signal.SIGTERM)
        message = child.communicate(timeout=120)[1]
    assert child.returncode == 130 and "interrupted" in message and "Traceback" not in message
    assert contents(out) == before


def test_a_failed_notebook_says_where(tmp_path):
    (tmp_path / "results" / "channel.pdf").mkdir(parents=True)
    with pytest.raises(BuildError, match=r"(?s)system_model failed in code cell \d+.*One random channel.*channel\.pdf"):
        execute([Settings("system_model", {})], tmp_path, Progress(["system_model"]))


def test_a_sphinx_warning_fails_the_build_and_says_where(tmp_path):
    cells = [nbformat.v4.new_markdown_cell("# Title\n\n[lost](nowhere.txt)")]
    with pytest.raises(BuildError, match=r"index\.ipynb.*WARNING.*nowhere"):
        site.compile_html(
            tmp_path / "source", {"papr": nbformat.v4.new_notebook(cells=cells)}, tmp_path / "html", whole_book=False
        )
    assert not (tmp_path / "html").exists()


def test_papermill_sees_every_parameter():
    for notebook in NOTEBOOKS:
        found = papermill.inspect_notebook(str(notebook_path(notebook)))
        assert found.keys() == Settings(notebook, {}).given.keys()


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")
def test_a_kernel_that_ignores_interrupts_is_killed():
    program = "import signal, time; signal.signal(signal.SIGINT, signal.SIG_IGN); print(flush=True); time.sleep(60)"
    with (
        subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, start_new_session=True) as kernel,
        ThreadPoolExecutor(1) as pool,
    ):
        kernel.stdout.readline()
        _stop([pool.submit(kernel.wait)], [SimpleNamespace(provisioner=SimpleNamespace(process=kernel))])
    assert kernel.returncode == -signal.SIGKILL
