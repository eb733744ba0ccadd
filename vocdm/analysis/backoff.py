"""How far a power amplifier must back off to keep a waveform out of the neighbouring bands."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from vocdm import _checks
from vocdm._checks import Array
from vocdm.analysis.descriptions import describe_constellation, describe_frame, describe_waveform
from vocdm.analysis.error_rates.link import random_labels
from vocdm.analysis.runs.checkpoint import Checkpoint
from vocdm.analysis.runs.parallel import check_n_jobs, progress_bar, random_stream, results_in_order
from vocdm.analysis.runs.storage import PathLike
from vocdm.model import constellations
from vocdm.model.amplifier import rapp_log_gain
from vocdm.model.constellations import Constellation
from vocdm.model.frame import Frame, check_frame
from vocdm.model.pulse import check_roll_off, phase_responses, response
from vocdm.model.waveforms import Waveform, check_waveform

OVERSAMPLING = 8
MAX_BACKOFF_DB = 60
MAX_ACLR_DB = 300
_DEFAULT_SYMBOLS = 2**18
_SYMBOLS_A_TASK = 2**17
_SCOUTING_SYMBOLS = 2**14
_SYMBOLS_AT_ONCE = 2**11
_BRACKET_DB = 0.5
# The amplifier's gain is tabulated at these powers. The steps add noise 50 dB below the distortion.
_STEP_DB = 0.02
_LOWEST_STEP = -5000
_HIGHEST_STEP = 4000


def required_backoff(
    waveform: Waveform | Frame,
    constellation: str | Constellation,
    aclr_db: float,
    *,
    roll_off: float = 0.22,
    smoothness: float = 2,
    blocks: int | None = None,
    seed: int = 0,
    n_jobs: int | None = -1,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> float:
    """Estimate the least output back-off, in dB, at which the adjacent-channel leakage ratio reaches ``aclr_db``.

    Random blocks pass through :func:`pulse_shape` at 8 samples a symbol, and then through Rapp's amplifier,
    ``y = x / (1 + |x|^2p)^(1/2p)`` with p the ``smoothness``. The back-off is ``−10 log10 E|y|²``. The leakage ratio
    is the power within ±(1 + roll_off)/2 times the symbol rate, over the mean of the two equally wide bands beside
    it. Each block counts as periodic, so the amplifier is the only cause of leakage: the joins of blocks add none.
    For a :class:`Frame`, its blocks take turns, each with its pilots.

    The answer is 0 if even a saturated amplifier meets the limit. It is infinite if 60 dB of back-off are not
    enough, and for limits of 300 dB or more. By default the ``blocks`` hold 2¹⁸ symbols in all, which is good to
    about 0.05 dB for limits up to 60 dB. Memory does not grow with them.

    >>> from vocdm import SC
    >>> round(required_backoff(SC(400), "qpsk", 30, blocks=100), 1)
    3.1
    """
    frame = check_frame(waveform) if isinstance(waveform, Frame) else None
    waveform = waveform.waveform if isinstance(waveform, Frame) else waveform
    piloted = frame if frame and frame.pilots.any() else None
    check_waveform(waveform)
    check_n_jobs(n_jobs)
    alphabet = constellations.constellation(constellation)
    seed = _checks.integer("seed", seed, 0)
    K = waveform.K
    _checks.at_most("K", K, 2**20)
    is_infinite = isinstance(aclr_db, float) and aclr_db == math.inf
    aclr_db = MAX_ACLR_DB if is_infinite else _checks.number("aclr_db", aclr_db, 0)
    smoothness = _checks.number("smoothness", smoothness, 0.5)
    blocks = math.ceil(_DEFAULT_SYMBOLS / K) if blocks is None else _checks.integer("blocks", blocks, 1)
    transmitter = _Transmitter(waveform, alphabet, check_roll_off(roll_off), smoothness, piloted)

    def measure(blocks: int, shown: bool, inputs_db: Sequence[float]) -> list[_OperatingPoint]:
        size = math.ceil(_SYMBOLS_A_TASK / K)
        powers = np.zeros((len(inputs_db), 3))
        starts = range(0, blocks, size)
        tasks = ((inputs_db, start, min(size, blocks - start), random_stream(seed, start // size)) for start in starts)
        with (
            progress_bar(shown, f"back-off of {waveform}", "blocks", blocks) as bar,
            results_in_order(transmitter.band_powers, tasks, n_jobs) as results,
        ):
            for start, part in zip(starts, results, strict=True):
                powers += part
                bar.update(min(size, blocks - start))
        return [_OperatingPoint.of(input_db, *row) for input_db, row in zip(inputs_db, powers / blocks, strict=True)]

    def solve() -> float | None:
        # A few blocks find the place, so that as a rule all the blocks are needed only once.
        rough = _crossing(partial(measure, min(blocks, max(_SCOUTING_SYMBOLS // K, 1)), False), aclr_db, 6.0)
        backoff_db = _crossing(partial(measure, blocks, progress), aclr_db, rough.input_db).output_db
        return backoff_db if backoff_db < math.inf else None  # JSON has no infinity

    def describe() -> dict[str, object]:
        link = {"waveform": describe_waveform(waveform), "constellation": describe_constellation(alphabet)}
        link |= {"frame": describe_frame(piloted)} if piloted else {}
        return link | {"job": "back-off", "settings": [aclr_db, transmitter.roll_off, smoothness, blocks, seed]}

    backoff_db = Checkpoint(checkpoint, describe).remember("backoff_db", solve)
    return math.inf if backoff_db is None else backoff_db


class _OperatingPoint(NamedTuple):
    """The back-offs at the amplifier's input and output, and the leakage ratio there."""

    input_db: float
    output_db: float
    aclr_db: float

    @classmethod
    def of(cls, input_db: float, total: float, own: float, leaked: float) -> "_OperatingPoint":
        # Single precision cannot square less leakage than this, so no more is claimed.
        leakage = max(leaked / own if own else 0, 10 ** (-MAX_ACLR_DB / 10))
        return cls(input_db, -10 * math.log10(total) if total else 0.0, -10 * math.log10(leakage))


