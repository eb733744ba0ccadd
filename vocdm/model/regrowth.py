"""Spectral regrowth: the power that Rapp's amplifier leaks into the neighbouring bands, at each back-off.

Rapp's model of a solid-state amplifier is y = x / (1 + |x|^2p)^(1/2p), where p is the smoothness.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from vocdm._checks import Array
from vocdm.model.constellations import Constellation, random_labels
from vocdm.model.frame import Frame
from vocdm.model.pulse import phase_responses, response
from vocdm.model.waveforms import Waveform

OVERSAMPLING = 8
MAX_BACKOFF_DB = 60
MAX_ACLR_DB = 300
SCOUTING_SYMBOLS = 2**14
_SYMBOLS_AT_ONCE = 2**11
_BRACKET_DB = 0.5
# The amplifier's gain is tabulated at these powers. The steps add noise 50 dB below the distortion.
_STEP_DB = 0.02
_LOWEST_STEP = -5000
_LEVELS_DB = np.arange(_LOWEST_STEP, 4001) * _STEP_DB


def rapp_log_gain(input_db: Array, smoothness: float) -> Array:
    """Return ln |y/x| for input powers in dB above saturation. It keeps its digits however small it is."""
    return -np.logaddexp(0, smoothness * np.log(10) / 10 * input_db) / (2 * smoothness)


class OperatingPoint(NamedTuple):
    """The back-offs at the amplifier's input and output, and the leakage ratio there."""

    input_db: float
    output_db: float
    aclr_db: float

    @classmethod
    def of(cls, input_db: float, total: float, own: float, leaked: float) -> "OperatingPoint":
        # Single precision cannot square less leakage than this, so no more is claimed.
        leakage = max(leaked / own if own else 0, 10 ** (-MAX_ACLR_DB / 10))
        return cls(input_db, -10 * math.log10(total) if total else 0.0, -10 * math.log10(leakage))


Measure = Callable[[Sequence[float]], list[OperatingPoint]]  # the operating point at each input back-off


def find_operating_point(measure: Measure, quantity: str, target: float, guess_db: float) -> OperatingPoint:
    """Find where "aclr_db" or "output_db" passes the target: bracket it, narrow the bracket, and interpolate."""
    reach = _BRACKET_DB
    loud, quiet = measure([guess_db - reach / 2, guess_db + reach / 2])
    while getattr(loud, quantity) > target:
        if loud.input_db <= -MAX_BACKOFF_DB:
            return loud._replace(output_db=0.0)
        quiet = loud
        (loud,) = measure([max(loud.input_db - reach, -MAX_BACKOFF_DB)])
        reach *= 2
    while getattr(quiet, quantity) <= target:
        if quiet.input_db >= MAX_BACKOFF_DB:
            return quiet._replace(output_db=math.inf)
        loud = quiet
        (quiet,) = measure([min(quiet.input_db + reach, MAX_BACKOFF_DB)])
        reach *= 2
    while True:
        gap = OperatingPoint(*np.subtract(quiet, loud).tolist())
        is_straight = gap.input_db < 1.01 * _BRACKET_DB and gap.aclr_db < 3  # a sharp amplifier makes it steep
        if is_straight or gap.output_db < 0.02:
            share = (target - getattr(loud, quantity)) / getattr(gap, quantity)
            return OperatingPoint(*(start + share * step for start, step in zip(loud, gap, strict=True)))
        (middle,) = measure([loud.input_db + gap.input_db / 2])
        loud, quiet = (loud, middle) if getattr(middle, quantity) > target else (middle, quiet)


