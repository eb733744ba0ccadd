"""The one-tap equaliser of ordinary OFDM, for any waveform. Symbols and samples are (frames, blocks, K)."""

import numpy as np

from vocdm._checks import Array
from vocdm.detection.equations import BLOCKS, NormalEquations
from vocdm.detection.transforms import Transform
from vocdm.model.fading import Taps

_TAPS_IN_CACHE = 2**16
_LEAST_GAIN = 1e-13


def one_tap(taps: Taps, r: Array, transform: Transform, prior: Array, noise_variance: Array) -> tuple[Array, Array]:
    """Divide each symbol by its own gain, and count the other symbols, at unit power, as noise.

    What the known ``prior`` of the others contributes, as pilots do, is taken out first.
    """
    lags = range(taps.first, taps.first + taps.gains.shape[2])
    K = r.shape[2]
    gain = _symbol_diagonal(taps.gains, lags, transform)
    if prior.any():
        u = transform.apply(prior)
        r = r - sum(taps.gains[:, :, index] * np.roll(u, lag, axis=-1) for index, lag in enumerate(lags))

    blocks = taps.gains.reshape(-1, len(lags), K)
    step = BLOCKS * max(_TAPS_IN_CACHE // (BLOCKS * blocks[0].size), 1)
    pieces = [_received_energy(blocks[start : start + step], transform) for start in range(0, len(blocks), step)]
    energy = np.concatenate(pieces).reshape(r.shape)

    power = np.maximum(np.abs(gain) ** 2, _LEAST_GAIN * noise_variance)
    interference = np.maximum(energy - power, 0)
    return prior + transform.invert(r) * gain.conj() / power, (noise_variance + interference) / power


def _received_energy(taps: Array, transform: Transform) -> Array:
    """Return the energy that reaches each symbol, the diagonal of Uᴴ H Hᴴ U, for taps (n, lags, K)."""
    n, lags, K = taps.shape
    lag, sample = np.indices((lags, K))
    transposed = taps.reshape(n, -1).take((lags - 1 - lag) * K + (sample - lag) % K, axis=1)
    # The normal equations of Hᵀ hold the upper half of H Hᴴ, and the lower half adds the conjugate.
    upper = NormalEquations.from_taps(transposed, np.zeros((n, K), complex)).band
    upper[:, :, 0] /= 2
    return 2 * _symbol_diagonal(upper.swapaxes(1, 2), range(0, -lags, -1), transform).real


def _symbol_diagonal(taps: Array, lags: range, transform: Transform) -> Array:
    """Return the diagonal of Uᴴ B U, where B[k, (k − lags[d]) mod K] is ``taps[..., d, k]``."""
    K = taps.shape[-1]
    if transform.outer is None:
        U = transform.apply(np.eye(K, dtype=complex)).T
        return np.sum([taps[..., d, :] @ (U.conj() * np.roll(U, lag, axis=0)) for d, lag in enumerate(lags)], 0)
    # A symbol lies on every Mth sample, so only the lags that are multiples of M lead back to it.
    M = transform.M
    N = K // M
    first = -lags[0] % M
    steps = np.array(lags[first::M], int)
    turns = transform.outer.conj() * transform.outer[(np.arange(K) - steps[:, None]) % K] / N
    grid = taps[..., first::M, :].reshape(*taps.shape[:-2], len(steps), N, M)
    sums = np.einsum("...dnm,dnm->...md", grid, turns.reshape(len(steps), N, M))
    tones = np.exp(-2j * np.pi * np.outer(steps, np.arange(N)) / K)
    return np.tensordot(sums, tones, 1).swapaxes(-1, -2).reshape(*taps.shape[:-2], K)
