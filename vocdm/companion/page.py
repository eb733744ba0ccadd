"""What a notebook uses to check its parameters, show its results and store them."""

import csv
import io
import re
import shlex
import shutil
import time
import warnings
from pathlib import Path
from typing import Any
from urllib.parse import quote

from IPython.display import Markdown, display

from vocdm.analysis.runs.files import write_json
from vocdm.companion.claims.verdicts import Claim, as_markdown
from vocdm.companion.parameters import files, values, waveform_lists
from vocdm.companion.parameters.settings import Settings
from vocdm.companion.sources import declared, settable, unknown
from vocdm.presentation import text
from vocdm.presentation.style import Plot

SUMMARY_FORMAT, SUMMARY_VERSION = "vocdm-chapter-summary", 1
QUICK_NOTICE = "> **Quick profile.** With few samples, curves are rough and some verdicts stay undecided."


class ParameterError(ValueError):
    def _render_traceback_(self) -> list[str]:  # IPython shows this in place of a traceback
        return [f"ParameterError: {self}"]


class Page:
    """One run of a notebook, whose parameters are in ``namespace``."""

    def __init__(self, notebook: str, namespace: dict[str, Any]) -> None:
        self._notebook, self._started = notebook, time.monotonic()
        try:
            _check_injected_names(namespace.get("In", []), notebook)
            typed = {
                name: values.undo_base_60(name, namespace[name]) for name in declared(notebook) if name in namespace
            }
            self.settings = run = Settings(notebook, typed)
        except ValueError as error:
            raise ParameterError(error) from None
        self._folder = Path(run.output_dir).expanduser()
        self._folder.mkdir(parents=True, exist_ok=True)
        self._claims: dict[str, dict[str, str]] = {}
        self._findings: dict[str, str] = {}
        self._figures: dict[str, str] = {}
        warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"  # without this machine's paths
        self._show_parameters()

    @property
    def running(self) -> dict[str, Any]:
        """The keywords that say how a long computation runs."""
        folder = self.settings.checkpoint_dir
        checkpoints = self._folder / "checkpoints" if folder == values.AUTO else Path(folder).expanduser()
        checkpoints.mkdir(parents=True, exist_ok=True)
        return {"n_jobs": self.settings.n_jobs, "checkpoint": checkpoints}

    @property
    def simulation(self) -> dict[str, Any]:
        """The keywords of ``simulate_ber`` that the parameters set."""
        names = [name for name in ("min_block_errors", "max_blocks", "seed", "detector") if name in self.settings.given]
        return {name: getattr(self.settings, name) for name in names} | self.running

    def say(self, *paragraphs: str) -> None:
        """Show Markdown. Names that come from parameters must be escaped."""
        display(Markdown("\n\n".join(filter(None, paragraphs))))

    def finding(self, key: str, sentence: str) -> None:
        """Say something that the book's front page repeats."""
        self._findings[key] = sentence
        self.say(sentence)

    def table(self, rows: list[dict[str, Any]], name: str = "") -> None:
        """Show a table; one with a name is offered as a CSV too."""
        self.say(text.table(rows), name and f'<p class="caption">{self.save_csv(name, rows)}</p>')

    def figure(self, name: str, plot: Plot, caption: str) -> None:
        image = io.BytesIO()
        plot.figure.savefig(image, format="png", dpi=200)
        (self._folder / f"{name}.png").write_bytes(image.getvalue())
        plot.figure.savefig(self._folder / f"{name}.pdf", metadata={"CreationDate": None})
        markup = text.image(self._address(f"{name}.png"), plot.alt)
        metadata = {"image/png": {"width": 640, "alt": plot.alt}, "vocdm": {"markup": markup}}
        display({"image/png": image.getvalue(), "text/plain": plot.alt}, metadata=metadata, raw=True)
        links = f"{self.save_csv(name, plot.rows)} · {self._link(f'{name}.pdf', 'PDF')}"
        below = f'<div class="caption">\n\n{caption} {links}\n\n</div>'
        self._figures[name] = f"{markup}\n\n{below}"
        self.say(below)

    def save_csv(self, name: str, rows: list[dict[str, Any]]) -> str:
        """Write the rows, and return a link to them."""
        with (self._folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
            writer.writeheader()
            writer.writerows({key: _csv_cell(value) for key, value in row.items()} for row in rows)
        return self._link(f"{name}.csv", "CSV")

    def judge(self, claim: Claim, *evidence: Any) -> None:
        self._claims[claim.statement] = claim.judge(self.settings.are_the_papers, *evidence)

    def exercise(self, question: str, answer: str) -> None:
        self.say(question, text.fold_out("Answer", answer))

    def finish(self) -> None:
        """Store the parameters and the summary, and show the verdicts and the command that reruns the page."""
        run, notebook = self.settings, self._notebook
        given = dict(run.given)
        if isinstance(given.get("waveforms"), list):
            given["waveforms"] = [
                self._keep(item) if waveform_lists.is_file(item) else item for item in given["waveforms"]
            ]
        (self._folder / f"{notebook}.parameters.yaml").write_text(files.dump(notebook, given), "utf-8")
        changed = [name for name in settable(notebook) if given[name] != declared(notebook)[name].default]
        summary = {
            "format": SUMMARY_FORMAT,
            "version": SUMMARY_VERSION,
            "profile": given.get("profile"),
            "seed": run.seed,
            "seconds": time.monotonic() - self._started,
            "changed": [name for name in changed if name not in ("profile", "n_jobs")],
            "claims": list(self._claims.values()),
            "findings": list(self._findings.values()),
            "figures": self._figures,
        }
        write_json(self._folder / f"{notebook}.summary.json", summary)

        words = [word for name in changed for word in ("-p", name, values.write(given[name]))]
        command = shlex.join(["vocdm", "run", notebook, *words, "--out", "mine"])
        verdicts = "\n\n".join(map(as_markdown, self._claims.values()))
        self.say(
            f"```text\n{command}\n```",
            f"The same run as a {self._link(f'{notebook}.parameters.yaml', 'parameter file')}, for `-f`.",
            verdicts and text.fold_out("This run's verdicts on the paper's claims", verdicts),
        )

    def _keep(self, item: str) -> str:
        """Copy a reader's waveform into the results, so that the parameter file finds it."""
        source = Path(item).expanduser()
        copy = self._folder / f"{self._notebook}-waveforms" / source.name
        copy.parent.mkdir(exist_ok=True)
        if not (copy.exists() and copy.samefile(source)):
            shutil.copyfile(source, copy)
        return copy.relative_to(self._folder).as_posix()

    def _address(self, name: str) -> str:
        return quote((self._folder / name).as_posix())

    def _link(self, name: str, label: str) -> str:
        return f'<a href="{self._address(name)}" download>{label}</a>'

    def _show_parameters(self) -> None:
        run, lines = self.settings, []
        for name in settable(self._notebook):
            value = getattr(run, name)
            if name == "waveforms":
                shown = ", ".join(map(str, value))
            else:
                shown = str(value) if name == "constellation" else values.write(value)
            meaning = text.escape(declared(self._notebook)[name].meaning)
            lines.append(f'- `{name}` = **{text.escape(shown)}**<br><span class="caption">{meaning}</span>')
        headline = [f"K = {run.K}"]
        if "constellation" in run.given:
            headline.append(str(run.constellation))
        if "L" in run.given:
            headline += [f"L = {run.L}", f"Q = {run.Q}"]
        is_quick = run.given.get("profile") == "quick"
        self.say(
            QUICK_NOTICE * is_quick,
            text.fold_out(f"Parameters in force: {', '.join(headline)} and more", "\n".join(lines)),
        )


def _csv_cell(value: Any) -> Any:
    """A spreadsheet would run a name that starts like a formula."""
    name = str(value)
    return f"'{name}" if name.lstrip()[:1] in tuple("=+-@") and not re.fullmatch(r"-[\d.e+-]+", name) else name


def _check_injected_names(cells: list[str], notebook: str) -> None:
    """papermill only warns of a parameter that the notebook lacks, and then runs with the defaults."""
    assigned = set(declared(notebook))
    for source in cells:
        names = re.findall(r"^(\w+) = ", source, re.MULTILINE)
        if source.startswith("# Parameters\n") and (strangers := [name for name in names if name not in assigned]):
            raise unknown("parameter", strangers[0], declared(notebook))
        assigned.update(names)
