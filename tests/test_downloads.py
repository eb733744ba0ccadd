"""The source and the notebooks that the site offers."""

import ast
import os
import re
import subprocess
import sys
import tomllib
from zipfile import ZipFile

import nbformat
import pytest

from vocdm.companion.building import downloads
from vocdm.companion.building.markup import as_chapter
from vocdm.companion.sources import NOTEBOOKS, ROOT


def contents(path):
    with ZipFile(path) as archive:
        return {name.partition("/")[2]: archive.read(name) for name in archive.namelist()}


def test_an_installed_wheel_offers_the_same_source_as_a_checkout(tmp_path):
    downloads.write_archive(tmp_path / "first.zip")
    files = contents(tmp_path / "first.zip")
    project = tomllib.loads(files["pyproject.toml"].decode())
    assert {project["project"]["readme"], "LICENSE", "vocdm/coding/base_graphs.csv", "book/index.md"} <= files.keys()
    assert not [name for name in files if name.endswith((".pyc", ".nbi", ".nbc"))]

    for name, content in files.items():
        installed = tmp_path / (name if name.startswith("vocdm/") else f"vocdm/_sources/{name}")
        installed.parent.mkdir(parents=True, exist_ok=True)
        installed.write_bytes(content)
    program = (
        "import pathlib; from vocdm.companion.building.downloads import ROOT, write_archive\n"
        "assert ROOT.name == '_sources'; write_archive(pathlib.Path('second.zip'))"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=os.environ | {"PYTHONPATH": "."}, check=True)
    assert contents(tmp_path / "second.zip") == files


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_downloaded_notebook_stands_alone(name):
    cells = nbformat.reads(downloads.standalone(name).decode(), 4).cells
    words = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    assert f"pip install ./{downloads.ARCHIVE}" in cells[0].source
    assert not re.findall(r"\]\((?!https://|#|attachment:).*?\)", words)
    assert not re.findall(r"\.(?:md|ipynb)\b[^ ]*\)", "\n".join(cell.source for cell in cells))
    ast.parse("\n".join(cell.source for cell in cells if cell.cell_type == "code"))


def test_a_chapter_links_to_a_repository_only_if_one_is_known(monkeypatch):
    def offer():
        return as_chapter("papr", nbformat.v4.new_notebook()).cells[-1].source

    monkeypatch.delenv("VOCDM_REPOSITORY", raising=False)
    assert "https:" not in offer()
    monkeypatch.setenv("VOCDM_REPOSITORY", "owner/vocdm")
    assert "(https://github.com/owner/vocdm)" in offer()
    assert "(https://mybinder.org/v2/gh/owner/vocdm/HEAD?labpath=notebooks%2Fpapr.ipynb)" in offer()
    monkeypatch.setenv("VOCDM_REPOSITORY", "https://github.com/owner/vocdm")
    with pytest.raises(ValueError, match="owner/name"):
        offer()
    assert "VOCDM_REPOSITORY" in (ROOT / ".github" / "workflows" / "pages.yml").read_text()


def test_a_link_to_the_explorer_keeps_its_settings():
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell("[Try](../book/explorer.md?K=6&M=2).")])
    whole, alone = (as_chapter("papr", notebook, whole_book=flag).cells[0].source for flag in (True, False))
    assert (whole, alone) == ('<a href="explorer.html?K=6&amp;M=2">Try</a>.', "Try.")
