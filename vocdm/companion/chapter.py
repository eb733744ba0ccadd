"""The furniture of a notebook: parameters put in force, figures and tables from results, and conclusions.

The notebooks take all their furniture from this module, so its names stay as they are in later releases.
"""

import copy
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np

from vocdm import _releases
from vocdm.companion.claims import diversity as diversity_claims
from vocdm.companion.claims import exact_diversity as exact_claims
from vocdm.companion.claims import papr as papr_claims
from vocdm.companion.claims import system_model as model_claims
from vocdm.companion.parameters import automatic
from vocdm.companion.parameters.as_code import as_code
from vocdm.companion.record import Record
from vocdm.companion.results import strays
from vocdm.model.constellations import Constellation
from vocdm.presentation import (
    ber_tables,
    captions,
    diversity_figures,
    model_figures,
    papr_figures,
    rate_figures,
    spectra_tables,
    style,
    text,
)

__all__ = [
    "Chapter",
    "ber_tables",
    "captions",
    "diversity_claims",
    "diversity_figures",
    "exact_claims",
    "model_claims",
    "model_figures",
    "papr_claims",
    "papr_figures",
    "rate_figures",
    "spectra_tables",
    "text",
]

__getattr__ = _releases.moved

_OF_NO_CONSEQUENCE = {"profile", "seed", "n_jobs", "running", "output_dir", "checkpoint_dir"}
_SHORTHANDS = {
    "shapes": "every VOCDM shape of K symbols",
    "channel": "the channel that these parameters describe",
    "model": "the paper's model of that channel, or None if it would be too large",
    "running": "the seed, workers and checkpoint of every simulation",
}


class ConclusionError(Exception):
    """The results contradict what the book says of them."""


