"""The one-tap equaliser of ordinary OFDM, for any waveform. Symbols and samples are (frames, blocks, K)."""

import numpy as np

from vocdm._checks import Array
from vocdm._kernels.complex_lanes import empty_complex_lanes
from vocdm._kernels.jit import kernel_array
from vocdm._kernels.symbol_gains import TILE, sum_by_stream
from vocdm.detection.equations import convolve, lane_groups
from vocdm.detection.transforms import Transform
from vocdm.model.fading import Taps

_LEAST_GAIN = 1e-13


def one_tap(taps: Taps, r: Array, transform: Transform, prior: Array, noise_variance: Array) -> tuple[Array, Array]:
    """Divide each symbol by its own gain, and count the other symbols, at unit power, as noise.

    What the known ``prior`` of the others contributes, as pilots do, is taken out first.
    """
    lags, K = taps.gains.shape[2:]
    blocks = taps.gains.reshape(-1, lags, K)
    diagonals = _dense_diagonals if transform.outer is None else _fourier_diagonals
    gain, energy = (part.reshape(r.shape) for part in diagonals(blocks, taps.first, transform))
    if prior.any():
        early = np.roll(transform.apply(-prior), taps.first, axis=-1)
        r = convolve(blocks, early.reshape(-1, K), r.reshape(-1, K)).reshape(r.shape)

    power = np.maximum(gain.real**2 + gain.imag**2, _LEAST_GAIN * noise_variance)
    estimate = transform.invert(r) * gain.conj()
    estimate *= 1 / power
    estimate += prior
    return estimate, (noise_variance + np.maximum(energy - power, 0)) / power


def _fourier_diagonals(taps: Array, first: int, transform: Transform) -> tuple[Array, Array]:
    """Return each symbol's gain and received energy, the diagonals of Uᴴ H U and Uᴴ H Hᴴ U, for taps (n, lags, K).

    A symbol lies on every Mth sample, so only the diagonals of H and H Hᴴ at multiples of M lead back to it.
    """
    n, lags, K = taps.shape
    M = transform.M
    N = K // M
    steps = np.arange(0, lags, M)
    sums = np.empty((2, n, len(steps) * M), complex)
    work = tuple(map(empty_complex_lanes, (lags * TILE, sums.shape[2], sums.shape[2])))
    outer = kernel_array(np.asarray(transform.outer))
    sum_by_stream(kernel_array(taps).reshape(n, -1), first, outer, M, lane_groups(np.arange(n)), work, *sums)

    def over_symbols(values: Array, shifts: Array) -> Array:
        tones = (np.exp(-2j * np.pi / K * np.arange(K)) / N).take(np.outer(shifts, np.arange(N)) % K)
        return (values.reshape(n, -1, M).mT.reshape(n * M, -1) @ tones).reshape(n, M, N).mT

    sums[1, :, M:] *= 2  # for the mirrored diagonals
    return over_symbols(sums[0], steps + first + -first % M), over_symbols(sums[1], steps).real


def _dense_diagonals(taps: Array, first: int, transform: Transform) -> tuple[Array, Array]:
    """Return the same for a waveform of which nothing is known."""
    n, lags, K = taps.shape
    U = transform.apply(np.eye(K, dtype=complex)).T
    gain = np.zeros((n, K), complex)
    energy = np.zeros((n, K))
    for lag in range(lags):
        gain += taps[:, lag] @ (U.conj() * np.roll(U, first + lag, axis=0))
        diagonal = np.vecdot(np.roll(taps[:, : lags - lag], lag, axis=2).mT, taps[:, lag:].mT)  # of H Hᴴ
        energy += (2 if lag else 1) * (diagonal @ (U.conj() * np.roll(U, lag, axis=0))).real
    return gain, energy
