"""Constellations: the Gray-labelled ones that have names, and any set of points."""

import re
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from vocdm import _checks
from vocdm._checks import Array
from vocdm.model.subclasses import built_in, identify, is_built_in, replaced

MAX_POINTS = 256  # a label is one byte


def _gray(ordered: Array) -> Array:
    """Reorder neighbouring points so that the index of each is its Gray label."""
    position = np.arange(len(ordered))
    return ordered[np.argsort(position ^ (position >> 1))]


def _pam(size: int) -> Array:
    return _gray(np.arange(size - 1, -size, -2)).astype(complex)


def _psk(size: int) -> Array:
    return _gray(np.exp(2j * np.pi * np.arange(size) / size))


def _qam(side: int) -> Array:
    return (_pam(side)[:, None] + 1j * _pam(side)).ravel()


def _qam_5g(bits: int) -> Array:
    """TS 38.211, section 5.1. A label's bits serve the real and the imaginary axis in turn, from the sign inwards."""
    signs = 1 - 2 * (np.arange(2**bits) >> np.arange(bits)[::-1, None] & 1)
    axes = np.zeros((2, 2**bits))
    for level, pair in enumerate(signs.reshape(-1, 2, 2**bits)[::-1]):
        axes = pair * (2**level - axes)
    return axes[0] + 1j * axes[1]


_SHAPES: dict[str, Callable[[], Array]] = {
    "bpsk": lambda: _pam(2),
    "qpsk": lambda: _qam(2),
    "8psk": lambda: _psk(8),
    "16psk": lambda: _psk(16),
    "4pam": lambda: _pam(4),
    "16qam": lambda: _qam(4),
    "64qam": lambda: _qam(8),
    "256qam": lambda: _qam(16),
}
_SHAPES_5G: dict[str, Callable[[], Array]] = {
    "bpsk-5g": lambda: _pam(2) * (1 + 1j),
    "qpsk-5g": lambda: _qam_5g(2),
    "16qam-5g": lambda: _qam_5g(4),
    "64qam-5g": lambda: _qam_5g(6),
    "256qam-5g": lambda: _qam_5g(8),
}
_NAMED = _SHAPES | _SHAPES_5G
_OTHER_NAMES = {"4qam": "qpsk", "4psk": "qpsk", "2psk": "bpsk", "2pam": "bpsk"}


def _mean_energy(points: Array) -> float:
    return np.mean(np.abs(points) ** 2)


def _distances(points: Array) -> Array:
    """Return each point's distance from its nearest neighbour."""
    return np.sort(np.abs(points[:, None] - points), axis=1)[:, 1]


def _own_points(given: ArrayLike) -> Array:
    if not np.iterable(given):
        _checks.choice("constellation", given, _SHAPES)
    points = _checks.flat("constellation", given)
    if not 2 <= len(points) <= MAX_POINTS or len(points).bit_count() != 1:
        raise ValueError(f"constellation must have 2, 4, 8, ... or {MAX_POINTS} points; got {len(points)}")
    largest = np.abs(points).max()
    distances = _distances(points)
    if distances.min() <= 1e-9 * largest:
        raise ValueError(f"constellation must have distinct points, but {points[distances.argmin()]:.6g} is repeated")
    if largest > MAX_POINTS or abs(_mean_energy(points) - 1) > 1e-14:  # points that are scaled keep every digit
        points = points / largest / np.sqrt(_mean_energy(points / largest))
    return points + 0.0  # -0.0 would have another hash


