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
from vocdm.detection.equations import BLOCKS, NormalEquations, blocks_at_once
from vocdm.detection.lmmse import ignores_gains, lmmse_labels, moments
from vocdm.detection.transforms import Transform
from vocdm.model import constellations
from vocdm.model.constellations import Constellation

ROUNDS = 8
_CAREFUL_ROUNDS = 24
_MAX_DENSE_RETRY_K = 256
_MISFIT = 4  # standard deviations by which ‖r − H u‖² must pass the noise's energy to show that u is wrong
_TOLERANCE = 3e-2  # of the linear step, beside the noise
_CERTAIN = 1e-7  # the symbol error rate that the soft decisions expect
_SETTLED = 2e-2  # a round's squared change in the soft decisions, beside their variance
_WIDEST = 2.0  # the largest variance of a prior
_NARROWEST = 1e-6  # and the smallest
_FEW = 8  # up to so many symbols that share a variance, it is damped as a precision


def detect_ep(
    y: ArrayLike, H: ArrayLike, constellation: str | Constellation | ArrayLike, noise_variance: float
) -> Array:
    """Detect by expectation propagation: y (..., rows) and H (..., rows, K) to points (..., K). This is not exact ML.

    H may be tall, as with several antennas.
    EP starts from the LMMSE estimate and takes up to 8 rounds. Where LMMSE's decisions fit y better than EP's, it
    returns those. A block whose decisions leave far more of y unexplained than the noise could gets 24 more careful
    rounds. This form takes a dense H and gives each symbol its own variance, as
    ``simulate_ber(..., detector="ep")`` does up to K = 128. For longer blocks, that uses no K × K matrix.

    >>> detect_ep([0.9, -0.1], [[1, 0], [1, 1]], "bpsk", 0.1).real
    array([ 1., -1.])
    """
    alphabet = constellations.constellation(constellation)
    variance = _checks.positive("noise_variance", noise_variance)
    y, H, shape = flat_blocks(y, H)
    return alphabet.points[dense_ep_labels(y, H, alphabet, variance)].reshape(shape)


def dense_ep_labels(y: Array, H: Array, alphabet: Constellation, noise_variance: float) -> Array:
    K = H.shape[2]
    labels = np.empty((len(y), K), np.uint8)
    step = blocks_at_once(K, K)
    for start in range(0, len(y), step):
        part = slice(start, start + step)
        equations = NormalEquations.from_matrices(_checks.finite("H", H[part]), _checks.finite("y", y[part]))
        labels[part] = ep_labels(equations, Transform.identity(K), alphabet, noise_variance)
    return labels