class Chapter(Record):
    """Checks the notebook's parameters, and gives each in ``namespace`` the value that the page lists for it.

    That fills in each "auto", reads units and builds the listed waveforms. ``edition`` is the release that the
    notebook is from, and those of earlier ones get a subclass that keeps their meaning.
    """

    def __new__(cls, notebook: str, namespace: dict[str, Any], edition: str = "1.1") -> "Chapter":
        from vocdm._releases.pages import CHAPTERS  # imported late, since it builds on this class

        return super().__new__(CHAPTERS.get(edition, cls))

    def __init__(self, notebook: str, namespace: dict[str, Any], edition: str = "1.1") -> None:
        self._namespace = namespace
        self._history: list[str] = namespace.get("In", [])
        self._first_cell = len(self._history)
        self._strays: dict[str, set[str]] = {}  # by figure or table
        super().__init__(notebook, namespace)
        self._in_force = {name: value for name, value in self._values().items() if name in self._declared}
        if "checkpoint_dir" in self._in_force:
            self._in_force["checkpoint_dir"] = self.running["checkpoint"]
        namespace.update({name: _own_copy(value) for name, value in self._in_force.items()})
        mpl.rcParams.update(style.SETTINGS)

    def shorthands(self, *names: str) -> list[Any]:
        """Return values that follow from the parameters, and say that the page's list of them has these too."""
        found = self._values()
        if "running" in names:
            found["running"] = {"seed": self.settings.seed, **self.running}
        self._in_force |= {name: found[name] for name in names}
        meanings = "; ".join(f"`{name}` is {_SHORTHANDS[name]}" for name in names)
        self.say(text.styled("caption", f"In the cells below, {meanings}."))
        return [_own_copy(found[name]) for name in names]

    def _values(self) -> dict[str, Any]:
        run = self.settings
        found = super()._values()
        for name, value in found.items():
            if isinstance(value, Constellation):  # it stays the name, or the points, that the reader wrote
                found[name] = value.points.tolist() if value.name == "own" else value.name
        if "K" in found:
            found.setdefault("shapes", automatic.all_shapes(run.K))
        if "L" in found or "paths" in found:
            found["channel"] = run.get("link", run.channel)
        if "K" in found and not found.keys() & {"L", "Q"}:
            found["model"] = run.model
        return found

    def _as_code(self) -> list[str]:
        found = self._values()
        lines = super()._as_code()
        for name in (name for name in _SHORTHANDS if name in found.keys() - self._declared):
            lines.append(f"{name} = {as_code(found[name])}  # {_SHORTHANDS[name]}")
        if "checkpoint_dir" in found:
            keywords = '{"seed": seed, "n_jobs": n_jobs, "checkpoint": checkpoint_dir}'
            lines.append(f"running = {keywords}  # {_SHORTHANDS['running']}")
        imports = ["import matplotlib.pyplot as plt", "import numpy as np", "import vocdm", "from vocdm import paper"]
        return [*imports, "", *lines]

    def _typed(self, namespace: dict[str, Any]) -> dict[str, Any]:
        """A value that an earlier run put in force must not pass for the reader's, or "auto" would stop following K."""
        self._as_typed = typed = super()._typed(namespace)
        if isinstance(last := namespace.get("page"), Chapter):
            since = "\n".join(self._history[last._first_cell :])
            for name in last._in_force.keys() & last._as_typed.keys() & typed.keys():
                if _is_same(typed[name], last._in_force[name]) and not re.search(rf"(?m)^{name} *=", since):
                    typed[name] = last._as_typed[name]
        return typed

    def _reassigned(self) -> list[str]:
        watched = (name for name in self._in_force if name not in _OF_NO_CONSEQUENCE)
        return [name for name in watched if not _is_same(self._namespace.get(name), self._in_force[name])]

    def _departures(self) -> list[str]:
        """Name what the cells have changed since the parameters were put in force."""
        kinds = sorted(set().union(*self._strays.values()))
        return [*(f"`{name}`" for name in self._reassigned()), *(f"a result's {kind}" for kind in kinds)]

    @property
    def is_as_written(self) -> bool:
        """Whether this is the run that the conclusions were written for, by its parameters and its results."""
        return set(self.settings.changed) <= _OF_NO_CONSEQUENCE and not self._departures()

    def _take(self, name: str, results: Any) -> None:
        """Save the results of a figure or table, and note any settings that are not the page's."""
        self._shelf.save(name, results)
        self._strays[name] = strays(results, self.settings, self.settings.outline.fixed)

    def show(self, name: str, plot: style.Plot, words: str, results: Any = (), *, of: str = "") -> None:
        """Show a figure, and caption it with the settings that its results carry. ``of`` names the paper's figure."""
        self._take(name, results)
        self.figure(name, plot, self._captioned(words, results, of))

    def _captioned(self, words: str, results: Any, of: str = "") -> str:
        lead = f"**The paper's {of}, rebuilt.** " if of and self._has_the_papers_settings(results) else ""
        return f"{lead}{words} {text.escape(captions.describe(results))}"

    def caption(self, name: str, axes: Any, words: str, results: Any = (), *, rows: Any = None, of: str = "") -> None:
        """Like :meth:`show`, for the figure that a visible cell drew on these axes.

        Its CSV holds the ``rows``, or else the ``columns()`` of the results, or else the points that were drawn.
        """
        figure = np.ravel(axes)[0].figure
        style.gather_legends(figure)
        rows = rows or captions.tabulated(results) or captions.drawn(figure)
        plot = style.Plot(figure, rows, f"{words} {captions.describe(results)}".strip())
        self._take(name, results)
        self._store(name, plot)
        self._show_caption(name, plot, self._captioned(words, results, of))

    def tabulate(self, name: str, rows: list[captions.Row], words: str, results: Any = ()) -> None:
        """Show rows of numbers, rounded, and offer them whole as a CSV. With no rows, show nothing."""
        cells = [cell for row in rows for cell in row.values() if hasattr(cell, "save")]
        is_derived = any(hasattr(result, "save") for result in captions.flattened(results))  # as a joined curve is
        self._take(name, results if is_derived else [results, cells])
        if rows:
            rows = captions.told_apart(rows)
            headings = list(dict.fromkeys(key for row in rows for key in row))
            stored = ([captions.stored(key, row.get(key)) for key in headings] for row in rows)
            link = self.save_csv(name, [{key: v for cell in cells for key, v in cell.items()} for cells in stored])
            headings = [key for key in headings if any(row.get(key) is not None for row in rows)]
            table = text.table([{key: captions.shown(key, row.get(key)) for key in headings} for row in rows])
            below = text.styled("caption", f"{self._captioned(words, results)} {link}")
            self._figures[name] = f"{table}\n\n{below}"
            self.say(f'<div id="{self._anchor("table", name)}"></div>', table, below)

    @property
    def _must_conclude(self) -> bool:
        return set(self.settings.changed) <= {"n_jobs"}

    def conclude(
        self, words: str, *, holds: Any, headline: str = "", advice: Sequence[Sequence[str]] = (), see: str = ""
    ) -> None:
        """Say what the results mean, if they bear it out. The book's front page repeats the ``headline``.

        Each piece of ``advice`` is a situation, what to pick and why, for the closing page. Both pages link to
        the figure or table that ``see`` names, or else to the last one shown.
        With few samples or another seed, a conclusion may stay open. In the default build it must hold.
        """
        if not holds:
            if self._must_conclude:
                raise ConclusionError(f"the default run does not bear out this conclusion: {headline} {words}")
            self.say("*This run's samples do not settle the conclusion that belongs here.*")
            return
        self._advice += [list(piece) for piece in advice]
        for statement in filter(None, [headline, *(reason for *_, reason in advice)]):
            self._link_to_evidence(statement, see)
        if headline:
            self._findings[headline] = headline
        self.say(text.styled("conclusion", f"**{headline}** {words}" if headline else words))

    def finish(self) -> None:
        if set(self.settings.changed) <= _OF_NO_CONSEQUENCE and (departures := self._departures()):
            self.say(f"*A cell changed {text.listing(departures)}, so conclusions after that are left out.*")
        super().finish()


def _own_copy(value: Any) -> Any:
    return copy.copy(value) if isinstance(value, list) else value


def _is_same(value: Any, in_force: Any) -> bool:
    if isinstance(value, list) and isinstance(in_force, list):
        return len(value) == len(in_force) and all(map(_is_same, value, in_force))
    return value is in_force or (isinstance(value, int | float | complex | str | Path) and value == in_force)
