"""Error patterns as digits, one a symbol, and the symmetries that leave their ranks unchanged."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from vocdm._checks import Array
from vocdm._kernels.counting import next_leaders
from vocdm.model.channel import white_gaussian
from vocdm.model.constellations import Constellation
from vocdm.model.waveforms import shapes

_UNITS = np.array([1, 1j, -1, -1j])
_SAME = 1e-12  # differences that are closer than this are one


class Differences(NamedTuple):
    """The values of s − s′ for one symbol, by rising size. A digit is an index into them, so 0 is no error."""

    values: Array
    admits: Array  # (digit, label): whether that sent symbol can suffer that error
    shares: Array  # the share of symbols that can
    flips: Array  # the mean number of bits that it turns
    turned: dict[int, Array]  # the digits of jᵃ·values, for each jᵃ that keeps the shares and flips, as ±1 always do
    mirrored: Array | None  # the digits of the conjugates, if they keep them too

    @property
    def dtype(self) -> np.dtype:
        return self.turned[0].dtype

    def weights(self, digits: Array) -> tuple[Array, Array]:
        """Return the share of data vectors that admit each pattern, and that share times the bits turned."""
        shares = self.shares[digits].prod(axis=1)
        return shares, shares * self.flips[digits].sum(axis=1)


def all_digits(length: int, base: int) -> Array:
    """List every pattern, the last digit running fastest: (base ** length, length)."""
    digits = np.indices((base,) * length, np.min_scalar_type(base - 1))
    return np.ascontiguousarray(digits.reshape(length, base**length).T)


def _tree(values: Array) -> KDTree:
    return KDTree(values[:, None].view(float))


@lru_cache(maxsize=16)
def differences(alphabet: Constellation) -> Differences:
    points = alphabet.points
    sent, other = np.indices((len(points),) * 2).reshape(2, -1)
    pairs = points[sent] - points[other]
    # Rounding merges nearly all that are equal; the tree merges those that it put on either side of a step.
    _, first, digits = np.unique(pairs.round(13), return_index=True, return_inverse=True)
    tree = _tree(pairs[first])
    earliest = np.array([first[near].min() for near in tree.query_ball_point(tree.data, _SAME)])
    first, digits = np.unique(earliest[digits], return_inverse=True)
    order = np.lexsort([part(pairs[first]).round(9) for part in (np.imag, np.real, np.abs)])
    values = pairs[first[order]]
    digits = np.argsort(order)[digits]
    admits = np.zeros((len(values), len(points)), bool)
    admits[digits, sent] = True
    shares = admits.mean(axis=1)
    flips = np.bincount(digits, np.bitwise_count(sent ^ other)) / admits.sum(axis=1)
    tree = _tree(values)

    def digits_of(images: Array) -> Array | None:
        misses, found = tree.query(images[:, None].view(float))
        is_kept = misses.max() <= _SAME and (shares[found] == shares).all() and (flips[found] == flips).all()
        return found.astype(np.min_scalar_type(len(values) - 1)) if is_kept else None

    turned = {a: found for a in range(4) if (found := digits_of(_UNITS[a] * values)) is not None}
    return Differences(values, admits, shares, flips, turned, digits_of(values.conj()))


def pattern_count(K: int, alphabet: Constellation) -> int:
    return len(differences(alphabet).values) ** K


def is_first_turn(digits: Array, errors: Differences) -> Array:
    """Mark one of each set of non-zero patterns that differ only by a factor such as j."""
    leading = digits[np.arange(len(digits)), (digits != 0).argmax(axis=1)]
    return (leading > 0) & (leading == np.min(list(errors.turned.values()), axis=0)[leading])


def first_turn(digits: Array, errors: Differences) -> Array:
    """Turn each pattern into the one that :func:`is_first_turn` marks."""
    turns = np.array(list(errors.turned.values()))
    leading = digits[np.arange(len(digits)), (digits != 0).argmax(axis=1)]
    return turns[turns.argmin(axis=0)[leading, None], digits]


class Symmetries(NamedTuple):
    """A group of maps: under map g, position k of a pattern gets ``relabel[g, k, digits[sources[g, k]]]``."""

    sources: Array
    relabel: Array

    @classmethod
    def identity(cls, K: int, base: int) -> "Symmetries":
        return cls(np.arange(K)[None], np.tile(all_digits(1, base)[:, 0], (1, K, 1)))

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
        sources = np.searchsorted(positions, group.sources[:, positions])
        relabel = group.relabel[:, positions]
        distinct = list(
            {(a.tobytes(), b.tobytes()): g for g, (a, b) in enumerate(zip(sources, relabel, strict=True))}.values()
        )
        return Symmetries(np.ascontiguousarray(sources[distinct]), np.ascontiguousarray(relabel[distinct]))

    def work(self, positions: Array, each: float) -> float:
        """The cost, in patterns screened, of finding the orbits at these positions and spending ``each`` on each."""
        return float(self.relabel.shape[2]) ** len(positions) * (3 + each / len(self.acting_on(positions).sources))


def find_symmetries(units: Array, root: Array, errors: Differences) -> Symmetries:
    """Find the maps that keep the singular values of C and of C·root, and so each pattern's rank and PEP.

    With the symbols on an M × N grid, a map may shift and reverse each axis, turn the symbols by a power of j that
    grows evenly along each, and conjugate them. The grid with the most such maps wins. A map is tried on random
    vectors: the characteristic polynomials are polynomials in e, so if they agree there, they agree everywhere.
    This needs no knowledge of the waveform.
    """
    K = len(units)
    turns = np.array([errors.turned.get(power, errors.turned[0]) for power in range(4)])
    probes = white_gaussian((3, K), np.random.default_rng(0))
    probes = probes if errors.values.imag.any() else probes.real
    mirrors = [False, True] if errors.mirrored is not None and errors.values.imag.any() else [False]

    def misfits(these: Array, those: Array, matrices: Array) -> Array:
        ours, theirs = (np.linalg.svd(np.tensordot(e, matrices, 1), compute_uv=False) for e in (these, those))
        return np.abs(ours - theirs).max(axis=1) / theirs.max()

    def on_grid(M: int, N: int) -> Symmetries:
        n, m = np.divmod(np.arange(K), M)
        moves = {
            tuple((a * m + s) % M + M * ((b * n + t) % N))
            for a, b, s, t in product((1, -1), (1, -1), range(M), range(N))
        }
        ramps = {tuple((a * m + b * n) % 4) for a, b in product(errors.turned, repeat=2) if a * M % 4 == b * N % 4 == 0}
        sources, powers, is_mirrored = map(np.array, zip(*product(sorted(moves), sorted(ramps), mirrors), strict=True))
        for probe, matrices in product(probes, (units, units @ root)):
            images = _UNITS[powers] * np.where(is_mirrored[:, None], probe.conj()[sources], probe[sources])
            misfit = misfits(images, probe[None], matrices)
            keep = misfit < 1e-13
            if (misfit[~keep] < 1e-11).any():  # with some just inside the tolerance, they might not form a group
                keep = (images == probe).all(axis=1)
            sources = sources[keep]
            powers = powers[keep]
            is_mirrored = is_mirrored[keep]
        relabel = np.concatenate([turns[(powers + a) % 4] for a in errors.turned])
        if (is_mirrored := np.tile(is_mirrored, len(errors.turned))).any():
            relabel[is_mirrored] = relabel[is_mirrored][..., errors.mirrored]
        return Symmetries(np.tile(sources, (len(errors.turned), 1)), relabel)

    return max((on_grid(M, N) for M, N in shapes(K) if M > 1 or K == 1), key=lambda group: len(group.sources))


def orbit_leaders(group: Symmetries, batch: int) -> Iterator[tuple[Array, Array]]:
    """Yield, in batches, the first pattern of each orbit and the orbit's size."""
    length, base = group.relabel.shape[1:]
    position = np.zeros(length, group.relabel.dtype)
    left = base**length
    while left:
        leaders = np.empty((batch, length), position.dtype)
        sizes = np.empty(batch, np.int64)
        found, left = next_leaders(group.sources, group.relabel, position, left, leaders, sizes)
        if found:
            yield leaders[:found], sizes[:found]
