"""The paper's uncoded blocks, with all the stages of their link fused for speed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.detection.ep import dense_ep_labels, ep_labels
from vocdm.detection.equalisers import MAX_DENSE_K
from vocdm.detection.equations import BLOCKS, NormalEquations, blocks_at_once, check_band, convolve
from vocdm.detection.lmmse import lmmse_labels, zf_labels
from vocdm.detection.ml import WORK_LIMIT, MLDetector, WorkLimitError
from vocdm.detection.own_receivers import own_labels
from vocdm.detection.transforms import Transform, interleaved, transform_of
from vocdm.link.lane_source import LaneSource
from vocdm.link.rules import check_receiver
from vocdm.model import constellations
from vocdm.model.bem import BEMChannel
from vocdm.model.channel import (
    Channel,
    GaussianChannel,
    causal_taps,
    is_linear_gaussian,
    noise_variance_at,
    white_gaussian,
)
from vocdm.model.constellations import Constellation, random_labels
from vocdm.model.effective import effective_channel, path_matrices
from vocdm.model.waveforms import Waveform, check_link, fourier_factors

_BANDED = {"lmmse": lmmse_labels, "ep": ep_labels, "zf": zf_labels}
_LARGEST_BASIS = 2**22  # entries

Detector = str | Callable[..., ArrayLike]
# From channel coefficients (n, ρ), sent labels (n, K) and noise (n, K) to detected labels (n, K).
Receiver = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True)
class BlockTrial:
    """The uncoded link as a trial for the runner."""

    unit: ClassVar = "blocks"
    sums: ClassVar[tuple[str, ...]] = ("block_errors", "bit_errors", "squared_errors")
    refusals: ClassVar[tuple[type[Exception], ...]] = (WorkLimitError,)

    waveform: Waveform
    channel: Channel
    alphabet: Constellation
    detector: Detector = "ml"
    work_limit: int = WORK_LIMIT

    @classmethod
    def checked(
        cls,
        waveform: Waveform,
        channel: Channel,
        constellation: str | Constellation | ArrayLike,
        detector: Detector,
        work_limit: int = WORK_LIMIT,
    ) -> "BlockTrial":
        channel = check_link(waveform, channel)
        check_receiver("detector", detector, waveform.K)
        check_band(waveform.K, len(channel.lags))
        alphabet = constellations.constellation(constellation)
        return cls(waveform, channel, alphabet, detector, _checks.integer("work_limit", work_limit, 1))

    @property
    def label(self) -> str:
        return str(self.waveform)

    @property
    def bits_per_block(self) -> int:
        return self.waveform.K * self.alphabet.bits_per_symbol

    @property
    def batch(self) -> int:
        """How many blocks to draw at a time. A seed's counts depend on it, and on :attr:`largest_chunk`."""
        K = self.waveform.K
        if self._is_papers_lmmse and fourier_factors(self.waveform):
            return max(2**14 // (K * len(self.channel.lags)), 1)
        if self._is_banded and not self._is_papers_lmmse:
            return blocks_at_once(K, len(self.channel.lags))
        return min(2 ** max(19 - (K**2).bit_length(), 0), 2048)

    @property
    def largest_chunk(self) -> int:
        """The most blocks in one task for a worker: some tenths of a second's work.

        A run starts with tasks a 32nd of this size. The banded solvers take several blocks at once, so those first
        tasks must still hold that many.
        """
        if self.detector == "ml":
            return int(np.clip(2**17 * (24 / self.bits_per_block) ** 4, 32, 2**17))
        if self._is_papers_lmmse:
            return 64 * self.batch
        return max(8 * self.batch, 32 * min(self.batch, 2 * BLOCKS))

    @property
    def _is_papers_lmmse(self) -> bool:
        return self.detector == "lmmse" and isinstance(self.channel, BEMChannel)

    @property
    def _is_banded(self) -> bool:
        return self.detector in ("lmmse", "zf") or (self.detector == "ep" and self.waveform.K > MAX_DENSE_K)

    def receiver(self, noise_variance: float) -> Receiver:
        """Return a function that detects a batch of blocks."""
        if self._is_banded:
            return self._banded_receiver(noise_variance)
        decide: Callable[[Array, Array], Array]
        if callable(self.detector):
            decide = partial(own_labels, self.detector, self.alphabet, noise_variance)
        elif self.detector == "ep":
            decide = partial(dense_ep_labels, alphabet=self.alphabet, noise_variance=noise_variance)
        else:
            decide = self._ml_detector(noise_variance).labels
        return dense_receiver(self.waveform, self.channel, self.alphabet, decide)

    def _ml_detector(self, noise_variance: float) -> MLDetector:
        return MLDetector(self.waveform.K, self.waveform.K, self.alphabet, noise_variance, self.work_limit)

    def _banded_receiver(self, noise_variance: float) -> Receiver:
        transform = transform_of(self.waveform)
        labels = _BANDED[str(self.detector)]
        if self.detector == "ep":
            transform = interleaved(transform, self.waveform.K)[0]
        receive = banded_receiver(
            transform, self.channel, self.alphabet, lambda both: labels(both, transform, self.alphabet, noise_variance)
        )
        if self._is_papers_lmmse and transform.outer is None:  # a seed's noise is that of y, as in dense_receiver
            return lambda h, sent, noise: receive(h, sent, transform.apply(noise))
        return receive

    def _blocks(self, blocks: int, noise_variance: float, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Yield the sent and the detected labels of random blocks, some at a time."""
        K = self.waveform.K
        batch = self.batch
        sizes = batch_sizes(blocks, batch)
        ml = self._ml_detector(noise_variance) if self.detector == "ml" and is_linear_gaussian(self.channel) else None
        if ml and ml.takes_lanes:
            source = LaneSource(
                self.waveform, cast(GaussianChannel, self.channel), self.alphabet, noise_variance, batch
            )
            for n in sizes:
                sent = random_labels((n, K), self.alphabet, rng)
                yield sent, ml.labels_from_lanes(*source.transmit(sent, rng), n)
            return

        def draw(n: int) -> tuple[Array, Array, Array]:
            sent = random_labels((n, K), self.alphabet, rng)
            return self.channel.sample(n, rng), sent, white_gaussian((n, K), rng, noise_variance)

        receive = self.receiver(noise_variance)
        together = max(blocks_at_once(K, len(self.channel.lags)) // batch, 1) if self._is_banded else 1
        for start in range(0, len(sizes), together):  # several small batches fill the lanes
            h, sent, noise = map(_joined, zip(*map(draw, sizes[start : start + together]), strict=True))
            yield sent, receive(h, sent, noise)

    def wrong_bits(self, blocks: int, snr_db: float, rng: np.random.Generator) -> Array:
        """Return each block's wrong bits."""
        pairs = self._blocks(blocks, float(noise_variance_at(snr_db)), rng)
        return np.concatenate([bit_errors(sent, found) for sent, found in pairs])

    def count(self, blocks: int, snr_db: float, rng: np.random.Generator) -> list[int]:
        return error_sums(self.wrong_bits(blocks, snr_db, rng))


def batch_sizes(total: int, size: int) -> list[int]:
    size = max(size, 1)
    return [min(size, total - start) for start in range(0, total, size)]


def error_sums(wrong: Array) -> list[int]:
    """From each block's wrong bits, return the block errors, and the sum and the sum of squares of those bits."""
    return [int(np.count_nonzero(wrong)), int(wrong.sum()), int(wrong @ wrong)]


def banded_receiver(
    transform: Transform, channel: Channel, alphabet: Constellation, decide: Callable[[NormalEquations], Array]
) -> Receiver:
    """Work on the samples, with no K × K matrix."""

    def transmit(h: Array, sent: Array, noise: Array) -> NormalEquations:
        taps = causal_taps(channel, h, sent.shape[1])
        r = convolve(taps, transform.apply(alphabet.points.take(sent)), noise)
        return NormalEquations.from_taps(taps, _checks.finite(name, r))

    name = f"the output of the channel {channel}"
    return lambda h, sent, noise: decide(transmit(h, sent, noise))


def dense_receiver(
    waveform: Waveform, channel: Channel, alphabet: Constellation, decide: Callable[[Array, Array], Array]
) -> Receiver:
    """Work on y = H_eff s + noise. White noise stays white under Uᴴ, so it is added after demodulation."""
    K = waveform.K
    has_basis = is_linear_gaussian(channel) and channel.rho * K**2 <= _LARGEST_BASIS
    basis = path_matrices(waveform, channel).reshape(-1, K * K) if has_basis else None

    def receive(h: Array, sent: Array, noise: Array) -> Array:
        H = effective_channel(waveform, channel, h) if basis is None else (h @ basis).reshape(-1, K, K)
        return decide(np.einsum("nrk,nk->nr", H, alphabet.points[sent]) + noise, H)

    return receive


def _joined(parts: tuple[Array, ...]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def bit_errors(sent: Array, found: Array) -> Array:
    """Count each block's wrong bits."""
    flipped = (sent ^ found).ravel()
    wrong = np.flatnonzero(flipped != 0)
    return np.bincount(wrong // sent.shape[1], np.bitwise_count(flipped[wrong]), len(sent)).astype(np.int64)
