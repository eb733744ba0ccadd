"""A bit error rate against SNR, and its files."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from vocdm._checks import Array
from vocdm.analysis.descriptions import detector_name, restore_link, restore_settings, store_link, store_settings
from vocdm.analysis.error_rates.curve import Curve, read_points, versions
from vocdm.analysis.runs.storage import PathLike
from vocdm.model.channel import Channel
from vocdm.model.constellations import Constellation
from vocdm.model.waveforms import Waveform

_COLUMNS = {
    **dict.fromkeys(("snr_db", "ber", "ber_low", "ber_high", "standard_error"), float),
    **dict.fromkeys(("blocks", "bit_errors", "block_errors"), int),
}
_WEIGHTED_COLUMNS = {"effective_sample_size": float, "trusted": bool}
_RECEIVERS = {"ml": "exact ML", "lmmse": "LMMSE", "ep": "EP (approximate)", "zf": "zero forcing"}


@dataclass(frozen=True, eq=False, kw_only=True)
class BerCurve(Curve):
    """Error rates with 95 % intervals. Each array has one entry for each SNR.

    ``method`` names the function that made the curve, and this call repeats it:
    ``function(curve.waveform, curve.channel, curve.constellation, curve.snr_db, **curve.settings)``.

    After importance sampling the three counts are those of the weighted samples, so their ratio is not the
    error rate. The last three fields are set by importance sampling alone.
    """

    _format: ClassVar = "vocdm-ber-curve"
    _version: ClassVar = 3

    waveform: Waveform
    channel: Channel
    constellation: Constellation
    method: str
    settings: dict[str, Any]
    versions: dict[str, str] = field(default_factory=versions)
    snr_db: Array
    ber: Array
    ber_low: Array
    ber_high: Array
    standard_error: Array
    blocks: Array
    bit_errors: Array
    block_errors: Array
    effective_sample_size: Array | None = None
    trusted: Array | None = None
    dominant_errors_complete: bool | None = None

    @property
    def is_upper_bound(self) -> Array:
        """True where no error was seen: there ``ber`` is 0, and ``ber_high`` is all that is known."""
        return self.block_errors == 0

    @property
    def ebn0_db(self) -> Array:
        """Eb/N0 at each point: the SNR less 10 log10 of the bits in a symbol."""
        return self.snr_db - 10 * np.log10(self.constellation.bits_per_symbol)

    @property
    def receiver(self) -> str:
        """The detector in words: "exact ML", "LMMSE", "EP (approximate)", "zero forcing", or a function's name."""
        detector = self.settings.get("detector", "ml")
        return _RECEIVERS.get(detector, detector) if isinstance(detector, str) else detector_name(detector)

    def columns(self) -> dict[str, Array]:
        """Return the columns of the book's ``ber.csv`` and a few more, ready for ``pandas.DataFrame``.

        >>> from vocdm import SC, BEMChannel, simulate_ber
        >>> print(*simulate_ber(SC(4), BEMChannel(1, 0), "qpsk", 0, n_jobs=1).columns())
        waveform snr_db ber ber_low ber_high blocks bit_errors block_errors ebn0_db standard_error detector
        """
        names = ["snr_db", "ber", "ber_low", "ber_high", "blocks", "bit_errors", "block_errors", "ebn0_db"]
        numbers = {name: getattr(self, name) for name in [*names, "standard_error", *_WEIGHTED_COLUMNS]}
        return {
            "waveform": np.full(len(self.snr_db), str(self.waveform)),
            **{name: np.array(column) for name, column in numbers.items() if column is not None},
            "detector": np.full(len(self.snr_db), self.receiver),
        }

    def _table(self) -> tuple[str, dict[str, Array]]:
        columns = {name: c for name, c in self.columns().items() if name not in ("waveform", "detector")}
        notes = [f"{self.waveform}, K = {self.waveform.K}", str(self.constellation), str(self.channel), self.receiver]
        if self.trusted is not None:
            notes.append("importance sampling" + ", which may miss errors" * (not self.dominant_errors_complete))
        if self.is_upper_bound.any():
            notes.append("where no error was seen, only ber_high is known")
        return "; ".join(notes), columns

    def save(self, path: PathLike) -> None:
        """Write the curve as JSON, with a format version and all that is needed to rerun it.

        Of a reader's own detector or channel class the file keeps only the name, and so of a waveform class when K
        is above 256. Such a curve loads with all its numbers.
        """
        content = {
            **store_link(self.waveform, self.channel, self.constellation),
            "method": self.method,
            "settings": store_settings(self.settings),
            "versions": self.versions,
            "dominant_errors_complete": self.dominant_errors_complete,
        }
        self._save(path, content, _COLUMNS | _WEIGHTED_COLUMNS)

    @classmethod
    def load(cls, path: PathLike) -> "BerCurve":
        """Read a file that :meth:`save` wrote, in this release or an earlier one."""
        with cls._opened(path) as document:
            is_weighted = document["method"] == "importance_sample_ber"
            columns = read_points(document, _COLUMNS | (_WEIGHTED_COLUMNS if is_weighted else {}))
            waveform, channel, alphabet = restore_link(document)
            rest = {name: document[name] for name in ("method", "versions", "dominant_errors_complete")}
            rest["settings"] = restore_settings(document["settings"])
        return cls(waveform=waveform, channel=channel, constellation=alphabet, **rest, **columns)

    def _rates(self) -> tuple[Array, Array, Array]:
        return self.ber, self.ber_low, self.ber_high

    def _is_trusted(self) -> Array:
        return super()._is_trusted() if self.trusted is None else self.trusted
