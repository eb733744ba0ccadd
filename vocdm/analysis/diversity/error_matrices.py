"""One error pattern at a time: the matrix C(s, e), its rank and its eigenvalues."""

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.model.bem import require_bem
from vocdm.model.channel import AWGN, Channel, require_linear_gaussian
from vocdm.model.subclasses import is_built_in
from vocdm.model.waveforms import Waveform, check_link

RANK_TOLERANCE = 1e-9  # a singular value counts as zero below this share of the largest


def error_matrix(waveform: Waveform, channel: Channel, e: ArrayLike) -> Array:
    """Return C(s, e), with H_eff e = C h: (..., K) to (..., K, ρ). The data s only limit which e can occur."""
    channel = check_link(waveform, channel)
    if not is_built_in(channel, AWGN):
        require_linear_gaussian(channel, "error_matrix", ignoring=["sample"])
    u = waveform.modulate(_checks.vectors("e", e, waveform.K))
    return waveform.demodulate(channel._responses(u)).swapaxes(-1, -2)


def singular_values(matrices: Array) -> Array:
    return np.linalg.svd(matrices, compute_uv=False)


def are_nonzero(values: Array, is_single: bool = False) -> Array:
    """If the error was given in single precision, its rounding must not count as rank."""
    return values > (_checks.SINGLE_ROUNDING if is_single else RANK_TOLERANCE) * values[..., :1]


def error_rank(waveform: Waveform, channel: Channel, e: ArrayLike) -> Array:
    """Return the rank of C(s, e), for any waveform: (..., K) to (...). Paths with no power do not count.

    >>> from vocdm import VOCDM, BEMChannel
    >>> int(error_rank(VOCDM(2, 6), BEMChannel(1, 1), np.ones(12)))
    3
    """
    exists = require_bem(channel, "error_rank", ignoring=["sample"]).has_power
    values = singular_values(error_matrix(waveform, channel, e)[..., exists])
    return are_nonzero(values, _checks.is_single(e)).sum(axis=-1)


def error_eigenvalues(waveform: Waveform, channel: Channel, e: ArrayLike) -> Array:
    """Return the eigenvalues of BᴴCᴴCB, largest first: (..., ρ). Those past the rank are exactly 0."""
    channel = check_link(waveform, channel)
    root = require_linear_gaussian(channel, "error_eigenvalues").covariance_root
    exists = root.any(axis=0)
    C = error_matrix(waveform, channel, e)[..., exists]
    is_within_rank = are_nonzero(singular_values(C), _checks.is_single(e))
    values = singular_values(C @ root[np.ix_(exists, exists)]) ** 2 * is_within_rank
    return np.concatenate([values, np.zeros((*values.shape[:-1], channel.rho - values.shape[-1]))], axis=-1)
