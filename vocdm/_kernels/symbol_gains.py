"""What the one-tap equaliser needs of a banded H, for the waveform diag(outer)(F_Nᴴ ⊗ I_M), eight blocks at a time."""

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from vocdm._checks import Array
from vocdm._kernels.banded import dot, wrapped
from vocdm._kernels.complex_lanes import BLOCKS, gather, load, scatter, spread, store
from vocdm._kernels.jit import allow_interrupt, kernel

TILE = 64  # columns of H that are read in one go, each M after the last


@kernel
def sum_by_stream(
    taps: Array, first: int, outer: Array, M: int, groups: Array, work: tuple, gains: Array, energies: Array
) -> None:
    """Sum every Mth diagonal of G = diag(outer)ᴴ H diag(outer), and of G Gᴴ, over the rows k = m mod M.

    The taps (blocks, lags·K) start at the lag ``first``. Entry t·M + m of ``energies`` sums (G Gᴴ)[k, k − t·M], and
    that of ``gains`` sums G[k, k − lag] for the tth lag that is a multiple of M.
    """
    columns, gain_sums, energy_sums = work
    K = len(outer)
    lags = taps.shape[1] // K
    for group in range(len(groups)):
        rows = to_fixed_tuple(groups[group], BLOCKS)
        for index in range(len(gain_sums)):
            store(gain_sums, index, spread(0.0))
            store(energy_sums, index, spread(0.0))
        for stream in range(M):
            for start in range(stream, K, TILE * M):
                size = min(TILE, (K - start + M - 1) // M)
                column = (start - first) % K
                for l in range(lags):
                    gain = spread(0.0)
                    for j in range(size):
                        k = wrapped(start + j * M + l, K)
                        entry = gather(taps, rows, l * K + k) * np.conj(outer[np.uintp(k)])
                        store(columns, l * TILE + j, entry)
                        gain += entry * outer[np.uintp(wrapped(column + j * M, K))]
                    m = (stream + l) % M
                    if (first + l) % M == 0:
                        store(gain_sums, l - l % M + m, load(gain_sums, l - l % M + m) + gain)
                    for step in range(0, l + 1, M):
                        product = dot(columns, l * TILE, columns, (l - step) * TILE, 0, size)
                        store(energy_sums, step + m, load(energy_sums, step + m) + product)
        for index in range(len(gain_sums)):
            scatter(gains, rows, index, load(gain_sums, index))
            scatter(energies, rows, index, load(energy_sums, index))
        allow_interrupt()
