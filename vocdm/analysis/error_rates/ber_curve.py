"""A bit error rate against SNR, and its files."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from vocdm._checks import Array
from vocdm.analysis.error_rates.curve import ESTIMATE_COLUMNS, Curve, read_fields, versions
from vocdm.analysis.runs.storage import PathLike
from vocdm.analysis.runs.tables import as_columns
from vocdm.link.description import additions
from vocdm.link.stored_parts import restore_waveform, store_waveform
from vocdm.model.channel import Channel
from vocdm.model.constellations import Constellation
from vocdm.model.waveforms import Waveform

_COLUMNS = {
    **dict.fromkeys(("snr_db", "ber", "ber_low", "ber_high", "standard_error"), float),
    **dict.fromkeys(("blocks", "bit_errors", "block_errors"), int),
}
_WEIGHTED_COLUMNS = {"effective_sample_size": float, "trusted": bool}


@dataclass(frozen=True, eq=False, kw_only=True)
class BerCurve(Curve):
    """Error rates with 95 % intervals. Each array has one entry for each SNR.

    ``method`` names the function that made the curve, and for a link that it takes, this call repeats it:
    ``function(curve.waveform, curve.channel, curve.constellation, curve.snr_db, **curve.settings)``.
    On a link with a frame, ``blocks`` and ``block_errors`` count frames, and the two errors of an estimated channel
    are as in a :class:`BlerCurve`.

    After importance sampling the three counts are those of the weighted samples, so their ratio is not the
    error rate. It alone sets ``effective_sample_size``, ``trusted`` and ``dominant_errors_complete``.
    """

    _format: ClassVar = "vocdm-ber-curve"
    _version: ClassVar = 4
    _plain_settings: ClassVar = {
        *("min_block_errors", "max_blocks", "target_ber", "seed", "detector", "work_limit"),
        *("samples", "dominant_errors"),
    }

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
    estimate_error: Array | None = None
    first_estimate_error: Array | None = None

    @property
    def is_upper_bound(self) -> Array:
        """True where no error was seen: there ``ber`` is 0, and ``ber_high`` is all that is known."""
        return self.block_errors == 0

    @property
    def ebn0_db(self) -> Array:
        """Eb/N0 at each point: the SNR less 10 log10 of the bits for each sample of air time."""
        link = self.link
        return self.snr_db - 10 * np.log10(link.message_bits / link.samples)

    def columns(self) -> dict[str, Array]:
        """Return the columns of the book's ``ber.csv`` and a few more, ready for ``pandas.DataFrame``.

        >>> from vocdm import SC, BEMChannel, simulate_ber
        >>> simulate_ber(SC(4), BEMChannel(1, 0), "qpsk", 0, n_jobs=1).columns()["link"].tolist()
        ['SC; K = 4; QPSK; L = 1, Q = 0; exact ML']
        """
        names = ["snr_db", "ber", "ber_low", "ber_high", "blocks", "bit_errors", "block_errors", "ebn0_db"]
        names += ["standard_error", *_WEIGHTED_COLUMNS, *ESTIMATE_COLUMNS]
        points = {name: getattr(self, name) for name in names}
        settings = {"detector": self.receiver} | self._link_entries()
        return as_columns({"waveform": str(self.link.frame)} | points | settings)

    def _caption(self) -> str:
        notes = [f"{self.link.frame}, K = {self.waveform.K}", str(self.constellation), str(self.channel), self.receiver]
        notes += additions(self.link).values()
        if self.trusted is not None:
            notes.append("importance sampling" + ", which may miss errors" * (not self.dominant_errors_complete))
        if self.is_upper_bound.any():
            notes.append("where no error was seen, only ber_high is known")
        return "; ".join(notes)

    def save(self, path: PathLike) -> None:
        """Write the curve as JSON, with a format version and all that is needed to rerun it.

        Of a reader's own function or channel class the file keeps only the name, and so of a waveform class when K
        is above 256. Such a curve loads with all its numbers.
        """
        content = {name: getattr(self, name) for name in ("method", "versions", "dominant_errors_complete")}
        content["waveform"] = store_waveform(self.waveform)
        self._save(path, content, _COLUMNS | _WEIGHTED_COLUMNS)

    @classmethod
    def load(cls, path: PathLike) -> "BerCurve":
        """Read a file that :meth:`save` wrote, in this release or an earlier one."""
        with cls._opened(path) as document:
            kinds = _COLUMNS | (_WEIGHTED_COLUMNS if document["method"] == "importance_sample_ber" else {})
            curve = cls(
                waveform=restore_waveform(document["waveform"]),
                method=document["method"],
                dominant_errors_complete=document["dominant_errors_complete"],
                **read_fields(document, kinds),
            )
            if curve.method == "simulate_ber" and "detector" not in curve.settings:
                raise ValueError("its settings lack 'detector'")
            curve.columns()  # whatever the settings lack fails here, and not in some later call
        return curve

    def _own_parts(self) -> dict[str, Any]:
        return {"frame": self.waveform, "receiver": "ml"}

    def _rates(self) -> tuple[Array, Array, Array]:
        return self.ber, self.ber_low, self.ber_high

    def _is_trusted(self) -> Array:
        return super()._is_trusted() if self.trusted is None else self.trusted
