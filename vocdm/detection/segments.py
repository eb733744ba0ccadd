"""A draw of the channel cut into segments, so that estimating it is work that is local in time.

A segment is a block or a part of one, over which a few coefficients give the taps. A fade is correlated over only a
few Doppler cycles, so those coefficients are estimated from a window of the segments around them.
"""

import math
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from vocdm._checks import Array
from vocdm.detection.equalisers import MAX_DENSE_K
from vocdm.detection.transforms import interleaved, transform_of
from vocdm.model.bem import BEMChannel
from vocdm.model.channel import AWGN, Channel, check_channel
from vocdm.model.components import Components
from vocdm.model.frame import Frame
from vocdm.model.subclasses import identify, is_built_in
from vocdm.model.tdl import TDLChannel

MAX_ENTRIES = 2**26  # in the estimator's largest arrays, which then take 1 GB
_SEGMENT_CYCLES = 0.25  # in a part of a block
_UNEVENNESS = 0.15  # Interference that varies by less than this share is taken as white.


def check_estimable(frame: Frame, channel: Channel) -> None:
    """Refuse a channel whose statistics are unknown, or whose estimator would be too large. This allocates little."""
    channel = channel if isinstance(channel, TDLChannel) else check_channel(channel, frame.waveform.K)
    if isinstance(channel, BEMChannel | TDLChannel) and is_built_in(channel, Channel):
        Segments(frame, channel)
    elif not is_built_in(channel, AWGN):
        raise ValueError(
            f"the estimator does not know the statistics of {identify(channel)}; give assume= a BEMChannel or a "
            "TDLChannel as built in"
        )


