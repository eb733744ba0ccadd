"""Numbered batches of random draws, which every link of a comparison meets alike, at any SNR."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from vocdm._checks import MAX_SNR_DB, Array
from vocdm.analysis.runs.checkpoint import Checkpoint
from vocdm.analysis.runs.parallel import results_in_order

GROUPS = 16  # A batch's errors are kept as this many sums, whose scatter gives the intervals.
SCORING, CHOOSING = 1, 2  # The two streams of batches are independent.
_GROWTH = 1.08
_LATER_BATCHES = 112  # They hold some 200,000 errors, and no search goes beyond them.


class Point(NamedTuple):
    """One batch, sent at one SNR."""

    stream: int
    batch: int
    snr_db: float


@dataclass(eq=False)
class Entrant:
    """A link, and the errors that have been counted for it."""

    link: Any
    trial: Any
    saved: Checkpoint
    backoff_db: float = 0.0
    refusal: Exception | None = None

    def errors(self, point: Point) -> Array:
        """Return each group's lost frames or, without a code, the sum of its frames' shares of wrong bits."""
        return np.array(self.saved.state[_name(point)]) / (1 if self.link.is_coded else self.link.message_bits)


class Batches:
    """The sizes of the batches, and the work of sending them.

    The first few grow quickly from a handful of frames, which is enough to see that an SNR is far too low. These
    ``opening`` batches hold about five errors at the rate sought. The later ones grow slowly.
    """

    def __init__(self, errors_a_frame: float, largest_chunk: int, seed: int, n_jobs: int | None, bar: tqdm) -> None:
        usual = max(3.2 / errors_a_frame, largest_chunk / 32, 2 * GROUPS)
        probes = [usual / 2 / 8**power for power in range(int(math.log(usual / GROUPS / 2, 8)), -1, -1)]
        sizes = [*probes, *(usual * _GROWTH**power for power in range(_LATER_BATCHES))]
        self.sizes = [GROUPS * round(size / GROUPS) for size in sizes]
        self.opening = len(probes) + 1
        self._chunk = largest_chunk
        self._seed = seed
        self._n_jobs = n_jobs
        self._bar = bar

    def describe(self) -> dict[str, Any]:
        return {"sizes": self.sizes, "chunk": self._chunk, "seed": self._seed}

    def send(self, wanted: Iterable[tuple[Entrant, Point]]) -> None:
        """Count the errors that are not known yet, side by side. An entrant that is refused is marked so."""
        missing = [(who, point) for who, point in dict.fromkeys(wanted) if _name(point) not in who.saved.state]
        tasks = (
            (who.trial, who.link.is_coded, self._seed, point, start, min(self._chunk, self.sizes[point.batch] - start))
            for who, point in missing
            for start in self._starts(point)
        )
        with results_in_order(_count, tasks, self._n_jobs) as results:
            for who, point in missing:
                sums = np.zeros(GROUPS, int)
                for _ in self._starts(point):
                    if isinstance(outcome := next(results), Exception):
                        who.refusal = who.refusal or outcome
                    else:
                        sums += outcome
                if not who.refusal:
                    who.saved.state[_name(point)] = sums.tolist()
                    who.saved.save_now_and_then()
                self._bar.update(self.sizes[point.batch])
            next(results, None)  # Workers are shut down unless their results are read to the end.

    def _starts(self, point: Point) -> range:
        return range(0, self.sizes[point.batch], self._chunk)


def _name(point: Point) -> str:
    return ":".join(map(str, point))


def _count(trial: Any, is_coded: bool, seed: int, point: Point, start: int, frames: int) -> Array | Exception:
    draws = np.random.SeedSequence(seed, spawn_key=(point.stream, point.batch, start))
    snr_db = min(max(point.snr_db, -MAX_SNR_DB), MAX_SNR_DB)
    try:
        wrong = trial.wrong_bits(frames, snr_db, np.random.Generator(np.random.SFC64(draws)))
    except trial.refusals as error:
        return error
    lost = np.flatnonzero(wrong)
    return np.bincount((start + lost) % GROUPS, None if is_coded else wrong[lost], GROUPS).astype(int)
