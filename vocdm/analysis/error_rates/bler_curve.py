"""A block error rate against SNR, and its files."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from vocdm import _checks
from vocdm._checks import Array
from vocdm.analysis.error_rates.curve import ESTIMATE_COLUMNS, Curve, read_fields, versions
from vocdm.analysis.runs.storage import PathLike
from vocdm.analysis.runs.tables import as_columns
from vocdm.link.stored_parts import restore_frame, store_frame
from vocdm.model.channel import Channel
from vocdm.model.constellations import Constellation
from vocdm.model.frame import Frame

_COLUMNS = {
    **dict.fromkeys(("snr_db", "bler", "bler_low", "bler_high"), float),
    **dict.fromkeys(("frames", "frame_errors", "bit_errors"), int),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class BlerCurve(Curve):
    """The share of frames whose payload had any wrong bit, with exact 95 % intervals, at each SNR.

    For a link that it takes, this call repeats it:
    ``simulate_bler(curve.frame, curve.channel, curve.constellation, curve.snr_db, **curve.settings)``.

    If the receiver estimated the channel, ``estimate_error`` is Σ‖Ĥ − H‖² / Σ‖H‖² for the estimates on which it
    decided, and ``first_estimate_error`` the same for those from the pilots alone. Otherwise both are None.
    """

    _format: ClassVar = "vocdm-bler-curve"
    _version: ClassVar = 2
    _plain_settings: ClassVar = {
        *("payload", "code", "receiver", "known_channel", "assume"),
        *("seed", "min_frame_errors", "max_frames", "target_bler"),
    }

    frame: Frame
    channel: Channel
    constellation: Constellation
    payload: int
    settings: dict[str, Any]
    versions: dict[str, str] = field(default_factory=versions)
    snr_db: Array
    bler: Array
    bler_low: Array
    bler_high: Array
    frames: Array
    frame_errors: Array
    bit_errors: Array
    estimate_error: Array | None = None
    first_estimate_error: Array | None = None

    @property
    def is_upper_bound(self) -> Array:
        """True where no frame was wrong: there ``bler`` is 0, and ``bler_high`` is all that is known."""
        return self.frame_errors == 0

    @property
    def ebn0_db(self) -> Array:
        """Eb/N0 at each point: the SNR less 10 log10 of the payload's bits for each sample of air time."""
        return self.snr_db - 10 * np.log10(self.payload / self.frame.samples)

    def columns(self) -> dict[str, Array]:
        """Return the frame's name, the points and the receiver, ready for ``pandas.DataFrame``."""
        points = {name: getattr(self, name) for name in [*_COLUMNS, "ebn0_db", *ESTIMATE_COLUMNS]}
        settings = {"payload": self.payload, "constellation": str(self.constellation), "receiver": self.receiver}
        return as_columns({"frame": str(self.frame)} | points | settings | self._link_entries())

    def save(self, path: PathLike) -> None:
        """Write the curve as JSON, with all that is needed to rerun it. Of a reader's own code it keeps the name."""
        frame = store_frame(self.frame)
        content = {
            "waveform": frame.pop("waveform"),
            "frame": frame,
            "payload": self.payload,
            "versions": self.versions,
        }
        self._save(path, content, _COLUMNS)

    @classmethod
    def load(cls, path: PathLike) -> "BlerCurve":
        """Read a file that :meth:`save` wrote, in this release or an earlier one."""
        with cls._opened(path) as document:
            frame: Any = restore_frame(document["frame"] | {"waveform": document["waveform"]})
            payload = _checks.integer("its payload", document["payload"], 1)
            curve = cls(frame=frame, payload=payload, **read_fields(document, _COLUMNS))
            if missing := {"payload", "code", "receiver", "known_channel"} - curve.settings.keys():
                raise ValueError(f"its settings lack {min(missing)!r}")
            if not curve.link.is_coded or curve.settings["payload"] not in (None, curve.payload):
                raise ValueError("its settings disagree with its payload")
        return curve

    def _own_parts(self) -> dict[str, Any]:
        return {"frame": self.frame}

    def _rates(self) -> tuple[Array, Array, Array]:
        return self.bler, self.bler_low, self.bler_high
