"""An upper bound on the diversity order at any size, from light and periodic error patterns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations, islice

import numpy as np

from vocdm._checks import Array
from vocdm.analysis.diversity.patterns import Differences, differences, is_first_turn
from vocdm.analysis.error_rates.pairwise import error_rank
from vocdm.analysis.patterns import all_digits
from vocdm.model import constellations
from vocdm.model.channel import BEMChannel
from vocdm.model.constellations import Constellation
from vocdm.model.waveforms import Waveform, check_link

_ENTRIES_A_FAMILY = 2_500_000  # of C; enough for all nearest-neighbour errors in four of twelve QPSK symbols


@dataclass(frozen=True, eq=False)
class DiversityUpperBound:
    """G_d is at most ``upper_bound``, and may be lower: only ``patterns_tried`` patterns were examined.

    ``witnesses`` maps each rank that was met to the lightest pattern found with it.
    """

    upper_bound: int
    witnesses: dict[int, Array]
    patterns_tried: int
    _dominant: Array = field(repr=False)
    waveform: Waveform | None = None
    channel: BEMChannel | None = None
    constellation: Constellation | None = None


def search_diversity(
    waveform: Waveform, channel: BEMChannel, constellation: str | Constellation
) -> DiversityUpperBound:
    """Try errors in up to four symbols, and errors that repeat along the block, within about a second.

    >>> from vocdm import VOCDM
    >>> search_diversity(VOCDM(4, 8), BEMChannel(1, 1), "qpsk").upper_bound
    3
    """
    check_link(waveform, channel)
    alphabet = constellations.constellation(constellation)
    errors, K = differences(alphabet), waveform.K
    digits = np.concatenate([light_patterns(K, channel.rho, errors), *_periodic(K, channel.rho, errors)])
    batches = np.array_split(digits, min(len(digits), digits.size * channel.rho // 2**18 + 1))
    ranks = np.concatenate([error_rank(waveform, channel, errors.values[batch]) for batch in batches])

    weights = np.count_nonzero(digits, axis=1)
    lightest_first = np.argsort(weights, kind="stable")
    met, first = np.unique(ranks[lightest_first], return_index=True)
    witnesses = dict(zip(met.tolist(), errors.values[digits[lightest_first[first]]], strict=True))
    dominant = digits[ranks <= min(ranks[weights == 1].min(), min(K, channel.rho) - 1)]
    return DiversityUpperBound(min(witnesses), witnesses, len(digits), dominant, waveform, channel, alphabet)


def _digits_within(errors: Differences, reach: float) -> int:
    """Count the digits, zero too, that are at most ``reach`` times the minimum distance."""
    return int(np.sum(np.abs(errors.values) <= reach * abs(errors.values[1]) + 1e-9))


def _budget(K: int, rho: int) -> int:
    return max(_ENTRIES_A_FAMILY // (K * rho), 16)


def light_patterns(K: int, rho: int, errors: Differences) -> Array:
    """List small errors in up to four symbols; in a long block, those nearest its start."""
    patterns = []
    for weight in range(1, min(K, 4) + 1):
        choices = _digits_within(errors, 2 if weight <= 2 else 1) - 1
        values = all_digits(weight, choices) + 1
        values = values[is_first_turn(values, errors)]
        supports = np.array(list(islice(combinations(range(K), weight), max(_budget(K, rho) // len(values), 1))))
        digits = np.zeros((len(supports), len(values), K), np.uint8)
        np.put_along_axis(digits, supports[:, None, :], values[None], axis=2)
        patterns.append(digits.reshape(-1, K))
    return np.concatenate(patterns)


def _periodic(K: int, rho: int, errors: Differences) -> Iterator[Array]:
    """Short runs, or one symbol in a long run, repeated with a turn by a unit each time."""
    turns = np.array([errors.turned.get(power, errors.turned[0]) for power in range(4)])
    for period in (period for period in range(1, K) if K % period == 0):
        bases = (_digits_within(errors, reach) for reach in (1.5, 1))
        base = next((base for base in bases if base**period <= _budget(K, rho)), None)
        runs = all_digits(period, base) if base else np.eye(1, period, dtype=np.uint8)
        runs = runs[is_first_turn(runs, errors)]
        for power in errors.turned:
            yield turns[power * (np.arange(K) // period) % 4, np.tile(runs, K // period)]
