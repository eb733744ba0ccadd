"""The LDPC code of 5G, as 3GPP TS 38.212 defines it in sections 5.3.2 and 5.4.2."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.coding.graphs import CORE_ROWS, LIFTING_SETS, MESSAGE_COLUMNS, LiftedGraph
from vocdm.model.subclasses import ByValue, built_in

ITERATIONS = 20
MAX_N = 2**24
_ALL_COLUMNS = {1: 68, 2: 52}
_LARGEST_LLR = 1e4
_CERTAIN = 1e6  # stands for an infinite LLR; all of a bit's checks together cannot overrule it


class Decoded(NamedTuple):
    """Messages (words, k), extrinsic LLRs (words, n), and whether each word satisfies its parity checks."""

    message: Array
    extrinsic: Array
    is_codeword: Array


def base_graph_for(k: int, n: int) -> int:
    return 2 if k <= 292 or (k <= 3824 and k / n <= 0.67) or k / n <= 0.25 else 1


def longest_message(base_graph: int) -> int:
    return MESSAGE_COLUMNS[base_graph] * max(LIFTING_SETS)


@built_in
class LDPC(ByValue):
    """5G's code for k message bits in n sent bits, with redundancy version 0 and no CRC.

    The message is filled up with zeros, which are not sent; nor are its first 2Z bits. If n is longer than the
    codeword, bits are repeated. The bit interleaver serves symbols of ``bits_per_symbol`` bits. An LLR is
    log P(0)/P(1), and may be infinite.

    >>> code = LDPC(100, 200)
    >>> message = np.arange(100) % 2
    >>> llr = 4.0 - 8.0 * code.encode(message)
    >>> llr[::10] = 0
    >>> bool((code.decode(llr) == message).all())
    True
    """

    def __init__(self, k: int, n: int, bits_per_symbol: int = 1) -> None:
        self._k = k = _checks.integer("k", k, 1)
        self._n = n = _checks.integer("n", n, 2)
        self._bits_per_symbol = _checks.integer("bits_per_symbol", bits_per_symbol, 1)
        if not k < n <= MAX_N:
            raise ValueError(f"n must be above k and at most {MAX_N:,}, got k = {k} and n = {n}")
        if n % self.bits_per_symbol:
            raise ValueError(f"n must be a multiple of bits_per_symbol = {self.bits_per_symbol}, got {n}")
        base_graph = base_graph_for(k, n)
        if k > (limit := longest_message(base_graph)):
            raise ValueError(
                f"k must be at most {limit} at the rate {k / n:.3g}, got {k}; simulate_bler splits a longer payload"
            )

        used_columns = 22 if base_graph == 1 else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
        Z = min(size for size in LIFTING_SETS if used_columns * size >= k)
        self._fillers = slice(k, MESSAGE_COLUMNS[base_graph] * Z)
        bits = np.arange(_ALL_COLUMNS[base_graph] * Z)
        self._sendable = bits[(bits >= 2 * Z) & ((bits < k) | (bits >= self._fillers.stop))][:n]
        self._graph = LiftedGraph(base_graph, Z, self._sendable[-1] // Z + 1)
        self._positions = np.resize(self._sendable, n).reshape(self.bits_per_symbol, -1).T.ravel()

        lacks_core_bits = self._sendable[-1] + 1 < self._fillers.stop + CORE_ROWS * Z
        if lacks_core_bits and not self._decoded(np.full((1, n), np.inf), ITERATIONS, True).is_codeword[0]:
            raise ValueError(f"k = {k} and n = {n} leave too few parity bits to decode even without noise; raise n")

    def __repr__(self) -> str:
        return f"LDPC({self.k}, {self.n}, bits_per_symbol={self.bits_per_symbol})"

    def _value(self) -> tuple[int, ...]:
        return self.k, self.n, self.bits_per_symbol

    @property
    def k(self) -> int:
        """The bits in a message."""
        return self._k

    @property
    def n(self) -> int:
        """The bits that are sent."""
        return self._n

    @property
    def bits_per_symbol(self) -> int:
        """The rows of the bit interleaver."""
        return self._bits_per_symbol

    def encode(self, message: ArrayLike) -> Array:
        """Map bits (..., k) to bits (..., n)."""
        message = _checks.bits("message", message, self.k)
        filled = np.zeros((message.size // self.k, self._fillers.stop), np.uint8)
        filled[:, : self.k] = message.reshape(-1, self.k)
        word = self._graph.encode(filled.reshape(-1, self._graph.message_columns, self._graph.Z))
        return self._flat(word).take(self._positions, axis=1).reshape(*message.shape[:-1], self.n)

    def decode(self, llr: ArrayLike, iterations: int = ITERATIONS) -> Array:
        """Map LLRs (..., n) to bits (..., k), by layered sum-product decoding that ends once the checks hold."""
        llr = _checks.llrs("llr", llr, self.n)
        found = self._decoded(llr.reshape(-1, self.n), _checks.integer("iterations", iterations, 1), True)
        return found.message.reshape(*llr.shape[:-1], self.k)

    def extrinsic(self, llr: ArrayLike, iterations: int = ITERATIONS) -> Array:
        """Return what the code adds to each LLR, after all the iterations: (..., n) to (..., n). It is finite."""
        llr = _checks.llrs("llr", llr, self.n)
        found = self._decoded(llr.reshape(-1, self.n), _checks.integer("iterations", iterations, 1), False)
        return found.extrinsic.astype(float).reshape(llr.shape)

    def _flat(self, columns: Array) -> Array:
        return columns.reshape(len(columns), self._graph.width * self._graph.Z)

    def _decoded(self, llr: Array, iterations: int, stops_early: bool) -> Decoded:
        _checks.at_most("iterations", iterations, 2**63 - 1)
        received = np.clip(llr, -_LARGEST_LLR, _LARGEST_LLR).astype(np.float32, copy=False)
        if (is_infinite := np.isinf(llr)).any():
            received[is_infinite] *= _CERTAIN / _LARGEST_LLR
        by_symbol = received.reshape(len(llr), self.n // self.bits_per_symbol, self.bits_per_symbol)
        selected = by_symbol.swapaxes(1, 2).reshape(llr.shape)

        columns = np.zeros((len(llr), self._graph.width, self._graph.Z), np.float32)
        channel = self._flat(columns)
        channel[:, self._fillers] = _CERTAIN
        for start in range(0, self.n, len(self._sendable)):  # the LLRs of a repeated bit add up
            lap = selected[:, start : start + len(self._sendable)]
            systematic = min(max(self.k - 2 * self._graph.Z, 0), lap.shape[1])
            channel[:, self._sendable[0] :][:, :systematic] += lap[:, :systematic]
            channel[:, self._fillers.stop :][:, : lap.shape[1] - systematic] += lap[:, systematic:]

        from_checks, is_codeword = self._graph.decode(columns, iterations, stops_early)
        from_checks = self._flat(from_checks)
        message = (channel[:, : self.k] + from_checks[:, : self.k] < 0).view(np.uint8)
        extrinsic = from_checks.take(self._positions, axis=1)
        if self.n > len(self._sendable):
            extrinsic += channel.take(self._positions, axis=1) - received
        return Decoded(message, extrinsic, is_codeword)
