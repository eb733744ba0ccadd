"""Linear equalisers for frames. Each gives extrinsic estimates: every symbol plus noise of a known variance.

Symbols and samples have the shape (frames, blocks, K), and a noise variance (frames, blocks, 1).
"""

import numpy as np

from vocdm._checks import Array
from vocdm.detection.equations import NormalEquations
from vocdm.detection.transforms import Transform
from vocdm.model.fading import Taps

MAX_DENSE_K = 128  # up to here, every symbol has its own prior variance, at a cost of K³
_TOLERANCE = 1e-2  # of the banded solver, beside the noise
_NARROWEST = 1e-3  # the least variance of a prior, beside the noise
_LEAST_GAIN = 1e-13


class LMMSE:
    """The LMMSE estimate of each symbol, from the samples and from Gaussian priors on the other symbols.

    Symbols that occupy the same samples form a stream. If those of a stream have one prior variance, the equations
    are banded; in a block too long for dense equations, they are given their mean.
    """

    def __init__(self, taps: Taps, r: Array, transform: Transform, antennas: int = 1) -> None:
        lags, K = taps.gains.shape[2:]
        self._transform = transform
        self._banded = late_equations(taps, r, antennas)
        self._dense: NormalEquations | None = None
        self.shares_variances = K > MAX_DENSE_K and transform.M < K
        # Where a stream's samples lie further apart than the echoes reach, its symbols all meet the same channel.
        self._streams_are_even = transform.M == K or (self.shares_variances and lags <= transform.M)

    def keep(self, frames: Array) -> None:
        """Drop the frames that are not marked."""
        if frames.all():
            return
        blocks = np.flatnonzero(np.repeat(frames, len(self._banded.matched) // len(frames)))
        self._banded = self._banded.of(blocks)
        self._dense = self._dense and self._dense.of(blocks)

    def extrinsic(self, prior: Array, prior_variance: Array, noise_variance: Array) -> tuple[Array, Array]:
        shape = prior.shape
        K = shape[2]
        prior = prior.reshape(-1, K)
        noise = np.maximum(noise_variance.reshape(-1, 1), self._banded.shift_for(0))
        variance = np.maximum(prior_variance.reshape(-1, K), _NARROWEST * np.minimum(noise, 1))
        shared = stream_means(variance, self._transform.M)
        if self.shares_variances or np.allclose(variance, shared, rtol=1e-9, atol=0):
            variance = shared
            estimate, gain = self._by_samples(prior, noise / variance)
        else:
            estimate, gain = self._by_symbols(prior, noise / variance)
        gain = np.clip(gain, _LEAST_GAIN, 1 - 1e-15)
        return (prior + (estimate - prior) * (1 / gain)).reshape(shape), (variance * (1 - gain) / gain).reshape(shape)

    def _by_samples(self, prior: Array, shift: Array) -> tuple[Array, Array]:
        transform = self._transform
        v = self._banded.matched + shift * transform.apply(prior) if prior.any() else self._banded.matched
        if self._streams_are_even:
            samples, diagonal = self._banded.solve_with_diagonal(shift, v, np.arange(len(v)), _TOLERANCE)
            return transform.invert(samples), 1 - shift * stream_means(diagonal, transform.M)
        samples, gain = self._banded.solve_with_gains(shift, v, transform, _TOLERANCE**2)
        return transform.invert(samples), gain

    def _by_symbols(self, prior: Array, shift: Array) -> tuple[Array, Array]:
        self._dense = self._dense or self._banded.for_symbols(self._transform)
        v = self._dense.matched + shift * prior
        estimate, diagonal = self._dense.solve_with_diagonal(shift, v, np.arange(len(v)), _TOLERANCE**2)
        return estimate, 1 - shift * diagonal


def late_equations(taps: Taps, r: Array, antennas: int = 1) -> NormalEquations:
    """Return each block's equations for a receiver that starts its window late, and so meets only lags from 0 on.

    In the taps and the samples, a frame's antennas follow one another as if they were frames.
    """
    blocks, lags, K = taps.gains.shape[1:]
    equations = NormalEquations.from_taps(taps.gains.reshape(-1, lags, K), r.reshape(-1, K), taps.first)
    return equations.added(antennas, blocks)


def stream_means(values: Array, M: int) -> Array:
    """Replace each entry along the last axis by the mean of every Mth."""
    grid = values.reshape(*values.shape[:-1], -1, M)
    return np.tile(np.einsum("...nm->...m", grid) / grid.shape[-2], grid.shape[-2])
