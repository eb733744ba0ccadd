"""Kernels for A = HᴴH + diag(shift), where H is a cyclic band of b + 1 lags. They work on eight blocks at a time.

HᴴH is held as gram[j·(b + 1) + d] = (HᴴH)[(j + d) mod K, j]; entries that fall on one place add up.

In A = L Lᴴ, the first n = K − b rows of L are banded. The last b, the border, are full, but they decay geometrically
from the corner that closes the cycle. Skipping them once they are negligible saves up to 3/4 of the work.
"""

from typing import NamedTuple

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from vocdm._checks import Array
from vocdm._kernels.complex_lanes import (
    BLOCKS,
    ComplexLanes,
    any_above,
    conj,
    gather,
    inverse_root,
    load,
    power,
    prefetch,
    scaled,
    scatter,
    spread,
    store,
)
from vocdm._kernels.jit import allow_interrupt, inlined, kernel, subroutine

TILE = 16  # samples of each lag that are read in one go
_AHEAD = 3  # rows of L to prefetch: it is stored by row and used by column, which the processor cannot foresee


class Factor(NamedTuple):
    """L[i, j] is entries[start[i] + j], with 1/L[j, j] on the diagonal."""

    entries: Array
    start: Array
    b: int


class Inverse(NamedTuple):
    """Which parts of A⁻¹ to find. An array with no rows is not wanted."""

    diagonal: Array  # (blocks, K)
    outer: Array  # (K,) and M describe the waveform diag(outer)(F_Nᴴ ⊗ I_M) for the next two
    M: int
    sums: Array  # (blocks, K): see _sum_inverse
    border: Array  # (blocks, b·K) zeros, for the border's columns of L⁻ᴴ, whose outer products are the rest of A⁻¹
    vectors: Array  # (count, K)
    forms: Array  # (blocks, count): vᴴA⁻¹v for each of those vectors


@inlined
def dot(a: Array, a_start: int, b: Array, b_start: int, first: int, stop: int) -> ComplexLanes:
    total = spread(0.0)
    for k in range(first, stop):
        total += load(a, a_start + k) * conj(load(b, b_start + k))
    return total


@inlined
def _clear(x: Array, stop: int) -> None:
    for k in range(stop):
        store(x, k, spread(0.0))


@kernel
def convolve(taps: Array, u: Array, r: Array) -> None:
    """Add H u to r, as ``model.channel.apply_taps`` computes it."""
    blocks, lags, K = taps.shape
    for block in range(blocks):
        for l in range(lags):
            _add_products(r[block, l:], taps[block, l, l:], u[block, : K - l])
            _add_products(r[block, :l], taps[block, l, :l], u[block, K - l :])


@inlined
def _add_products(target: Array, a: Array, b: Array) -> None:
    for k in range(len(target)):
        target[k] += a[k] * b[k]


@kernel
def real_forms(gram: Array, blocks: Array, a: Array, b: Array, forms: Array) -> None:
    """Fill ``np.vdot(H @ a, H @ b).real`` for each block, from its HᴴH."""
    K = a.shape[1]
    lags = gram.shape[1] // K
    for row in range(len(blocks)):
        band = gram[blocks[row]]
        left = a[row]
        right = b[row]
        total = 0.0
        for j in range(K):
            total += (np.conj(left[j]) * right[j] * band[j * lags]).real
            for d in range(1, lags):
                i = wrapped(j + d, K)
                total += ((np.conj(left[i]) * right[j] + np.conj(right[i]) * left[j]) * band[j * lags + d]).real
        forms[row] = total


