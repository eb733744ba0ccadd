"""How many data vectors have each diversity order G_d(s), from the patterns of low rank."""

import numpy as np

from vocdm._checks import Array
from vocdm._jit import allow_interrupt, kernel, subroutine


class DataOrders:
    """For each rank below the ``ceiling``, a bit for every data vector: whether it admits an error of that rank."""

    def __init__(self, K: int, admits: Array, ceiling: int) -> None:
        symbols = admits.shape[1]
        self._admits, self._total, self._ceiling = admits, symbols**K, ceiling
        self._split = K // 2  # the first symbols choose a row, and the others a bit in it
        self._offsets = np.zeros((2, symbols ** (K - self._split)), np.int64)
        self._shape = symbols**self._split, -(-self._offsets.shape[1] // 64)
        self._marks: dict[int, Array] = {}

    def mark(self, digits: Array, ranks: Array) -> None:
        for rank in np.unique(ranks[ranks < self._ceiling]).tolist():
            if rank not in self._marks:
                self._marks[rank] = np.zeros(self._shape, np.int64)
            patterns, row = np.ascontiguousarray(digits[ranks == rank]), np.empty(self._shape[1], np.int64)
            _mark(patterns, self._split, self._admits, self._offsets, row, self._marks[rank])

    def counts(self) -> list[int]:
        marked, at_most = np.zeros(self._shape, np.int64), [0]
        for rank in range(self._ceiling):
            marked |= self._marks.get(rank, 0)
            at_most.append(int(np.bitwise_count(marked.view(np.uint64)).sum()))
        return np.diff([*at_most, self._total]).tolist()


@subroutine
def _admitting(digits: Array, admits: Array, offsets: Array) -> int:
    """List, as numbers in base |S|, the runs of symbols that admit these digits. Return how many there are."""
    symbols, count = admits.shape[1], 1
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
def _mark(digits: Array, split: int, admits: Array, offsets: Array, row: Array, marks: Array) -> None:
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
