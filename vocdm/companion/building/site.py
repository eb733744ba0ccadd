"""From executed notebooks and the book's pages to HTML."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import yaml
from nbformat import NotebookNode

from vocdm.companion.building.execute import BuildError
from vocdm.companion.building.markup import as_chapter
from vocdm.companion.sources import ROOT, notebook_path

_JUPYTER_BOOK = "from jupyter_book.cli.main import main; main()"
_MATHJAX_IN_USE = ("tex-chtml.js", "input/tex/", "output/chtml/")


def copy_files(source: Path, target: Path, pattern: str = "*") -> None:
    """Copy contents alone: an installed package may be read-only, and its copy must not be."""
    for file in source.rglob(pattern):
        if file.is_file() and not any(part.startswith(".") for part in file.relative_to(source).parts[:-1]):
            (duplicate := target / file.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, duplicate)


def compile_html(source: Path, chapters: dict[str, NotebookNode], html: Path, *, whole_book: bool) -> None:
    """Add the chapters to the pages and figures in ``source``, and build them with every warning an error."""
    copy_files(ROOT / "book" / "_static", source / "_static")
    shutil.copyfile(ROOT / "book" / "references.bib", source / "references.bib")
    for name, executed in chapters.items():
        nbformat.write(as_chapter(name, executed, whole_book=whole_book), source / f"{name}.ipynb")
    config = yaml.safe_load((ROOT / "_config.yml").read_bytes())
    if whole_book:  # the pages and notebooks lie side by side here, which puts index.html at the top
        toc = re.sub(r"\b(book|notebooks)/", "", (ROOT / "_toc.yml").read_text("utf-8"))
    else:
        (name,) = chapters
        (source / f"{name}.ipynb").rename(source / "index.ipynb")
        toc = "format: jb-book\nroot: index\n"
    (source / "_toc.yml").write_text(toc, "utf-8")
    (source / "_config.yml").write_text(yaml.safe_dump(config), "utf-8")

    command = [sys.executable, "-c", _JUPYTER_BOOK, "build", ".", "-W", "--keep-going", "-q"]
    environment = os.environ | {"PYTHONUTF8": "1", "NO_COLOR": "1"}
    result = subprocess.run(
        command, cwd=source, env=environment, capture_output=True, encoding="utf-8", errors="replace"
    )
    if result.returncode:
        report = result.stderr.replace(f"{source.resolve()}{os.sep}", "")
        complaints = [line for line in report.splitlines() if re.search("WARNING|ERROR|CRITICAL", line)]
        raise BuildError(
            "Sphinx did not build the pages cleanly:\n" + ("\n".join(complaints) or report or result.stdout)
        )
    (source / "_build" / "html").rename(html)
    _trim_mathjax(html / "_static" / "mathjax")
    (html / "notebooks").mkdir()
    for name in chapters:
        shutil.copyfile(notebook_path(name), html / "notebooks" / f"{name}.ipynb")


def _trim_mathjax(folder: Path) -> None:
    for file in list(folder.rglob("*")):
        if file.is_file() and not file.relative_to(folder).as_posix().startswith(_MATHJAX_IN_USE):
            file.unlink()
