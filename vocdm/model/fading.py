"""A channel as a frame meets it."""

import math
from typing import NamedTuple

import numpy as np

from vocdm import _checks
from vocdm._checks import Array
from vocdm.model.channel import Channel, check_channel
from vocdm.model.components import Components
from vocdm.model.frame import Frame
from vocdm.model.subclasses import is_built_in
from vocdm.model.tdl import TDLChannel

_MAX_TAPS = 2**25  # in a frame


class Taps(NamedTuple):
    """The gain of each lag at each sample of each block, (frames, blocks, lags, K), from the lag ``first`` on."""

    gains: Array
    first: int

    @classmethod
    def of_fades(cls, parts: Components, fades: Array) -> "Taps":
        """Spread the gains of the lag modes, (frames, lag modes, blocks, K), over the lags."""
        return cls((parts.lag_modes @ fades.swapaxes(1, 2).view(float)).view(complex), parts.lags[0])

    def of(self, frames: Array) -> "Taps":
        return Taps(self.gains[frames], self.first)

    def on(self, lags: range) -> Array:
        """Return the gains at these lags, which hold all of ours if lags that are K apart count as one."""
        frames, blocks, count, K = self.gains.shape
        if lags == range(self.first, self.first + count):
            return self.gains
        gains = np.zeros((frames, blocks, len(lags), K), complex)
        gains[:, :, (self.first + np.arange(count) - lags[0]) % K] = self.gains
        return gains


def samples_of_delay(channel: TDLChannel) -> int:
    """Return the longest delay in samples, rounded up."""
    return math.ceil(channel.longest_delay * channel.sampling_rate * (1 - _checks.SINGLE_ROUNDING))


class FrameFading:
    """A tapped delay line fades on through the whole frame. Any other channel has a new draw for each block.

    Frames of different lengths meet the same fades if all are drawn over one ``span`` of samples, and then cut.
    """

    def __init__(self, frame: Frame, channel: Channel, name: str = "channel", span: int | None = None) -> None:
        span = span or frame.samples
        K = self._K = frame.waveform.K
        if isinstance(channel, TDLChannel):
            if channel.K not in (None, K, frame.samples):
                raise ValueError(f"{name} was made for K = {channel.K}, and the frame's blocks have {K}; leave K out")
            self.channel = check_channel(channel._spanning(K, span), span)
            self.draws = 1
            self.longest_delay = samples_of_delay(channel)
        else:
            self.channel = check_channel(channel, K)
            self.draws = frame.blocks
            self.longest_delay = self.channel.lags[-1]
        self.lags = self.channel.lags
        if frame.blocks * K * len(self.lags) > _MAX_TAPS:
            raise ValueError(
                f"the frame's {frame.blocks * K:,} symbols times the channel's {len(self.lags):,} lags must be at "
                f"most {_MAX_TAPS:,}"
            )
        self._frame = frame
        self._span = span

    def sample(self, frames: int, rng: np.random.Generator) -> Array:
        """Draw the coefficients of some frames: (frames, draws, ρ)."""
        return np.reshape(self.channel.sample(frames * self.draws, rng), (frames, self.draws, -1))

    def taps(self, h: Array) -> Taps:
        if not isinstance(self.channel, TDLChannel):
            gains = self.channel.taps(h.reshape(-1, h.shape[2]), self._K)
            return Taps(np.asarray(gains, complex).reshape(*h.shape[:2], -1, self._K), self.lags[0])
        if is_built_in(self.channel, TDLChannel, ignoring=["sample"]):
            parts = self.channel._parts
            return Taps.of_fades(parts, self._without_prefixes(parts.fades(h[:, 0])))
        gains = np.asarray(self.channel.taps(h[:, 0], self._span), complex)
        return Taps(self._without_prefixes(gains).swapaxes(1, 2), self.lags[0])

    def taps_with_prefixes(self, h: Array) -> Array:
        """Return the gain of each lag at each sample of the frame: (frames, lags, samples)."""
        if isinstance(self.channel, TDLChannel):
            return np.asarray(self.channel.taps(h[:, 0], self._span), complex)[..., : self._frame.samples]
        return self._frame._with_prefixes(self.taps(h).gains.swapaxes(1, 2))

    def lag_powers(self) -> Array:
        """Return the mean power at each lag."""
        if isinstance(self.channel, TDLChannel):
            return self.channel._parts.lag_powers()
        taps = self.channel.taps(self.channel.sample(256, np.random.default_rng(0)), self._K)
        return np.mean(np.abs(taps) ** 2, axis=(0, 2))

    def _without_prefixes(self, samples: Array) -> Array:
        return self._frame._without_prefixes(samples[..., : self._frame.samples])
