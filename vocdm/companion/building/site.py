"""From executed notebooks and the book's pages to HTML."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import yaml
from nbformat import NotebookNode

from vocdm.companion.building import downloads
from vocdm.companion.building.execute import BuildError
from vocdm.companion.building.markup import as_chapter
from vocdm.companion.sources import ROOT

_JUPYTER_BOOK = "from jupyter_book.cli.main import main; main()"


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
    if repository := downloads.repository():
        button = {"repository_url": f"https://github.com/{repository}", "use_repository_button": True}
        config["sphinx"]["config"]["html_theme_options"] |= button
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
    _prepare_mathjax(html / "_static" / "mathjax")
    downloads.write_archive(html / downloads.ARCHIVE)
    (html / "notebooks").mkdir()
    for name in chapters:
        (html / "notebooks" / f"{name}.ipynb").write_bytes(downloads.standalone(name))


def _prepare_mathjax(folder: Path) -> None:
    """Drop the bundles that the pages do not load, and keep the subfolders, from which MathJax's menu loads parts."""
    for bundle in set(folder.glob("*.js")) - {folder / "tex-chtml.js"}:
        bundle.unlink()
    for rules in list(folder.glob("sre/mathmaps/*.json")):  # reading.js loads these as scripts
        script = f"document.currentScript.dataset.rules = {json.dumps(rules.read_text('utf-8'))};"
        rules.rename(rules.with_suffix(".js")).write_text(script, "ascii")
