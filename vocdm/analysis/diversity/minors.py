"""A proof of full rank for whole families of error patterns at once.

Where H_eff is sparse, some rows of C do not depend on the pattern's tail. By the Cauchy–Binet formula, det CᴴC is
the sum of the squares of all the largest minors of C. So if a minor of those rows is not small, every tail gives
full rank and a large determinant. The minor is a polynomial in the head. Horner's rule takes it through all values
of the head's inner positions at a few operations each, with one choice of the outer positions in each vector lane.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from vocdm._checks import Array
from vocdm._kernels.full_rank import small_values
from vocdm._kernels.lanes import ROUNDOFF, WIDTH, empty_lanes
from vocdm.analysis.diversity.error_patterns import Symmetries, all_digits
from vocdm.analysis.diversity.screen import HEAD_COST, MAX_TAILS

SINGULAR_VALUE_FLOOR = 1e-4
_NEGLIGIBLE = 1e-13  # an entry of a unitary matrix that is 0 but for rounding
_MAX_TERMS = 300_000
_MAX_INNER_HEADS = 60_000
_MAX_COEFFICIENTS = 4096
_SAMPLES = 4000
_MINOR_COST = 0.06  # of one value, counted in patterns screened


class Minor:
    """The polynomial for one tail, and the ``work`` of an enumeration that uses it, counted in patterns screened.

    ``each`` is the work for one choice of the ``outer`` positions.
    """

    def __init__(
        self, terms: tuple[Array, Array], values: Array, tail: Array, group: Symmetries, least: float, unclear: float
    ) -> None:
        exponents, factors = terms
        base = len(values)
        self.tail = tail
        self._values = values
        self._least = least
        head = np.setdiff1d(np.arange(exponents.shape[1]), tail)
        degrees = exponents.max(axis=0)
        by_degree = head[np.argsort(degrees[head], kind="stable")]
        options = [
            (base**count * (_MINOR_COST + unclear * (base ** len(tail) + HEAD_COST)) + 2 * (len(factors) + size), count)
            for count, size in enumerate(np.cumprod(degrees[by_degree] + 1.0), 1)
            if count == 1 or (base**count <= _MAX_INNER_HEADS and size <= _MAX_COEFFICIENTS)
        ]
        self.work, self.each, count = min((group.work(np.sort(by_degree[n:]), each), each, n) for each, n in options)
        inner = by_degree[:count][::-1]
        self.outer = np.sort(by_degree[count:])
        self._order = np.argsort([*self.outer, *inner])
        self._degrees = degrees[inner]

        self._powers, monomial = np.unique(exponents[:, self.outer], axis=0, return_inverse=True)
        place = np.ravel_multi_index(exponents[:, inner].T, self._degrees + 1)
        shape = np.prod(self._degrees + 1), len(self._powers)
        self._coefficients = sparse.csr_array((factors, (place, monomial)), shape)
        degree = exponents[0].sum()
        bound = np.abs(factors).sum() * np.abs(values).max() ** degree
        self._rounding = ROUNDOFF * bound * (5 * degree + count + 8)

    def unclear_heads(self, outers: Array, min_determinant: float) -> tuple[Array, Array]:
        """Complete each of ``outers`` in every way. Return the heads with a small minor, and the outer of each."""
        base = len(self._values)
        inner = len(self._degrees)
        limit = (math.sqrt(max(min_determinant, self._least)) + self._rounding) ** 2
        sizes = np.cumprod([1, *(self._degrees[::-1] + 1)])[::-1]
        tables = np.stack([sizes, np.cumsum(sizes) - sizes]), self._values[:, None].view(float).astype(np.float32)
        work = empty_lanes(2 * sizes.sum())
        found = np.empty((WIDTH * base**inner, 2), np.int64)
        powers = self._values ** np.arange(self._powers.max(initial=0) + 1)[:, None]
        parts = []
        for start in range(0, len(outers), 4 * WIDTH):
            some = outers[start : start + 4 * WIDTH]
            monomials = np.ones((len(self._powers), len(some)), complex)
            for exponents, digits in zip(self._powers.T, some.T, strict=True):
                monomials *= powers[:, digits][exponents]
            coefficients = self._coefficients @ monomials
            for first in range(0, len(some), WIDTH):
                lanes = coefficients[:, first : first + WIDTH]
                used = lanes.shape[1]
                work[0 : 2 * len(lanes) : 2, :used] = lanes.real
                work[1 : 2 * len(lanes) : 2, :used] = lanes.imag
                count = small_values(work, used, *tables, limit, np.zeros(inner, np.int64), found)
                parts.append(found[:count] + np.array([start + first, 0]))
        outer, rest = np.concatenate(parts).T
        return np.concatenate([outers[outer], all_digits(inner, base)[rest]], axis=1)[:, self._order], outer


def choose_minor(units: Array, values: Array, group: Symmetries, min_determinant: float, work: float) -> Minor | None:
    """Return the minor that leaves the least work, if any leaves less than ``work``."""
    K, _, size = units.shape
    rng = np.random.default_rng(0)
    options = []
    units = np.where(np.abs(units) > _NEGLIGIBLE, units, 0)
    errors = values[rng.integers(len(values), size=(_SAMPLES, K))]
    largest = np.abs(values).max()
    for tail, rows in _tails(units, len(values)):
        fixed = units[:, rows]
        # No eigenvalue is below the determinant over the largest product that the trace leaves to the others.
        trace = largest**2 * min((np.abs(fixed).sum(axis=0) ** 2).sum(), K * size)
        least = SINGULAR_VALUE_FLOOR**2 * (trace / max(size - 1, 1)) ** (size - 1)
        C = np.tensordot(errors, fixed, 1)
        squares = np.linalg.det(C.conj().swapaxes(1, 2) @ C).real / math.comb(len(rows), size)
        unclear = (np.count_nonzero(squares <= max(least, min_determinant)) + 0.2) / _SAMPLES
        guess = len(values) ** (K - len(tail)) * (_MINOR_COST + unclear * (len(values) ** len(tail) + HEAD_COST))
        options.append((guess, tail, fixed, least, unclear))
    for _, tail, fixed, least, unclear in sorted(options, key=lambda option: option[0]):
        if unclear < 0.5 and (terms := _expand(fixed)):
            minor = Minor(terms, values, tail, group, least, unclear)
            return minor if minor.work < work else None
    return None


def _tails(units: Array, base: int) -> Iterator[tuple[Array, Array]]:
    """Grow a tail by the position that reaches the fewest new rows. Yield it with the rows that it leaves alone."""
    reaches: Array = np.abs(units).max(axis=2) > 0
    tail, reached = np.zeros((2, len(units)), bool)
    while True:
        reached |= reaches[np.where(tail, np.inf, (reaches | reached).sum(axis=1)).argmin()]
        tail |= ~(reaches & ~reached).any(axis=1)
        if np.count_nonzero(~reached) < units.shape[2] or base ** int(tail.sum()) > MAX_TAILS:
            return
        yield np.flatnonzero(tail), np.flatnonzero(~reached)


def _expand(units: Array) -> tuple[Array, Array] | None:
    """Return the exponents (terms, K) and factors of a unit-length combination of the largest minors of Σ e·units.

    Its square is at most the sum of theirs. It is None if it has too many terms, or none.
    """
    K, rows, size = units.shape
    if (size + 1) ** K * 2**size >= 2**63:
        return None
    # A term's code holds the columns that it has used as bits, and above them its exponents in base size + 1.
    places = (size + 1) ** np.arange(K) << size
    codes = np.zeros(1, np.int64)
    factors = np.ones(1, complex)
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random(rows))  # so that the minors cancel only by chance
    for row in range(rows):
        if len(codes) * np.count_nonzero(units[:, row]) > _MAX_TERMS:
            return None
        may_skip = size - np.bitwise_count(codes % 2**size) < rows - row
        terms = [(codes[may_skip], factors[may_skip])]
        for position, column in np.argwhere(units[:, row]).tolist():
            is_free = codes >> column & 1 == 0
            signs = (-1.0) ** np.bitwise_count(codes[is_free] % 2**size >> column)
            entry = turns[row] * units[position, row, column]
            terms.append((codes[is_free] + places[position] + 2**column, signs * entry * factors[is_free]))
        all_codes, parts = map(np.concatenate, zip(*terms, strict=True))
        codes, term = np.unique(all_codes, return_inverse=True)
        factors = np.bincount(term, parts.real) + 1j * np.bincount(term, parts.imag)
    exponents = codes[:, None] // places % (size + 1)
    return (exponents, factors / math.sqrt(math.comb(rows, size))) if len(codes) else None
