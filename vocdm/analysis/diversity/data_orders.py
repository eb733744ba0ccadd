"""How many data vectors have each diversity order G_d(s), from the patterns of low rank."""

import numpy as np

from vocdm._checks import Array
from vocdm._kernels.counting import mark_admitting_data


class DataOrders:
    """For each rank below the ``ceiling``, a bit for every data vector: whether it admits an error of that rank."""

    def __init__(self, K: int, admits: Array, ceiling: int) -> None:
        symbols = admits.shape[1]
        self._admits = admits
        self._total = symbols**K
        self._ceiling = ceiling
        self._split = K // 2  # the first symbols choose a row, and the others a bit in it
        self._offsets = np.zeros((2, symbols ** (K - self._split)), np.int64)
        self._shape = symbols**self._split, -(-self._offsets.shape[1] // 64)
        self._marks: dict[int, Array] = {}

    def mark(self, digits: Array, ranks: Array) -> None:
        for rank in np.unique(ranks[ranks < self._ceiling]).tolist():
            if rank not in self._marks:
                self._marks[rank] = np.zeros(self._shape, np.int64)
            patterns = np.ascontiguousarray(digits[ranks == rank])
            row = np.empty(self._shape[1], np.int64)
            mark_admitting_data(patterns, self._split, self._admits, self._offsets, row, self._marks[rank])

    def counts(self) -> list[int]:
        marked = np.zeros(self._shape, np.int64)
        at_most = [0]
        for rank in range(self._ceiling):
            marked |= self._marks.get(rank, 0)
            at_most.append(int(np.bitwise_count(marked.view(np.uint64)).sum()))
        return np.diff([*at_most, self._total]).tolist()