@built_in
class Constellation:
    """A symbol alphabet of unit mean energy. Get one from :func:`constellation`.

    Two are equal if their points are. The ``name`` of one that was made from points is "own".
    """

    def __init__(self, name: str | ArrayLike) -> None:
        if isinstance(name, str):
            points = _NAMED[_checks.choice("constellation", name, _NAMED)]()
            self._name = name
            self._points = _checks.frozen(points / np.sqrt(_mean_energy(points)))
        else:
            self._name = "own"
            self._points = _checks.frozen(_own_points(name))

    def __str__(self) -> str:
        if self.name not in _NAMED:
            return f"own {len(self.points)}-point constellation"
        return re.sub(r"^(\d+)", r"\1-", self.name.upper()).replace("-5G", " (5G labels)")

    def __repr__(self) -> str:
        return f"Constellation({f'name={self.name!r}' if self.name in _NAMED else f'<{len(self.points)} points>'})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Constellation) and np.array_equal(self.points, other.points)

    def __hash__(self) -> int:
        return hash((self.points + 0.0).tobytes())

    @property
    def name(self) -> str:
        """The name that :func:`constellation` takes, or "own"."""
        return self._name

    @property
    def points(self) -> Array:
        """The complex points; the index of a point is its label."""
        return self._points

    @property
    def bits_per_symbol(self) -> int:
        """The length of a label."""
        return len(self.points).bit_length() - 1

    @property
    def peak_energy(self) -> float:
        """The paper's a: the largest squared modulus of a point."""
        return float(np.max(np.abs(self.points) ** 2))

    @cached_property
    def minimum_distance(self) -> float:
        """The distance between the two closest points."""
        distances = _distances(self.points)
        return float(distances[np.argmax(distances <= distances.min() * (1 + 1e-13))])

    @property
    def is_real(self) -> bool:
        """Whether every point lies on the real axis."""
        return not self.points.imag.any()

    @cached_property
    def has_constant_modulus(self) -> bool:
        """Whether every point has the same energy."""
        return bool(np.ptp(np.abs(self.points)) < 1e-14)

    def nearest(self, values: ArrayLike) -> Array:
        """Return the label of the point nearest to each value."""
        values = _checks.finite("values", values)
        labels = np.zeros(values.shape, np.uint8)
        best = np.full(values.shape, -np.inf)
        for label, point in enumerate(self.points):
            closeness = values.real * point.real + values.imag * point.imag
            if not self.has_constant_modulus:
                closeness -= abs(point) ** 2 / 2
            np.putmask(labels, closeness > best, label)
            best = np.maximum(best, closeness)
        return labels

    def llr(self, z: ArrayLike, variance: ArrayLike) -> Array:
        """Return each bit's exact log P(0)/P(1), for points received as z in circular Gaussian noise.

        (..., K) becomes (..., K × bits_per_symbol), with a label's highest bit first. The variance is one number, or
        one for each value.

        >>> constellation("qpsk").llr([0.5], 0.1).round(2).tolist()
        [14.14, 0.0]
        """
        z = _checks.vectors("z", np.atleast_1d(_checks.finite("z", z)))
        variance = _checks.numeric("variance", variance, float)
        if not (variance > 0).all():
            raise ValueError(f"variance must be above 0, got {variance[~(variance > 0)][0]}")
        shape = _checks.batch_shape(z=z.shape, variance=variance.shape)
        size = self.bits_per_symbol
        energies = np.abs(self.points) ** 2 * (not self.has_constant_modulus)
        closeness = 2 * (z[..., None] * self.points.conj()).real - energies  # |z|² − |z − point|², but for a constant
        with np.errstate(over="ignore"):
            metrics = (closeness - closeness.max(axis=-1, keepdims=True)) / variance[..., None]
        llr = np.empty((*shape, size))
        for bit in range(size):
            is_one = np.arange(len(self.points)) >> (size - 1 - bit) & 1 == 1
            llr[..., bit] = logsumexp(metrics[..., ~is_one], axis=-1) - logsumexp(metrics[..., is_one], axis=-1)
        return llr.reshape(*shape[:-1], shape[-1] * size)


_named = cache(Constellation)


def constellation(name: str | Constellation | ArrayLike, labels: str | None = None) -> Constellation:
    """Look up bpsk, qpsk, 8psk, 16psk, 4pam, 16qam, 64qam or 256qam, or make a constellation of 2 to 256 points.

    Case, spaces and hyphens are free in a name, and QAM16 or 4-QAM will do.
    Points must number a power of two. The index of each is its label,
    and they are scaled to unit mean energy.

    By default, the first half of a QAM label gives the real part. ``labels="5g"`` gives the mapping of 3GPP TS 38.211,
    which the bit interleaver of :class:`LDPC` expects. Its BPSK lies on the diagonal, and its names end in "-5g".

    >>> constellation("16-QAM").bits_per_symbol
    4
    >>> constellation([0, 3]).points.real.round(3).tolist()
    [0.0, 1.414]
    """
    if labels is not None:
        _checks.choice("labels", labels.lower() if isinstance(labels, str) else labels, ["5g"])
        plain = constellation(name).name.removesuffix("-5g")
        allowed = [each.removesuffix("-5g") for each in _SHAPES_5G]
        return _named(_checks.choice("a constellation with 5G's labels", plain, allowed) + "-5g")
    if isinstance(name, str):
        spelt = re.sub(r"[\s_\-‐‑–]", "", name).lower()
        if spelt.endswith("5g"):
            return constellation(spelt.removesuffix("5g"), labels="5g")
        spelt = re.sub(r"^(qam|psk|pam)(\d+)$", r"\2\1", spelt)
        return _named(_checks.choice("constellation", _OTHER_NAMES.get(spelt, spelt), _SHAPES))
    if not isinstance(name, Constellation):
        return Constellation(name)
    if not replaced(name):
        return name
    if is_built_in(name, Constellation, ignoring=("points", "name")):
        rebuilt = Constellation(name.points)
        if _checks.agree(name.points, rebuilt.points):
            return rebuilt
    raise ValueError(
        f"constellation is {identify(name)}, but a subclass may replace only the points, with others of unit mean "
        "energy. Use constellation(points)"
    )


def strongest_bits_first(alphabet: Constellation) -> Constellation:
    """Reorder the bits of the labels by how far noise must move a point to turn them.

    5G's bit interleaver puts the message on each symbol's first bits, and its QAM labels have the safest first.
    """
    labels = np.arange(len(alphabet.points))
    bits = labels >> np.arange(alphabet.bits_per_symbol)[::-1, None] & 1
    distances = np.abs(alphabet.points[:, None] - alphabet.points)
    safety = [np.where(bit[:, None] != bit, distances, np.inf).min(axis=1).mean() for bit in bits]
    order = np.argsort(-np.round(safety, 9), kind="stable")
    return Constellation(alphabet.points[np.lexsort(bits[order[::-1]])])


def random_labels(shape: tuple[int, int], alphabet: Constellation, rng: np.random.Generator) -> Array:
    size = shape[0] * shape[1]
    random_bytes = rng.bit_generator.random_raw(size // 8 + 1).view(np.uint8)
    return random_bytes[:size].reshape(shape) & (len(alphabet.points) - 1)