@kernel
def normal_equations(
    taps: Array, r: Array, offset: int, groups: Array, work: tuple, gram: Array, matched: Array
) -> None:
    """Fill ``H.conj().T @ H`` and ``H.conj().T @ r`` from taps (blocks, lags·K) and r (blocks, K).

    Both are read cyclically from the sample ``offset`` on.
    """
    columns, received = work
    K = r.shape[1]
    lags = taps.shape[1] // K
    for group in range(len(groups)):
        rows = to_fixed_tuple(groups[group], BLOCKS)
        done = 0
        for first in range(0, K, TILE):
            # The non-zero entries of H, column by column, in a ring that stays in the cache.
            stop = min(first + TILE, K)
            for l in range(lags):
                for j in range(done, stop + lags - 1):
                    tap = gather(taps, rows, l * K + wrapped(wrapped(j, K) + wrapped(l + offset, K), K))
                    store(columns, (j & len(received) - 1) * lags + l, tap)
            for j in range(done, stop + lags - 1):
                store(received, j & len(received) - 1, gather(r, rows, wrapped(wrapped(j, K) + offset, K)))
            done = stop + lags - 1
            for j in range(first, stop):
                here = (j & len(received) - 1) * lags
                total = spread(0.0)
                for d in range(lags):
                    below = j + d & len(received) - 1
                    scatter(gram, rows, j * lags + d, dot(columns, here, columns, below * lags - d, d, lags))
                    total += load(received, below) * conj(load(columns, here + d))
                scatter(matched, rows, j, total)
        allow_interrupt()


@kernel
def dense_normal_equations(H: Array, y: Array, groups: Array, columns: Array, gram: Array, matched: Array) -> None:
    """Fill ``H.conj().T @ H``, as a band of K lags, and ``H.conj().T @ y`` from dense H (blocks, size·K) and y."""
    size = y.shape[1]
    K = matched.shape[1]
    for group in range(len(groups)):
        rows = to_fixed_tuple(groups[group], BLOCKS)
        for i in range(size):
            store(columns, K * size + i, gather(y, rows, i))
            for j in range(K):
                store(columns, j * size + i, gather(H, rows, i * K + j))
        for j in range(K):
            scatter(matched, rows, j, dot(columns, K * size, columns, j * size, 0, size))
            for d in range(K - j):
                scatter(gram, rows, j * K + d, dot(columns, j * size, columns, (j + d) * size, 0, size))
        allow_interrupt()


@kernel
def unpack(band: Array, columns: Array) -> None:
    """Add the Hermitian matrices of a band (blocks, K, lags) to their dense transposes (blocks, K, K)."""
    blocks, K, lags = band.shape
    for block in range(blocks):
        for j in range(K):
            columns[block, j, j] += band[block, j, 0]
            for d in range(1, lags):
                i = wrapped(j + d, K)
                columns[block, j, i] += band[block, j, d]
                columns[block, i, j] += np.conj(band[block, j, d])


@kernel
def pack(columns: Array, band: Array) -> None:
    """Store ``np.tril`` of the matrices whose transposes are given, as a band of K lags with no corner."""
    blocks, K, _ = columns.shape
    for block in range(blocks):
        for j in range(K):
            for d in range(K):
                band[block, j, d] = columns[block, j, np.uintp(j + d)] if j + d < K else 0


@inlined
def wrapped(k: int, K: int) -> int:
    return k - K if k >= K else k


