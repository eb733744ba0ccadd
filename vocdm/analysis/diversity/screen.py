"""A fast proof that most error patterns have full rank, which leaves the few others to an SVD.

A pattern is a head and a tail. Its Gram matrix is the head's, plus the tail's, plus a term that is linear in
the tail. Each vector lane holds one head and runs through all tails. If G − τI factors with positive pivots in
single precision, then no eigenvalue of G lies below τ less the rounding, and the rank is full.
"""

from collections.abc import Iterator

import numpy as np

from vocdm._checks import Array
from vocdm._kernels.full_rank import SUSPECTS_AT_ONCE, screen_of_size
from vocdm._kernels.lanes import ROUNDOFF, WIDTH, empty_lanes
from vocdm.analysis.diversity.error_patterns import Symmetries, all_digits

MAX_TAILS = 20_000
HEAD_COST = 80  # what it takes to set a head up, counted in patterns screened
_HEADS_AT_ONCE = 512


def choose_tail(group: Symmetries) -> tuple[Array, float]:
    """Return the tail positions that leave the least work, and that work, counted in patterns screened."""
    K, base = group.relabel.shape[1:]
    longest = max(length for length in range(1, K + 1) if length == 1 or (base**length <= MAX_TAILS and length < K - 1))
    # Evenly spaced positions survive some of the cyclic shifts.
    options = [np.arange(longest), *(np.arange(0, K, K // size) for size in range(1, longest + 1) if K % size == 0)]

    def work(tail: Array) -> float:
        return group.work(np.setdiff1d(np.arange(K), tail), base ** len(tail) + HEAD_COST)

    best = min(options, key=work)
    return best, work(best)


def _packed(hermitian: Array) -> Array:
    """Store (..., n, n) as n² reals: real parts on and below the diagonal, imaginary parts mirrored above it."""
    packed = np.tril(hermitian.real) + np.tril(hermitian.imag, -1).swapaxes(-1, -2)
    return packed.reshape(*packed.shape[:-2], packed.shape[-1] ** 2)


class Screen:
    """The tables for one waveform and channel, where position k of a pattern takes one of ``values[k]``.

    ``units`` holds the C of a unit error at each position. Patterns whose determinant may lie below
    ``min_determinant`` are suspects too. Over the others, the screen adds up each column of ``tail_weights``
    divided by a lower bound on the determinant.
    """

    def __init__(
        self, units: Array, values: Array, tail: Array, tail_weights: Array | None = None, min_determinant: float = 0.0
    ) -> None:
        K, _, rho = units.shape
        self.values = values
        self.tail = tail
        self.head = np.setdiff1d(np.arange(K), tail)
        self.tails = all_digits(len(tail), values.shape[1])
        units = units if rho <= K else units.swapaxes(1, 2)  # whichever makes the Gram matrix smaller
        self._size = min(K, rho)

        largest_trace = rho * (np.abs(values).max(axis=1) ** 2).sum()
        assembly = (2 * len(tail) + 3) * (1 + np.sqrt(2 * len(tail))) * np.sqrt(2)
        rounding = ROUNDOFF * largest_trace * (assembly + 3 * self._size + 6)
        self.singular_value_floor = float(np.sqrt(3 * rounding))

        axes = np.stack([units, 1j * units], axis=1)
        products = np.einsum("hari,tbrj->hatbij", axes.conj(), axes)
        # What each product of two coordinates, real or imaginary parts of the pattern, adds to the Gram matrix.
        form = _packed(products + products.conj().swapaxes(-1, -2))
        self._form = (form[:, 0, :, 0] + form[:, 0, :, 1]) / 2
        self._cross = form[self.head][:, :, tail].reshape(2 * len(self.head), 2 * len(tail) * self._size**2)
        tail_values = values[tail, self.tails]
        grams = self._grams(tail, tail_values.T).T - 4 * rounding * np.eye(self._size).ravel()
        weights = np.zeros((len(self.tails), 2)) if tail_weights is None else tail_weights
        coordinates = np.ascontiguousarray(tail_values).view(float)
        self._tables = tuple(np.ascontiguousarray(table, np.float32) for table in (coordinates, grams, weights))
        self._min_determinant = min(min_determinant, 1e30)

    def _grams(self, positions: Array, errors: Array) -> Array:
        """Map errors (positions, n) to packed Gram matrices (entries, n)."""
        x, y = np.ascontiguousarray(errors.real), np.ascontiguousarray(errors.imag)
        pairs = x[:, None] * (x + y) + y[:, None] * (y - x)  # the real plus the imaginary part of each ē·e′
        return np.tensordot(self._form[np.ix_(positions, positions)], pairs, ((0, 1), (0, 1)))

    def suspects(self, heads: Array, sums: Array) -> Iterator[tuple[Array, Array]]:
        """Yield batches of patterns that may be rank deficient, with their heads' indices, and fill ``sums``."""
        entries = self._size**2
        groups = _HEADS_AT_ONCE // WIDTH
        base = self.values.shape[1]
        lanes = empty_lanes(groups, entries + self._cross.shape[1])
        totals = empty_lanes(groups, 2)
        work = empty_lanes(2 * entries)
        found = np.empty((WIDTH * len(self.tails) + SUSPECTS_AT_ONCE, 2), np.int64)
        screen = screen_of_size(self._size)
        count = 0
        for start in range(0, len(heads), _HEADS_AT_ONCE):
            some = heads[start : start + _HEADS_AT_ONCE]
            group = 0
            errors = np.zeros((-(-len(some) // WIDTH) * WIDTH, len(self.head)), complex)
            errors[: len(some)] = self.values[self.head, some]
            filled = len(errors) // WIDTH
            lanes[:filled, :entries] = self._grams(self.head, errors.T).reshape(-1, filled, WIDTH).swapaxes(0, 1)
            lanes[:filled, entries:] = (self._cross.T @ errors.view(float).T).reshape(-1, filled, WIDTH).swapaxes(0, 1)
            while group < filled:
                tables = *self._tables, base, self._min_determinant
                group, count = screen(lanes, group, start, len(some), *tables, work, totals, found, count)
                if count >= SUSPECTS_AT_ONCE:
                    yield from self._whole_patterns(heads, found[:count])
                    count = 0
            sums[start : start + len(some)] = totals.swapaxes(1, 2).reshape(-1, 2)[: len(some)]
        yield from self._whole_patterns(heads, found[:count])

    def _whole_patterns(self, heads: Array, found: Array) -> Iterator[tuple[Array, Array]]:
        for start in range(0, len(found), SUSPECTS_AT_ONCE):
            head, tail = found[start : start + SUSPECTS_AT_ONCE].T
            digits = np.empty((len(head), len(self.values)), self.tails.dtype)
            digits[:, self.head] = heads[head]
            digits[:, self.tail] = self.tails[tail]
            is_error = self.values[np.arange(len(self.values)), digits].any(axis=1)
            if is_error.any():
                yield digits[is_error], head[is_error]

    def compile(self) -> None:
        """Run the kernel once, so that workers find it cached."""
        list(self.suspects(np.zeros((1, len(self.head)), np.uint8), np.zeros((1, 2))))
