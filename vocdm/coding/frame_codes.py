"""The code of one frame: 5G's, split into as many codewords as the payload needs, or a reader's own."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from vocdm import _checks
from vocdm._checks import Array
from vocdm.coding.ldpc import ITERATIONS, LDPC, Decoded, base_graph_for, longest_message

_DECODED_LLR = 30.0  # what the equaliser is told of the bits of a word whose parity checks hold


@dataclass(frozen=True)
class SplitLDPC:
    """Codewords one after another, as (code, count) for each run of equal ones."""

    runs: tuple[tuple[LDPC, int], ...]

    @property
    def k(self) -> int:
        return sum(code.k * count for code, count in self.runs)

    def encode(self, message: Array) -> Array:
        parts = np.split(message, np.cumsum([code.k * count for code, count in self.runs[:-1]], dtype=int), axis=1)
        words = (code.encode(part.reshape(-1, code.k)) for (code, _), part in zip(self.runs, parts, strict=True))
        return np.hstack([word.reshape(len(message), -1) for word in words])

    def decode(self, llr: Array, wants_extrinsic: bool) -> Decoded:
        parts = np.split(llr, np.cumsum([code.n * count for code, count in self.runs[:-1]], dtype=int), axis=1)
        found = []
        for (code, _), part in zip(self.runs, parts, strict=True):
            words = part.reshape(-1, code.n)
            decoded = code._decoded(words, ITERATIONS, True)
            if wants_extrinsic and words.shape != llr.shape:  # a word that ended early has only weak messages yet
                ended = decoded.is_codeword
                decoded.extrinsic[ended] = _DECODED_LLR * np.sign(words[ended] + decoded.extrinsic[ended])
            found.append([field.reshape(len(llr), -1) for field in decoded])
        message, extrinsic, is_codeword = (np.hstack(fields) for fields in zip(*found, strict=True))
        return Decoded(message, extrinsic, np.asarray(is_codeword.all(axis=1)))


@dataclass(frozen=True)
class OwnCode:
    """A reader's code, whose every answer is checked. Nothing tells when it has succeeded."""

    code: Any

    @property
    def k(self) -> int:
        return int(self.code.k)

    def encode(self, message: Array) -> Array:
        return self._answer("encode", message, _checks.bits, self.code.n)

    def decode(self, llr: Array, wants_extrinsic: bool) -> Decoded:
        llr = llr.astype(float)
        extrinsic = self._answer("extrinsic", llr, _checks.llrs, self.code.n) if wants_extrinsic else llr[:, :0]
        return Decoded(self._answer("decode", llr, _checks.bits, self.k), extrinsic, np.zeros(len(llr), bool))

    def _answer(self, method: str, given: Array, check: Any, length: int) -> Array:
        answer = check(f"the answer of code.{method}", getattr(self.code, method)(given.copy()), length)
        if answer.shape != (len(given), length):
            raise ValueError(
                f"code.{method} is given {len(given)} words at once, so it must return shape "
                f"{(len(given), length)}; got {answer.shape}"
            )
        return answer


@dataclass(frozen=True)
class NoCode:
    """Sends the message's bits as they are."""

    k: int

    def encode(self, message: Array) -> Array:
        return message

    def decode(self, llr: Array, wants_extrinsic: bool) -> Decoded:
        return Decoded((llr < 0).view(np.uint8), np.zeros_like(llr), np.zeros(len(llr), bool))


FrameCode = SplitLDPC | OwnCode | NoCode


def frame_code(payload: int | None, code: Any, symbols: int, bits_per_symbol: int, is_iterated: bool) -> FrameCode:
    """Return the code that fills a frame's data symbols."""
    if (payload is None) == (code is None):
        raise ValueError("give either payload, the information bits in a frame, or code, but not both")
    room = f"the frame has {symbols} data symbols of {bits_per_symbol} bit{'s' * (bits_per_symbol > 1)}"
    if code is None:
        payload = _checks.integer("payload", payload, 1)
        if found := split_evenly(payload, symbols, bits_per_symbol):
            return found
        sizes = range(1, min(payload, symbols * bits_per_symbol))
        most = bisect_left(sizes, True, key=lambda size: not split_evenly(size, symbols, bits_per_symbol))
        advice = f"a payload of {most} fits. Lower the payload" if most else "no payload fits. Lengthen the frame"
        raise ValueError(
            f"payload = {payload} bits does not fit: {room}, and with the parity bits that decoding needs, {advice}, "
            "or take a larger constellation"
        )

    needed = ["k", "n", "encode", "decode", *["extrinsic"] * is_iterated]
    if missing := [name for name in needed if not hasattr(code, name)]:
        advice = '; without extrinsic, use receiver="lmmse"' * (missing == ["extrinsic"])
        raise ValueError(f"code must have {', '.join(needed)}, but {code!r:.80} lacks {missing[0]}{advice}")
    _checks.integer("code.k", code.k, 1)
    if _checks.integer("code.n", code.n, 1) != symbols * bits_per_symbol:
        raise ValueError(f"code.n must be {symbols * bits_per_symbol}, since {room}; got {code.n}")
    return SplitLDPC(((code, 1),)) if is_built_in_ldpc(code) else OwnCode(code)


def is_built_in_ldpc(code: Any) -> bool:
    return type(code) is LDPC and not vars(code).keys() & {"encode", "decode", "extrinsic"}


@lru_cache(maxsize=32)
def split_evenly(payload: int, symbols: int, bits_per_symbol: int) -> SplitLDPC | None:
    """Share the payload and the symbols among the fewest codewords that 5G allows. Return None if it does not fit."""
    for count in range(-(-payload // longest_message(1)), symbols + 1):
        sizes = [
            (_share(payload, count, word), _share(symbols, count, word) * bits_per_symbol) for word in range(count)
        ]
        if all(k <= longest_message(base_graph_for(k, n)) for k, n in sizes):
            try:
                return SplitLDPC(tuple((LDPC(*size, bits_per_symbol), len([*run])) for size, run in groupby(sizes)))
            except ValueError:  # the rate is too high
                break
    return None


def _share(total: int, parts: int, index: int) -> int:
    return total // parts + (index < total % parts)
