"""The normal equations of many blocks, which every linear receiver solves: (HᴴH + diag(shift)) x = v."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from vocdm._checks import Array
from vocdm._complex_lanes import BLOCKS, empty_complex_lanes
from vocdm.detection import _banded

EXACT = 1e-10  # a relative error that changes about one decision in 10¹¹
_FAINTEST = 1e-13
_ENTRIES_AT_ONCE = 2**20
_NO_REALS, _NO_NUMBERS = np.empty((0, 0)), np.empty((0, 0), complex)


class Transform(NamedTuple):
    """A unitary U as two functions of (..., K). If U is diag(outer)(F_Nᴴ ⊗ I_M) up to its columns' phases, say so."""

    apply: Callable[[Array], Array]
    invert: Callable[[Array], Array]
    M: int = 1
    outer: Array | None = None

    @classmethod
    def identity(cls, K: int) -> "Transform":
        return cls(np.asarray, np.asarray, K, np.ones(K, complex))


class NormalEquations:
    """HᴴH as a cyclic band (n, K, lags), and the matched filter's output Hᴴr (n, K)."""

    def __init__(self, gram: Array, matched: Array) -> None:
        n, K, lags = gram.shape
        self.matched, self._gram, b = matched, gram.reshape(n, -1), lags - 1
        self.power = gram[:, :, 0].real.mean(axis=1, keepdims=True)  # of each block's channel
        banded = (K - b) * lags
        start = np.concatenate([b * np.arange(1, K - b + 1), banded + (K + 1) * np.arange(b)])
        self._factor = _banded.Factor(empty_complex_lanes(banded + (K + 1) * b), start, b)
        self._unwanted = _banded.Inverse(
            _NO_REALS, np.ones(K, complex), K, _NO_NUMBERS, _NO_NUMBERS, _NO_NUMBERS, _NO_REALS
        )

    def shift_for(self, noise_variance: float) -> Array:
        """Return σ² for each block (n, 1), raised to where double precision can still resolve it beside HᴴH."""
        return np.maximum(noise_variance, _FAINTEST * self.power)

    @classmethod
    def from_taps(cls, taps: Array, r: Array) -> "NormalEquations":
        """Take taps (n, lags, K) at lags from 0 on, with lags ≤ K, and the received samples (n, K)."""
        n, lags, K = taps.shape
        gram, matched, ring = np.empty((n, K * lags), complex), np.empty((n, K), complex), _ring(lags + _banded.TILE)
        work = empty_complex_lanes(ring * lags), empty_complex_lanes(ring)
        _banded.normal_equations(plain(taps).reshape(n, -1), plain(r), _groups(np.arange(n)), work, gram, matched)
        return cls(gram.reshape(n, K, lags), matched)

    @classmethod
    def from_matrices(cls, H: Array, y: Array) -> "NormalEquations":
        """Take any H (n, rows, K) and y (n, rows), as a band of K lags."""
        n, rows, K = H.shape
        gram, matched = np.zeros((n, K * K), complex), np.empty((n, K), complex)
        work = empty_complex_lanes(rows * (K + 1))
        _banded.dense_normal_equations(plain(H).reshape(n, -1), plain(y), _groups(np.arange(n)), work, gram, matched)
        return cls(gram.reshape(n, K, K), matched)

    def solve(self, shift: Array, v: Array) -> Array:
        """Return x (n, K). The shift is (n, 1) or (n, K)."""
        return self._solve(shift, v, self._unwanted)

    def solve_with_diagonal(self, shift: Array, v: Array, blocks: Array, tolerance: float) -> tuple[Array, Array]:
        """Return x and the diagonal of the inverse for some of the blocks, to a relative tolerance."""
        diagonal = np.empty(v.shape)
        return self._solve(shift, v, self._unwanted._replace(diagonal=diagonal), blocks, tolerance), diagonal

    def solve_with_gains(self, shift: Array, v: Array, transform: Transform) -> tuple[Array, Array]:
        """Return x, and the gain (n, K) with which each symbol reaches Uᴴx. The shift is (n, 1)."""
        (n, K), M, forms = v.shape, transform.M, []
        if transform.outer is None:  # nothing is known of U, so each of its columns takes a solve
            step = max(_ENTRIES_AT_ONCE // K, 1)
            for first in range(0, K, step):
                columns = plain(transform.apply(np.eye(min(step, K - first), K, first, complex)))
                forms.append(np.empty((n, len(columns))))
                x = self._solve(shift, v, self._unwanted._replace(vectors=columns, forms=forms[-1]))
            return x, 1 - shift * np.hstack(forms)
        sums, border = np.empty((n, K), complex), np.zeros((n, self._factor.b * K), complex)
        wanted = self._unwanted._replace(outer=plain(transform.outer), M=M, sums=sums, border=border)
        x = self._solve(shift, v, wanted)
        sums[:, M:] *= 2  # for the mirrored diagonals
        inverse = fft.ifft(sums.reshape(n, K // M, M), axis=1, overwrite_x=True).real.reshape(n, K)
        for first in range(0, border.shape[1], K):
            symbols = transform.invert(border[:, first : first + K])
            inverse += symbols.real**2 + symbols.imag**2
        return x, 1 - shift * inverse

    def excess_distance(self, a: Array, b: Array, blocks: Array) -> Array:
        """Return ‖r − H a‖² − ‖r − H b‖² for some of the blocks."""
        difference, excess = plain(a - b), np.empty(len(blocks))
        _banded.real_forms(self._gram, blocks, difference, plain(a + b), excess)
        return excess - 2 * np.vecdot(difference, self.matched[blocks]).real

    def _solve(
        self, shift: Array, v: Array, wanted: _banded.Inverse, blocks: Array | None = None, tolerance: float = EXACT
    ) -> Array:
        (n, K), b = v.shape, self._factor.b
        blocks, depth = np.arange(n) if blocks is None else blocks, max(min(b, K - b), 1)
        scale = np.minimum(shift.min(axis=1, keepdims=True), self.power[blocks])
        sizes = K, K, depth * _ring(depth + 1 if wanted.M == K else K), depth
        x, work = np.empty((n, K), complex), tuple(map(empty_complex_lanes, sizes))
        equations = self._gram, plain(np.broadcast_to(shift, (n, K)), float), plain(v), scale
        _banded.solve(equations, _groups(blocks), _groups(np.arange(n)), tolerance, self._factor, work, x, wanted)
        return x


def blocks_at_once(K: int, lags: int) -> int:
    """Many blocks keep the lanes full as EP's blocks finish, and few save memory: EVA at K = 1024 gets 64."""
    return BLOCKS * max(min(2**10 // math.isqrt(K * lags), max(2**12 // K, 8)), 1)


def convolve(taps: Array, u: Array, noise: Array) -> Array:
    """Return H u + noise, for taps (n, lags, K)."""
    r = np.array(noise, complex, order="C")
    _banded.convolve(plain(taps), plain(u), r)
    return r


def plain(array: Array, dtype: type = complex) -> Array:
    """Return the one kind of array that the kernels are compiled for."""
    return np.require(array, dtype, ["C", "W", "E"])


def _ring(at_least: int) -> int:
    return 1 << (at_least - 1).bit_length()


def _groups(blocks: Array) -> Array:
    """Deal the blocks to lanes. The last block fills any spare ones."""
    return np.append(blocks, [blocks[-1]] * (-len(blocks) % BLOCKS)).astype(np.intp).reshape(-1, BLOCKS)
