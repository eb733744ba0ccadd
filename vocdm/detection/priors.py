"""What the turbo receiver tells its equaliser of each symbol (frames, blocks, K), by expectation propagation."""

from typing import NamedTuple

import numpy as np

from vocdm._checks import Array
from vocdm.detection.equalisers import stream_means
from vocdm.detection.soft_bits import Posterior

_DAMPING = 0.7  # the share of a new prior; the rest is the last one
_WIDEST = 2.0  # the largest variance of a prior
_FARTHEST = 1e3  # A prior's mean gets this far only if the rounds diverge, and must not overflow then.


class Gaussian(NamedTuple):
    mean: Array
    variance: Array

    def of(self, frames: Array) -> "Gaussian":
        return Gaussian(self.mean[frames], self.variance[frames])


def next_prior(
    prior: Gaussian, extrinsic: Gaussian, soft: Posterior, is_data: Array, M: int | None, is_careful: bool
) -> Gaussian:
    """Divide the posterior by the extrinsic Gaussian, and damp the step.

    Where the equaliser gives each of M streams one variance, the quotient is taken with that stream's means.
    """
    # A posterior mean follows the noise in the equaliser's estimate, with a slope that is the ratio of their variances.
    # That part must be taken out, or the equaliser would be told its own noise as news.
    precision = 1 / extrinsic.variance
    slope = soft.variance * precision
    if M:  # A symbol in a deep fade follows its estimate less than its stream does, so it gets a smaller slope.
        slope = pooled(slope, is_data, M) * np.minimum(precision / (pooled(precision, is_data, M) + 1e-300), 1)
    # A posterior that is no narrower than its input would give a negative variance.
    slope = np.minimum(slope, _WIDEST / (extrinsic.variance + _WIDEST))
    boost = 1 / np.maximum(1 - slope, 1e-16)
    mean = (soft.mean - slope * extrinsic.mean) * boost
    np.clip(mean.view(float), -_FARTHEST, _FARTHEST, out=mean.view(float))
    variance = extrinsic.variance * slope * boost
    variance = pooled(variance, is_data, M) if M else variance
    # A careful step is shorter, and the more so the wider the new prior is beside the last one.
    step = 0.5 * prior.variance / (prior.variance + variance + 1e-300) if is_careful else _DAMPING
    return Gaussian(prior.mean + step * (mean - prior.mean), prior.variance + step * (variance - prior.variance))


def misfit(extrinsic: Gaussian, soft: Posterior) -> Array:
    """Return each estimate's expected squared distance from its symbol, over the variance that it claims."""
    error = extrinsic.mean - soft.mean
    return (error.real**2 + error.imag**2 + soft.variance) / extrinsic.variance


def pooled(values: Array, is_data: Array, M: int) -> Array:
    """Replace each value by the mean over the data symbols of its stream."""
    if is_data.all():
        return stream_means(values, M)
    return stream_means(is_data * values, M) / np.maximum(stream_means(is_data.astype(float), M), 1e-9)


def frame_means(values: Array, is_data: Array) -> Array:
    """Return the mean over the data symbols of each frame."""
    return values.reshape(len(values), -1) @ (is_data.ravel() / is_data.sum())
