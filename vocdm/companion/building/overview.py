"""The parts of the book's Markdown pages that come from this build."""

import platform
from collections import Counter
from importlib.metadata import version
from pathlib import Path
from typing import Any

from joblib import cpu_count

from vocdm import paper
from vocdm._version import __version__
from vocdm.companion.building.downloads import ARCHIVE, online
from vocdm.companion.chapters import outline
from vocdm.companion.claims.verdicts import Verdict, as_markdown, badge, outcome
from vocdm.companion.record import QUICK_NOTICE
from vocdm.presentation import text

_PACKAGES = ("numpy", "scipy", "numba", "joblib", "matplotlib", "papermill", "jupyter-book", "sphinx")
_REPEATED = {"coded_lead": "coded", "doubts": "coded"}  # figures and tables that a page includes, with their chapters
_REPEATED |= {"ber_shapes": "diversity", "ber_rivals": "diversity", "data_diversity": "exact_diversity"}
_REPEATED |= {"table_1": "papr", "ccdf": "papr"}
_MISSING = "*With the parameters of this build, there is no result to show here.*"
_FIRST_RUN = f"""Save <a href="{ARCHIVE}" download>the source</a>, and rerun a chapter with Python 3.11 or later:

```text
pip install ./{ARCHIVE}
vocdm run diversity -p K 8 --profile quick --out mine
```"""


def write_overview(summaries: dict[str, dict[str, Any]], folder: Path) -> None:
    changed = list(dict.fromkeys(f"`{name}`" for summary in summaries.values() for name in summary["changed"]))
    notices = [QUICK_NOTICE] * any(summary["profile"] == "quick" for summary in summaries.values())
    if changed:
        notices.append(
            f"> **Your own parameters.** This build changes {text.listing(changed)}. Each chapter lists its values, "
            "and draws its conclusions only at its defaults."
        )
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

    def link(name: str, statement: str, words: str = "") -> str:
        anchor = summaries[name]["evidence"][statement]
        kind = next((kind for kind in ("figure", "table") if anchor.startswith(f"{kind}-")), "section")
        return f'<a href="{name}.html#{anchor}">{words or kind.title()}</a>'

    findings = [f"- {found} {link(name, found)}" for name in summaries for found in summaries[name]["findings"]]
    advice = [
        f"| {situation} | **{pick}** | {reason} {link(name, reason, outline(name).title)} |"
        for name in sorted(summaries, key=lambda name: outline(name).advice_order)
        for situation, pick, reason in summaries[name]["advice"]
    ]
    nothing = "This build has none, since each was written for the default settings and sample sizes."
    parts = {
        "advice": "\n".join(["| your link | pick | why |", "| --- | --- | --- |", *advice]) if advice else nothing,
        "notices": "\n\n".join(notices),
        **{name: summaries[chapter]["figures"].get(name, _MISSING) for name, chapter in _REPEATED.items()},
        "source": f"{_FIRST_RUN}\n\n{online('system_model')}",
        "findings": "\n".join(findings) or nothing,
        "tally": "\n".join(f"- {tally[verdict]} {badge(verdict)}" for verdict in Verdict if tally[verdict]),
        "runs": f"This build ran on {machine}.\n\n{text.table(chapters)}",
        "versions": text.table([{"package": name, "version": number} for name, number in versions.items()]),
    }
    for name, summary in summaries.items():
        claims = (f"{as_markdown(claim)} {link(name, claim['statement'])}" for claim in summary["claims"])
        parts[f"claims_{name}"] = "\n\n".join(claims)
        parts[f"findings_{name}"] = "\n\n".join(summary["findings"])
        parts |= {f"verdict_{claim['name']}": outcome(claim) for claim in summary["claims"]}
    folder.mkdir()
    (folder / "paper.py").write_bytes(Path(paper.__file__).read_bytes())
    for name, markdown in parts.items():
        (folder / f"{name}.md").write_text(markdown + "\n", "utf-8")
