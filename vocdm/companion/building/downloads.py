"""What a reader of the site can take away: the source as one file, and notebooks that stand alone."""

import os
import re
import tomllib
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import nbformat

import vocdm
from vocdm.companion.sources import ROOT, notebook_path

ARCHIVE = f"vocdm-{vocdm.__version__}.zip"
# A notebook's link to another page. Its parts are the words, the file's stem and suffix, and a query or fragment.
PAGE_LINK = re.compile(r"\[([^][]+)\]\((?:\.\./book/)?(\w+)\.(md|ipynb)([#?][^)\s]+)?\)")


def repository() -> str:
    """Return the public GitHub repository that the book is built from, or "" if none is known."""
    name = os.environ.get("VOCDM_REPOSITORY", "")
    if not re.fullmatch(r"([\w-]+/[\w.-]+)?", name):
        raise ValueError(f"VOCDM_REPOSITORY must name a GitHub repository as owner/name, got {name!r}")
    return name


def online(notebook: str) -> str:
    """Return a sentence with links to the repository and to the notebook on Binder, if there is a repository."""
    if not (name := repository()):
        return ""
    binder = f"https://mybinder.org/v2/gh/{name}/HEAD?labpath=notebooks%2F{notebook}.ipynb"
    return f"The code is also [on GitHub](https://github.com/{name}), and runs online [on Binder]({binder})."


def _visible_files(folder: Path) -> list[Path]:
    """List a folder's files, without the hidden ones and the caches that Python and Jupyter leave."""
    files = sorted(file for file in folder.rglob("*") if file.is_file())
    return [file for file in files if not re.search(r"(^|/)(\.|__pycache__)", file.relative_to(folder).as_posix())]


def write_archive(path: Path) -> None:
    """Lay out the package and all that its wheel carries as a checkout has them, which is a form that pip installs."""
    package = Path(vocdm.__file__).parent
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["hatch"]["build"]["targets"]["wheel"]
    code = [file for file in _visible_files(package) if not file.is_relative_to(package / "_sources")]
    files = {file.relative_to(package.parent): file for file in code}
    for carried in (ROOT / name for name in wheel["force-include"]):
        files |= {file.relative_to(ROOT): file for file in _visible_files(carried) or [carried]}
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        for name, file in files.items():
            archive.writestr(f"{path.stem}/{name.as_posix()}", file.read_bytes())


def standalone(name: str) -> bytes:
    """Return the notebook with a word on installing, and without links to pages that do not come with it."""
    notebook = nbformat.read(notebook_path(name), 4)
    for cell in notebook.cells:  # Captions in code cells have links too.
        cell.source = PAGE_LINK.sub(r"\1", cell.source)
    notebook.cells[0].source += (
        f"\n\n> **To run this notebook,** use Python 3.11 or later. Save `{ARCHIVE}` from the book beside it, run "
        f"`%pip install ./{ARCHIVE}` in a cell, and restart the kernel. {online(name)}"
    )
    return nbformat.writes(notebook).encode()