class Segments:
    """The segments and windows of a frame on a built-in fading channel. Making them refuses what is too large.

    Where the data interfere evenly with the symbols of each stream, the interference is white over the samples too,
    and a long block is split. Otherwise the estimator weighs each symbol by its own, and needs whole blocks.
    """

    def __init__(self, frame: Frame, channel: Channel) -> None:
        assert isinstance(channel, BEMChannel | TDLChannel)
        K = frame.waveform.K
        self._frame = frame
        self._channel = channel
        self.draws = 1 if isinstance(channel, TDLChannel) else frame.blocks
        self.splits_blocks = isinstance(channel, TDLChannel) and K > MAX_DENSE_K and _interferes_evenly(frame, channel)
        doppler = channel.max_doppler / channel.sampling_rate if isinstance(channel, TDLChannel) else 0.0
        doppler = max(doppler, 1e-12)  # in cycles a sample
        self.length = int(np.clip(_SEGMENT_CYCLES / doppler, 16, 256)) if self.splits_blocks else K
        self._stride = self.length if self.splits_blocks else K + frame.prefix
        self.count = math.ceil(frame.samples / self._stride / self.draws)
        # A segment that is eight margins long has little to learn from its neighbours.
        self._margin = math.ceil(_margin_cycles(frame, channel, doppler) / (doppler * self._stride) - 1 / 8)
        self.window = self.count if self.count <= 5 * self._margin else max(4 * self._margin, 1)

        if isinstance(channel, TDLChannel):
            lag_modes = channel._decompose(K, 1).lag_modes.shape[1]
            local, wide = (lag_modes * (2 * doppler * n + 4) for n in (self.length, self.window * self._stride))
        else:
            local = wide = channel.rho
        if (entries := local * max(frame.samples, 4 * self.window * wide)) > MAX_ENTRIES:
            raise ValueError(
                f"estimating {channel} from {frame} takes about {local:,.0f} coefficients for every {self.length:,} "
                f"samples, and arrays of {entries:.1e} numbers where {MAX_ENTRIES:.1e} is the limit; take shorter "
                "or fewer blocks, a lower Doppler shift, or evenly spread pilots such as superimposed ones"
            )

    def windows(self) -> list[tuple[slice, slice]]:
        """Return the segments that each window sees, and which of those it estimates."""
        last = self.count - self.window
        starts = np.array([*range(0, last, max(2 * self._margin, 1)), last])
        edges = [0, *(starts[:-1] + starts[1:] + self.window) // 2, self.count]
        return [
            (slice(start, start + self.window), slice(first - start, stop - start))
            for start, first, stop in zip(starts, edges, edges[1:], strict=False)
        ]

    def cut(self, x: Array) -> Array:
        """Map (..., blocks, K) to (..., segments, length), with zeros for the prefixes within split blocks."""
        if not self.splits_blocks:
            return x
        line = np.zeros((*x.shape[:-2], self.count * self.length), x.dtype)
        self._blocks_of(line)[...] = x
        return line.reshape(*x.shape[:-2], self.count, self.length)

    def join(self, x: Array) -> Array:
        """Undo :meth:`cut`."""
        return self._blocks_of(x.reshape(*x.shape[:-2], -1)) if self.splits_blocks else x

    def _blocks_of(self, line: Array) -> Array:
        frame = self._frame
        return line[..., : frame.samples].reshape(*line.shape[:-1], frame.blocks, -1)[..., frame.prefix :]

    @cached_property
    def prior(self) -> tuple[Components, Array]:
        """A segment's components, and B (window, ρ, ρ′) such that a window's segments have the coefficients B·white."""
        channel = self._channel
        K = self._frame.waveform.K
        if isinstance(channel, BEMChannel):
            delays, shifts = np.transpose(channel.paths)
            deviations = np.sqrt(channel.covariance.diagonal().real)
            modes = np.eye(channel.L + 1), channel._tones(K)
            parts = Components(channel.lags, *modes, delays, shifts + channel.Q, deviations)
            return parts, channel.covariance_root[None]
        local = channel._decompose(K, self.length)
        wide = channel._decompose(K, self.window * self._stride)
        by_segment = wide.time_modes.reshape(-1, self.window, self._stride)[..., -self.length :]
        projections = local.time_modes.conj() @ by_segment.transpose(1, 2, 0) / self.length
        shares_lag_mode = local.lag_mode_of[:, None] == wide.lag_mode_of
        if not channel._is_rayleigh:  # The ray is the last coefficient of both, and has a lag mode of its own.
            shares_lag_mode[-1] = shares_lag_mode[:, -1] = False
            shares_lag_mode[-1, -1] = True
        root = projections[:, local.time_mode_of[:, None], wide.time_mode_of] * (shares_lag_mode * wide.deviations)
        return local, root

    def responses(self, parts: Components, u: Array) -> Array:
        """Map one frame's samples (blocks, K) to what each coefficient alone makes of them: (segments, ρ, length)."""
        K = u.shape[1]
        delayed = u.take(np.arange(K) - np.array(parts.lags)[:, None], axis=1, mode="wrap")
        filtered = (parts.lag_modes.T @ delayed.view(float)).view(complex)
        responses = self.cut(filtered.swapaxes(0, 1)).swapaxes(0, 1).take(parts.lag_mode_of, axis=1)
        responses *= parts.time_modes[parts.time_mode_of]
        return responses


def _margin_cycles(frame: Frame, channel: BEMChannel | TDLChannel, doppler: float) -> int:
    """Return how far a window reaches beyond what it estimates, for an error within 10 % of the whole frame's."""
    with_pilots = np.flatnonzero(np.abs(frame.waveform.modulate(frame.pilots.copy())) > 1e-6)
    if doppler * np.diff(with_pilots).max(initial=0) > 0.3:  # Such pilots barely sample the fade often enough.
        return 8
    return 2 if channel._is_rayleigh else 4  # A steady ray never decorrelates.


def _interferes_evenly(frame: Frame, channel: TDLChannel) -> bool:
    """Whether the data's power is even along each stream, once the Doppler spread has smeared it."""
    K = frame.waveform.K
    transform, order = interleaved(transform_of(frame.waveform), K)
    powers = frame.amplitudes[:, order].reshape(frame.blocks, -1, transform.M) ** 2
    spread = int(channel.max_doppler * K / channel.sampling_rate) if channel._is_rayleigh else 0  # A ray has none.
    smeared = uniform_filter1d(powers, max(spread, 1), axis=1, mode="wrap")
    means = powers.mean(axis=1, keepdims=True)
    return bool(np.all(np.abs(smeared - means) <= _UNEVENNESS * means))
