"""An upper bound on the diversity order at any size, from light and periodic error patterns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations, islice

import numpy as np

from vocdm._checks import Array
from vocdm.analysis.diversity.error_matrices import are_nonzero, error_matrix, singular_values
from vocdm.analysis.diversity.error_patterns import Differences, all_digits, differences, is_first_turn
from vocdm.analysis.diversity.grams import Grams
from vocdm.model import constellations
from vocdm.model.bem import BEMChannel, require_bem
from vocdm.model.constellations import Constellation
from vocdm.model.waveforms import Waveform, check_link

_ENTRIES_A_FAMILY = 2_500_000  # of C; enough for all nearest-neighbour errors in four of twelve QPSK symbols
_MOST_CHOICES = 64, 16  # the smallest differences that a light error takes, in up to two symbols and in more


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
    channel = require_bem(channel, "search_diversity")
    alphabet = constellations.constellation(constellation)
    errors = differences(alphabet)
    K = waveform.K
    paths = int(channel.has_power.sum())
    digits = trial_patterns(K, paths, errors)
    matrices = (error_matrix(waveform, channel, errors.values[batch]) for batch in batches(digits, paths))
    ranks = np.concatenate([ranks_of(C[..., channel.has_power]) for C in matrices])

    weights = np.count_nonzero(digits, axis=1)
    lightest_first = np.argsort(weights, kind="stable")
    met, first = np.unique(ranks[lightest_first], return_index=True)
    witnesses = dict(zip(met.tolist(), errors.values[digits[lightest_first[first]]], strict=True))
    dominant = digits[ranks <= min(ranks[weights == 1].min(), min(K, paths) - 1)]
    return DiversityUpperBound(min(witnesses), witnesses, len(digits), dominant, waveform, channel, alphabet)


def ranks_of(C: Array) -> Array:
    """Leave to the SVD only the matrices that are not plainly of full rank."""
    grams = Grams.of([C])
    ranks = np.full(len(C), min(C.shape[1:]))
    is_unclear = ~(grams.pivots(-1e-8 * grams.diagonal.sum(axis=0)) > 0).all(axis=0)
    ranks[is_unclear] = are_nonzero(singular_values(C[is_unclear])).sum(axis=1)
    return ranks


def batches(digits: Array, rho: int) -> list[Array]:
    """Split patterns so that the C of each batch stay in the processor's cache."""
    return np.array_split(digits, max(min(len(digits), digits.size * rho // 2**16), 1))


def trial_patterns(K: int, rho: int, errors: Differences) -> Array:
    return np.concatenate([light_patterns(K, rho, errors), *_periodic(K, rho, errors)])


def _digits_within(errors: Differences, reach: float) -> int:
    """Count the digits, zero too, that are at most ``reach`` times the minimum distance."""
    return int(np.sum(np.abs(errors.values) <= reach * abs(errors.values[1]) + 1e-9))


def _budget(K: int, rho: int) -> int:
    return max(_ENTRIES_A_FAMILY // (K * rho), 16)


def light_patterns(K: int, rho: int, errors: Differences) -> Array:
    """List small errors in up to four symbols; in a long block, those nearest its start."""
    patterns = []
    for weight in range(1, min(K, 4) + 1):
        choices = min(_digits_within(errors, 2 if weight <= 2 else 1) - 1, _MOST_CHOICES[weight > 2])
        values = all_digits(weight, choices).astype(errors.dtype) + 1
        values = values[is_first_turn(values, errors)]
        supports = np.array(list(islice(combinations(range(K), weight), max(_budget(K, rho) // len(values), 1))))
        digits = np.zeros((len(supports), len(values), K), errors.dtype)
        np.put_along_axis(digits, supports[:, None, :], values[None], axis=2)
        patterns.append(digits.reshape(-1, K))
    return np.concatenate(patterns)


def _periodic(K: int, rho: int, errors: Differences) -> Iterator[Array]:
    """Short runs, or one symbol in a long run, repeated with a turn by a unit each time."""
    turns = np.array([errors.turned.get(power, errors.turned[0]) for power in range(4)])
    for period in (period for period in range(1, K) if K % period == 0):
        bases = (_digits_within(errors, reach) for reach in (1.5, 1))
        base = next((base for base in bases if base**period <= _budget(K, rho)), None)
        runs = all_digits(period, base) if base else np.eye(1, period, dtype=errors.dtype)
        runs = runs[is_first_turn(runs, errors)]
        for power in errors.turned:
            yield turns[power * (np.arange(K) // period) % 4, np.tile(runs, K // period)]
