"""The parts of the book's Markdown pages that come from this build."""

import platform
from collections import Counter
from importlib.metadata import version
from pathlib import Path
from typing import Any

from joblib import cpu_count

from vocdm import paper
from vocdm._version import __version__
from vocdm.companion.chapters import outline
from vocdm.companion.claims.verdicts import Verdict, as_markdown, badge
from vocdm.companion.record import QUICK_NOTICE
from vocdm.presentation import text

_PACKAGES = ("numpy", "scipy", "numba", "joblib", "matplotlib", "papermill", "jupyter-book", "sphinx")
_REPEATED = {"coded_lead": "coded", "doubts": "coded"}  # figures and tables that a page includes, with their chapters
_MISSING = "*With the parameters of this build, there is no result to show here.*"


def write_overview(summaries: dict[str, dict[str, Any]], folder: Path) -> None:
    changed = list(dict.fromkeys(f"`{name}`" for summary in summaries.values() for name in summary["changed"]))
    notices = [QUICK_NOTICE] * any(summary["profile"] == "quick" for summary in summaries.values())
    if changed:
        notices.append(
            f"> **Your own parameters.** This build changes {text.listing(changed)}. Each chapter lists its values, "
            "and draws its conclusions only at its defaults."
        )
    figures = summaries["diversity"]["figures"]
    tally = Counter(claim["verdict"] for summary in summaries.values() for claim in summary["claims"])
    chapters = [
        {
            "chapter": name,
            "profile": summary["profile"] or "any",
            "seed": summary["seed"],
            "seconds": round(summary["seconds"]),
        }
        for name, summary in summaries.items()
    ]
    versions = {"vocdm": __version__, "Python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    machine = f"{platform.system()} ({platform.machine()}) with {cpu_count()} cores"
    findings = [
        f"- {finding} See []({name}.ipynb)." for name, summary in summaries.items() for finding in summary["findings"]
    ]
    advice = [
        f"| {situation} | **{pick}** | {reason} [{outline(name).title}]({name}.ipynb) |"
        for name in sorted(summaries, key=lambda name: outline(name).advice_order)
        for situation, pick, reason in summaries[name]["advice"]
    ]
    nothing = "This build has none, since each was written for the default settings and sample sizes."
    parts = {
        "advice": "\n".join(["| your link | pick | why |", "| --- | --- | --- |", *advice]) if advice else nothing,
        "notices": "\n\n".join(notices),
        "main_figure": figures.get("ber_shapes") or figures["ber_rivals"],
        **{name: summaries[chapter]["figures"].get(name, _MISSING) for name, chapter in _REPEATED.items()},
        "findings": "\n".join(findings) or nothing,
        "tally": "\n".join(f"- {tally[verdict]} {badge(verdict)}" for verdict in Verdict if tally[verdict]),
        **{f"claims_{name}": "\n\n".join(map(as_markdown, summary["claims"])) for name, summary in summaries.items()},
        "runs": f"This build ran on {machine}.\n\n{text.table(chapters)}",
        "versions": text.table([{"package": name, "version": number} for name, number in versions.items()]),
    }
    folder.mkdir()
    (folder / "paper.py").write_bytes(Path(paper.__file__).read_bytes())
    for name, markdown in parts.items():
        (folder / f"{name}.md").write_text(markdown + "\n", "utf-8")
