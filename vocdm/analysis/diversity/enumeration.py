"""The walk over every error pattern, and the tallies that it keeps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, count
from typing import Any

import numpy as np

from vocdm._checks import Array
from vocdm.analysis.diversity.data_orders import DataOrders
from vocdm.analysis.diversity.error_matrices import are_nonzero, singular_values
from vocdm.analysis.diversity.error_patterns import (
    Differences,
    all_digits,
    differences,
    find_symmetries,
    is_first_turn,
    orbit_leaders,
)
from vocdm.analysis.diversity.grams import Grams, unit_errors
from vocdm.analysis.diversity.minors import SINGULAR_VALUE_FLOOR, choose_minor
from vocdm.analysis.diversity.screen import HEAD_COST, Screen, choose_tail
from vocdm.analysis.diversity.search import batches, light_patterns, ranks_of, trial_patterns
from vocdm.analysis.runs.parallel import progress_bar, results_in_order
from vocdm.model.bem import BEMChannel
from vocdm.model.constellations import Constellation
from vocdm.model.waveforms import Waveform

MAX_DOMINANT = 100_000
WORK_A_TASK = 2**25  # patterns screened: about a quarter of a second
PRUNE_ABOVE = 5e7  # about what pruning takes to set up, so that a smaller walk is not worth it
SAMPLED_PATTERNS = 5e7


@dataclass
class Tally:
    """What some of the patterns showed. The arrays have one entry for each rank."""

    counts: Array
    union_terms: Array  # Σ (share of the data that admits e) × (bits turned) / Π λ
    least_products: Array  # of the non-zero eigenvalues
    weak_term: float = 0.0  # the part of the union terms from full-rank patterns that no walk may pass over
    witnesses: dict[int, list[int]] = field(default_factory=dict)
    largest_zero: float = 0.0
    smallest_nonzero: float = math.inf

    @classmethod
    def empty(cls, max_rank: int) -> "Tally":
        return cls(np.zeros(max_rank + 1, np.int64), np.zeros(max_rank + 1), np.full(max_rank + 1, np.inf))

    def offer_witnesses(self, rank: int, digits: Array) -> None:
        """Keep the lightest pattern of each rank, and of those the one that starts earliest."""
        digits = np.vstack([digits, self.witnesses.get(rank, digits)])
        best = np.lexsort((*digits.T, digits.sum(axis=1), np.count_nonzero(digits, axis=1)))[0]
        self.witnesses[rank] = digits[best].tolist()

    def add(self, other: "Tally") -> None:
        self.counts += other.counts
        self.union_terms += other.union_terms
        self.least_products = np.minimum(self.least_products, other.least_products)
        self.weak_term += other.weak_term
        self.largest_zero = max(self.largest_zero, other.largest_zero)
        self.smallest_nonzero = min(self.smallest_nonzero, other.smallest_nonzero)
        for rank, digits in other.witnesses.items():
            self.offer_witnesses(rank, np.array([digits]))


class Plan:
    """How to walk the error patterns of one waveform, channel and constellation.

    A pattern is split into a head and a few last positions, its ``tail``. Symmetries such as a cyclic shift give
    many heads the same ranks, so the walk takes one of each such set, chosen by its digits at the ``outer``
    positions, and tries it with every tail. A ``minor`` of C can prove full rank for a head whatever its tail is;
    then only the other heads are tried.
    """

    def __init__(self, waveform: Waveform, channel: BEMChannel, alphabet: Constellation, prune: bool = True) -> None:
        self.label = str(waveform)
        self.errors = differences(alphabet)
        self.units, self.root = unit_errors(waveform, channel)
        K, _, paths = self.units.shape
        values = self.errors.values
        self.max_rank = min(K, paths)
        # The screen finds det CᴴC, but error rates depend on the eigenvalues λ of BᴴCᴴCB, where B is the root of the
        # covariance. At full rank their product is at least this factor times det CᴴC, and equal to it if K ≥ ρ.
        self.power = (singular_values(self.root)[-self.max_rank :] ** 2).prod()
        self.singles = np.eye(K, dtype=self.errors.dtype)

        group = find_symmetries(self.units, self.root, self.errors)
        self.tail, work = choose_tail(group)
        self.outer = np.setdiff1d(np.arange(K), self.tail)
        self.each = len(values) ** len(self.tail) + HEAD_COST
        self.minor = None
        if prune and work > PRUNE_ABOVE:
            self.minor = choose_minor(self.units, values, group, self.min_determinant(self.singles), work)
        if self.minor:
            self.tail = self.minor.tail
            self.outer = self.minor.outer
            self.each = self.minor.each
            work = self.minor.work
        self.group = group.preserving(self.outer)
        self.cost = (work + PRUNE_ABOVE * bool(self.minor)) * max(self.max_rank / 6, 0.5) ** 3

    def matrices(self, digits: Array) -> Array:
        return np.tensordot(self.errors.values[digits], self.units, 1)

    def decompose(self, digits: Array) -> tuple[Array, Array, Array]:
        """Return each pattern's singular values, which of them are non-zero, and its Π λ over those."""
        C = self.matrices(digits)
        values = singular_values(C)
        is_white = np.array_equal(self.root, self.root[0, 0] * np.eye(len(self.root)))
        whitened = abs(self.root[0, 0]) * values if is_white else singular_values(C @ self.root)
        nonzero = are_nonzero(values)
        return values, nonzero, np.where(nonzero, whitened**2, 1).prod(axis=1)

    def min_determinant(self, digits: Array) -> float:
        """Return a threshold just above the least det CᴴC of these patterns.

        Every pattern below it gets an SVD. The weakest of all is among those, so the coding gain is exact.
        """
        _, nonzero, products = self.decompose(digits)
        return 1.001 * float(products.min()) / self.power if nonzero.all() else 0.0


