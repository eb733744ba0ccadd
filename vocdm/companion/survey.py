"""The diversity of many waveforms: proved where the budget allows, bounded elsewhere, and read from slopes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from vocdm._checks import Array
from vocdm.analysis.diversity.patterns import differences
from vocdm.analysis.diversity.search import search_diversity
from vocdm.analysis.diversity.spectrum import DiversitySpectrum, diversity_spectrum, enumeration_cost
from vocdm.analysis.error_rates.curve import BerCurve
from vocdm.analysis.runs.parallel import results_in_order
from vocdm.model.bem import BEMChannel
from vocdm.model.constellations import Constellation
from vocdm.model.waveforms import Waveform


@dataclass(frozen=True)
class Diversity:
    """``order`` is exact if there is a ``spectrum``, and an upper bound if not."""

    waveform: Waveform
    order: int
    witnesses: dict[int, Array]
    spectrum: DiversitySpectrum | None

    def __str__(self) -> str:
        return f"{self.order}" if self.spectrum else f"≤ {self.order}"


def survey(
    waveforms: Sequence[Waveform], channel: BEMChannel, alphabet: Constellation, budget: float, **running: Any
) -> dict[str, Diversity]:
    """Enumerate the waveforms in order, each if it fits in what is left of the budget. The keys are their names.

    One that may have full diversity must also afford the longer walk that its asymptote takes.
    """
    found, full_rank = {}, int(channel.has_power.sum())
    tasks = ((waveform, channel, alphabet) for waveform in waveforms)
    with results_in_order(search_diversity, tasks, running.get("n_jobs", 1)) as results:
        searches = list(results)
    for waveform, search in zip(waveforms, searches, strict=True):
        may_be_full = search.upper_bound == min(waveform.K, full_rank)
        if (cost := enumeration_cost(waveform, channel, alphabet, prune=not may_be_full)) <= budget and cost < np.inf:
            budget -= cost
            spectrum = diversity_spectrum(waveform, channel, alphabet, **running)
            found[str(waveform)] = Diversity(waveform, spectrum.order, spectrum.witnesses, spectrum)
        else:
            found[str(waveform)] = Diversity(waveform, search.upper_bound, search.witnesses, None)
    return found


def admitting_share(e: Array, alphabet: Constellation) -> float:
    """Return the share of data vectors s for which s − e is a data vector too."""
    errors = differences(alphabet)
    return float(errors.shares[np.abs(e[:, None] - errors.values).argmin(axis=1)].prod())


def sound_points(*curves: BerCurve) -> dict[float, tuple[float, float]]:
    """Map each SNR to its BER and relative standard error, from the best of the curves that is within 25 %."""
    points: dict[float, tuple[float, float]] = {}
    for curve in curves:
        trusted = np.ones(len(curve.ber), bool) if curve.trusted is None else curve.trusted
        for snr, ber, error in np.stack([curve.snr_db, curve.ber, curve.standard_error], axis=1)[trusted].tolist():
            if error < ber * points.get(snr, (0, 0.25))[1]:
                points[snr] = ber, error / ber
    return dict(sorted(points.items()))


def local_slopes(*curves: BerCurve) -> Array:
    """Return rows of SNR, decades of BER per 10 dB, and its standard error, over stretches of at least 4 dB."""
    points = sound_points(*curves)
    ends: list[float] = []
    for snr in reversed(points):
        if not ends or ends[-1] - snr >= 4:
            ends.append(snr)
    rows = []
    for low, high in pairwise(reversed(ends)):
        scale = 10 / np.log(10) / (high - low)
        (first, first_error), (last, last_error) = points[low], points[high]
        rows.append(((low + high) / 2, scale * np.log(first / last), scale * np.hypot(first_error, last_error)))
    return np.array(rows).reshape(-1, 3)
