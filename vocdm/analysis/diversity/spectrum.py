"""Exact diversity orders, by enumeration of every error pattern."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.analysis.descriptions import describe_link
from vocdm.analysis.diversity.enumeration import Enumeration, head_batches
from vocdm.analysis.diversity.patterns import Symmetries, differences, find_symmetries, pattern_count
from vocdm.analysis.diversity.screen import Screen, choose_tail
from vocdm.analysis.error_rates.pairwise import are_nonzero, singular_values
from vocdm.analysis.runs.checkpoint import Checkpoint
from vocdm.analysis.runs.files import PathLike
from vocdm.analysis.runs.parallel import check_n_jobs, progress_bar, results_in_order
from vocdm.model import constellations
from vocdm.model.channel import BEMChannel, noise_variance_at
from vocdm.model.constellations import Constellation
from vocdm.model.effective import path_matrices
from vocdm.model.waveforms import Waveform, check_link

PATTERN_LIMIT = 3 * 10**11


@dataclass(frozen=True, eq=False, kw_only=True)
class DiversitySpectrum:
    """The ranks of all non-zero error patterns.

    ``pattern_counts`` maps each rank to its number of patterns, and ``witnesses`` to one of them.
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

    @property
    def order(self) -> int:
        """G_d, the least rank."""
        return min(self.pattern_counts)

    def asymptote(self, snr_db: ArrayLike) -> Array:
        """Return the high-SNR form of the union bound on the BER, Σ A_r SNR^(−r).

        The sum is over the rank-deficient patterns, each with its own rank r, or over all patterns if none is
        deficient. Its slope is exact. Its level is too high where one fade causes many patterns at once, as it
        does at full diversity; there it also rests on lower bounds of the determinants, which adds a few percent.
        """
        variances = noise_variance_at(_checks.snr_points(snr_db))
        return np.sum([factor * variances**rank for rank, factor in self._asymptote_terms.items()], axis=0)


def enumeration_cost(waveform: Waveform, channel: BEMChannel, alphabet: Constellation) -> float:
    """Estimate the work in 6 × 6 Gram matrices screened; infinite past the limit."""
    if pattern_count(waveform.K, alphabet) > PATTERN_LIMIT:
        return math.inf
    group = find_symmetries(path_matrices(waveform, channel), channel.covariance, differences(alphabet))
    return choose_tail(group)[1] * max(min(waveform.K, channel.rho) / 6, 0.5) ** 3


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
    check_n_jobs(n_jobs)
    alphabet, K = constellations.constellation(constellation), waveform.K
    values = differences(alphabet).values
    _check_limit(len(values), K, alphabet)
    saved = Checkpoint(checkpoint, lambda: {"job": "spectrum", **describe_link(waveform, channel, alphabet)})
    found = saved.remember("spectrum", lambda: Enumeration(waveform, channel, alphabet).run(n_jobs, progress))

    counts = {rank: count for rank, count in enumerate(found["counts"]) if count}
    largest_zero, floor = found["gap"]
    if largest_zero > 1e-11 or floor < 1e-7:
        warnings.warn(
            f"some ranks of {waveform} rest on the tolerance: singular values up to {largest_zero:.1e} were taken "
            f"for zero, and those from {floor:.1e} for non-zero",
            stacklevel=2,
        )
    leading = [rank for rank in counts if rank < min(K, channel.rho)] or list(counts)
    bits = K * alphabet.bits_per_symbol
    return DiversitySpectrum(
        waveform=waveform,
        channel=channel,
        constellation=alphabet,
        pattern_counts=counts,
        witnesses={rank: values[digits] for rank, digits in found["witnesses"]},
        data_counts={order: count for order, count in enumerate(found["data_counts"]) if count},
        coding_gain=found["least_product"] ** (1 / min(counts)),
        gap=(largest_zero, floor),
        _asymptote_terms={r: math.comb(2 * r - 1, r) * found["union_terms"][r] / bits for r in leading},
        _dominant=np.frombuffer(bytes.fromhex(found["dominant"]), np.uint8).reshape(-1, K),
        _dominant_is_complete=found["dominant_is_complete"],
    )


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
    check_n_jobs(n_jobs)
    alphabet, K = constellations.constellation(constellation), waveform.K
    s, points = _checks.vectors("s", s, K), alphabet.points
    sent = points[alphabet.nearest(s)]
    if s.ndim != 1 or np.abs(s - sent).max() > 1e-6:
        raise ValueError(f"s must be one vector of {alphabet} points, got {s.round(3)}")
    _check_limit(len(points), K, alphabet)
    group = Symmetries.identity(K, len(points))
    screen = Screen(path_matrices(waveform, channel), sent[:, None] - points, choose_tail(group)[0])
    screen.compile()
    order = min(K, channel.rho)
    with (
        progress_bar(progress, f"Error patterns of {waveform}", "patterns", len(points) ** K) as bar,
        results_in_order(_least_rank, ((screen, heads) for heads, _ in head_batches(screen, group)), n_jobs) as results,
    ):
        for ranks, patterns in results:
            order = min([order, *ranks])
            bar.update(patterns)
    return order


def _least_rank(screen: Screen, heads: Array) -> tuple[list[int], int]:
    batches = screen.suspects(heads, np.empty((len(heads), 2)))
    ranks = [int(are_nonzero(singular_values(screen.matrices(digits))).sum(axis=1).min()) for digits, _ in batches]
    return ranks, len(heads) * len(screen.tails)