def _crossing(
    measure: Callable[[Sequence[float]], list[_OperatingPoint]], aclr_db: float, guess_db: float
) -> _OperatingPoint:
    """Find where the leakage ratio passes the limit: bracket it, narrow the bracket, and interpolate."""
    reach = _BRACKET_DB
    loud, quiet = measure([guess_db - reach / 2, guess_db + reach / 2])
    while loud.aclr_db > aclr_db:
        if loud.input_db <= -MAX_BACKOFF_DB:
            return loud._replace(output_db=0.0)
        quiet = loud
        (loud,) = measure([max(loud.input_db - reach, -MAX_BACKOFF_DB)])
        reach *= 2
    while quiet.aclr_db <= aclr_db:
        if quiet.input_db >= MAX_BACKOFF_DB:
            return quiet._replace(output_db=math.inf)
        loud = quiet
        (quiet,) = measure([min(quiet.input_db + reach, MAX_BACKOFF_DB)])
        reach *= 2
    while True:
        gap = _OperatingPoint(*np.subtract(quiet, loud).tolist())
        is_straight = gap.input_db < 1.01 * _BRACKET_DB and gap.aclr_db < 3  # a sharp amplifier makes it steep
        if is_straight or gap.output_db < 0.02:
            share = (aclr_db - loud.aclr_db) / gap.aclr_db
            return _OperatingPoint(*(start + share * step for start, step in zip(loud, gap, strict=True)))
        (middle,) = measure([loud.input_db + gap.input_db / 2])
        loud, quiet = (loud, middle) if middle.aclr_db > aclr_db else (middle, quiet)


@dataclass(frozen=True)
class _Transmitter:
    waveform: Waveform
    alphabet: Constellation
    roll_off: float
    smoothness: float
    frame: Frame | None  # if it has pilots

    def band_powers(self, inputs_db: Sequence[float], first: int, blocks: int, rng: np.random.Generator) -> Array:
        """For each input back-off, sum over blocks the output's whole power, that in its band, and that beside it.

        Only the distortion goes through the table and the FFT, so single precision holds even where it is faint.
        The signal is held as its phases, (OVERSAMPLING, blocks, K), since short FFTs stay in the cache.
        """
        K = self.waveform.K
        pulse, to_phases, delays = _filters(K, self.roll_off)
        levels_db = np.arange(_LOWEST_STEP, _HIGHEST_STEP + 1) * _STEP_DB - np.array(inputs_db)[:, None]
        log_gains = rapp_log_gain(levels_db, self.smoothness)
        at_mean_power = log_gains[:, [-_LOWEST_STEP]]
        excess_gains = np.expm1(log_gains - at_mean_power).astype(np.complex64)

        densities = np.zeros((len(inputs_db), OVERSAMPLING, 2 * K))
        batch = math.ceil(_SYMBOLS_AT_ONCE / K)
        for start in range(0, blocks, batch):
            s = self.alphabet.points[random_labels((min(batch, blocks - start), K), self.alphabet, rng)]
            if self.frame:
                in_frame = np.arange(first + start, first + start + len(s)) % self.frame.blocks
                s = self.frame.pilots[in_frame] + self.frame.amplitudes[in_frame] * s
            block_spectrum = fft.fft(self.waveform.modulate(s).astype(np.complex64), norm="forward")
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
