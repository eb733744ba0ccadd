"""Results as tables: in Jupyter, for spreadsheets and for MATLAB."""

import csv
import html
import io
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from vocdm._checks import Array
from vocdm.analysis.runs.storage import PathLike, write_bytes

MAX_ROWS_SHOWN = 40
_AS_ASCII = str.maketrans({"−": "-", "×": "x", "≤": "<=", "\N{NO-BREAK SPACE}": " "})


class Tabular(ABC):
    """Files and a Jupyter table for a result that has :meth:`columns`."""

    @abstractmethod
    def columns(self) -> dict[str, Array]:
        """Return arrays of one length by name, ready for ``pandas.DataFrame``."""

    def to_csv(self, path: PathLike) -> None:
        """Write the :meth:`columns` as CSV in UTF-8, with every digit."""
        columns = self.columns()
        write_csv(Path(path), [tuple(columns), *_rows(columns)])

    def to_mat(self, path: PathLike) -> None:
        """Write the :meth:`columns` as MATLAB column vectors: numbers as doubles, and text as cell arrays."""
        from scipy.io import savemat  # slow to load, and seldom needed

        kinds = {"U": object, "O": object, "b": bool}  # MATLAB would round a ratio of integers
        columns = {name: c.astype(kinds.get(c.dtype.kind, float)) for name, c in self.columns().items()}
        content = io.BytesIO()
        savemat(content, columns, oned_as="column")
        write_bytes(Path(path), content.getvalue())

    def _table(self) -> tuple[str, dict[str, Array]]:
        """Return the caption and the columns to show. By default, text that is the same in each row is the caption."""
        columns = self.columns()
        same = [name for name, c in columns.items() if c.dtype.kind in "UO" and len(set(c)) == 1]
        return ", ".join(str(columns.pop(name)[0]) for name in same), columns

    def _repr_html_(self) -> str:
        caption, columns = self._table()
        rows = _rows(columns)
        if len(rows) > MAX_ROWS_SHOWN:
            caption += f" ({MAX_ROWS_SHOWN} of {len(rows)} rows, evenly spread)"
            rows = [rows[index] for index in np.linspace(0, len(rows) - 1, MAX_ROWS_SHOWN).round().astype(int)]
        head = "".join(f"<th>{html.escape(name)}</th>" for name in columns)
        body = "".join(f"<tr>{''.join(f'<td>{html.escape(_shown(cell))}</td>' for cell in row)}</tr>" for row in rows)
        return (
            f'<table class="dataframe"><caption>{html.escape(caption)}</caption>'
            f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        )


def as_columns(entries: dict[str, Any]) -> dict[str, Array]:
    """Make columns of one length. A single value is repeated in each row, and None is left out."""
    given = {name: entry for name, entry in entries.items() if entry is not None}
    return dict(zip(given, map(np.array, np.broadcast_arrays(*given.values())), strict=True))


def _rows(columns: dict[str, Array]) -> list[tuple[Any, ...]]:
    return list(zip(*(column.tolist() for column in columns.values()), strict=True))


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.2e}" if 0 < abs(value) < 0.1 else f"{value:.4g}"
    return f"{value:,}" if type(value) is int else str(value)


def write_csv(path: Path, rows: Iterable[Iterable[Any]]) -> None:
    """Write ASCII where that is enough. Excel reads anything else rightly only after a byte-order mark."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    write_bytes(path, text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))


def _cell(value: Any) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    name = "" if value is None else str(value).translate(_AS_ASCII)
    is_number = re.fullmatch(r"-(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", name)
    return f"'{name}" if name.lstrip()[:1] in tuple("=+-@") and not is_number else name
