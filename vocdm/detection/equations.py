"""The normal equations of many blocks, which every linear receiver solves: (HᴴH + diag(shift)) x = v."""

import math

import numpy as np
from scipy import fft

from vocdm import _checks
from vocdm._checks import Array
from vocdm._kernels import banded
from vocdm._kernels.complex_lanes import BLOCKS, empty_complex_lanes
from vocdm._kernels.jit import kernel_array
from vocdm.detection.transforms import Transform

EXACT = 1e-10  # a relative error that changes about one decision in 10¹¹
FAINTEST = 1e-13  # the least noise variance that double precision resolves, beside the power of the channel
MAX_BAND_ENTRIES = 2**23  # where a group of blocks takes several GB
_ENTRIES_AT_ONCE = 2**20
_CACHED_BLOCKS = 4  # so many dense blocks stay in the cache from one step to the next
_NO_REALS = np.empty((0, 0))
_NO_NUMBERS = np.empty((0, 0), complex)


class NormalEquations:
    """HᴴH as a cyclic band (n, K, lags), the matched filter's output Hᴴr (n, K), and the energy ‖r‖² (n).

    ``rows`` counts the samples in each r, which is more than K for a tall H.
    """

    def __init__(self, gram: Array, matched: Array, energy: Array, rows: int) -> None:
        n, K, lags = gram.shape
        self.rows = rows
        self.matched = matched
        self._energy = energy
        self._gram = gram.reshape(n, -1)
        b = lags - 1
        self.power = gram[:, :, 0].real.mean(axis=1, keepdims=True)  # of each block's channel
        band_entries = (K - b) * lags
        start = np.concatenate([b * np.arange(1, K - b + 1), band_entries + (K + 1) * np.arange(b)])
        self._factor = banded.Factor(empty_complex_lanes(band_entries + (K + 1) * b), start, b)
        self._unwanted = banded.Inverse(
            _NO_REALS, np.ones(K, complex), K, _NO_NUMBERS, _NO_NUMBERS, _NO_NUMBERS, _NO_REALS
        )

    def shift_for(self, noise_variance: float) -> Array:
        """Return σ² for each block (n, 1), raised to where double precision can still resolve it beside HᴴH."""
        return np.maximum(noise_variance, FAINTEST * self.power)

    @classmethod
    def from_taps(cls, taps: Array, r: Array, first: int = 0) -> "NormalEquations":
        """Take taps (n, lags, K) at lags from ``first`` on, with lags ≤ K, and the received samples (n, K)."""
        n, lags, K = taps.shape
        gram = np.empty((n, K * lags), complex)
        matched = np.empty((n, K), complex)
        ring = _ring(lags + banded.TILE)
        work = empty_complex_lanes(ring * lags), empty_complex_lanes(ring)
        banded.normal_equations(
            kernel_array(taps).reshape(n, -1),
            kernel_array(r),
            first % K,
            lane_groups(np.arange(n)),
            work,
            gram,
            matched,
        )
        return cls(gram.reshape(n, K, lags), matched, np.vecdot(r, r).real, K)

    @classmethod
    def from_matrices(cls, H: Array, y: Array) -> "NormalEquations":
        """Take any H (n, rows, K) and y (n, rows), as a band of K lags."""
        n, rows, K = H.shape
        gram = np.zeros((n, K * K), complex)
        matched = np.empty((n, K), complex)
        work = empty_complex_lanes(rows * (K + 1))
        banded.dense_normal_equations(
            kernel_array(H).reshape(n, -1), kernel_array(y), lane_groups(np.arange(n)), work, gram, matched
        )
        return cls(gram.reshape(n, K, K), matched, np.vecdot(y, y).real, rows)

    def of(self, blocks: Array) -> "NormalEquations":
        """Return the equations of some of the blocks."""
        return NormalEquations(self.band[blocks], self.matched[blocks], self._energy[blocks], self.rows)

    def added(self, antennas: int, blocks: int) -> "NormalEquations":
        """Add up the equations of each block's antennas. They are listed by frame, then antenna, then block."""
        if antennas == 1:
            return self
        gram, matched, energy = (
            part.reshape(-1, antennas, blocks, *part.shape[1:]).sum(axis=1).reshape(-1, *part.shape[1:])
            for part in (self.band, self.matched, self._energy)
        )
        return NormalEquations(gram, matched, energy, antennas * self.rows)

    @property
    def band(self) -> Array:
        """(HᴴH)[(j + d) mod K, j] at [block, j, d], for the diagonals d from 0 down."""
        return self._gram.reshape(*self.matched.shape, -1)

    def for_symbols(self, transform: Transform) -> "NormalEquations":
        """Return the equations of H U, which are dense."""
        dense = (
            self._dense_by_tones(transform)
            if transform.M == 1 and transform.outer is not None
            else self._dense(transform)
        )
        return NormalEquations(dense, transform.invert(self.matched), self._energy, self.rows)

    def _dense_by_tones(self, transform: Transform) -> Array:
        """For U = diag(outer) Fᴴ diag(inner), each diagonal of HᴴH adds its spectrum, times a tone, to every column."""
        assert transform.outer is not None
        _, K, lags = self.band.shape
        k = np.arange(K)
        shifted = (k[:, None] + k) % K
        tones = np.exp(-2j * np.pi / K * np.outer(k, np.arange(lags)))
        weights = transform.outer[:, None] * transform.outer[shifted[:, :lags]].conj() / K
        weights[:, 0] /= 2  # The band stands for itself plus its conjugate transpose.
        spectra = fft.fft(self.band * weights, axis=1, overwrite_x=True)
        spectra *= tones
        dense = tones @ spectra.mT
        phases = np.sqrt(K) * transform.invert(np.eye(1, K, dtype=complex))[0]  # those of inner, conjugated
        if not np.allclose(phases, phases[0], rtol=0, atol=1e-14):
            dense *= phases[shifted] * phases[:, None].conj()
        dense[:, :, 0] = 2 * dense[:, :, 0].real
        return dense

    def _dense(self, transform: Transform) -> Array:
        n, K = self.matched.shape
        dense = np.empty((n, K, K), complex)
        for start in range(0, n, _CACHED_BLOCKS):
            band = self.band[start : start + _CACHED_BLOCKS]
            columns = np.zeros((len(band), K, K), complex)
            banded.unpack(kernel_array(band), columns)
            rows = transform.invert(columns).swapaxes(1, 2)
            columns = transform.invert(np.conj(rows, out=columns))
            banded.pack(kernel_array(columns), dense[start : start + _CACHED_BLOCKS])
        return dense

    def log_determinant(self, shift: float) -> Array:
        """Return ln det(HᴴH + shift·I) for each block."""
        n, K = self.matched.shape
        logs = []
        for blocks in np.array_split(np.arange(n), -(-n // BLOCKS)):  # the factor holds one group at a time
            self._solve(np.full((len(blocks), 1), shift), self.matched[blocks], self._unwanted, blocks)
            inverse_pivots = self._factor.entries[self._factor.start + np.arange(K), : len(blocks)]
            logs.append(-2 * np.log(inverse_pivots).sum(axis=0))
        return np.concatenate(logs)

    def solve(self, shift: Array, v: Array) -> Array:
        """Return x (n, K). The shift is (n, 1) or (n, K)."""
        return self._solve(shift, v, self._unwanted)

    def solve_with_diagonal(self, shift: Array, v: Array, blocks: Array, tolerance: float) -> tuple[Array, Array]:
        """Return x and the diagonal of the inverse for some of the blocks, to a relative tolerance."""
        diagonal = np.empty(v.shape)
        return self._solve(shift, v, self._unwanted._replace(diagonal=diagonal), blocks, tolerance), diagonal

    def solve_with_gains(
        self, shift: Array, v: Array, transform: Transform, tolerance: float = EXACT
    ) -> tuple[Array, Array]:
        """Return x, and the gain (n, K) with which each symbol reaches Uᴴx. The shift repeats every M samples."""
        n, K = v.shape
        M = transform.M
        forms = []
        if transform.outer is None:  # nothing is known of U, so each of its columns takes a solve
            step = max(_ENTRIES_AT_ONCE // K, 1)
            for first in range(0, K, step):
                columns = kernel_array(transform.apply(np.eye(min(step, K - first), K, first, complex)))
                forms.append(np.empty((n, len(columns))))
                x = self._solve(shift, v, self._unwanted._replace(vectors=columns, forms=forms[-1]), None, tolerance)
            return x, 1 - shift * np.hstack(forms)
        sums = np.empty((n, K), complex)
        border = np.zeros((n, self._factor.b * K), complex)
        wanted = self._unwanted._replace(outer=kernel_array(transform.outer), M=M, sums=sums, border=border)
        x = self._solve(shift, v, wanted, None, tolerance)
        sums[:, M:] *= 2  # for the mirrored diagonals
        inverse = fft.ifft(sums.reshape(n, K // M, M), axis=1, overwrite_x=True).real.reshape(n, K)
        for first in range(0, border.shape[1], K):
            symbols = transform.invert(border[:, first : first + K])
            inverse += symbols.real**2 + symbols.imag**2
        return x, 1 - shift * inverse

    def distance(self, u: Array, blocks: Array) -> Array:
        """Return ‖r − H u‖² for some of the blocks."""
        return self._energy[blocks] + self.excess_distance(u, np.zeros_like(u), blocks)

    def excess_distance(self, a: Array, b: Array, blocks: Array) -> Array:
        """Return ‖r − H a‖² − ‖r − H b‖² for some of the blocks."""
        difference = kernel_array(a - b)
        excess = np.empty(len(blocks))
        banded.real_forms(self._gram, blocks, difference, kernel_array(a + b), excess)
        return excess - 2 * np.vecdot(difference, self.matched[blocks]).real

    def _solve(
        self, shift: Array, v: Array, wanted: banded.Inverse, blocks: Array | None = None, tolerance: float = EXACT
    ) -> Array:
        n, K = v.shape
        b = self._factor.b
        blocks = np.arange(n) if blocks is None else blocks
        depth = max(min(b, K - b), 1)
        scale = np.minimum(shift.min(axis=1, keepdims=True), self.power[blocks])
        sizes = K, K, depth * _ring(depth + 1 if wanted.M == K else K), depth
        x = np.empty((n, K), complex)
        work = tuple(map(empty_complex_lanes, sizes))
        equations = self._gram, kernel_array(np.broadcast_to(shift, (n, K)), float), kernel_array(v), scale
        banded.solve(
            equations, lane_groups(blocks), lane_groups(np.arange(n)), tolerance, self._factor, work, x, wanted
        )
        return x


def check_band(K: int, lags: int) -> None:
    _checks.at_most(f"K = {K:,} times the channel's {lags:,} lags", K * lags, MAX_BAND_ENTRIES)


def blocks_at_once(K: int, lags: int) -> int:
    """Many blocks keep the lanes full as EP's blocks finish, and few save memory: EVA at K = 1024 gets 64."""
    return BLOCKS * max(min(2**10 // math.isqrt(K * lags), max(2**12 // K, 8)), 1)


def convolve(taps: Array, u: Array, noise: Array) -> Array:
    """Return H u + noise, for taps (n, lags, K)."""
    r = np.array(noise, complex, order="C")
    banded.convolve(kernel_array(taps), kernel_array(u), r)
    return r


def _ring(at_least: int) -> int:
    return 1 << (at_least - 1).bit_length()


def lane_groups(blocks: Array) -> Array:
    """Deal the blocks to lanes. The last block fills any spare ones."""
    return np.append(blocks, [blocks[-1]] * (-len(blocks) % BLOCKS)).astype(np.intp).reshape(-1, BLOCKS)
