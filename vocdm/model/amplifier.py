"""A power amplifier as a part of a link."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from vocdm import _checks
from vocdm._checks import Array
from vocdm.model.constellations import Constellation
from vocdm.model.frame import Frame
from vocdm.model.pulse import check_roll_off
from vocdm.model.regrowth import MAX_BACKOFF_DB, SCOUTING_SYMBOLS, OperatingPoint, Transmitter, find_operating_point
from vocdm.model.waveforms import fourier_factors

_SYMBOLS = 2**17  # on which the operating point is found


class AmplifierReport(NamedTuple):
    """The output back-off, the adjacent-channel leakage ratio, and the error vector magnitude (0.1 is 10 %)."""

    backoff_db: float
    aclr_db: float
    evm: float


@dataclass(frozen=True)
class Amplifier:
    """Rapp's amplifier, at the output back-off ``backoff_db``, or at the least that meets the limit ``aclr_db``.

    Each block is shaped and amplified as in :func:`required_backoff`, and then passes the matched filter. The result
    is scaled to unit power, so the SNR keeps its meaning, and :func:`compare` adds the back-off to it. The receiver
    knows the mean gain, and counts the distortion as noise.

    >>> from vocdm import AWGN, OFDM, Link
    >>> amplifier = Amplifier(backoff_db=3)
    >>> round(amplifier.measure(Link(OFDM(256), AWGN(), "16qam")).evm, 2)
    0.17
    """

    backoff_db: float | None = None
    aclr_db: float | None = None
    roll_off: float = 0.22
    smoothness: float = 2

    def __post_init__(self) -> None:
        if (self.backoff_db is None) == (self.aclr_db is None):
            given = "neither" if self.aclr_db is None else "both"
            raise ValueError(f"an Amplifier takes either backoff_db or the leakage limit aclr_db, got {given}")
        name = "backoff_db" if self.aclr_db is None else "aclr_db"
        object.__setattr__(self, name, _checks.number(name, getattr(self, name), 0))
        object.__setattr__(self, "roll_off", check_roll_off(self.roll_off))
        object.__setattr__(self, "smoothness", _checks.number("smoothness", self.smoothness, 0.5))
        _checks.at_most("backoff_db", self.backoff_db, MAX_BACKOFF_DB)

    def __str__(self) -> str:
        setting = f"{self.backoff_db:g} dB back-off" if self.aclr_db is None else f"{self.aclr_db:g} dB ACLR"
        pulse = f", roll-off {self.roll_off:g}" * (self.roll_off != Amplifier.roll_off)
        return f"amplifier at {setting}{pulse}" + f", smoothness {self.smoothness:g}" * (self.smoothness != 2)

    def measure(self, link: Any) -> AmplifierReport:
        """Return ``(backoff_db, aclr_db, evm)`` for the signal of a :class:`Link`, from 2¹⁷ random symbols."""
        if not hasattr(link, "_layout"):
            raise ValueError(f"link must be a Link, got {link!r:.80}")
        return drive(self, link._layout, link.constellation).report


@dataclass(frozen=True)
class DrivenAmplifier:
    """An amplifier at the level that one signal needs. Its output is ``gain`` times its input, plus distortion."""

    report: AmplifierReport
    transmitter: Transmitter
    input_db: float
    scale: float  # to unit power

    @property
    def gain(self) -> float:
        return 1 / math.hypot(1, self.report.evm)

    def __call__(self, blocks: Array) -> Array:
        return self.scale * self.transmitter.amplified(blocks, self.input_db)


def drive(amplifier: Amplifier, frame: Frame, alphabet: Constellation) -> DrivenAmplifier:
    _checks.at_most("K, with an amplifier,", frame.waveform.K, 2**20)
    piloted = frame if frame.pilots.any() else None
    transmitter = Transmitter(frame.waveform, alphabet, amplifier.roll_off, amplifier.smoothness, piloted)
    # A reader's waveform may change between two calls, so nothing is remembered of it.
    return (_driven if fourier_factors(frame.waveform) else _driven.__wrapped__)(amplifier, transmitter)


@lru_cache(maxsize=256)
def _driven(amplifier: Amplifier, transmitter: Transmitter) -> DrivenAmplifier:
    turn = transmitter.frame.blocks if transmitter.frame else 1  # whole frames, so that the pilots get their share
    few, many = (turn * math.ceil(count / (turn * transmitter.waveform.K)) for count in (SCOUTING_SYMBOLS, _SYMBOLS))

    def measure(blocks: int, inputs_db: Sequence[float]) -> list[OperatingPoint]:
        powers = transmitter.band_powers(inputs_db, 0, blocks, np.random.default_rng(0)) / blocks
        return [OperatingPoint.of(input_db, *row) for input_db, row in zip(inputs_db, powers, strict=True)]

    quantity = "output_db" if amplifier.aclr_db is None else "aclr_db"
    target = amplifier.backoff_db or amplifier.aclr_db or 0.0
    rough = find_operating_point(partial(measure, few), quantity, target, 6.0)
    point = find_operating_point(partial(measure, many), quantity, target, rough.input_db)
    backoff_db = point.output_db if amplifier.backoff_db is None else amplifier.backoff_db

    sent = transmitter.random_blocks(0, many, np.random.default_rng(0))
    output = transmitter.amplified(sent, point.input_db)
    wanted = np.vdot(sent, output).real / np.vdot(sent, sent).real * sent
    evm = float(np.linalg.norm(output - wanted) / np.linalg.norm(wanted))
    scale = float(np.linalg.norm(sent) / np.linalg.norm(output))
    return DrivenAmplifier(AmplifierReport(backoff_db, point.aclr_db, evm), transmitter, point.input_db, scale)
