"""Layered sum-product decoding of a quasi-cyclic LDPC code, with the Z checks of a layer in vector lanes.

Each column of the base graph keeps its Z posterior LLRs twice in a row, so that any cyclic shift of them is one run
of memory. A layer writes them back in its own order, and ``offsets`` says where the next layer finds its first.
"""

import numpy as np

from vocdm._checks import Array
from vocdm._kernels.elementary import exp, greater, lesser, log
from vocdm._kernels.jit import allow_interrupt, inlined, kernel, subroutine
from vocdm._kernels.lanes import WIDTH, bits, first, load, splat, store, where

LARGEST_MESSAGE = 3e4
_INPUT, _ODDS, _EVEN, _ODD = range(4)  # the rows of ``scratch`` for each edge


@inlined
def _update_checks(posterior: Array, graph: tuple, edges: tuple, z: int, messages: Array, work: tuple) -> None:
    """Update the checks from z on in one layer, and leave their bits' new posteriors in ``updated``.

    The message to a bit is the log of the odds that the check's other bits have even parity. Those two probabilities
    follow from a forward and a backward recursion over the bits, each with its sign taken out.
    """
    columns, offsets = graph
    scratch, updated = work
    start, stop = edges
    even = splat(1.0)
    odd = splat(0.0)
    sign = splat(1.0)
    least = second = splat(LARGEST_MESSAGE)
    for edge in range(start, stop):
        llr = load(posterior, (columns[edge], offsets[edge] + z)) - load(messages, (edge, z))
        size = greater(llr, 0.0 - llr)
        odds = exp(0.0 - size)
        store(scratch, (edge - start, _INPUT), llr)
        store(scratch, (edge - start, _ODDS), odds)
        store(scratch, (edge - start, _EVEN), even)
        store(scratch, (edge - start, _ODD), odd)
        even, odd = even + odd * odds, odd + even * odds
        sign = where(llr < 0, 0.0 - sign, sign)
        second = lesser(second, greater(size, least))
        least = lesser(size, least)

    even = splat(1.0)
    odd = splat(0.0)
    for edge in range(stop - 1, start - 1, -1):
        llr = load(scratch, (edge - start, _INPUT))
        odds = load(scratch, (edge - start, _ODDS))
        even_before = load(scratch, (edge - start, _EVEN))
        odd_before = load(scratch, (edge - start, _ODD))
        size = log((even_before * even + odd_before * odd) / (even_before * odd + odd_before * even))
        # The exact message lies within log(18) below the weakest other bit, and is 0 only if that is. These limits
        # serve where single precision fails: for very large LLRs, and for very small ones.
        weakest = where(greater(llr, 0.0 - llr) > least, least, second)
        size = lesser(greater(size, greater(weakest - 3, weakest * 1e-6)), weakest)
        message = size * where(llr < 0, 0.0 - sign, sign)
        store(messages, (edge, z), message)
        store(updated, (edge - start, z), llr + message)
        even, odd = even + odd * odds, odd + even * odds


@subroutine
def _iterate(posterior: Array, starts: Array, graph: tuple, Z: int, messages: Array, work: tuple) -> None:
    columns = graph[0]
    updated = work[1]
    for layer in range(len(starts) - 1):
        start, stop = starts[layer], starts[layer + 1]
        for z in range(0, Z, WIDTH):
            _update_checks(posterior, graph, (start, stop), z, messages, work)
        for edge in range(start, stop):
            for copy in (0, Z):
                for z in range(0, Z, WIDTH):
                    store(posterior, (columns[edge], copy + z), load(updated, (edge - start, z)))


@subroutine
def _checks_hold(posterior: Array, starts: Array, columns: Array, offsets: Array, Z: int) -> bool:
    for layer in range(len(starts) - 1):
        for z in range(0, Z, WIDTH):
            sign = splat(1.0)
            for edge in range(starts[layer], starts[layer + 1]):
                llr = load(posterior, (columns[edge], offsets[edge] + z))
                sign = where(llr < 0, 0.0 - sign, where(llr > 0, sign, 0.0))  # an erased bit satisfies no check
            if bits((sign <= 0) & first(Z - z)):
                return False
    return True


@kernel
def decode(llr: Array, tables: tuple, iterations: int, stops_early: bool, work: tuple, found: tuple) -> None:
    """Decode ``llr`` (words, columns, Z). Fill the sum of the checks' messages to each bit, and whether they hold.

    Layer by layer, the message to a bit is ``2 * arctanh(prod(tanh(others / 2)))`` over the check's other bits.
    """
    starts, columns, shifts, offsets, last_shifts, final_offsets = tables
    posterior, messages, scratch, updated = work
    extrinsic, is_codeword = found
    Z = llr.shape[2]
    for word in range(len(llr)):
        for column in range(llr.shape[1]):
            shift = last_shifts[column]
            _copy(posterior[column], llr[word, column, shift:])
            _copy(posterior[column, Z - shift :], llr[word, column])
            _copy(posterior[column, 2 * Z - shift :], llr[word, column, :shift])
        for edge in range(len(columns)):
            for z in range(0, Z, WIDTH):
                store(messages, (edge, z), 0.0)
        for _ in range(iterations):
            _iterate(posterior, starts, (columns, offsets), Z, messages, (scratch, updated))
            is_codeword[word] = _checks_hold(posterior, starts, columns, final_offsets, Z)
            if stops_early and is_codeword[word]:
                break
        for edge in range(len(columns)):
            total = extrinsic[word, columns[edge]]
            _add(total[shifts[edge] :], messages[edge])
            _add(total[: shifts[edge]], messages[edge, Z - shifts[edge] :])
        allow_interrupt()


@kernel
def add_columns(words: Array, steps: Array) -> None:
    """Do ``word[target] ^= np.roll(word[source], -shift)`` for each step, to each word (columns, Z)."""
    Z = words.shape[2]
    for word in range(len(words)):
        for step in range(len(steps)):
            target = words[word, steps[step, 0]]
            source = words[word, steps[step, 1]]
            shift = steps[step, 2]
            _flip(target[: Z - shift], source[shift:])
            _flip(target[Z - shift :], source)


@inlined
def _flip(target: Array, source: Array) -> None:
    for z in range(len(target)):
        target[np.uintp(z)] ^= source[np.uintp(z)]


@inlined
def _copy(target: Array, source: Array) -> None:
    for z in range(len(source)):
        target[np.uintp(z)] = source[np.uintp(z)]


@inlined
def _add(target: Array, source: Array) -> None:
    for z in range(len(target)):
        target[np.uintp(z)] += source[np.uintp(z)]
