"""A block error rate against SNR, and its files."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from vocdm._checks import Array
from vocdm.analysis import descriptions
from vocdm.analysis.error_rates.curve import Curve, read_points, versions
from vocdm.analysis.runs.storage import PathLike
from vocdm.model.channel import Channel
from vocdm.model.constellations import Constellation
from vocdm.model.frame import Frame

_COLUMNS = {
    **dict.fromkeys(("snr_db", "bler", "bler_low", "bler_high"), float),
    **dict.fromkeys(("frames", "frame_errors", "bit_errors"), int),
}
_ESTIMATE_COLUMNS = dict.fromkeys(("estimate_error", "first_estimate_error"), float)


@dataclass(frozen=True, eq=False, kw_only=True)
class BlerCurve(Curve):
    """The share of frames whose payload had any wrong bit, with exact 95 % intervals, at each SNR.

    ``simulate_bler(curve.frame, curve.channel, curve.constellation, curve.snr_db, **curve.settings)`` repeats it.

    If the receiver estimated the channel, ``estimate_error`` is Σ‖Ĥ − H‖² / Σ‖H‖² for the estimates on which it
    decided, and ``first_estimate_error`` the same for those from the pilots alone. Otherwise both are None.
    """

    _format: ClassVar = "vocdm-bler-curve"
    _version: ClassVar = 1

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

    @property
    def receiver(self) -> str:
        """The receiver in words: "turbo", "LMMSE" or "one-tap", and with pilots, what it knows of the channel."""
        name = self.settings["receiver"].replace("lmmse", "LMMSE")
        if self.estimate_error is not None:
            assumed = self.settings["assume"]
            return f"{name}, estimated channel" if assumed is None else f"{name}, assuming {assumed}"
        return f"{name}, known channel" if self.frame.pilots.any() else name

    def columns(self) -> dict[str, Array]:
        """Return the frame's name, the points and the receiver, ready for ``pandas.DataFrame``."""
        numbers = {name: getattr(self, name) for name in [*_COLUMNS, "ebn0_db", *_ESTIMATE_COLUMNS]}
        return {
            "frame": np.full(len(self.snr_db), str(self.frame)),
            **{name: np.array(column) for name, column in numbers.items() if column is not None},
            "payload": np.full(len(self.snr_db), self.payload),
            "constellation": np.full(len(self.snr_db), str(self.constellation)),
            "receiver": np.full(len(self.snr_db), self.receiver),
        }

    def _table(self) -> tuple[str, dict[str, Array]]:
        caption, columns = super()._table()
        return f"{caption}; {self.channel}", columns

    def save(self, path: PathLike) -> None:
        """Write the curve as JSON, with all that is needed to rerun it. Of a reader's own code it keeps the name."""
        content = {
            **descriptions.store_link(self.frame.waveform, self.channel, self.constellation),
            "frame": descriptions.store_frame(self.frame),
            "payload": self.payload,
            "settings": descriptions.store_settings(self.settings),
            "versions": self.versions,
        }
        self._save(path, content, _COLUMNS | _ESTIMATE_COLUMNS)

    @classmethod
    def load(cls, path: PathLike) -> "BlerCurve":
        """Read a file that :meth:`save` wrote."""
        with cls._opened(path) as document:
            is_estimated = "estimate_error" in document["points"]
            waveform, channel, alphabet = descriptions.restore_link(document)
            return cls(
                frame=descriptions.restore_frame(waveform, document["frame"]),
                channel=channel,
                constellation=alphabet,
                payload=int(document["payload"]),
                settings=descriptions.restore_settings(document["settings"]),
                versions=document["versions"],
                **read_points(document, _COLUMNS | (_ESTIMATE_COLUMNS if is_estimated else {})),
            )

    def _rates(self) -> tuple[Array, Array, Array]:
        return self.bler, self.bler_low, self.bler_high
