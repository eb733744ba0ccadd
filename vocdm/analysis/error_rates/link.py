"""Blocks sent through a channel and detected."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vocdm import _checks
from vocdm._checks import Array
from vocdm.analysis.error_rates.lane_source import LaneSource
from vocdm.detection.lmmse import dense_labels, equalise, slice_unbiased
from vocdm.detection.ml import WORK_LIMIT, MLDetector
from vocdm.model import constellations
from vocdm.model.channel import BEMChannel, apply_taps, white_gaussian
from vocdm.model.constellations import Constellation
from vocdm.model.effective import path_matrices
from vocdm.model.waveforms import FourierFactors, Waveform, check_link, fourier_factors

DETECTORS = ("ml", "lmmse")
MAX_ML_K = 128

# From channel coefficients (n, ρ), sent labels (n, K) and noise (n, K) to detected labels (n, K).
Receiver = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True)
class Link:
    waveform: Waveform
    channel: BEMChannel
    alphabet: Constellation
    detector: str = "ml"
    work_limit: int = WORK_LIMIT

    @classmethod
    def checked(
        cls, waveform: Waveform, channel: BEMChannel, constellation: str | Constellation, detector: str, work_limit: int
    ) -> "Link":
        check_link(waveform, channel)
        if _checks.choice("detector", detector, DETECTORS) == "ml" and waveform.K > MAX_ML_K:
            raise ValueError(f'K must be at most {MAX_ML_K} for exact ML, got {waveform.K}. Use detector="lmmse".')
        alphabet = constellations.constellation(constellation)
        return cls(waveform, channel, alphabet, detector, _checks.integer("work_limit", work_limit, 1))

    @property
    def bits_per_block(self) -> int:
        return self.waveform.K * self.alphabet.bits_per_symbol

    @property
    def batch(self) -> int:
        """How many blocks to hold at a time: few enough to stay in the processor's cache."""
        K, banded = self.waveform.K, self.detector == "lmmse" and fourier_factors(self.waveform)
        return (
            max(2**14 // (K * (self.channel.L + 1)), 1) if banded else min(2 ** max(19 - (K**2).bit_length(), 0), 2048)
        )

    def receiver(self, noise_variance: float) -> Receiver:
        """Return a function that detects up to :attr:`batch` blocks."""
        factors = fourier_factors(self.waveform)
        if self.detector == "lmmse" and factors:
            return self._banded_receiver(factors, noise_variance)
        K, basis = self.waveform.K, path_matrices(self.waveform, self.channel)
        ml = self._ml_detector(noise_variance)

        def receive(h: Array, sent: Array, noise: Array) -> Array:
            # White noise stays white under Uᴴ, so it is added after demodulation.
            H = (h @ basis.reshape(len(basis), -1)).reshape(-1, K, K)
            y = np.einsum("nrk,nk->nr", H, self.alphabet.points[sent]) + noise
            return ml.labels(y, H) if ml else dense_labels(y, H, self.alphabet, noise_variance)

        return receive

    def _ml_detector(self, noise_variance: float) -> MLDetector | None:
        K = self.waveform.K
        return MLDetector(K, K, self.alphabet, noise_variance, self.work_limit) if self.detector == "ml" else None

    def _banded_receiver(self, factors: FourierFactors, noise_variance: float) -> Receiver:
        transform = None if self.alphabet.has_constant_modulus else (factors.outer, factors.M)

        def receive(h: Array, sent: Array, noise: Array) -> Array:
            taps = self.channel.taps(h, self.waveform.K)
            r = apply_taps(taps, factors.apply(self.alphabet.points[sent])) + noise
            estimates, gains = equalise(r, taps, noise_variance, transform)
            return slice_unbiased(factors.invert(estimates), gains, self.alphabet)

        return receive

    def _random_receiver(self, noise_variance: float, rng: np.random.Generator) -> Callable[[Array], Array]:
        """Return a function from sent to detected labels, which draws the channels and the noise."""
        ml = self._ml_detector(noise_variance)
        if ml and ml.takes_lanes:
            source = LaneSource(self.waveform, self.channel, self.alphabet, noise_variance, self.batch)
            return lambda sent: ml.labels_from_lanes(*source.transmit(sent, rng), len(sent))
        receive = self.receiver(noise_variance)
        return lambda sent: receive(
            self.channel.sample(len(sent), rng), sent, white_gaussian(sent.shape, rng, noise_variance)
        )

    def count_errors(self, blocks: int, noise_variance: float, rng: np.random.Generator) -> list[int]:
        """Return the block errors, the bit errors, and the sum of each block's bit errors squared."""
        receive, batch, totals = self._random_receiver(noise_variance, rng), self.batch, np.zeros(3, np.int64)
        for start in range(0, blocks, batch):
            sent = random_labels((min(batch, blocks - start), self.waveform.K), self.alphabet, rng)
            wrong = bit_errors(sent, receive(sent))
            totals += np.count_nonzero(wrong), wrong.sum(), wrong @ wrong
        return totals.tolist()


def random_labels(shape: tuple[int, int], alphabet: Constellation, rng: np.random.Generator) -> Array:
    size = shape[0] * shape[1]
    random_bytes = rng.bit_generator.random_raw(size // 8 + 1).view(np.uint8)
    return random_bytes[:size].reshape(shape) & (len(alphabet.points) - 1)


def bit_errors(sent: Array, found: Array) -> Array:
    """Count each block's wrong bits."""
    flipped = (sent ^ found).ravel()
    wrong = np.flatnonzero(flipped != 0)
    return np.bincount(wrong // sent.shape[1], np.bitwise_count(flipped[wrong]), len(sent)).astype(np.int64)
