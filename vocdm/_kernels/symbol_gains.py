"""What the one-tap equaliser needs of a banded H, for the waveform diag(outer)(F_Nᴴ ⊗ I_M), eight blocks at a time."""

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from vocdm._checks import Array
from vocdm._kernels.complex_lanes import BLOCKS, conj, gather, load, scatter, spread, store
from vocdm._kernels.jit import allow_interrupt, kernel

TILE = 16  # columns of H that are read in one go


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
    own = -first % M
    for group in range(len(groups)):
        rows = to_fixed_tuple(groups[group], BLOCKS)
        for index in range(len(gain_sums)):
            store(gain_sums, index, spread(0.0))
            store(energy_sums, index, spread(0.0))
        for start in range(0, K, TILE):
            size = min(TILE, K - start)
            for l in range(lags):
                for j in range(size):
                    k = start + j + l - K * (start + j + l >= K)
                    store(columns, j * lags + l, gather(taps, rows, l * K + k) * np.conj(outer[np.uintp(k)]))
            for j in range(size):
                here = j * lags
                phase = outer[(start + j - first) % K]
                stream = (start + j + own) % M
                for l in range(own, lags, M):
                    index = l - own + stream
                    store(gain_sums, index, load(gain_sums, index) + load(columns, here + l) * phase)
                stream = (start + j) % M
                for top in range(min(M, lags)):
                    step = 0
                    while top + step < lags:
                        total = load(energy_sums, step + stream)
                        l = here + top
                        while l + step < here + lags:
                            total += load(columns, l + step) * conj(load(columns, l))
                            l += M
                        store(energy_sums, step + stream, total)
                        step += M
                    stream = stream + 1 if stream + 1 < M else 0
        for index in range(len(gain_sums)):
            scatter(gains, rows, index, load(gain_sums, index))
            scatter(energies, rows, index, load(energy_sums, index))
        allow_interrupt()
