"""The stages of a link, on batches of frames.

Past the channel, each frame's antennas follow one another as if they were frames: samples are (frames × antennas, ...).
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from vocdm import _checks
from vocdm._checks import Array
from vocdm.coding.frame_codes import FrameCode, NoCode, SplitLDPC, frame_code
from vocdm.detection.equations import check_band, convolve
from vocdm.detection.own_receivers import name_of
from vocdm.detection.segments import check_estimable
from vocdm.detection.transforms import transform_of
from vocdm.detection.turbo import FrameReceiver, Received
from vocdm.model.amplifier import Amplifier, DrivenAmplifier, drive
from vocdm.model.channel import white_gaussian
from vocdm.model.constellations import strongest_bits_first
from vocdm.model.echoes import convolve_frame, leaked_power
from vocdm.model.fading import FrameFading, Taps
from vocdm.model.frame import Frame, check_frame

if TYPE_CHECKING:
    from vocdm.link.link import Link


class Chain:
    """The working parts of a link. Its fades are drawn over ``span`` samples, by default the frame's."""

    def __init__(self, link: "Link", span: int | None = None) -> None:
        self.link = link
        self.frame = frame = check_frame(link._layout)
        if not link.known_channel and link.estimator is None:
            self._check_estimator()
        own_fading = FrameFading(frame, link.channel)
        self.fading = own_fading if span in (None, frame.samples) else FrameFading(frame, link.channel, span=span)
        check_band(frame.waveform.K, len(own_fading.lags))
        self.is_cyclic = not isinstance(link.frame, Frame) or frame.prefix >= own_fading.longest_delay

        size = link.constellation.bits_per_symbol
        self.code: FrameCode = NoCode(frame.data_symbols * size)
        self._mapping = link.constellation
        if link.is_coded:
            self.code = frame_code(link.payload, link.code, frame.data_symbols, size, link.receiver == "turbo")
            self._mapping = strongest_bits_first(link.constellation)

        assumed = own_fading if link.assume is None else FrameFading(frame, link.assume, "assume")
        self.lags = _covering(own_fading.lags, assumed.lags, frame.waveform.K)
        self.receiver = FrameReceiver(frame, self._mapping, self.code, link.receiver, assumed, link.antennas)
        self._sources = np.zeros(frame.pilots.shape, np.intp)  # which of the code's symbols each place sends
        self._sources.flat[self.receiver.places] = np.arange(frame.data_symbols)

    def _check_estimator(self) -> None:
        if not self.frame.pilots.any():
            raise ValueError("receive needs taps, or a frame with pilots to estimate them from; it has neither")
        check_estimable(self.frame, self.link.channel if self.link.assume is None else self.link.assume)

    @cached_property
    def _amplifier(self) -> DrivenAmplifier | None:
        amplifier = self.link.amplifier
        return drive(amplifier, self.frame, self.link.constellation) if isinstance(amplifier, Amplifier) else None

    @cached_property
    def leak(self) -> float:
        """The mean power of the interference that a short prefix lets through."""
        return 0.0 if self.is_cyclic else leaked_power(self.fading.lag_powers(), self.fading.lags, self.frame)

    @cached_property
    def further_noise(self) -> float:
        """What the receiver counts as noise beside the noise. This is all that it knows of the impairments."""
        distortion = 1 - self._amplifier.gain**2 if self._amplifier else 0
        powers = (getattr(part, "power", 0) for part in (self.link.amplifier, *self.link.impairments))
        return float(self.leak + distortion + sum(powers))

    def modulate(self, message: Array) -> Array:
        """Encode, map, interleave, add the pilots and modulate: (frames, k) to (frames, blocks, K)."""
        frame = self.frame
        size = self._mapping.bits_per_symbol
        bits = self.code.encode(message).reshape(len(message), -1, size)
        labels: Any = sum(bits[..., bit] << (size - 1 - bit) for bit in range(size))
        symbols = self._mapping.points.take(labels.take(self._sources, axis=1))
        if frame.pilots.any():
            symbols = frame.pilots + frame.amplitudes * symbols
        return transform_of(frame.waveform).apply(symbols)

    def propagate(
        self, x: Array, h: Array, noise_variance: float, impairing: np.random.Generator, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return y and the taps, for samples x (frames, samples) and the channel's coefficients h."""
        link = self.link
        frame = self.frame
        if self._amplifier:
            x = frame._with_prefixes(self._amplifier(frame._without_prefixes(x)))
        elif link.amplifier:
            x = _impaired(link.amplifier, x.copy(), rng)

        taps = self.fading.taps_with_prefixes(h)
        y = convolve_frame(taps, self.fading.lags, np.repeat(x, link.antennas, axis=0), frame, self.is_cyclic)
        y = _checks.finite("the output of the channel", y).reshape(len(x), *link._antenna_axis, -1)
        for impairment in link.impairments:
            y = _impaired(impairment, y, impairing)
        y = y + white_gaussian(y.shape, rng, noise_variance)

        if self._amplifier:
            taps = self._amplifier.gain * taps
        if self.lags != self.fading.lags:
            taps = np.pad(
                taps, [(0, 0), (self.fading.lags[0] - self.lags[0], self.lags[-1] - self.fading.lags[-1]), (0, 0)]
            )
        return y.reshape(-1, frame.samples), taps

    def receive(self, y: Array, noise_variance: float, taps: Array | None) -> Received:
        noise_variance += self.further_noise
        if taps is None and self.link.estimator:
            samples = y.reshape(-1, *self.link._antenna_axis, self.frame.samples).copy()
            estimate = self.link.estimator(samples, self.link, noise_variance)
            taps = self.checked_taps(f"the answer of {name_of(self.link.estimator)}", estimate, samples.shape[:1])
        elif taps is None and self.link.known_channel:
            self._check_estimator()
        r = np.ascontiguousarray(self.frame._without_prefixes(y))
        return self.receiver.receive(r, noise_variance, None if taps is None else self.in_blocks(taps))

    def is_decoded(self, y: Array, noise_variance: float, received: Received) -> Array | None:
        """Silence satisfies every parity check, so the codeword must also explain some of the samples' energy.

        By Shannon's limit a word that can be decoded has ln 2 times the noise variance for each bit. A tenth will do.
        """
        if not isinstance(self.code, SplitLDPC):
            return None
        r = self.frame._without_prefixes(y)
        sent = np.repeat(self.modulate(received.message), self.link.antennas, axis=0)
        explained = np.abs(r) ** 2 - np.abs(pass_through(received.last_taps, sent, -r)) ** 2
        energy_a_bit = explained.reshape(len(received.message), -1).sum(axis=1) / self.code.k
        return received.is_codeword & (energy_a_bit > 0.1 * np.log(2) * noise_variance)

    def checked_taps(self, name: str, taps: Any, batch: tuple[int, ...]) -> Array:
        own = *self.link._antenna_axis, len(self.lags), self.frame.samples
        taps = _checks.finite(name, taps)
        if taps.shape not in (own, batch + own):
            axes = "antennas, " * (len(own) > 2) + "lags, samples"
            raise ValueError(f"{name} must have shape (..., {axes}) = {batch + own}, got {taps.shape}")
        return np.broadcast_to(taps, batch + own).reshape(-1, *own[-2:])

    def in_blocks(self, taps: Array) -> Taps:
        return Taps(self.frame._without_prefixes(taps).swapaxes(1, 2), self.lags[0])

    def over_the_frame(self, taps: Taps) -> Array:
        gains = np.pad(taps.on(self.lags).swapaxes(1, 2), [(0, 0)] * 3 + [(self.frame.prefix, 0)], "edge")
        return gains.reshape(*gains.shape[:2], -1)


def pass_through(taps: Taps, u: Array, noise: Array) -> Array:
    """Return H u + noise for cyclic blocks (frames, blocks, K)."""
    lags, K = taps.gains.shape[2:]
    early = np.roll(u, taps.first, axis=-1)
    return convolve(taps.gains.reshape(-1, lags, K), early.reshape(-1, K), noise.reshape(-1, K)).reshape(u.shape)


def _impaired(function: Any, samples: Array, rng: np.random.Generator) -> Array:
    name = f"the answer of {name_of(function)}"
    answer = function(samples, rng)
    if np.shape(answer) != samples.shape:
        found = "None" if answer is None else np.shape(answer)
        raise ValueError(f"{name} must have the shape of the samples that it is given, {samples.shape}; got {found}")
    return _checks.finite(name, answer)


def _covering(true: range, assumed: range, K: int) -> range:
    """Return at most K lags that hold the true ones as they are, and the assumed ones up to multiples of K."""
    first = max(min(true[0], assumed[0]), true[-1] + 1 - K)
    stop = max(true[-1], assumed[-1]) + 1 if first <= assumed[0] else first + K
    return range(first, min(stop, first + K))
