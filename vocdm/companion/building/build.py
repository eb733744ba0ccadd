"""The two jobs: one notebook with its page, and the whole book."""

import json
from contextlib import closing
from pathlib import Path

import nbformat

from vocdm.companion.building import downloads, site
from vocdm.companion.building.execute import execute
from vocdm.companion.building.overview import write_overview
from vocdm.companion.building.progress import Progress
from vocdm.companion.building.publish import staged
from vocdm.companion.parameters.settings import Settings
from vocdm.companion.sources import ROOT


def _locations(out: Path, results: str) -> dict[str, str]:
    """Notebooks run two levels below ``out``. A relative path keeps this machine's folders out of them."""
    if out.resolve() == (ROOT / "notebooks").resolve():
        raise ValueError(f"--out {out} is where the notebooks' sources are; choose another folder")
    downloads.repository()  # A mistake in its name must show before the simulations.
    return {"output_dir": results, "checkpoint_dir": "../../checkpoints"}


def run_notebook(settings: Settings, out: Path) -> Path:
    """Return the path of the page."""
    name = settings.notebook
    locations = _locations(out, ".")
    with staged(out, name) as (ready, scratch), closing(Progress([name])) as progress:
        executed = execute([settings], ready, progress, **locations)[name]
        progress.step(name, "writing its page")
        site.copy_files(ready, scratch / "source", "*.png")
        site.compile_html(scratch / "source", {name: executed}, scratch / "html", whole_book=False)
        site.copy_files(ready, scratch / "html")
        (scratch / "html").rename(ready / f"{name}-html")
        nbformat.write(executed, ready / f"{name}.ipynb")
    return out / f"{name}-html" / "index.html"


def build_book(chapters: list[Settings], out: Path) -> Path:
    """Return the path of the front page."""
    locations = _locations(out, "results")
    with staged(out, "book") as (ready, scratch), closing(Progress([c.notebook for c in chapters])) as progress:
        executed = execute(chapters, ready, progress, **locations)
        source = scratch / "source"
        results = ready / "results"
        progress.step("book", "writing the pages")
        site.copy_files(results, source / "results", "*.png")
        site.copy_files(ROOT / "book", source)
        summaries = {name: json.loads((results / f"{name}.summary.json").read_bytes()) for name in executed}
        write_overview(summaries, source / "generated")
        site.compile_html(source, executed, ready / "html", whole_book=True)
        site.copy_files(results, ready / "html" / "results")
        for name, notebook in executed.items():
            nbformat.write(notebook, ready / f"{name}.ipynb")
    return out / "html" / "index.html"