def ep_labels(
    equations: NormalEquations, transform: Transform, alphabet: Constellation, noise_variance: float
) -> Array:
    """Return the labels (n, K) that fit best, of EP's, LMMSE's and those of any further attempts."""
    n, K = equations.matched.shape

    def keep_likelier(blocks: Array, rivals: Array) -> None:
        differs = (rivals != labels[blocks]).any(axis=1)
        if differs.any():
            blocks = blocks[differs]
            rivals = rivals[differs]
            ours, theirs = (transform.apply(alphabet.points[found]) for found in (labels[blocks], rivals))
            is_worse = equations.excess_distance(ours, theirs, blocks) > 0
            labels[blocks[is_worse]] = rivals[is_worse]

    def misfits(blocks: Array) -> Array:
        """Return the blocks whose decisions the received samples prove wrong."""
        distances = equations.distance(transform.apply(alphabet.points[labels[blocks]]), blocks)
        noise = equations.shift_for(noise_variance)[blocks, 0]
        return blocks[distances > noise * (equations.rows + _MISFIT * np.sqrt(equations.rows) + _MISFIT**2)]

    linear, labels = _propagate(equations, transform, alphabet, noise_variance)
    if transform.M < K and not ignores_gains(alphabet):  # the first round had only the mean gains
        linear = lmmse_labels(equations, transform, alphabet, noise_variance)
    keep_likelier(np.arange(n), linear)

    if len(wrong := misfits(np.arange(n))):
        keep_likelier(wrong, _propagate(equations.of(wrong), transform, alphabet, noise_variance, is_careful=True)[1])
        if transform.M < K <= _MAX_DENSE_RETRY_K and len(wrong := misfits(wrong)):
            for blocks in np.array_split(wrong, -(-len(wrong) // BLOCKS)):
                dense = equations.of(blocks).for_symbols(transform)
                keep_likelier(blocks, _propagate(dense, Transform.identity(K), alphabet, noise_variance)[1])
    return labels


def _propagate(
    equations: NormalEquations,
    transform: Transform,
    alphabet: Constellation,
    noise_variance: float,
    is_careful: bool = False,
) -> tuple[Array, Array]:
    """Return the labels after the first round and after the last.

    Symbols and samples are laid out as (blocks, N, M), and those in one column share a variance. The careful rounds
    serve a nearly singular channel. Its error lies in a few directions, and can be far above the predicted variance.
    """
    rounds = _CAREFUL_ROUNDS if is_careful else ROUNDS
    n, K = equations.matched.shape
    M = transform.M
    N = K // M
    symbol_mean, symbol_variance = moments(alphabet)
    certain = _CERTAIN * K * alphabet.minimum_distance**2
    labels = np.empty((n, K), np.uint8)

    blocks = np.arange(n)  # those that are still being improved
    noise = equations.shift_for(noise_variance)[:, None]
    prior = np.full((n, N, M), symbol_mean)
    prior_variance = np.full((n, 1, M), symbol_variance)
    previous_mean = np.full((n, N, M), np.inf)
    for done in range(rounds):
        # The LMMSE estimate of the samples, given the prior.
        shift = noise / prior_variance
        v = equations.matched[blocks]
        if done or symbol_mean:
            v += (shift * transform.apply(prior.reshape(-1, K)).reshape(-1, N, M)).reshape(-1, K)
        shifts = np.broadcast_to(shift, prior.shape).reshape(-1, K)
        samples, diagonal = equations.solve_with_diagonal(shifts, v, blocks, _TOLERANCE)

        # Taking the prior out again leaves the extrinsic estimate of each symbol: unbiased, in Gaussian noise.
        relative_mse = np.clip(shift * _column_means(diagonal.reshape(-1, N, M)), 1e-100, 1 - 1e-15)
        gain = 1 - relative_mse
        extrinsic = prior + (transform.invert(samples).reshape(-1, N, M) - prior) * (1 / gain)
        extrinsic_variance = prior_variance * relative_mse / gain
        found, mean, variance = posterior(extrinsic, extrinsic_variance, alphabet)
        if is_careful:  # believe the estimates' distance from the points where that is larger than predicted
            extrinsic_variance = np.maximum(extrinsic_variance, _column_means(np.abs(extrinsic - mean) ** 2 + variance))
            found, mean, variance = posterior(extrinsic, extrinsic_variance, alphabet)
        labels[blocks] = found.reshape(-1, K)
        if not done:
            first = labels.copy()

        # A block is finished once its symbols are certain, or their posterior means have stopped moving.
        variance = _column_means(variance)
        change = (mean - previous_mean).reshape(-1, K).view(float)
        total = N * variance.sum(axis=(1, 2))
        goes_on = (total > certain) & ((np.vecdot(change, change) > _SETTLED * total) | is_careful)
        if done == rounds - 1 or not goes_on.any():
            break
        if not goes_on.all():
            state = blocks, noise, prior, prior_variance, extrinsic, extrinsic_variance, mean, variance
            blocks, noise, prior, prior_variance, extrinsic, extrinsic_variance, mean, variance = (
                part[goes_on] for part in state
            )

        # The next prior is the posterior divided by the extrinsic Gaussian. If the posterior were the wider of the
        # two, that quotient would have a negative variance, so the posterior's variance is capped first.
        variance = np.minimum(variance, extrinsic_variance * _WIDEST / (extrinsic_variance + _WIDEST))
        boost = extrinsic_variance / np.maximum(extrinsic_variance - variance, 1e-100 * extrinsic_variance)
        new_variance = np.maximum(variance * boost, _NARROWEST)
        # The prior moves only part of the way, which keeps the rounds from oscillating. A variance that is the mean
        # over few symbols is erratic, so there the step is taken in precision, which trusts a sudden rise less.
        step = 0.8 if N > _FEW and not is_careful else prior_variance / (prior_variance + 1.5 * new_variance)
        prior += step * (extrinsic + boost * (mean - extrinsic) - prior)
        prior_variance = prior_variance + step * (new_variance - prior_variance)
        previous_mean = mean
    return first, labels


def _column_means(x: Array) -> Array:
    return np.einsum("bnm->bm", x)[:, None] / x.shape[1]
