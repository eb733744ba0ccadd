"""The result of a comparison."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.analysis.comparison.crossing import difference
from vocdm.analysis.error_rates.curve import RequiredSnr, Saved, margin_of, versions
from vocdm.analysis.runs.storage import PathLike
from vocdm.link.description import facts, restore, store
from vocdm.link.link import Link

_IN_DB = ("snr_db", "backoff_db", "total_db", "low", "high")


class Row(NamedTuple):
    """A contestant's result. Its numbers are infinite if it has a ``reason``."""

    link: Link | None  # the option chosen
    snr_db: float
    backoff_db: float
    total_db: float
    low: float  # of the total's 95 % interval
    high: float
    reason: str | None  # why it has no result
    refused: tuple[str, ...]  # why some of its options could not race


def total_of(row: Row) -> RequiredSnr:
    return RequiredSnr(row.total_db, row.low, row.high)


class Lead(NamedTuple):
    """By how many dB one total is below another, and the 95 % interval of that."""

    db: float
    low: float
    high: float


class Comparison(Saved, Mapping[str, Row]):
    """What :func:`compare` found: a row for each name, in the order given.

    A row has the ``link`` chosen, its ``snr_db`` and ``backoff_db``, their sum ``total_db``, and the ends ``low`` and
    ``high`` of that sum's 95 % interval. A contestant that cannot reach the ``rate`` has an infinite total and a
    ``reason``, which is otherwise None. ``refused`` says why any of its options could not race.
    """

    _format: ClassVar = "vocdm-comparison"
    _version: ClassVar = 1

    def __init__(self, rows: dict[str, Row], rate: float, correlations: ArrayLike, settings: dict[str, Any]) -> None:
        self.rate = _checks.error_rate("rate", rate)
        self.settings = settings
        self._rows = rows
        self._correlations = _checks.finite("correlations", correlations, float).reshape(len(rows), len(rows))
        _checks.at_most("a correlation", round(np.abs(self._correlations).max(initial=0), 6), 1)

    def __getitem__(self, name: str) -> Row:
        return self._rows[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        caption, columns = self._table()
        padded = [[cell.ljust(max(map(len, [name, *c]))) for cell in (name, *c)] for name, c in columns.items()]
        return "\n".join([caption, *("  ".join(line).rstrip() for line in zip(*padded, strict=True))])

    def lead(self, first: str, second: str) -> Lead:
        """Return how much lower the first one's total is, as ``(db, low, high)``, from their paired outcomes.

        It is infinite if one of the two has no result, and NaN if neither has.
        """
        index = tuple(list(self).index(_checks.choice("a contestant", name, self)) for name in (first, second))
        correlation = 1.0 if first == second else float(self._correlations[index])
        return Lead(*difference(total_of(self[second]), total_of(self[first]), correlation))

    @property
    def best(self) -> list[str]:
        """The name with the lowest total, and then those that cannot be told from it. Empty if none has a result."""
        ranked = [name for name in self._ranked() if not self[name].reason]
        return [name for name in ranked if self.lead(ranked[0], name).low <= 0]

    def _ranked(self) -> list[str]:
        return sorted(self, key=lambda name: (bool(self[name].reason), self[name].total_db))

    def _target(self) -> str:
        kinds = ["BLER" if row.link.is_coded else "BER" for row in self.values() if row.link]
        return f"a {kinds[0] if kinds else 'rate'} of {self.rate:g}"

    def columns(self) -> dict[str, Array]:
        """Return the rows, how far each is behind the best, and the settings of each link."""
        rows = list(self.values())
        best = self.best
        behind = [self.lead(self._ranked()[0], name) for name in self]
        settings = [facts(row.link) if row.link else {} for row in rows]
        columns = {
            "contestant": list(self),
            **{name: [getattr(row, name) for row in rows] for name in _IN_DB},
            **{f"behind_{name}": [getattr(lead, name) for lead in behind] for name in Lead._fields},
            "is_best": [name in best for name in self],
            "link": [str(row.link or "") for row in rows],
            "reason": [row.reason or "" for row in rows],
            "refused": ["; ".join(row.refused) for row in rows],
            "error_rate": [self.rate] * len(rows),
            **{key: [each.get(key, "") for each in settings] for keys in settings for key in keys},
        }
        return {name: np.array(column) for name, column in columns.items()}

    def _table(self) -> tuple[str, dict[str, Array]]:
        ranked = self._ranked()
        lines = []
        for name in ranked:
            row = self[name]
            line = {"contestant": name + " ★" * (name in self.best), "link": str(row.link or "")}
            if not row.reason:
                if any(other.backoff_db for other in self.values()):
                    line |= {"SNR": f"{row.snr_db:.2f}", "back-off": f"{row.backoff_db:.2f}"}
                line["total" if "SNR" in line else "SNR"] = _with_margin(total_of(row))
                line["behind the first"] = "" if name == ranked[0] else _with_margin(self.lead(ranked[0], name))
            lines.append(line | {"note": row.reason or "; ".join(f"an option is refused: {x}" for x in row.refused)})
        columns = {key: np.array([line.get(key, "") for line in lines]) for key in lines[0]}
        caption = f"dB needed for {self._target()}, with 95 % margins. ★ marks the best, and all that tie with it."
        return caption, {key: column for key, column in columns.items() if any(column)}

    def save(self, path: PathLike) -> None:
        """Write a JSON file, which :func:`load` reads."""
        rows = {
            name: row._asdict()
            | {"link": row.link and store(row.link)}
            | {key: str(getattr(row, key)) for key in _IN_DB if math.isinf(getattr(row, key))}  # JSON has no infinity
            for name, row in self.items()
        }
        content = {"rate": self.rate, "settings": self.settings, "versions": versions(), "rows": rows}
        self._write(path, content | {"correlations": self._correlations.tolist()})

    @classmethod
    def load(cls, path: PathLike) -> "Comparison":
        """Read a file that :meth:`save` wrote."""
        with cls._opened(path) as document:
            rows = {name: _restored(**row) for name, row in dict(document["rows"]).items()}
            return cls(rows, document["rate"], document["correlations"], document["settings"])


def _restored(link: Any, reason: str | None, refused: list[str], **in_db: Any) -> Row:
    numbers = {name: float(value) for name, value in in_db.items()}
    if not numbers["low"] <= numbers["total_db"] <= numbers["high"]:
        raise ValueError("a total lies outside its interval")
    return Row(link=link and restore(link), reason=reason, refused=tuple(refused), **numbers)


def _with_margin(interval: RequiredSnr | Lead) -> str:
    return f"{interval[0]:.2f} ± {margin_of(interval):.2f}"