@subroutine
def _factorise(
    gram: Array, blocks: tuple, shift: Array, rows: tuple, negligible: ComplexLanes, factor: Factor
) -> tuple[int, int]:
    """Fill L, and return the range of columns in which the border was skipped."""
    L, start, b = factor
    K = shift.shape[1]
    n = K - b
    skip = 0
    resume = 0
    last_significant = b
    for j in range(K):
        here = start[j]
        first = max(j - b, 0)
        floor = gather(shift, rows, j)
        pivot = gather(gram, blocks, j * (b + 1)) + floor - _row_dot(factor, j, L, here, skip, resume)
        inverse = inverse_root(pivot, floor)  # only rounding can take a pivot below its shift
        store(L, here + j, inverse)
        for i in range(j + 1, min(j + b + 1, n)):
            prefetch(L, (j + b + _AHEAD) * (b + 1) + i - j)
            entry = gather(gram, blocks, j * b + i) - dot(L, start[i], L, here, max(i - b, 0), j)
            store(L, start[i] + j, scaled(entry, inverse))
        if j < resume:
            continue
        for i in range(max(j + 1, n), K):
            entry = gather(gram, blocks, j * b + i) if i <= j + b else spread(0.0)
            if j + K <= i + b:
                entry += conj(gather(gram, blocks, i * b + j + K))
            if j < n:
                entry -= dot(L, start[i], L, here, max(first, resume), j)
            else:
                entry -= conj(_row_dot(factor, j, L, start[i], skip, resume))
            store(L, start[i] + j, scaled(entry, inverse))
            if any_above(power(entry), negligible):
                last_significant = max(j, b)
        if last_significant + b <= j < n - b - 1:
            skip, resume = j + 1, n - b
    return skip, resume


@inlined
def _row_dot(factor: Factor, i: int, x: Array, x_start: int, skip: int, resume: int) -> ComplexLanes:
    """Return the sum of L[i, k] conj(x[k]) over k < i."""
    L, start, b = factor
    if i < len(start) - b:
        return dot(L, start[i], x, x_start, max(i - b, 0), i)
    return dot(L, start[i], x, x_start, 0, skip) + dot(L, start[i], x, x_start, resume, i)


@subroutine
def _forward(factor: Factor, skip: int, resume: int, x: Array) -> ComplexLanes:
    """Turn conj(v) into conj(L⁻¹v), and return its squared norm."""
    L, start, _ = factor
    norm = spread(0.0)
    for i in range(len(start)):
        value = scaled(load(x, i) - conj(_row_dot(factor, i, x, 0, skip, resume)), load(L, start[i] + i))
        store(x, i, value)
        norm += power(value)
    return norm


@subroutine
def _backward(factor: Factor, skip: int, resume: int, x: Array, top: int, negligible: float) -> int:
    """Turn conj(v) into conj(L⁻ᴴv), and return the end of the zeros that follow ``skip``.

    v is zero after v[top]. Unless ``negligible`` is negative, so that nothing is, v is zero before v[top] too.
    """
    L, start, b = factor
    i = top + 1
    last_significant = top
    gap_end = skip
    while i > 0:
        i -= 1
        if not any_above(power(load(x, i)), negligible):
            store(x, i, spread(0.0))
            if skip < i <= min(last_significant - b, resume):
                gap_end = i
                i = skip
            continue
        last_significant = i
        here = start[i]
        is_border = i >= len(start) - b
        value = scaled(load(x, i), load(L, here + i))
        store(x, i, value)
        for k in range(skip if is_border else 0):
            store(x, k, load(x, k) - load(L, here + k) * value)
        for k in range(i - 1, (resume if is_border else max(i - b, 0)) - 1, -1):
            store(x, k, load(x, k) - load(L, here + k) * value)
    return gap_end


