"""Exact diversity orders, by enumeration of every error pattern."""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.analysis.diversity.enumeration import WORK_A_TASK, Enumeration, Plan
from vocdm.analysis.diversity.error_matrices import are_nonzero, singular_values
from vocdm.analysis.diversity.error_patterns import Symmetries, differences, orbit_leaders, pattern_count
from vocdm.analysis.diversity.grams import unit_errors
from vocdm.analysis.diversity.screen import Screen, choose_tail
from vocdm.analysis.runs.checkpoint import Checkpoint
from vocdm.analysis.runs.parallel import check_n_jobs, progress_bar, results_in_order
from vocdm.analysis.runs.storage import PathLike
from vocdm.link.description import describe_parts
from vocdm.model import constellations
from vocdm.model.bem import BEMChannel, require_bem
from vocdm.model.channel import noise_variance_at
from vocdm.model.constellations import Constellation
from vocdm.model.waveforms import Waveform, check_link

PATTERN_LIMIT = 3 * 10**11


@dataclass(frozen=True, eq=False, kw_only=True)
class DiversitySpectrum:
    """The ranks of all non-zero error patterns of one ``waveform``, ``channel`` and ``constellation``.

    ``pattern_counts`` maps each rank to its number of patterns, and ``witnesses`` to a light one.
    ``data_counts`` maps each G_d(s) to its number of data vectors. ``coding_gain`` is the least geometric mean
    of the non-zero eigenvalues among patterns of rank G_d. ``gap`` holds the largest singular value of C that was
    taken for zero, and a floor under all the others.
    """

    waveform: Waveform | None = None
    channel: BEMChannel | None = None
    constellation: Constellation | None = None
    pattern_counts: dict[int, int]
    witnesses: dict[int, Array]
    data_counts: dict[int, int]
    coding_gain: float
    gap: tuple[float, float]
    _asymptote_terms: dict[int, float] = field(repr=False)
    _dominant: Array = field(repr=False)
    _dominant_is_complete: bool = field(repr=False)
    _full_rank_term: Callable[[bool], float] | None = field(default=None, repr=False)

    @property
    def order(self) -> int:
        """G_d, the least rank."""
        return min(self.pattern_counts)

    def asymptote(self, snr_db: ArrayLike, *, estimate: bool = False) -> Array:
        """Return the high-SNR form of the union bound on the BER, Σ A_r SNR^(−r).

        The sum is over the rank-deficient patterns, each with its own rank r, or over all patterns if none is
        deficient. Its slope is exact. Its level is too high where one fade causes many patterns at once, as it
        does at full diversity; there it also rests on lower bounds of the determinants, which adds a few percent.

        At full diversity, a large enumeration proves the ranks without visiting most patterns, but this sum needs
        them all. So the first call walks them, which takes two or three minutes of one core at K = 12 with QPSK.
        ``estimate=True`` takes a sample of them instead, in a second or two: that level is within about 1 % of the
        bound's, on either side.
        """
        variances = noise_variance_at(_checks.snr_points(snr_db))
        terms = {self.order: self._full_rank_term(estimate)} if self._full_rank_term else self._asymptote_terms
        return np.sum([factor * variances**rank for rank, factor in terms.items()], axis=0)


def enumeration_cost(waveform: Waveform, channel: BEMChannel, alphabet: Constellation, prune: bool = True) -> float:
    """Estimate the work in 6 × 6 Gram matrices screened; infinite past the limit.

    Without pruning, it is the work behind the asymptote of a waveform with full diversity.
    """
    check_link(waveform, channel)
    require_bem(channel, "diversity_spectrum")
    if pattern_count(waveform.K, alphabet) > PATTERN_LIMIT:
        return math.inf
    return Plan(waveform, channel, alphabet, prune).cost


def affordable(
    waveforms: Iterable[Waveform], channel: BEMChannel, alphabet: Constellation, budget: float
) -> list[Waveform]:
    """Take the waveforms in order, each if its enumeration fits in what is left of the budget."""
    chosen = []
    for waveform in waveforms:
        if (cost := enumeration_cost(waveform, channel, alphabet)) <= budget and cost < math.inf:
            budget -= cost
            chosen.append(waveform)
    return chosen


def _check_limit(base: int, K: int, alphabet: Constellation) -> None:
    if base**K > PATTERN_LIMIT:
        count = f"{base}^{K}" + (f" = {base**K:,}" if base**K < 10**30 else "")
        raise ValueError(
            f"K = {K} with {alphabet} has {count} error patterns, and the limit is {PATTERN_LIMIT:,}. "
            "search_diversity gives an upper bound at any size."
        )


