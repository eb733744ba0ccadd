"""Linear detection: MMSE, with each estimate divided by its gain before slicing, and zero forcing."""

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.detection.blocks import flat_blocks
from vocdm.detection.decisions import nearest
from vocdm.detection.equations import FAINTEST, NormalEquations
from vocdm.detection.transforms import Transform
from vocdm.model import constellations
from vocdm.model.constellations import Constellation

_ZF_RIDGE = 1e-12


def detect_lmmse(
    y: ArrayLike, H: ArrayLike, constellation: str | Constellation | ArrayLike, noise_variance: float
) -> Array:
    """Slice the unbiased LMMSE estimate: y (..., rows) and H (..., rows, K) to points (..., K). H may be tall.

    The estimate is W y with W = (HᴴH + σ²I)⁻¹Hᴴ, and entry k is divided by (W H)[k, k]. This form takes a dense
    H; ``simulate_ber(..., detector="lmmse")`` reaches the same decisions with no K × K matrix. Where the points' mean
    is not 0, it is taken out first, and σ² is divided by their variance.

    >>> detect_lmmse([2.0, -0.2], [[2, 0], [0, 1]], "bpsk", 0.1).real
    array([ 1., -1.])
    """
    alphabet = constellations.constellation(constellation)
    variance = _checks.positive("noise_variance", noise_variance)
    y, H, shape = flat_blocks(y, H)
    y = _checks.finite("y", y)
    H = _checks.finite("H", H)
    mean, symbol_variance = moments(alphabet)
    adjoint = H.conj().swapaxes(1, 2)
    power = (np.abs(H) ** 2).sum(axis=1).max(axis=1, initial=0)
    shift = np.maximum(variance, FAINTEST * power)[:, None, None] / symbol_variance
    W = np.linalg.solve(adjoint @ H + shift * np.eye(H.shape[2]), adjoint)
    deviations = np.einsum("nkr,nr->nk", W, y - mean * H.sum(axis=2))
    gains = np.einsum("nkr,nrk->nk", W, H).real
    return alphabet.points[_slice_unbiased(deviations, gains, alphabet)].reshape(shape)


def lmmse_labels(
    equations: NormalEquations, transform: Transform, alphabet: Constellation, noise_variance: float
) -> Array:
    """Decide as :func:`detect_lmmse` does on the channel H U."""
    mean, symbol_variance = moments(alphabet)
    shift = equations.shift_for(noise_variance) / symbol_variance
    v = equations.matched
    if ignores_gains(alphabet):
        return nearest(transform.invert(equations.solve(shift, v)), alphabet)
    if mean:
        v = v + shift * transform.apply(np.full(v.shape[1], mean))
    samples, gains = equations.solve_with_gains(shift, v, transform)
    return _slice_unbiased(transform.invert(samples) - mean, gains, alphabet)


def zf_labels(equations: NormalEquations, transform: Transform, alphabet: Constellation, _: float) -> Array:
    """Slice Uᴴ H⁺ r, where the pseudo-inverse H⁺ gives up on directions 120 dB below the channel's mean power."""
    return nearest(zero_forced(equations, transform), alphabet)


def zero_forced(equations: NormalEquations, transform: Transform) -> Array:
    return transform.invert(equations.solve(np.maximum(_ZF_RIDGE * equations.power, 1e-300), equations.matched))


def moments(alphabet: Constellation) -> tuple[complex, float]:
    """Return the mean and the variance of a symbol."""
    mean = complex(alphabet.points.mean())
    return (0j, 1.0) if abs(mean) < 1e-12 else (mean, float(alphabet.points.var()))


def ignores_gains(alphabet: Constellation) -> bool:
    """Say whether scaling an estimate about the mean symbol never changes its nearest point."""
    return alphabet.has_constant_modulus and not moments(alphabet)[0]


def _slice_unbiased(deviations: Array, gains: Array, alphabet: Constellation) -> Array:
    unbiased = deviations * (1 / np.maximum(gains, 1e-100))  # an erased symbol has no gain
    return nearest(unbiased + moments(alphabet)[0], alphabet)
