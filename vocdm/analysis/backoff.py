"""How far a power amplifier must back off to keep a waveform out of the neighbouring bands."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from vocdm import _checks
from vocdm.analysis.runs.checkpoint import Checkpoint
from vocdm.analysis.runs.parallel import check_n_jobs, progress_bar, random_stream, results_in_order
from vocdm.analysis.runs.storage import PathLike
from vocdm.link.description import describe_parts
from vocdm.model import constellations
from vocdm.model.constellations import Constellation
from vocdm.model.frame import Frame, check_frame
from vocdm.model.pulse import check_roll_off
from vocdm.model.regrowth import MAX_ACLR_DB, SCOUTING_SYMBOLS, OperatingPoint, Transmitter, find_operating_point
from vocdm.model.waveforms import Waveform, check_waveform

_DEFAULT_SYMBOLS = 2**18
_SYMBOLS_A_TASK = 2**17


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
    transmitter = Transmitter(waveform, alphabet, check_roll_off(roll_off), smoothness, piloted)

    def measure(blocks: int, shown: bool, inputs_db: Sequence[float]) -> list[OperatingPoint]:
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
        return [OperatingPoint.of(input_db, *row) for input_db, row in zip(inputs_db, powers / blocks, strict=True)]

    def solve() -> float | None:
        # A few blocks find the place, so that as a rule all the blocks are needed only once.
        few = min(blocks, max(SCOUTING_SYMBOLS // K, 1))
        rough = find_operating_point(partial(measure, few, False), "aclr_db", aclr_db, 6.0)
        found = find_operating_point(partial(measure, blocks, progress), "aclr_db", aclr_db, rough.input_db)
        return found.output_db if found.output_db < math.inf else None  # JSON has no infinity

    def describe() -> dict[str, object]:
        link = describe_parts(frame=piloted or waveform, constellation=alphabet)
        return link | {"job": "back-off", "settings": [aclr_db, transmitter.roll_off, smoothness, blocks, seed]}

    backoff_db = Checkpoint(checkpoint, describe).remember("backoff_db", solve)
    return math.inf if backoff_db is None else backoff_db
