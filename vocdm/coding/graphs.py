"""The parity checks of 5G's LDPC code: a base graph, each of whose cells is lifted to a shifted Z × Z identity.

``base_graphs.csv`` holds Tables 5.3.2-2 and 5.3.2-3 of 3GPP TS 38.212: each non-empty cell's shift in each of the
eight sets of lifting sizes. Row z of a cell with the shift s checks bit (z + s) mod Z of its column.
"""

from functools import cache
from pathlib import Path

import numpy as np

from vocdm._checks import Array
from vocdm._kernels import ldpc
from vocdm._kernels.lanes import WIDTH, empty_lanes

MESSAGE_COLUMNS = {1: 22, 2: 10}
CORE_ROWS = 4  # these rows share four parity columns; each later row has a parity column of its own
# Each lifting size, and the set that it belongs to.
LIFTING_SETS = {a << j: index for index, a in enumerate((2, 3, 5, 7, 9, 11, 13, 15)) for j in range(8) if a << j <= 384}


@cache
def _table() -> Array:
    return np.loadtxt(Path(__file__).with_name("base_graphs.csv"), int, delimiter=",", skiprows=1)


class LiftedGraph:
    """A base graph's first ``columns`` columns, and the rows that check no others. Bits are (words, columns, Z)."""

    def __init__(self, base_graph: int, Z: int, columns: int) -> None:
        self.Z = Z
        self.message_columns = MESSAGE_COLUMNS[base_graph]
        cells = _table()[_table()[:, 0] == base_graph]
        cells = cells[cells[:, 1] < max(columns - self.message_columns, CORE_ROWS)]
        self.rows = cells[:, 1]
        self.columns = cells[:, 2]
        self.shifts = cells[:, 3 + LIFTING_SETS[Z]] % Z
        self.width = int(self.columns.max()) + 1
        self._tables = self._decoder_tables()
        self._encoder_steps = self._steps_to_parity()

    def encode(self, message: Array) -> Array:
        """Append the parity columns to the message's."""
        word = np.zeros((len(message), self.width, self.Z), np.uint8)
        word[:, : self.message_columns] = message
        ldpc.add_columns(word, self._encoder_steps)
        return word

    def decode(self, llr: Array, iterations: int, stops_early: bool) -> tuple[Array, Array]:
        """Return what the checks add to each bit's LLR, and whether the decisions of each word satisfy them all."""
        vectors = -(-self.Z // WIDTH)
        degree = np.bincount(self.rows).max()
        posterior, messages, updated = (
            empty_lanes(rows, length).reshape(rows, -1)
            for rows, length in ((self.width, 2 * vectors + 1), (len(self.rows), vectors), (degree, vectors))
        )
        found = np.zeros(llr.shape, np.float32), np.zeros(len(llr), bool)
        work = posterior, messages, empty_lanes(degree, 4), updated
        ldpc.decode(llr, self._tables, iterations, stops_early, work, found)
        return found

    def _steps_to_parity(self) -> Array:
        """List the sums that give the parity columns, in order, as rows of (target column, source column, shift)."""
        first_parity = self.message_columns
        # In the sum of the core rows, all the parity bits cancel but for one shift of the first parity column.
        is_core = self.rows < CORE_ROWS
        shifts, counts = np.unique(self.shifts[is_core & (self.columns == first_parity)], return_counts=True)
        remaining = shifts[counts % 2 == 1].item()
        first = np.column_stack([np.full(len(self.rows), first_parity), self.columns, self.shifts - remaining])
        # Then each row has one unknown column, which is its last and is not shifted.
        unknown = self.columns[np.searchsorted(self.rows, self.rows, "right") - 1]
        later = np.column_stack([unknown, self.columns, self.shifts])
        is_needed = (self.rows != CORE_ROWS - 1) & (self.columns != unknown)
        steps = np.vstack([first[is_core & (self.columns < first_parity)], later[is_needed]])
        steps[:, 2] %= self.Z
        return steps

    def _decoder_tables(self) -> tuple[Array, ...]:
        """The decoder leaves each column turned by the shift of the last cell that used it."""
        last_shifts = np.zeros(self.width, int)
        previous = np.zeros(len(self.rows), int)
        for column in range(self.width):
            shifts = self.shifts[self.columns == column]
            previous[self.columns == column] = np.roll(shifts, 1)
            last_shifts[column] = shifts[-1]
        starts = np.searchsorted(self.rows, np.arange(self.rows[-1] + 2))
        offsets = (self.shifts - previous) % self.Z
        final_offsets = (self.shifts - last_shifts[self.columns]) % self.Z
        tables = starts, self.columns, self.shifts, offsets, last_shifts, final_offsets
        return tuple(np.array(table, np.intp) for table in tables)