class Enumeration:
    """The walk that a plan describes."""

    def __init__(self, plan: Plan, min_determinant: float | None = None) -> None:
        self._plan = plan
        self._errors = plan.errors
        self._K = len(plan.units)
        # Every data vector admits a one-symbol error at each position, so no G_d(s) passes this.
        self._ceiling = int(ranks_of(plan.matrices(plan.singles)).min())
        self._min_determinant = min_determinant or plan.min_determinant(plan.singles)
        if plan.minor and self._min_determinant:  # the weaker the pattern that is known, the more can be pruned
            trials = trial_patterns(self._K, len(plan.root), plan.errors)
            grams = Grams.of(map(plan.matrices, batches(trials, len(plan.root))))
            weakest = trials[grams.shrinkage(1e-9)[0].argmax(), None]
            self._min_determinant = min(self._min_determinant, plan.min_determinant(weakest))
        weights = np.stack(plan.errors.weights(all_digits(len(plan.tail), len(plan.errors.values))), axis=1)
        values = np.tile(plan.errors.values, (self._K, 1))
        self._screen = Screen(plan.units, values, plan.tail, weights, self._min_determinant)

    def _leaders(self) -> Iterator[tuple[Array, Array]]:
        plan = self._plan
        return orbit_leaders(plan.group.acting_on(plan.outer), min(max(int(WORK_A_TASK // plan.each), 16), 2**15))

    def examine(self, outers: Array, orbit_sizes: Array) -> tuple[Tally, Array, Array]:
        """Tally every completion of these outers. Also return the dominant patterns among them, and their ranks."""
        plan = self._plan
        heads = outers
        multiples = orbit_sizes
        if plan.minor:
            heads, outer = plan.minor.unclear_heads(outers, self._min_determinant)
            multiples = orbit_sizes[outer]
        tally = Tally.empty(plan.max_rank)
        sums = np.empty((len(heads), 2))
        dominant = [plan.singles[:0]]
        dominant_ranks = [np.empty(0, np.int64)]
        for digits, head in self._screen.suspects(heads, sums):
            ranks = self._decide(digits, multiples[head], tally)
            keep = ranks <= min(self._ceiling, plan.max_rank - 1)
            dominant.append(digits[keep])
            dominant_ranks.append(ranks[keep])
        completions = len(self._errors.values) ** (self._K - len(plan.outer))
        tally.counts[-1] += int(orbit_sizes.sum()) * completions - int(not outers[0].any()) - tally.counts.sum()
        if not plan.minor:
            tally.union_terms[-1] += self._screened_term(heads, multiples, sums)
        return tally, np.concatenate(dominant), np.concatenate(dominant_ranks)

    def _decide(self, digits: Array, multiples: Array, tally: Tally) -> Array:
        values, nonzero, products = self._plan.decompose(digits)
        ranks = nonzero.sum(axis=1)
        terms = multiples * self._errors.weights(digits)[1] / products
        np.add.at(tally.counts, ranks, multiples)
        np.add.at(tally.union_terms, ranks, terms)
        np.minimum.at(tally.least_products, ranks, products)
        tally.weak_term += terms[nonzero[:, -1] & (products < self._min_determinant * self._plan.power)].sum()
        tally.largest_zero = max(tally.largest_zero, values[~nonzero].max(initial=0))
        tally.smallest_nonzero = min(tally.smallest_nonzero, values[nonzero].min())
        for rank in np.unique(ranks).tolist():
            weights = np.where(ranks == rank, np.count_nonzero(digits, axis=1), self._K + 1)
            if weights.min() <= np.count_nonzero(tally.witnesses.get(rank, np.ones(self._K))):
                lightest = digits[weights == weights.min()][:256]
                tally.offer_witnesses(rank, np.concatenate(list(self._plan.group.images(lightest))))
        return ranks

    def run(self, n_jobs: int | None, progress: bool) -> dict[str, Any]:
        """Return the results as plain data, which a checkpoint can hold."""
        plan = self._plan
        errors = self._errors
        tally = Tally.empty(plan.max_rank)
        kept = _DominantPatterns(self._K, errors)
        data = DataOrders(self._K, errors.admits, self._ceiling)
        self._compile()
        with (
            progress_bar(progress, f"Error patterns of {plan.label}", "patterns", len(errors.values) ** self._K) as bar,
            results_in_order(self.examine, self._leaders(), n_jobs) as results,
        ):
            for part, dominant, ranks in results:
                tally.add(part)
                for images in plan.group.images(dominant) if len(dominant) else ():
                    kept.add(images, ranks)
                    data.mark(images, ranks)
                bar.update(int(part.counts.sum()))
        if tally.counts[-1]:
            tally.offer_witnesses(plan.max_rank, self._full_rank_patterns())
        digits, is_complete = kept.result()
        floors = tally.smallest_nonzero, self._screen.singular_value_floor, SINGULAR_VALUE_FLOOR if plan.minor else 1e9
        return {
            "counts": tally.counts.tolist(),
            "union_terms": tally.union_terms.tolist(),
            "is_pruned": plan.minor is not None,
            "weak_term": float(tally.weak_term),
            "min_determinant": self._min_determinant,
            "least_product": float(tally.least_products[np.flatnonzero(tally.counts)[0]]),
            "witnesses": sorted(tally.witnesses.items()),
            "gap": [float(tally.largest_zero), float(min(floors))],
            "data_counts": data.counts(),
            "dominant": digits.tobytes().hex(),
            "dominant_is_complete": is_complete,
        }

    def sampled_term(self) -> float:
        """Estimate the full-rank union term, less its weak part, from a seeded sample of an unpruned walk's heads.

        A head is taken with a chance that follows its likely share of the sum, so the light ones are all taken.
        """
        plan = self._plan
        errors = self._errors
        heads, sizes = map(np.concatenate, zip(*self._leaders(), strict=True))
        energies = np.abs(errors.values) ** 2
        shares = np.ones(len(heads))
        energy = np.full(len(heads), 2 * energies[1])
        for digits in heads.T:
            shares = shares * errors.shares[digits]
            energy = energy + energies[digits]
        chances = sizes * shares * (energies[1] / energy) ** plan.max_rank
        for _ in range(10):
            chances = np.minimum(chances * (SAMPLED_PATTERNS / plan.each) / chances.sum(), 1)
        taken = np.random.default_rng(0).random(len(heads)) < chances
        heads = heads[taken]
        multiples = sizes[taken] / chances[taken]
        total = 0.0
        sums = np.empty((len(heads), 2))
        for digits, head in self._screen.suspects(heads, sums):
            products = plan.decompose(digits)[2]
            terms = multiples[head] * errors.weights(digits)[1] / products
            total += terms[products >= self._min_determinant * plan.power].sum()
        return float(total + self._screened_term(heads, multiples, sums))

    def _screened_term(self, heads: Array, multiples: Array, sums: Array) -> float:
        shares, flips = self._errors.weights(heads)
        return multiples @ (flips * sums[:, 0] + shares * sums[:, 1]) / self._plan.power

    def _compile(self) -> None:
        """Run the kernels once, so that workers find them cached."""
        self._screen.compile()
        if self._plan.minor:
            self._plan.minor.unclear_heads(np.ones((1, len(self._plan.outer)), self._errors.dtype), 0.0)

    def _full_rank_patterns(self) -> Array:
        """Find some of the patterns that the screen passed in silence, light ones if there are any."""
        plan = self._plan
        rng = np.random.default_rng(0)
        paths = len(self._plan.root)
        random = (rng.integers(len(self._errors.values), size=(256, self._K)) for _ in count())
        tries = chain([plan.singles], batches(light_patterns(self._K, paths, self._errors), paths), random)
        return next(full for digits in tries if len(full := digits[ranks_of(plan.matrices(digits)) == plan.max_rank]))


class _DominantPatterns:
    """The patterns that matter most to the error rate: by rank, then by likelihood, up to a fixed number."""

    def __init__(self, K: int, errors: Differences) -> None:
        self._errors = errors
        self._digits = [np.empty((0, K), errors.dtype)]
        self._ranks = [np.empty(0, np.int64)]
        self._held = 0
        self._is_complete = True

    def add(self, digits: Array, ranks: Array) -> None:
        first = is_first_turn(digits, self._errors)
        self._digits.append(digits[first])
        self._ranks.append(ranks[first])
        self._held += len(self._ranks[-1])
        if self._held > 8 * MAX_DOMINANT:
            self.result()

    def result(self) -> tuple[Array, bool]:
        digits = np.concatenate(self._digits)
        base = len(self._errors.values)
        distinct = np.unique(digits @ base ** np.arange(digits.shape[1])[::-1], return_index=True)[1]
        digits = digits[distinct]
        ranks = np.concatenate(self._ranks)[distinct]
        best = np.lexsort((-self._errors.weights(digits)[1], ranks))[:MAX_DOMINANT]
        self._digits = [digits[best]]
        self._ranks = [ranks[best]]
        self._held = len(best)
        self._is_complete &= len(best) == len(digits)
        return self._digits[0], self._is_complete