@dataclass(frozen=True)
class Transmitter:
    waveform: Waveform
    alphabet: Constellation
    roll_off: float
    smoothness: float
    frame: Frame | None  # if it has pilots

    def random_blocks(self, first: int, blocks: int, rng: np.random.Generator) -> Array:
        """Modulate random data. The frame's blocks take turns from the ``first`` on, each with its pilots."""
        s = self.alphabet.points[random_labels((blocks, self.waveform.K), self.alphabet, rng)]
        if self.frame:
            in_frame = np.arange(first, first + blocks) % self.frame.blocks
            s = self.frame.pilots[in_frame] + self.frame.amplitudes[in_frame] * s
        return self.waveform.modulate(s)

    def amplified(self, u: Array, input_db: float) -> Array:
        """Pass blocks (..., K) through the pulse, the amplifier and the matched filter, up to a constant gain."""
        to_phases = _filters(self.waveform.K, self.roll_off)[1]
        blocks = u.reshape(-1, self.waveform.K)
        gains = np.exp(rapp_log_gain(_LEVELS_DB - input_db, self.smoothness)).astype(np.complex64)
        amplified = np.empty(blocks.shape, complex)
        batch = math.ceil(_SYMBOLS_AT_ONCE / self.waveform.K)
        for start in range(0, len(blocks), batch):
            x = fft.ifft(to_phases * fft.fft(blocks[start : start + batch].astype(np.complex64)), overwrite_x=True)
            x *= gains.take(_table_positions(x), mode="clip")
            amplified[start : start + batch] = fft.ifft((fft.fft(x, overwrite_x=True) * to_phases.conj()).mean(axis=0))
        return amplified.reshape(u.shape)

    def band_powers(self, inputs_db: Sequence[float], first: int, blocks: int, rng: np.random.Generator) -> Array:
        """For each input back-off, sum over blocks the output's whole power, that in its band, and that beside it.

        Only the distortion goes through the table and the FFT, so single precision holds even where it is faint.
        The signal is held as its phases, (OVERSAMPLING, blocks, K), since short FFTs stay in the cache.
        """
        K = self.waveform.K
        pulse, to_phases, delays = _filters(K, self.roll_off)
        levels_db = _LEVELS_DB - np.array(inputs_db)[:, None]
        log_gains = rapp_log_gain(levels_db, self.smoothness)
        at_mean_power = log_gains[:, [-_LOWEST_STEP]]
        excess_gains = np.expm1(log_gains - at_mean_power).astype(np.complex64)

        densities = np.zeros((len(inputs_db), OVERSAMPLING, 2 * K))
        batch = math.ceil(_SYMBOLS_AT_ONCE / K)
        for start in range(0, blocks, batch):
            u = self.random_blocks(first + start, min(batch, blocks - start), rng)
            block_spectrum = fft.fft(u.astype(np.complex64), norm="forward")
            x = fft.ifft(to_phases * block_spectrum, norm="forward", overwrite_x=True)
            steps = _table_positions(x)
            clean = pulse * block_spectrum
            for density, excess_gain in zip(densities, excess_gains, strict=True):
                distortion = excess_gain.take(steps, mode="clip")
                distortion *= x
                distortion = fft.fft(distortion, norm="forward", overwrite_x=True)
                distortion *= delays
                spectrum = fft.fft(distortion, axis=0, norm="forward", overwrite_x=True)  # line mK + k is [m, :, k]
                spectrum[-1] += clean[0]
                spectrum[0] += clean[1]
                parts = spectrum.view(np.float32)
                density += np.einsum("mbk,mbk->mk", parts, parts)
        powers = (densities[..., ::2] + densities[..., 1::2]).reshape(len(inputs_db), -1)
        scale = np.exp(2 * at_mean_power) * 10 ** (levels_db[:, [-_LOWEST_STEP]] / 10)
        return scale * np.einsum("ik,bk->ib", powers, _bands(K, self.roll_off))


@lru_cache(maxsize=1)
def _filters(K: int, roll_off: float) -> list[Array]:
    """The pulse below and above 0 Hz, its phases, and the turns that line up the phases' spectra."""
    pulse = response(np.arange(-K, K), K, roll_off).reshape(2, 1, K)
    to_phases = phase_responses(K, OVERSAMPLING, roll_off)[:, None]
    delays = np.exp(-2j * np.pi * np.arange(OVERSAMPLING)[:, None, None] * np.arange(K) / (OVERSAMPLING * K))
    return [part.astype(np.complex64) for part in (pulse, to_phases, delays)]


@lru_cache(maxsize=1)
def _bands(K: int, roll_off: float) -> Array:
    """Each spectral line's weight in the whole power, in the band's own, and in the mean of its neighbours'."""
    lines = fft.ifftshift(np.arange(OVERSAMPLING * K) - OVERSAMPLING * K // 2)
    band = np.floor(np.round(lines / (K * (1 + roll_off)) + 0.5, 12))  # a line on an edge goes to the band above it
    is_own = (band == 0) | (response(lines, K, roll_off) > 1e-6)
    return np.array([np.ones(len(lines)), is_own, ((np.abs(band) == 1) & ~is_own) / 2])


def _table_positions(x: Array) -> Array:
    levels = np.abs(x)
    np.log(np.maximum(levels, 1e-9, out=levels), out=levels)
    levels *= 20 / math.log(10) / _STEP_DB
    levels += 0.5 - _LOWEST_STEP
    return levels.astype(np.intp)
