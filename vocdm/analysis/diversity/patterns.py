"""Error patterns as digits, one a symbol, and the symmetries that leave their ranks unchanged."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from vocdm._checks import Array
from vocdm._jit import allow_interrupt, kernel
from vocdm.model.constellations import Constellation

_UNITS = np.array([1, 1j, -1, -1j])


class Differences(NamedTuple):
    """The values of s − s′ for one symbol, by rising size. A digit is an index into them, so 0 is no error."""

    values: Array
    admits: Array  # (digit, label): whether that sent symbol can suffer that error
    shares: Array  # the share of symbols that can
    flips: Array  # the mean number of bits that it turns
    turned: dict[int, Array]  # the digits of jᵃ·values, for each jᵃ that maps the constellation to itself


@cache
def differences(alphabet: Constellation) -> Differences:
    points, labels = alphabet.points, np.arange(len(alphabet.points))
    pairs = points[:, None] - points
    values = pairs.ravel()[np.unique(pairs.round(9), return_index=True)[1]]
    values = values[np.argsort(np.abs(values).round(9), kind="stable")]
    matches = np.abs(pairs - values[:, None, None]) < 1e-9
    admits = matches.any(axis=2)
    flips = (matches * np.bitwise_count(labels[:, None] ^ labels)).sum(axis=(1, 2)) / admits.sum(axis=1)
    powers = (0, 2) if alphabet.is_real else range(4)
    turned = {a: np.abs(_UNITS[a] * values[:, None] - values).argmin(axis=1).astype(np.uint8) for a in powers}
    return Differences(values, admits, admits.mean(axis=1), flips, turned)


def pattern_count(K: int, alphabet: Constellation) -> int:
    return len(differences(alphabet).values) ** K


def is_first_turn(digits: Array, errors: Differences) -> Array:
    """Mark one of each set of non-zero patterns that differ only by a factor such as j."""
    leading = digits[np.arange(len(digits)), (digits != 0).argmax(axis=1)]
    return (leading > 0) & (leading == np.min(list(errors.turned.values()), axis=0)[leading])


class Symmetries(NamedTuple):
    """A group of maps: under map g, position k of a pattern gets ``relabel[g, k, digits[sources[g, k]]]``."""

    sources: Array
    relabel: Array

    @classmethod
    def identity(cls, K: int, base: int) -> "Symmetries":
        return cls(np.arange(K)[None], np.tile(np.arange(base, dtype=np.uint8), (1, K, 1)))

    def images(self, digits: Array) -> Iterator[Array]:
        for sources, relabel in zip(self.sources, self.relabel, strict=True):
            yield relabel[np.arange(len(sources)), digits[:, sources]]

    def preserving(self, positions: Array) -> "Symmetries":
        """The subgroup that maps these positions among themselves."""
        keep = np.isin(self.sources[:, positions], positions).all(axis=1)
        return Symmetries(self.sources[keep], self.relabel[keep])

    def acting_on(self, positions: Array) -> "Symmetries":
        """What that subgroup does to these positions alone, each distinct map once."""
        group = self.preserving(positions)
        sources, relabel = (np.searchsorted(positions, group.sources[:, positions]), group.relabel[:, positions])
        distinct = list(
            {(a.tobytes(), b.tobytes()): g for g, (a, b) in enumerate(zip(sources, relabel, strict=True))}.values()
        )
        return Symmetries(np.ascontiguousarray(sources[distinct]), np.ascontiguousarray(relabel[distinct]))


def find_symmetries(basis: Array, covariance: Array, errors: Differences) -> Symmetries:
    """Keep those maps e[k] → j^(a + bk) e[k − t] that commute, up to a phase, with each coefficient's H_eff.

    Such a map changes C only by a unitary on the left and by those phases on the right, so it keeps the singular
    values; it keeps the PEP too if the phases leave the covariance alone. Being tested on the matrices, this
    needs no knowledge of the waveform.
    """
    K = basis.shape[-1]
    k, sources, relabel = np.arange(K), [], []
    for shift in range(K):
        for b in (b for b in errors.turned if b * K % 4 == 0):
            T = _UNITS[b * k % 4, None] * np.roll(np.eye(K), shift, axis=0)
            moved = T.conj().T @ basis @ T
            phases = (basis.conj() * moved).sum(axis=(1, 2)) / K
            misfit = np.abs(moved - phases[:, None, None] * basis).max()
            drift = np.abs(covariance * (np.outer(phases, phases.conj()) - 1)).max() / np.abs(covariance).max()
            if max(misfit, drift) < 1e-12 or shift == b == 0:
                for a in errors.turned:
                    sources.append((k - shift) % K)
                    relabel.append([errors.turned[power] for power in ((a + b * k) % 4).tolist()])
    return Symmetries(np.array(sources), np.array(relabel))


def orbit_leaders(group: Symmetries, batch: int) -> Iterator[tuple[Array, Array]]:
    """Yield, in batches, the first pattern of each orbit and the orbit's size."""
    length, base = group.relabel.shape[1:]
    position, left = np.zeros(length, np.uint8), base**length
    while left:
        leaders, sizes = np.empty((batch, length), np.uint8), np.empty(batch, np.int64)
        found, left = _next_leaders(group.sources, group.relabel, position, left, leaders, sizes)
        if found:
            yield leaders[:found], sizes[:found]


@kernel
def _next_leaders(
    sources: Array, relabel: Array, digits: Array, left: int, leaders: Array, sizes: Array
) -> tuple[int, int]:
    found, length, base = 0, len(digits), relabel.shape[2]
    while left and found < len(sizes):
        fixing = 0
        for g in range(len(sources)):
            lead = np.int64(0)
            for k in range(length):
                lead = np.int64(relabel[g, k, digits[sources[g, k]]]) - np.int64(digits[k])
                if lead:
                    break
            if lead < 0:
                break
            fixing += lead == 0
        else:
            for k in range(length):
                leaders[found, k] = digits[k]
            sizes[found], found = len(sources) // fixing, found + 1
        left -= 1
        for k in range(length - 1, -1, -1):
            digits[k] = digits[k] + 1 if digits[k] + 1 < base else 0
            if digits[k]:
                break
        if left % 2**22 == 0:
            allow_interrupt()
    return found, left
