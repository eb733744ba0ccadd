"""What the curves of bit and of block error rates share: the SNR for a given rate, and their files."""

import warnings
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from vocdm import _checks
from vocdm._checks import Array
from vocdm._version import __version__
from vocdm.analysis.runs.storage import PathLike, check_version, read_json, write_json
from vocdm.analysis.runs.tables import Tabular
from vocdm.link.description import converted, facts, receiver_in_words, revived
from vocdm.link.link import Link
from vocdm.model.channel import Channel
from vocdm.model.constellations import Constellation

ESTIMATE_COLUMNS = dict.fromkeys(("estimate_error", "first_estimate_error"), float)
_RANGES = {"snr": (-_checks.MAX_SNR_DB, _checks.MAX_SNR_DB), "ber": (0, 1), "bler": (0, 1)}  # by a column's first word


class RequiredSnr(NamedTuple):
    """The SNR in dB at which an error rate is reached, and its 95 % interval."""

    snr_db: float
    low: float
    high: float


def margin_of(interval: tuple[float, float, float]) -> float:
    """Return the wider side of the interval of an SNR or a lead, in dB."""
    value, low, high = interval
    return max(high - value, value - low)


def raised(interval: tuple[float, float, float], by_db: float) -> RequiredSnr:
    return RequiredSnr(*(end + by_db for end in interval))


def versions() -> dict[str, str]:
    return {"vocdm": __version__, "numpy": np.__version__}


class Saved(Tabular):
    """A result with a file format of its own."""

    _format: ClassVar[str]
    _version: ClassVar[int]

    def _write(self, path: PathLike, content: dict[str, Any], stacklevel: int = 3) -> None:
        if (suffix := Path(path).suffix.lower()) in (".csv", ".mat"):
            message = f"save writes JSON, even to {Path(path).name}; for a {suffix} file use to_{suffix[1:]}"
            warnings.warn(message, stacklevel=stacklevel)
        write_json(Path(path), {"format": self._format, "version": self._version} | content)

    @classmethod
    @contextmanager
    def _opened(cls, path: PathLike) -> Iterator[dict[str, Any]]:
        """Yield the file's content, and report what goes wrong in reading it as damage."""
        document = read_json(Path(path))
        if document is None or document.get("format") != cls._format:
            raise ValueError(f"{path} is not a saved {cls.__name__}, or it is damaged")
        check_version(Path(path), document, cls._version)
        try:
            if document["version"] not in range(1, cls._version + 1):
                raise ValueError(f"it has the unknown format version {document['version']!r}")
            yield document
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
            reason = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"{path} is damaged: {reason}") from None


class Curve(Saved):
    _plain_settings: ClassVar[set[str]]
    snr_db: Array
    channel: Channel
    constellation: Constellation
    settings: dict[str, Any]

    @cached_property
    def link(self) -> Link:
        """The link that was simulated."""
        settings = {"receiver" if name == "detector" else name: value for name, value in self.settings.items()}
        parts = {field.name: settings[field.name] for field in fields(Link) if field.name in settings}
        return revived({**self._own_parts(), "channel": self.channel, "constellation": self.constellation, **parts})

    @property
    def receiver(self) -> str:
        """The receiver in words, such as "exact ML" or "turbo, estimated channel"."""
        return receiver_in_words(self.link)

    @abstractmethod
    def _own_parts(self) -> dict[str, Any]:
        """Return the parts of the link that stand unless the settings have others."""

    def _link_entries(self) -> dict[str, Any]:
        """Say which link a row belongs to. The entry ``link`` has all that sets it apart, in words."""
        link = self.link
        words = facts(link) | {"channel": str(self.channel)}
        entries = {"K": link.waveform.K, "constellation": words["symbols"], "channel": words["channel"]}
        return entries | {"link": "; ".join([str(link.frame), *words.values()])}

    def _table(self) -> tuple[str, dict[str, Array]]:
        numbers = {name: c for name, c in self.columns().items() if c.dtype.kind != "U" and name != "K"}
        return self._caption(), numbers

    def _caption(self) -> str:
        return self._link_entries()["link"]

    @abstractmethod
    def _rates(self) -> tuple[Array, Array, Array]:
        """Return the error rate and the two ends of its interval."""

    def _is_trusted(self) -> Array:
        return np.ones(len(self.snr_db), bool)

    def snr_at(self, rate: float) -> RequiredSnr:
        """Return the SNR from which on the curve stays below this error rate, as ``(snr_db, low, high)``.

        The logarithm of the rate is interpolated between neighbouring points. The 95 % interval covers their sampling
        error, and the bend that the next points show. Where the curve falls off a cliff, or has no further points, the
        interval reaches from one point to the other: simulate closer ones to narrow it. An end is infinite if the
        points are too rough to limit it. A rate that the curve does not cross is refused.
        """
        target = _checks.error_rate("rate", rate)
        trusted = np.flatnonzero(self._is_trusted())
        snrs, first = np.unique(self.snr_db[trusted], return_index=True)
        rates, low, high = (column[trusted[first]] for column in self._rates())
        is_told = (rates > 0) | (high < target)  # a point with no errors may have too few trials to say anything
        snrs, rates, low, high = (column[is_told] for column in (snrs, rates, low, high))
        if len(snrs) < 2 or not rates[-1] <= target <= rates[:-1].max():
            span = (
                f"runs from {rates[0]:.2g} at {snrs[0]:g} dB to {rates[-1]:.2g} at {snrs[-1]:g} dB" if len(snrs) else ""
            )
            raise ValueError(
                f"the curve does not cross the rate {target:g}: it {span or 'has no point to go by'}. "
                "Simulate more SNRs, or more trials at the highest"
            )
        return _crossing(snrs, rates, low, high, target)

    def _save(self, path: PathLike, content: dict[str, Any], columns: dict[str, Any]) -> None:
        held = {name: getattr(self, name) for name in columns | ESTIMATE_COLUMNS}
        points = {name: column.tolist() for name, column in held.items() if column is not None}
        # The version before holds a plain link whole, and the release before can then open the file.
        is_plain = self.settings.keys() <= self._plain_settings and not callable(self.settings.get("receiver"))
        head = {"version": self._version - is_plain}
        parts = converted("stored", {"channel": self.channel, "constellation": self.constellation})
        tail = {"settings": converted("stored", self.settings), "points": points}
        self._write(path, head | parts | content | tail, stacklevel=4)


