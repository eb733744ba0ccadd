"""The walk over every error pattern, and the tallies that it keeps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vocdm._checks import Array
from vocdm._jit import allow_interrupt, kernel, subroutine
from vocdm.analysis.diversity.patterns import Symmetries, differences, find_symmetries, is_first_turn, orbit_leaders
from vocdm.analysis.diversity.screen import Screen, choose_tail
from vocdm.analysis.error_rates.pairwise import are_nonzero, error_eigenvalues, singular_values
from vocdm.analysis.patterns import all_digits
from vocdm.analysis.runs.parallel import progress_bar, results_in_order
from vocdm.model.channel import BEMChannel
from vocdm.model.constellations import Constellation
from vocdm.model.effective import path_matrices
from vocdm.model.waveforms import Waveform

MAX_DOMINANT = 100_000


def head_batches(screen: Screen, group: Symmetries) -> Iterator[tuple[Array, Array]]:
    """Yield one head of each orbit, with the orbit's size, in tasks of about a tenth of a second."""
    return orbit_leaders(group.acting_on(screen.head), min(2**26 // len(screen.tails), 2**15))


@dataclass
class Tally:
    """What some of the patterns showed. The arrays have one entry for each rank."""

    counts: Array
    union_terms: Array  # Σ (share of the data that admits e) × (bits turned) / Π λ
    least_products: Array  # of the non-zero eigenvalues
    witnesses: dict[int, list[int]] = field(default_factory=dict)
    largest_zero: float = 0.0
    smallest_nonzero: float = math.inf

    @classmethod
    def empty(cls, max_rank: int) -> "Tally":
        return cls(np.zeros(max_rank + 1, np.int64), np.zeros(max_rank + 1), np.full(max_rank + 1, np.inf))

    def offer_witness(self, rank: int, digits: list[int]) -> None:
        """Keep the lightest pattern of each rank, and of those the one that starts earliest."""
        candidates = digits, self.witnesses.get(rank, digits)
        self.witnesses[rank] = min(candidates, key=lambda d: (np.count_nonzero(d), sum(d), d[::-1]))

    def add(self, other: "Tally") -> None:
        self.counts += other.counts
        self.union_terms += other.union_terms
        self.least_products = np.minimum(self.least_products, other.least_products)
        self.largest_zero = max(self.largest_zero, other.largest_zero)
        self.smallest_nonzero = min(self.smallest_nonzero, other.smallest_nonzero)
        for rank, digits in other.witnesses.items():
            self.offer_witness(rank, digits)


class Enumeration:
    """All the error patterns of one waveform, channel and constellation."""

    def __init__(self, waveform: Waveform, channel: BEMChannel, alphabet: Constellation) -> None:
        self._label, self._K, self._root = str(waveform), waveform.K, channel.covariance_root
        self._errors = errors = differences(alphabet)
        self._max_rank = min(waveform.K, channel.rho)
        basis = path_matrices(waveform, channel)
        group = find_symmetries(basis, channel.covariance, errors)
        tail, _ = choose_tail(group)
        self._group = group.preserving(tail)

        singles = error_eigenvalues(waveform, channel, errors.values[1] * np.eye(waveform.K))
        # Every data vector admits a one-symbol error at each position, so no G_d(s) passes this.
        self._ceiling = int(np.count_nonzero(singles, axis=1).min())
        # At full rank, Π λ is at least this many times the Gram determinant, and exactly so if K ≥ ρ.
        self._power = np.linalg.eigvalsh(channel.covariance)[: self._max_rank].prod()
        # Whatever may be as weak as the weakest one-symbol error gets an SVD, so the coding gain is exact.
        weakest = singles[:, : self._max_rank].prod(axis=1).min() / self._power
        tails = all_digits(len(tail), len(errors.values))
        values = np.tile(errors.values, (waveform.K, 1))
        self._screen = Screen(basis, values, tail, np.stack(self._weights(tails), axis=1), 1.001 * weakest)

    def _weights(self, digits: Array) -> tuple[Array, Array]:
        shares = self._errors.shares[digits].prod(axis=1)
        return shares, shares * self._errors.flips[digits].sum(axis=1)

    def examine(self, heads: Array, orbit_sizes: Array) -> tuple[Tally, Array, Array]:
        """Tally these heads with every tail. Also return the dominant patterns among them, and their ranks."""
        tally, sums = Tally.empty(self._max_rank), np.empty((len(heads), 2))
        dominant, dominant_ranks = [np.empty((0, self._K), np.uint8)], [np.empty(0, np.int64)]
        for digits, head in self._screen.suspects(heads, sums):
            ranks = self._decide(digits, orbit_sizes[head], tally)
            keep = ranks <= min(self._ceiling, self._max_rank - 1)
            dominant.append(digits[keep])
            dominant_ranks.append(ranks[keep])
        errors = int(orbit_sizes.sum()) * len(self._screen.tails) - int(not heads[0].any())
        tally.counts[-1] += errors - tally.counts.sum()
        shares, flips = self._weights(heads)
        tally.union_terms[-1] += orbit_sizes @ (flips * sums[:, 0] + shares * sums[:, 1]) / self._power
        return tally, np.concatenate(dominant), np.concatenate(dominant_ranks)

    def _decide(self, digits: Array, multiples: Array, tally: Tally) -> Array:
        C = self._screen.matrices(digits)
        values = singular_values(C)
        nonzero = are_nonzero(values)
        ranks = nonzero.sum(axis=1)
        whitened = singular_values(C @ self._root if len(self._root) <= self._K else self._root.T @ C)
        products = np.where(nonzero, whitened**2, 1).prod(axis=1)
        np.add.at(tally.counts, ranks, multiples)
        np.add.at(tally.union_terms, ranks, multiples * self._weights(digits)[1] / products)
        np.minimum.at(tally.least_products, ranks, products)
        tally.largest_zero = max(tally.largest_zero, values[~nonzero].max(initial=0))
        tally.smallest_nonzero = min(tally.smallest_nonzero, values[nonzero].min())
        for rank in np.unique(ranks).tolist():
            of_rank = digits[ranks == rank]
            lightest = np.lexsort((of_rank.sum(axis=1), np.count_nonzero(of_rank, axis=1)))[0]
            for image in self._group.images(of_rank[lightest, None]):
                tally.offer_witness(rank, image[0].tolist())
        return ranks

    def run(self, n_jobs: int | None, progress: bool) -> dict[str, Any]:
        """Return the results as plain data, which a checkpoint can hold."""
        base, symbols = self._errors.admits.shape
        tally, kept = Tally.empty(self._max_rank), _DominantPatterns(self._K)
        data = _DataDiversity(self._K, symbols, self._ceiling)
        self._screen.compile()
        with (
            progress_bar(progress, f"Error patterns of {self._label}", "patterns", base**self._K - 1) as bar,
            results_in_order(self.examine, head_batches(self._screen, self._group), n_jobs) as results,
        ):
            for part, dominant, ranks in results:
                tally.add(part)
                for images in self._group.images(dominant) if len(dominant) else ():
                    data.lower(images, ranks, self._errors.admits)
                    first = is_first_turn(images, self._errors)
                    kept.add(images[first], self._weights(images[first])[1], ranks[first])
                data.update_highest()
                bar.update(int(part.counts.sum()))
        if tally.counts[-1] and self._max_rank not in tally.witnesses:
            tally.offer_witness(self._max_rank, self._full_rank_pattern())
        digits, is_complete = kept.result()
        return {
            "counts": tally.counts.tolist(),
            "union_terms": tally.union_terms.tolist(),
            "least_product": float(tally.least_products[np.flatnonzero(tally.counts)[0]]),
            "witnesses": sorted(tally.witnesses.items()),
            "gap": [float(tally.largest_zero), min(float(tally.smallest_nonzero), self._screen.singular_value_floor)],
            "data_counts": data.counts(),
            "dominant": digits.tobytes().hex(),
            "dominant_is_complete": is_complete,
        }

    def _full_rank_pattern(self) -> list[int]:
        """Find one of the patterns that the screen passed in silence."""
        rng = np.random.default_rng(0)
        while True:
            digits = rng.integers(len(self._errors.values), size=(256, self._K))
            is_full = are_nonzero(singular_values(self._screen.matrices(digits))).all(axis=1)
            if is_full.any():
                return digits[is_full.argmax()].tolist()


class _DominantPatterns:
    """The patterns that matter most to the error rate: by rank, then by likelihood, up to a fixed number."""

    def __init__(self, K: int) -> None:
        self._digits, self._keys = [np.empty((0, K), np.uint8)], [np.empty((0, 2))]
        self._held, self._is_complete = 0, True

    def add(self, digits: Array, likelihoods: Array, ranks: Array) -> None:
        self._digits.append(digits)
        self._keys.append(np.stack([-likelihoods, ranks], axis=1))
        self._held += len(digits)
        if self._held > 8 * MAX_DOMINANT:
            self.result()

    def result(self) -> tuple[Array, bool]:
        digits, distinct = np.unique(np.concatenate(self._digits), axis=0, return_index=True)
        keys = np.concatenate(self._keys)[distinct]
        best = np.lexsort(keys.T)[:MAX_DOMINANT]
        self._digits, self._keys, self._held = [digits[best]], [keys[best]], len(best)
        self._is_complete &= len(best) == len(digits)
        return self._digits[0], self._is_complete


class _DataDiversity:
    """G_d(s) for every data vector, a byte each, lowered as patterns arrive."""

    def __init__(self, K: int, symbols: int, ceiling: int) -> None:
        self._orders = np.full(symbols**K, ceiling, np.uint8)
        self._offsets = np.zeros((2, symbols ** ((K + 1) // 2)), np.uint32)
        self._highest, self._has_changed = ceiling, False

    def lower(self, digits: Array, ranks: Array, admits: Array) -> None:
        useful = ranks < self._highest
        if useful.any():
            _lower_orders(np.ascontiguousarray(digits[useful]), ranks[useful], admits, self._offsets, self._orders)
            self._has_changed = True

    def update_highest(self) -> None:
        if self._has_changed:
            self._highest, self._has_changed = int(self._orders.max()), False

    def counts(self) -> list[int]:
        return [int(np.count_nonzero(self._orders == order)) for order in range(self._highest + 1)]


@subroutine
def _admitting(digits: Array, admits: Array, offsets: Array) -> int:
    """List, as numbers in base |S|, the runs of symbols that admit these digits. Return how many there are."""
    symbols, count = admits.shape[1], 1
    offsets[0] = 0
    for digit in digits:
        choices = 0
        for label in range(symbols):
            choices += admits[digit, label]
        end = count * choices
        for i in range(count - 1, -1, -1):  # backwards, so that the list can grow in place
            prefix = offsets[i] * symbols
            for label in range(symbols - 1, -1, -1):
                if admits[digit, label]:
                    end -= 1
                    offsets[end] = prefix + label
        count *= choices
    return count


@kernel
def _lower_orders(digits: Array, ranks: Array, admits: Array, offsets: Array, orders: Array) -> None:
    split = digits.shape[1] // 2
    for pattern in range(len(digits)):
        fronts = _admitting(digits[pattern, :split], admits, offsets[0])
        backs = _admitting(digits[pattern, split:], admits, offsets[1])
        rank = np.uint8(ranks[pattern])
        for front in range(fronts):
            row = orders[offsets[0, front] * offsets.shape[1] :]
            for back in range(backs):
                row[offsets[1, back]] = min(row[offsets[1, back]], rank)
        if pattern % 64 == 0:
            allow_interrupt()
