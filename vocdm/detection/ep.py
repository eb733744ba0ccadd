"""Expectation propagation (EP): an iterative receiver, which is approximate.

It alternates between a linear MMSE estimate of the samples and soft decisions on the symbols. Each side passes the
other only what it has added: its posterior with its input taken out, as a Gaussian. Symbols that the waveform spreads
over the same samples share one variance, so the linear step stays banded.
"""

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.detection.blocks import flat_blocks
from vocdm.detection.decisions import posterior
from vocdm.detection.equations import NormalEquations, Transform, blocks_at_once
from vocdm.detection.lmmse import ignores_gains, lmmse_labels, moments
from vocdm.model import constellations
from vocdm.model.constellations import Constellation

ROUNDS = 8
MAX_DENSE_K = 32  # up to here, simulations can afford a variance for each symbol
_TOLERANCE = 3e-2  # of the linear step, beside the noise
_CERTAIN = 1e-7  # the symbol error rate that the soft decisions expect
_SETTLED = 2e-2  # a round's squared change in the soft decisions, beside their variance
_WIDEST, _NARROWEST = 2.0, 1e-6  # variances of a prior
_FEW = 8  # symbols that share a variance


def detect_ep(
    y: ArrayLike, H: ArrayLike, constellation: str | Constellation | ArrayLike, noise_variance: float
) -> Array:
    """Detect by expectation propagation: y (..., K) and H (..., K, K) to points (..., K). This is not exact ML.

    It starts from the LMMSE estimate and takes up to 8 rounds. Where LMMSE's decisions fit y better than EP's, it
    returns those. This form takes a dense H and gives each symbol its own variance, as
    ``simulate_ber(..., detector="ep")`` does up to K = 32. For longer blocks, that uses no K × K matrix.

    >>> detect_ep([0.9, -0.1], [[1, 0], [1, 1]], "bpsk", 0.1).real
    array([ 1., -1.])
    """
    alphabet = constellations.constellation(constellation)
    variance = _checks.positive("noise_variance", noise_variance)
    y, H, shape = flat_blocks(y, H)
    return alphabet.points[dense_ep_labels(y, H, alphabet, variance)].reshape(shape)


def dense_ep_labels(y: Array, H: Array, alphabet: Constellation, noise_variance: float) -> Array:
    K = H.shape[2]
    labels, step = np.empty((len(y), K), np.uint8), blocks_at_once(K, K)
    for start in range(0, len(y), step):
        part = slice(start, start + step)
        equations = NormalEquations.from_matrices(_checks.finite("H", H[part]), _checks.finite("y", y[part]))
        labels[part] = ep_labels(equations, Transform.identity(K), alphabet, noise_variance)
    return labels


def ep_labels(
    equations: NormalEquations, transform: Transform, alphabet: Constellation, noise_variance: float
) -> Array:
    """Return the labels (n, K) of EP, or of LMMSE for the blocks where those are likelier."""
    linear, labels = _propagate(equations, transform, alphabet, noise_variance)
    if labels.shape[1] > transform.M and not ignores_gains(alphabet):  # the first round had only the mean gains
        linear = lmmse_labels(equations, transform, alphabet, noise_variance)
    if len(blocks := np.flatnonzero((linear != labels).any(axis=1))):
        ours, theirs = (transform.apply(alphabet.points[found[blocks]]) for found in (labels, linear))
        worse = blocks[equations.excess_distance(ours, theirs, blocks) > 0]
        labels[worse] = linear[worse]
    return labels


def _propagate(
    equations: NormalEquations, transform: Transform, alphabet: Constellation, noise_variance: float
) -> tuple[Array, Array]:
    """Return the labels after the first round and after the last."""
    (n, K), M, (mean, spread) = equations.matched.shape, transform.M, moments(alphabet)
    N, labels, certain = K // M, np.empty((n, K), np.uint8), _CERTAIN * K * alphabet.minimum_distance**2
    # Symbols and samples are laid out as (blocks, N, M). Those in one column share a variance.
    blocks, noise, matched = np.arange(n), equations.shift_for(noise_variance)[:, None], equations.matched
    prior, prior_variance, previous = np.full((n, N, M), mean), np.full((n, 1, M), spread), np.full((n, N, M), np.inf)
    for done in range(ROUNDS):
        shift = noise / prior_variance
        v = matched[blocks]
        if done or mean:
            v += (shift * transform.apply(prior.reshape(-1, K)).reshape(-1, N, M)).reshape(-1, K)
        shifts = np.broadcast_to(shift, prior.shape).reshape(-1, K)
        samples, diagonal = equations.solve_with_diagonal(shifts, v, blocks, _TOLERANCE)

        unexplained = np.clip(shift * _column_means(diagonal.reshape(-1, N, M)), 1e-100, 1 - 1e-15)
        gain = 1 - unexplained
        seen = prior + (transform.invert(samples).reshape(-1, N, M) - prior) * (1 / gain)
        seen_variance = prior_variance * unexplained / gain
        found, soft, doubt = posterior(seen, seen_variance, alphabet)
        labels[blocks] = found.reshape(-1, K)
        if not done:
            first = labels.copy()

        doubt, change = _column_means(doubt), (soft - previous).reshape(-1, K).view(float)
        total = N * doubt.sum(axis=(1, 2))
        goes_on = (total > certain) & (np.vecdot(change, change) > _SETTLED * total)
        if done == ROUNDS - 1 or not goes_on.any():
            break
        if not goes_on.all():
            state = blocks, noise, prior, prior_variance, seen, seen_variance, soft, doubt
            blocks, noise, prior, prior_variance, seen, seen_variance, soft, doubt = (part[goes_on] for part in state)

        # Soft decisions that are vaguer than their input would give a negative variance.
        doubt = np.minimum(doubt, seen_variance * _WIDEST / (seen_variance + _WIDEST))
        boost = seen_variance / np.maximum(seen_variance - doubt, 1e-100 * seen_variance)
        new_variance = np.maximum(doubt * boost, _NARROWEST)
        # Damping. A variance that rests on few symbols is erratic, and is better damped as a precision.
        step = 0.8 if N > _FEW else prior_variance / (prior_variance + 1.5 * new_variance)
        prior += step * (seen + boost * (soft - seen) - prior)
        prior_variance, previous = prior_variance + step * (new_variance - prior_variance), soft
    return first, labels


def _column_means(x: Array) -> Array:
    return np.einsum("bnm->bm", x)[:, None] / x.shape[1]
