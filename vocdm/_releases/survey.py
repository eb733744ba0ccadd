"""The diversity of many waveforms: proved where the budget allows, and bounded elsewhere."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vocdm.analysis.diversity.search import search_diversity
from vocdm.analysis.diversity.spectrum import diversity_spectrum, enumeration_cost
from vocdm.analysis.runs.parallel import results_in_order
from vocdm.companion.claims.exact_diversity import Diversity
from vocdm.model.bem import BEMChannel
from vocdm.model.constellations import Constellation
from vocdm.model.waveforms import Waveform


def survey(
    waveforms: Sequence[Waveform], channel: BEMChannel, alphabet: Constellation, budget: float, **running: Any
) -> dict[str, Diversity]:
    """Enumerate the waveforms in order, each if it fits in what is left of the budget. The keys are their names.

    One that may have full diversity must also afford the longer walk that its asymptote takes.
    """
    found = {}
    full_rank = int(channel.has_power.sum())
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
