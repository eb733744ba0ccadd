"""The mean power with which unknown data interfere with the channel's estimator."""

import numpy as np
from scipy.ndimage import convolve1d

from vocdm._checks import Array
from vocdm.detection.equalisers import stream_means
from vocdm.detection.segments import Segments
from vocdm.detection.transforms import Transform

_PROBES = 64
_FAINT = 1e-7  # A coefficient with less than this share of the power adds nothing to the interference.


class Interference:
    """The interference of data that have these standard deviations (blocks, K)."""

    def __init__(self, segments: Segments, transform: Transform, deviations: Array) -> None:
        self.segments = segments
        self._M = transform.M
        self._powers = deviations**2
        if not segments.splits_blocks:
            # The fading is stationary, so blocks with the same pattern of data meet the same interference.
            patterns, pattern_of = np.unique(deviations, axis=0, return_inverse=True)
            self._own, self._others = (power[pattern_of] for power in _probe(segments, transform, patterns))

    def __call__(self, unknown_share: Array) -> Array:
        """Take the share of each symbol's variance that is unknown, (..., blocks, K).

        Return the power on each sample if the blocks are split, and else on each symbol.
        """
        if self.segments.splits_blocks:
            parts = self.segments.prior[0]
            lag_powers = parts.lag_powers()
            sent = np.roll(stream_means(self._powers * unknown_share, self._M), parts.lags[len(lag_powers) // 2], -1)
            return convolve1d(sent, lag_powers, mode="wrap")
        carries_data = self._own > 0
        mean_share = (unknown_share * carries_data).sum(-1) / np.maximum(carries_data.sum(-1), 1)
        return self._own * unknown_share + self._others * mean_share[..., None]


def _probe(segments: Segments, transform: Transform, deviations: Array) -> tuple[Array, Array]:
    """Return the power that each symbol receives of its own data and of the others', by sending them in a few groups.

    Up to K = 64 each group is one symbol, which is exact. In a larger group, random phases keep the members apart.
    """
    parts, root = segments.prior
    kept = np.flatnonzero(parts.deviations**2 >= _FAINT * parts.deviations.max() ** 2)
    parts = parts.only(kept)
    covariance = root[0, kept] @ root[0, kept].conj().T
    are_independent = np.allclose(covariance, np.diag(covariance.diagonal()), atol=_FAINT)
    K = deviations.shape[1]
    rng = np.random.default_rng(0)
    groups = rng.permutation(K) % _PROBES
    probe = deviations * np.exp(2j * np.pi * rng.random(K))
    own, total = np.zeros((2, *deviations.shape))
    for group in range(min(K, _PROBES)):
        A = transform.invert(segments.responses(parts, transform.apply(probe * (groups == group))))
        weighted = A * parts.deviations[:, None] ** 2 if are_independent else covariance.T @ A
        power = np.vecdot(A.mT, weighted.mT).real
        own += power * (groups == group)
        total += power
    return own, np.maximum(total - own, 0)
