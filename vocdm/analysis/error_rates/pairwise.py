"""One error pattern at a time: C(s, e), its rank, and pairwise error probabilities (PEP)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.model import constellations
from vocdm.model.channel import BEMChannel, noise_variance_at
from vocdm.model.constellations import Constellation
from vocdm.model.waveforms import Waveform, check_link

RANK_TOLERANCE = 1e-9  # a singular value counts as zero below this share of the largest


def error_matrix(waveform: Waveform, channel: BEMChannel, e: ArrayLike) -> Array:
    """Return C(s, e), with H_eff e = C h: (..., K) to (..., K, ρ). The data s only limit which e can occur."""
    check_link(waveform, channel)
    u = waveform.modulate(_checks.vectors("e", e, waveform.K))
    return waveform.demodulate(channel.apply(np.eye(channel.rho), u[..., None, :])).swapaxes(-1, -2)


def singular_values(matrices: Array) -> Array:
    return np.linalg.svd(matrices, compute_uv=False)


def are_nonzero(values: Array) -> Array:
    return values > RANK_TOLERANCE * values[..., :1]


def error_rank(waveform: Waveform, channel: BEMChannel, e: ArrayLike) -> Array:
    """Return the rank of C(s, e), for any waveform: (..., K) to (...).

    >>> from vocdm import VOCDM
    >>> int(error_rank(VOCDM(2, 6), BEMChannel(1, 1), np.ones(12)))
    3
    """
    return are_nonzero(singular_values(error_matrix(waveform, channel, e))).sum(axis=-1)


def error_eigenvalues(waveform: Waveform, channel: BEMChannel, e: ArrayLike) -> Array:
    """Return the eigenvalues of BᴴCᴴCB, largest first: (..., ρ). Those past the rank are exactly 0."""
    C = error_matrix(waveform, channel, e)
    values = singular_values(C @ channel.covariance_root) ** 2 * are_nonzero(singular_values(C))
    return np.concatenate([values, np.zeros((*values.shape[:-1], channel.rho - values.shape[-1]))], axis=-1)


class PairwiseError(NamedTuple):
    """The exact PEP, and the paper's two bounds on it. Each has shape (..., SNRs)."""

    exact: Array
    chernoff_bound: Array
    high_snr_bound: Array


def pairwise_error(waveform: Waveform, channel: BEMChannel, e: ArrayLike, snr_db: ArrayLike) -> PairwiseError:
    """Return the probability, averaged over the channel, that ML prefers s − e to the sent s.

    With x = λ/4σ² for each non-zero eigenvalue, the bounds are Π 1/(1 + x) and Π 1/x, and the exact value is
    Craig's integral (1/π) ∫ Π 1/(1 + x/sin²θ) dθ from 0 to π/2.
    """
    eigenvalues = error_eigenvalues(waveform, channel, e)
    if not eigenvalues[..., 0].all():
        raise ValueError("e must have a non-zero entry")
    x = eigenvalues[..., None, :] / (4 * noise_variance_at(_checks.snr_points(snr_db))[:, None])
    return PairwiseError(_craig(x), np.prod(1 / (1 + x), axis=-1), np.prod(1 / np.where(x > 0, x, 1), axis=-1))


def _craig(x: Array) -> Array:
    nodes, weights = np.polynomial.legendre.leggauss(160)
    t = (nodes + 1) / 2  # θ = (π/2) t³ crowds the nodes near 0, where a low SNR makes a narrow dip
    total = np.zeros(x.shape[:-1])
    for sine, weight in zip(np.sin(np.pi / 2 * t**3), 0.75 * weights * t**2, strict=True):
        total += weight * np.prod(sine**2 / (sine**2 + x), axis=-1)
    return total


def ber_lower_bound(
    waveform: Waveform, channel: BEMChannel, constellation: str | Constellation, snr_db: ArrayLike
) -> Array:
    """Return the single-error bound at each SNR: the BER if each bit were decided with all the others known.

    No detector does better.

    >>> from vocdm import SC
    >>> ber_lower_bound(SC(1), BEMChannel(0, 0), "bpsk", 10).round(5)
    array([0.02327])
    """
    check_link(waveform, channel)
    alphabet, variances = (constellations.constellation(constellation), noise_variance_at(_checks.snr_points(snr_db)))
    flipped = np.arange(len(alphabet.points))[:, None] ^ (1 << np.arange(alphabet.bits_per_symbol))
    energies = np.abs(alphabet.points[:, None] - alphabet.points[flipped]) ** 2
    energies, repeats = np.unique(energies.round(13), return_counts=True)
    K = waveform.K
    eigenvalues = np.array([error_eigenvalues(waveform, channel, np.eye(1, K, k)[0]) for k in range(K)])
    bounds = [_craig(np.multiply.outer(energies / (4 * v), eigenvalues)).mean(axis=1) for v in variances]
    return np.average(bounds, axis=1, weights=repeats)
