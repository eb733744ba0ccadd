"""A bit error rate against SNR, and its file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from vocdm._checks import Array
from vocdm._version import __version__
from vocdm.analysis.descriptions import restore_link, store_link
from vocdm.analysis.runs.files import PathLike, check_version, read_json, write_json
from vocdm.model.channel import Channel
from vocdm.model.constellations import Constellation
from vocdm.model.waveforms import Waveform

FORMAT, VERSION = "vocdm-ber-curve", 1
_COLUMNS = {
    **dict.fromkeys(("snr_db", "ber", "ber_low", "ber_high", "standard_error"), float),
    **dict.fromkeys(("blocks", "bit_errors", "block_errors"), int),
}
_WEIGHTED_COLUMNS = {"effective_sample_size": float, "trusted": bool}


@dataclass(frozen=True, eq=False, kw_only=True)
class BerCurve:
    """Error rates with 95 % intervals. Each array has one entry for each SNR.

    ``method`` names the function that made the curve, and this call repeats it:
    ``function(curve.waveform, curve.channel, curve.constellation, curve.snr_db, **curve.settings)``.

    After importance sampling the three counts are those of the weighted samples, so their ratio is not the
    error rate. The last three fields are set by importance sampling alone.
    """

    waveform: Waveform
    channel: Channel
    constellation: Constellation
    method: str
    settings: dict[str, Any]
    versions: dict[str, str] = field(default_factory=lambda: {"vocdm": __version__, "numpy": np.__version__})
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

    def save(self, path: PathLike) -> None:
        """Write the curve as JSON, with a format version and all that is needed to rerun it."""
        columns = {name: getattr(self, name) for name in _COLUMNS | _WEIGHTED_COLUMNS}
        document = {
            "format": FORMAT,
            "version": VERSION,
            **store_link(self.waveform, self.channel, self.constellation),
            "method": self.method,
            "settings": self.settings,
            "versions": self.versions,
            "dominant_errors_complete": self.dominant_errors_complete,
            "points": {name: column.tolist() for name, column in columns.items() if column is not None},
        }
        write_json(Path(path), document)

    @classmethod
    def load(cls, path: PathLike) -> "BerCurve":
        """Read a file that :meth:`save` wrote, in this release or an earlier one."""
        document = read_json(Path(path))
        if document is None or document.get("format") != FORMAT:
            raise ValueError(f"{path} is not a saved BerCurve, or it is damaged")
        check_version(Path(path), document, VERSION)
        try:
            if document["version"] != VERSION:
                raise ValueError(f"it has the unknown format version {document['version']!r}")
            kinds = _COLUMNS | (_WEIGHTED_COLUMNS if document["method"] == "importance_sample_ber" else {})
            columns: dict[str, Any] = {name: np.array(document["points"][name], kind) for name, kind in kinds.items()}
            if any(c.shape != (len(columns["snr_db"]),) or not np.isfinite(c).all() for c in columns.values()):
                raise ValueError("its columns do not hold one number for each SNR")
            waveform, channel, alphabet = restore_link(document)
            rest = {name: document[name] for name in ("method", "settings", "versions", "dominant_errors_complete")}
        except (KeyError, TypeError, ValueError) as error:
            reason = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"{path} is damaged: {reason}") from None
        return cls(waveform=waveform, channel=channel, constellation=alphabet, **rest, **columns)
