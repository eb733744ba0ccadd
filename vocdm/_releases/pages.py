"""The furniture of the notebooks of earlier releases."""

import ast
import re
import zlib
from contextlib import suppress
from typing import Any

import numpy as np

from vocdm._releases.settings import NOTEBOOKS, Settings10, Settings11, Settings12
from vocdm.companion.chapter import Chapter
from vocdm.companion.record import Record
from vocdm.presentation import captions, text

_MUTATORS = {"append", "extend", "insert", "pop", "remove", "clear", "update", "sort", "reverse"}


class Chapter12(Chapter):
    _settings_type = Settings12
    _must_conclude = False  # the library's numerics have moved on since the conclusions were written

    def _departures(self) -> list[str]:
        """An SNR or a back-off carries no settings, so what the running cell reads must come from the release's own."""
        own_cells = NOTEBOOKS["1.2"][self._notebook].get("cells")
        cells = self._history[self._first_cell :]
        if not (own_cells and cells):
            return super()._departures()
        foreign = set[str]()
        for cell in cells[:-1]:
            foreign = foreign - _changed_by(cell) if checksum(cell) in own_cells else foreign | _changed_by(cell)
        read = {getattr(node, "id", "") for node in _nodes(cells[-1])} - _changed_by(cells[-1])
        edited = sorted(foreign & (read | self._in_force.keys()) - {"seed", "n_jobs", "running"})
        return list(dict.fromkeys([*super()._departures(), *(f"`{name}`" for name in edited)]))


class Chapter11(Chapter):
    _settings_type = Settings11
    _preface = ""
    _values = Record._values
    _as_code = Record._as_code
    is_as_written = False  # later releases corrected its conclusions

    def _departures(self) -> list[str]:
        return []

    def caption(self, name: str, axes: Any, words: str, results: Any = (), *, rows: Any = None, of: str = "") -> None:
        super().caption(name, axes, words, results, rows=rows or captions.drawn(np.ravel(axes)[0].figure), of=of)

    def caption_curves(self, name: str, axes: Any, words: str, curves: Any, *, of: str = "") -> None:
        self.caption(name, axes, words, curves, rows=captions.points(list(captions.flattened(curves))), of=of)


CHAPTERS = {"1.1": Chapter11, "1.2": Chapter12}


class Page(Record):
    """The page of release 1.0."""

    _settings_type = Settings10
    _preface = ""

    @property
    def simulation(self) -> dict[str, Any]:
        """The keywords of ``simulate_ber`` that the parameters set."""
        names = [name for name in ("min_block_errors", "max_blocks", "seed", "detector") if name in self.settings.given]
        return {name: getattr(self.settings, name) for name in names} | self.running

    def finding(self, key: str, sentence: str) -> None:
        """Say something that the book's front page repeats."""
        self._findings[key] = sentence
        self.say(sentence)

    def table(self, rows: list[dict[str, Any]], name: str = "") -> None:
        """Show a table; one with a name is offered as a CSV too."""
        self.say(text.table(rows), name and f'<p class="caption">{self.save_csv(name, rows)}</p>')

    def exercise(self, question: str, answer: str) -> None:
        self.say(question, text.fold_out("Answer", answer))


def checksum(cell: str) -> int:
    return zlib.crc32(re.sub(r"#.*|\s", "", cell).encode())


def _nodes(cell: str) -> list[ast.AST]:
    with suppress(SyntaxError):  # such a cell did nothing
        return list(ast.walk(ast.parse(cell)))
    return []


def _changed_by(cell: str) -> set[str]:
    """Return the variables that the cell assigns, deletes or alters in place."""
    return {
        re.split(r"\W", ast.unparse(node))[0]
        for node in _nodes(cell)
        if isinstance(getattr(node, "ctx", None), ast.Store | ast.Del) or getattr(node, "attr", "") in _MUTATORS
    } - {""}
