"""Counting through error patterns and data vectors."""

import numpy as np

from vocdm._checks import Array
from vocdm._kernels.jit import allow_interrupt, kernel, subroutine


@kernel
def next_leaders(
    sources: Array, relabel: Array, digits: Array, left: int, leaders: Array, sizes: Array
) -> tuple[int, int]:
    """List the next patterns that sort before all their ``Symmetries.images``, and the size of each one's orbit."""
    found = 0
    length = len(digits)
    base = relabel.shape[2]
    while left and found < len(sizes):
        fixing = 0
        for g in range(len(sources)):
            lead = np.int64(0)
            for k in range(length):
                lead = np.int64(relabel[g, k, digits[sources[g, k]]]) - np.int64(digits[k])
                if lead:
                    break
            if lead < 0:
                break
            fixing += lead == 0
        else:
            for k in range(length):
                leaders[found, k] = digits[k]
            sizes[found] = len(sources) // fixing
            found = found + 1
        left -= 1
        for k in range(length - 1, -1, -1):
            digits[k] = digits[k] + 1 if digits[k] + 1 < base else 0
            if digits[k]:
                break
        if left % 2**22 == 0:
            allow_interrupt()
    return found, left


@subroutine
def _admitting(digits: Array, admits: Array, offsets: Array) -> int:
    """List, as numbers in base |S|, the runs of symbols that admit these digits. Return how many there are."""
    symbols = admits.shape[1]
    count = 1
    offsets[0] = 0
    for digit in digits:
        choices = 0
        for label in range(symbols):
            choices += admits[digit, label]
        end = count * choices
        for i in range(count - 1, -1, -1):  # backwards, so that the list can grow in place
            prefix = offsets[i] * symbols
            for label in range(symbols - 1, -1, -1):
                if admits[digit, label]:
                    end -= 1
                    offsets[end] = prefix + label
        count *= choices
    return count


@kernel
def mark_admitting_data(digits: Array, split: int, admits: Array, offsets: Array, row: Array, marks: Array) -> None:
    """Set the bit of each data vector s that admits one of the patterns: ``admits[digits, s].all(axis=1).any()``."""
    for pattern in range(len(digits)):
        for word in range(len(row)):
            row[word] = 0
        for back in range(_admitting(digits[pattern, split:], admits, offsets[1])):
            row[offsets[1, back] >> 6] |= 1 << (offsets[1, back] & 63)
        for front in range(_admitting(digits[pattern, :split], admits, offsets[0])):
            target = marks[offsets[0, front]]
            for word in range(len(row)):
                target[word] |= row[word]
        if pattern % 1024 == 0:
            allow_interrupt()