def read_fields(document: dict[str, Any], columns: dict[str, Any]) -> dict[str, Any]:
    """Return the fields that all curves have, and these columns."""
    parts = converted("restored", {name: document[name] for name in ("channel", "constellation")})
    parts |= {"settings": converted("restored", document["settings"]), "versions": dict(document["versions"])}
    return parts | _read_points(document["points"], columns)


def _read_points(points: dict[str, Any], kinds: dict[str, Any]) -> dict[str, Any]:
    kinds = kinds | (ESTIMATE_COLUMNS if "estimate_error" in points else {})
    columns = {name: np.array(points[name], kind) for name, kind in kinds.items()}
    if any(c.shape != (len(columns["snr_db"]),) or not np.isfinite(c).all() for c in columns.values()):
        raise ValueError("its columns do not hold one number for each SNR")
    for name, column in columns.items():
        lowest, highest = _RANGES.get(name.partition("_")[0], (0, np.inf))
        if not ((lowest <= column) & (column <= highest)).all():
            raise ValueError(f"its column {name} must lie from {lowest} to {highest}")
    for errors, trials in (("block_errors", "blocks"), ("frame_errors", "frames")):
        if errors in columns and (columns[errors] > columns[trials]).any():
            raise ValueError(f"it has more {errors} than {trials}")
    return columns


def _crossing(snrs: Array, rates: Array, low: Array, high: Array, target: float) -> RequiredSnr:
    """Find where the interpolated curve meets the target, and how far to either side its interval still holds it."""
    logs = np.log(np.where(rates > 0, rates, high / 7))  # no error counts as half of one; the upper limit is 3.7
    margins_above = np.log(high) - logs
    margins_below = logs - np.log(np.maximum(low, 1e-300))

    def excess(snr: Array, margins: Array, sign: int) -> Array:
        left = np.clip(np.searchsorted(snrs, snr, "right") - 1, 0, len(snrs) - 2)
        share = (snr - snrs[left]) / (snrs[left + 1] - snrs[left])
        margin = np.hypot((1 - share) * margins[left], share * margins[left + 1])
        return (1 - share) * logs[left] + share * logs[left + 1] + sign * margin - np.log(target)

    last = np.flatnonzero(rates[:-1] >= target)[-1]
    step = snrs[last + 1] - snrs[last]
    snr = snrs[last] + step * (logs[last] - np.log(target)) / ((logs[last] - logs[last + 1]) or 1)

    def end(margins: Array, sign: int) -> float:
        limit = snrs[-1] + step if sign > 0 else snrs[0] - step
        grid = snr + (limit - snr) * np.linspace(0, 1, 2001) ** 2
        is_clear = sign * excess(grid, margins, sign) < 0
        return float(grid[is_clear.argmax()]) if is_clear.any() else sign * np.inf

    # A parabola would stray from the chord by half of this. However the curve bends, it crosses between points that
    # lie clearly above and clearly below the target.
    bend = _bend(snrs, rates, last)
    stray = bend * (snr - snrs[last]) * (snrs[last + 1] - snr) / step if bend < np.inf else np.inf
    earliest = max(snrs[low > target], default=-np.inf)
    latest = min(snrs[(high < target) & (snrs > snr)], default=np.inf)
    lowest = max(snr - np.hypot(snr - end(margins_below, -1), stray), earliest)
    highest = min(snr + np.hypot(end(margins_above, 1) - snr, stray), latest)
    return RequiredSnr(float(snr), float(lowest), float(highest))


def _bend(snrs: Array, rates: Array, left: int) -> float:
    """Return the relative change of the log rate's slope, from the step after this point to a step beside it.

    It is infinite where the points cannot show it.
    """
    steps = np.diff(snrs)
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = -np.diff(np.log(rates)) / steps
    beside = [(slopes[i], steps[i]) for i in (left - 1, left + 1) if 0 <= i < len(steps) and np.isfinite(slopes[i])]
    if not beside or not np.isfinite(slopes[left]):
        return np.inf
    if left == 0:  # a step earlier the rate was at most 1, which limits the slope there
        beside.append((min(-np.log(rates[0]) / steps[0], slopes[0]), steps[0]))
    others, lengths = np.transpose(beside)
    if min(slopes[left], *others) <= 0:
        return np.inf
    changes = np.abs(others - slopes[left]) / np.minimum(others, slopes[left])
    return float(np.max(changes * 2 * steps[left] / (steps[left] + lengths)))
