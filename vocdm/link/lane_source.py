"""Random blocks made directly in the fast detector's layout, so that making them costs less than detecting them.

H and y are single-precision numbers here, and the detector is exact for those numbers. Their rounding acts as
noise some 140 dB below the signal.
"""

import numpy as np
from scipy import linalg

from vocdm._checks import Array
from vocdm._kernels.lanes import WIDTH, empty_lanes
from vocdm._kernels.random_blocks import transmit
from vocdm.model.channel import GaussianChannel
from vocdm.model.constellations import Constellation
from vocdm.model.effective import path_matrices
from vocdm.model.tdl import TDLChannel
from vocdm.model.waveforms import Waveform


class LaneSource:
    """The blocks of one link. Each entry of H is a sum of a few draws, or of a few gains that are such sums."""

    def __init__(
        self, waveform: Waveform, channel: GaussianChannel, alphabet: Constellation, noise_variance: float, batch: int
    ) -> None:
        K = waveform.K
        groups = -(-batch // WIDTH)
        self._draws = channel.rho + K  # the white coefficients, then the noise; the gains follow them
        if isinstance(channel, TDLChannel):
            # Uᴴ H U is dense in every coefficient. H U has the same ML answer, and a few gains in each row.
            gains, weights = _row_factors(waveform, channel)
            gains = gains.reshape(-1, channel.rho)
            first = self._draws + weights.shape[2] * np.arange(K)
        else:
            weights = np.tensordot(path_matrices(waveform, channel), channel.covariance_root, (0, 0))
            gains = np.zeros((0, channel.rho))
            first = np.zeros(K, int)
        weights = _cleaned(weights)  # most waveforms give each coefficient only K entries of H
        columns = _nonzero_places(np.abs(weights).sum(axis=2))
        sources, values = _terms(np.take_along_axis(weights, columns[:, :, None], 1))
        sources += first[:, None, None].astype(np.uint32)
        self._terms = _terms(gains), (sources.reshape(columns.size, -1), values.reshape(columns.size, -1)), columns
        self._points = alphabet.points.astype(np.complex64)
        self._deviation = np.sqrt(noise_variance)
        self._work = empty_lanes(self._draws + len(gains), 2), empty_lanes(K, 2)
        self._y = empty_lanes(groups, 2 * K)
        self._H = empty_lanes(groups, 2 * K * K)

    def transmit(self, sent: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Send labels (n, K) through fresh channels and noise. The next call overwrites the y and H returned."""
        raw = rng.bit_generator.random_raw((-(-len(sent) // WIDTH), self._draws, WIDTH))
        transmit(sent, self._points, raw, self._deviation, self._terms, self._work, self._y, self._H)
        return self._y, self._H


def _row_factors(waveform: Waveform, channel: TDLChannel) -> tuple[Array, Array]:
    """Return A (K, modes, ρ) and V (K, K, modes): row k of H U is V[k] A[k] w, for white coefficients w."""
    mixing, time_modes = channel._expansion(waveform.K)
    U = waveform.matrix()
    # The coefficients share a few orthogonal profiles over the lags, which a pivoted QR picks out.
    profiles, triangle, _ = linalg.qr(mixing.reshape(len(mixing), -1), mode="economic", pivoting=True)
    profiles = profiles[:, _cleaned(triangle.diagonal()) != 0]
    gains = np.tensordot(time_modes, _cleaned(np.tensordot(profiles, mixing, (0, 0))), (0, 1))
    return gains, np.stack([np.roll(U, lag, axis=0) for lag in channel.lags], axis=-1) @ profiles


def _cleaned(array: Array) -> Array:
    """Clear what is zero but for rounding."""
    return np.where(np.abs(array) > 1e-13 * np.abs(array).max(), array, 0)


def _nonzero_places(array: Array) -> Array:
    """Index the non-zero entries along the last axis, and enough zeros to give each list the same length."""
    length = np.count_nonzero(array, axis=-1).max(initial=0)
    return np.argsort(array == 0, kind="stable")[..., :length].astype(np.uint32, order="C")


def _terms(weights: Array) -> tuple[Array, Array]:
    sources = _nonzero_places(weights)
    return sources, np.take_along_axis(weights, sources, -1).astype(np.complex64, order="C")