@subroutine
def _sum_inverse(factor: Factor, outer: Array, M: int, negligible: float, work: tuple, sums: Array) -> None:
    """Sum the entries of the inverse that the symbols' error variances depend on.

    A symbol occupies every Mth sample, so its variance needs only the entries Z[i, i + t·M] of the inverse.
    ``sums[t·M + m]`` gets their sum over all i = m mod M, and an FFT over t then gives each symbol's variance.

    Z is diag(outer)ᴴ B⁻¹ diag(outer), where B is the banded n × n part of A. Takahashi's recurrence gives each row of
    Z from the b rows below it. Entries decay geometrically away from the diagonal, so a row ends where they become
    negligible, and the cost grows with K rather than K².
    """
    L, start, b = factor
    window, column, floors = work
    K = len(outer)
    n = K - b
    depth = max(min(b, n), 1)
    ring = len(window) // depth - 1  # window[(j & ring)·depth + k mod depth] is Z[k, j], for the rows k in use
    _clear(sums, K)
    last = n - 1
    slot = n % depth
    residue = n % M
    for i in range(n - 1, -1, -1):
        inverse = load(L, start[i] + i)
        here = (i & ring) * depth
        slot = wrapped(slot + depth - 1, depth)
        residue = wrapped(residue + M - 1, M)
        for d in range(1, depth + 1):
            below = load(L, start[i + d] + i) if d <= b and i + d < n else spread(0.0)
            if M < K:
                below = below * (outer[i] * np.conj(outer[wrapped(i + d, K)]))
            store(column, wrapped(slot + d, depth), scaled(below, spread(0.0) - inverse))
            store(window, here + wrapped(slot + d, depth), spread(0.0))
        for j in range(i + 1, last + 1):
            if j <= i + depth:
                prefetch(L, (i - _AHEAD) * (b + 1) + j - i)
            entry = dot(window, (j & ring) * depth, column, 0, 0, depth)
            store(window, (j & ring) * depth + slot, entry)
            if j <= i + depth:
                store(window, here + wrapped(slot + j - i, depth), conj(entry))
        entry = dot(window, here, column, 0, 0, depth) + power(inverse)
        store(window, here + slot, entry)
        for j in range(i, last + 1, M):
            store(sums, j - i + residue, load(sums, j - i + residue) + load(window, (j & ring) * depth + slot))
        if M == K:
            last = min(last, i + depth - 1)
            continue
        store(floors, i, power(entry) * negligible)
        while last >= i + depth:
            end = (last & ring) * depth
            if any_above(dot(window, end, window, end, 0, depth), load(floors, last)):
                break
            last -= 1


@kernel
def solve(
    equations: tuple,
    gram_groups: Array,
    groups: Array,
    tolerance: float,
    factor: Factor,
    work: tuple,
    solution: Array,
    wanted: Inverse,
) -> None:
    """Fill ``np.linalg.solve(A, v)`` and the wanted parts of ``np.linalg.inv(A)``.

    The answer is exact for a matrix whose entries differ from those of A by at most tolerance × scale.
    """
    gram, shift, v, scale = equations
    x, sums, window, column = work
    K = len(factor.start)
    for group in range(len(groups)):
        blocks = to_fixed_tuple(gram_groups[group], BLOCKS)
        rows = to_fixed_tuple(groups[group], BLOCKS)
        negligible = power(gather(scale, rows, 0) * tolerance)
        skip, resume = _factorise(gram, blocks, shift, rows, negligible, factor)
        for k in range(K):
            store(x, k, conj(gather(v, rows, k)))
        _forward(factor, skip, resume, x)
        _backward(factor, skip, resume, x, K - 1, -1.0)
        for k in range(K):
            scatter(solution, rows, k, conj(load(x, k)))

        if len(wanted.diagonal) or len(wanted.sums):
            _sum_inverse(factor, wanted.outer, wanted.M, tolerance**2, (window, column, x), sums)
            _clear(x, K)
            for top in range(K - factor.b, K):
                store(x, top, spread(1.0))
                gap_end = _backward(factor, skip, resume, x, top, tolerance**2)
                for first, stop in ((0, skip), (gap_end, top + 1)):
                    for k in range(first, stop):
                        if len(wanted.sums):
                            scatter(wanted.border, rows, (K - 1 - top) * K + k, conj(load(x, k)))
                        else:
                            store(sums, k, load(sums, k) + power(load(x, k)))
                        store(x, k, spread(0.0))
            for k in range(K):
                if len(wanted.sums):
                    scatter(wanted.sums, rows, k, load(sums, k))
                else:
                    scatter(wanted.diagonal, rows, k, load(sums, k))

        for vector in range(len(wanted.vectors)):
            for k in range(K):
                store(x, k, conj(spread(wanted.vectors[vector, k])))
            scatter(wanted.forms, rows, vector, _forward(factor, skip, resume, x))
        allow_interrupt()
