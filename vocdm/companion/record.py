"""A run of a notebook: its parameters, the files that it stores, and its verdicts."""

import re
import shlex
import shutil
import time
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any
from urllib.parse import quote

from IPython.display import Markdown, display

from vocdm.analysis.runs.storage import write_json
from vocdm.analysis.runs.tables import write_csv
from vocdm.companion.chapters import EVERY_SETTING
from vocdm.companion.claims.verdicts import Claim, as_markdown
from vocdm.companion.parameters import cautions, parameter_files, path_files, values, waveform_lists
from vocdm.companion.parameters.as_code import as_code
from vocdm.companion.parameters.settings import THE_PAPERS, Settings
from vocdm.companion.results import Shelf, carried, strays
from vocdm.companion.sources import LOCATIONS, unknown
from vocdm.presentation import text
from vocdm.presentation.style import Plot

SUMMARY_FORMAT = "vocdm-chapter-summary"
SUMMARY_VERSION = 2
QUICK_NOTICE = "> **Quick profile.** With few samples, curves are rough and some verdicts stay undecided."


class ParameterError(ValueError):
    def _render_traceback_(self) -> list[str]:  # IPython shows this in place of a traceback
        return [f"ParameterError: {self}"]


class Record:
    """One run of a notebook, whose parameters are in ``namespace``."""

    _settings_type = Settings
    _preface = "Paste this into an empty notebook, and any cell of the chapter runs after it."

    def __init__(self, notebook: str, namespace: dict[str, Any]) -> None:
        self._notebook = notebook
        self._declared = self._settings_type.declared_by(notebook)
        self._started = time.monotonic()
        try:
            _check_injected_names(namespace.get("In", []), self._declared)
            self.settings = run = self._settings_type(notebook, self._typed(namespace))
        except ValueError as error:
            raise ParameterError(error) from None
        self._folder = Path(run.output_dir).expanduser()
        self._folder.mkdir(parents=True, exist_ok=True)
        self._shelf = Shelf(self._folder / f"{notebook}-results")
        self._claims: dict[str, dict[str, str]] = {}
        self._findings: dict[str, str] = {}
        self._advice: list[list[str]] = []
        self._figures: dict[str, str] = {}
        self._anchors: dict[str, str] = {}  # of the figures and tables shown, by name
        self._evidence: dict[str, str] = {}  # the anchor for each claim, finding and reason for advice
        warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"  # without this machine's paths
        self._show_parameters()

    def _typed(self, namespace: dict[str, Any]) -> dict[str, Any]:
        return {name: values.undo_base_60(name, namespace[name]) for name in self._declared if name in namespace}

    @property
    def running(self) -> dict[str, Any]:
        """The keywords that say how a long computation runs."""
        folder = self.settings.checkpoint_dir
        checkpoints = self._folder / "checkpoints" if values.is_auto(folder) else Path(folder).expanduser()
        checkpoints.mkdir(parents=True, exist_ok=True)
        return {"n_jobs": self.settings.n_jobs, "checkpoint": checkpoints}

    def say(self, *paragraphs: str) -> None:
        """Show Markdown. Names that come from parameters must be escaped."""
        display(Markdown("\n\n".join(filter(None, paragraphs))))

    def figure(self, name: str, plot: Plot, caption: str) -> None:
        """Store a figure with its data, and show it above its caption."""
        self._store(name, plot)
        picture = {"image/png": (self._folder / f"{name}.png").read_bytes(), "text/plain": plot.alt}
        display(picture, metadata={"image/png": {"width": 640, "alt": plot.alt}}, raw=True)
        self._show_caption(name, plot, caption)

    def _store(self, name: str, plot: Plot) -> None:
        plot.figure.savefig(self._folder / f"{name}.png", dpi=200)
        plot.figure.set_layout_engine("none")  # the PDF need not find the layout again
        plot.figure.savefig(self._folder / f"{name}.pdf", metadata={"CreationDate": None})

    def _show_caption(self, name: str, plot: Plot, caption: str) -> None:
        """Jupyter shows the words, and the book makes a numbered figure from the metadata."""
        words = f"{caption} {self.save_csv(name, plot.rows)} · {self._link(f'{name}.pdf', 'PDF')}"
        address = self._address(f"{name}.png")
        below = text.styled("caption", words)
        self._figures[name] = f"{text.image(address, plot.alt)}\n\n{below}"
        figure = {"address": address, "alt": plot.alt, "caption": words, "anchor": self._anchor("figure", name)}
        display(Markdown(below), metadata={"vocdm": figure})

    def _anchor(self, kind: str, name: str) -> str:
        self._anchors[name] = re.sub("[^a-z0-9]+", "-", f"{kind} {name}".lower())
        return self._anchors[name]

    def _link_to_evidence(self, statement: str, see: str) -> None:
        """``see`` names a figure or table above, or a section by its id. By default it is the last one shown."""
        self._evidence[statement] = self._anchors.get(see, see) or next(reversed(self._anchors.values()), "")

    def save_csv(self, name: str, rows: list[dict[str, Any]]) -> str:
        """Write the rows, and return a link to them."""
        headings = list(dict.fromkeys(key for row in rows for key in row))
        write_csv(self._folder / f"{name}.csv", [headings, *([row.get(key) for key in headings] for row in rows)])
        return self._link(f"{name}.csv", "CSV")

    def judge(self, claim: Claim, *evidence: Any, see: str = "") -> None:
        self._link_to_evidence(claim.statement, see)
        self._claims[claim.statement] = claim.judge(self._has_the_papers_settings(evidence), *evidence)

    def _has_the_papers_settings(self, results: Any) -> bool:
        """Results speak for themselves. Only for those that carry no block do the notebook's variables speak."""
        if not self.settings.are_the_papers or strays(results, self.settings, EVERY_SETTING):
            return False
        return "block" in dict(carried(results)) or THE_PAPERS.isdisjoint(self._reassigned())

    def _reassigned(self) -> list[str]:
        """Return the parameters whose variables no longer hold the values that the page lists."""
        return []

    def finish(self) -> None:
        """Store the parameters and the summary, and show the verdicts and the command that reruns the page."""
        run = self.settings
        notebook = self._notebook
        given = {name: self._with_copies(name, value) for name, value in run.given.items()}
        stored = parameter_files.dump(notebook, given, self._declared)
        (self._folder / f"{notebook}.parameters.yaml").write_text(stored, "utf-8")
        changed = run.changed
        summary = {
            "format": SUMMARY_FORMAT,
            "version": SUMMARY_VERSION,
            "profile": given.get("profile"),
            "seed": run.seed,
            "seconds": time.monotonic() - self._started,
            "changed": [name for name in changed if name not in ("profile", "n_jobs")],
            "claims": list(self._claims.values()),
            "findings": list(self._findings.values()),
            "advice": self._advice,
            "figures": self._figures,
            "evidence": self._evidence,
        }
        write_json(self._folder / f"{notebook}.summary.json", summary)

        words = [word for name in changed for word in ("-p", name, values.write(given[name]))]
        command = shlex.join(["vocdm", "run", notebook, *words, "--out", "mine"])
        verdicts = "\n\n".join(map(as_markdown, self._claims.values()))
        file = self._link(f"{notebook}.parameters.yaml", "parameter file")
        rerun = (
            f"Change parameters with `-p NAME VALUE`, or pass an edited {file} with `-f`:",
            f"```text\n{command}\n```",
        )
        if not all(map(values.is_plain, given.values())):
            rerun = ("This run has objects of your own among its parameters, so only its notebook repeats it.", "")
        self.say(*rerun, verdicts and text.fold_out("This run's verdicts on the paper's claims", verdicts))

    def _with_copies(self, name: str, value: Any) -> Any:
        if name in values.WAVEFORM_LISTS and isinstance(value, list):
            return [self._keep(item) if waveform_lists.is_file(item) else item for item in value]
        return self._keep(value) if name == "paths" and path_files.is_file(value) else value

    def _keep(self, item: str) -> str:
        """Copy a reader's file into the results, so that the parameter file finds it."""
        source = Path(item).expanduser()
        copy = self._folder / f"{self._notebook}-inputs" / source.name
        copy.parent.mkdir(exist_ok=True)
        if not (copy.exists() and copy.samefile(source)):
            shutil.copyfile(source, copy)
        return copy.relative_to(self._folder).as_posix()

    def _address(self, name: str) -> str:
        return quote((self._folder / name).as_posix())

    def _link(self, name: str, label: str) -> str:
        return f'<a href="{self._address(name)}" download>{label}</a>'

    def _values(self) -> dict[str, Any]:
        return {name: getattr(self.settings, name) for name in self._declared}

    def _as_code(self) -> list[str]:
        """Return a line of Python for each parameter in force."""
        found = self._values()
        lines = [
            f"{name} = {as_code(found[name])}{parameter.comment}"
            for name, parameter in self._declared.items()
            if name not in LOCATIONS
        ]
        return lines + ["checkpoint_dir = None  # folder for saved progress"] * ("checkpoint_dir" in found)

    def _show_parameters(self) -> None:
        run = self.settings
        sizes = [f"{name} = {run.given[name]}" for name in ("K", "large_K") if name in run.given]
        headline = [*sizes, *[text.escape(run.constellation)] * ("constellation" in run.given)]
        headline += [f"{name} = {run.given[name]}" for name in "LQ" if "L" in run.given and name in run.given]
        code = "\n".join(self._as_code())
        self.say(
            QUICK_NOTICE * (run.given.get("profile") == "quick"),
            *(f"> **Warning.** {text.escape(words)}." for words in run.warnings + cautions.not_used(run.unused)),
            text.fold_out(
                f"Parameters in force: {', '.join(headline)} and more",
                f"{self._preface}\n\n```python\n{code}\n```",
            ),
        )


def _check_injected_names(cells: list[str], declared: Collection[str]) -> None:
    """papermill only warns of a parameter that the notebook lacks, and then runs with the defaults."""
    assigned = set(declared)
    for source in cells:
        names = re.findall(r"^(\w+) = ", source, re.MULTILINE)
        if source.startswith("# Parameters\n") and (strangers := [name for name in names if name not in assigned]):
            raise unknown("parameter", strangers[0], declared)
        assigned.update(names)