def diversity_spectrum(
    waveform: Waveform,
    channel: BEMChannel,
    constellation: str | Constellation,
    *,
    n_jobs: int | None = -1,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> DiversitySpectrum:
    """Find the rank of C(s, e) for every error pattern, of which there may be up to 3·10¹¹.

    >>> from vocdm import VOCDM
    >>> spectrum = diversity_spectrum(VOCDM(2, 3), BEMChannel(1, 1), "bpsk")
    >>> spectrum.order, sum(spectrum.pattern_counts.values()) == 3**6 - 1
    (3, True)
    """
    check_link(waveform, channel)
    require_bem(channel, "diversity_spectrum")
    check_n_jobs(n_jobs)
    alphabet = constellations.constellation(constellation)
    K = waveform.K
    values = differences(alphabet).values
    _check_limit(len(values), K, alphabet)
    saved = Checkpoint(
        checkpoint,
        lambda: {"job": "spectrum", **describe_parts(frame=waveform, channel=channel, constellation=alphabet)},
    )
    found = saved.remember("spectrum", lambda: Enumeration(Plan(waveform, channel, alphabet)).run(n_jobs, progress))

    counts = {rank: count for rank, count in enumerate(found["counts"]) if count}
    largest_zero, floor = found["gap"]
    if largest_zero > 1e-11 or floor < 1e-7:
        warnings.warn(
            f"some ranks of {waveform} rest on the tolerance: singular values up to {largest_zero:.1e} were taken "
            f"for zero, and those from {floor:.1e} for non-zero",
            stacklevel=2,
        )
    deficient = [rank for rank in counts if rank < len(found["counts"]) - 1]
    scales = {rank: math.comb(2 * rank - 1, rank) / (K * alphabet.bits_per_symbol) for rank in deficient or counts}
    later = partial(_full_rank_term, (waveform, channel, alphabet), saved, scales[min(counts)], n_jobs, progress)
    return DiversitySpectrum(
        waveform=waveform,
        channel=channel,
        constellation=alphabet,
        pattern_counts=counts,
        witnesses={rank: values[digits] for rank, digits in found["witnesses"]},
        data_counts={order: count for order, count in enumerate(found["data_counts"]) if count},
        coding_gain=found["least_product"] ** (1 / min(counts)),
        gap=(largest_zero, floor),
        _asymptote_terms={rank: scale * found["union_terms"][rank] for rank, scale in scales.items()},
        _dominant=np.frombuffer(bytes.fromhex(found["dominant"]), differences(alphabet).dtype).reshape(-1, K),
        _dominant_is_complete=found["dominant_is_complete"],
        _full_rank_term=later if found["is_pruned"] and not deficient else None,
    )


def _full_rank_term(
    link: tuple[Waveform, BEMChannel, Constellation],
    saved: Checkpoint,
    scale: float,
    n_jobs: int | None,
    progress: bool,
    estimate: bool,
) -> float:
    """Add up the union terms that a pruned enumeration passed over, and keep the sum with its results."""
    found: dict[str, Any] = saved.state["spectrum"]

    def sample() -> float:
        return found["weak_term"] + Enumeration(Plan(*link, prune=False), found["min_determinant"]).sampled_term()

    def walk() -> float:
        return Enumeration(Plan(*link, prune=False)).run(n_jobs, progress)["union_terms"][-1]

    return scale * (saved.remember("sampled term", sample) if estimate else saved.remember("term", walk))


def data_diversity(
    waveform: Waveform,
    channel: BEMChannel,
    constellation: str | Constellation,
    s: ArrayLike,
    *,
    n_jobs: int | None = -1,
    progress: bool = True,
) -> int:
    """Return G_d(s): the least rank of C(s, s − s′) over every other data vector s′, up to 3·10¹¹ of them.

    >>> from vocdm import VOCDM
    >>> data_diversity(VOCDM(2, 3), BEMChannel(1, 1), "bpsk", np.ones(6))
    3
    """
    check_link(waveform, channel)
    require_bem(channel, "data_diversity")
    check_n_jobs(n_jobs)
    alphabet = constellations.constellation(constellation)
    K = waveform.K
    s = _checks.vectors("s", s, K)
    points = alphabet.points
    sent = points[alphabet.nearest(s)]
    if s.ndim != 1 or np.abs(s - sent).max() > 1e-6:
        raise ValueError(f"s must be one vector of {alphabet} points, got {s.round(3)}")
    _check_limit(len(points), K, alphabet)
    group = Symmetries.identity(K, len(points))
    units, _ = unit_errors(waveform, channel)
    screen = Screen(units, sent[:, None] - points, choose_tail(group)[0])
    screen.compile()
    order = min(units.shape[1:])
    leaders = orbit_leaders(group.acting_on(screen.head), min(WORK_A_TASK // len(screen.tails), 2**15))
    with (
        progress_bar(progress, f"Error patterns of {waveform}", "patterns", len(points) ** K) as bar,
        results_in_order(_least_rank, ((screen, units, heads) for heads, _ in leaders), n_jobs) as results,
    ):
        for ranks, patterns in results:
            order = min([order, *ranks])
            bar.update(patterns)
    return order


def _least_rank(screen: Screen, units: Array, heads: Array) -> tuple[list[int], int]:
    ranks = []
    for digits, _ in screen.suspects(heads, np.empty((len(heads), 2))):
        C = np.tensordot(screen.values[np.arange(len(units)), digits], units, 1)
        ranks.append(int(are_nonzero(singular_values(C)).sum(axis=1).min()))
    return ranks, len(heads) * len(screen.tails)
