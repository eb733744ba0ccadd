"""Exact maximum-likelihood detection."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm._kernels.lanes import WIDTH, empty_lanes
from vocdm._kernels.ml_double import decode_in_double
from vocdm._kernels.ml_lanes import MAX_BITS, OVER_LIMIT, UNDECIDED, decode, workspace
from vocdm._kernels.ml_tree import Grid
from vocdm.detection.blocks import flat_blocks
from vocdm.model import constellations
from vocdm.model.constellations import Constellation

WORK_LIMIT = 10**9
_ENTRIES_AT_ONCE = 2**18
_GRID_TOLERANCE = 1e-12  # far inside the fast decoder's margin, and it settles ties with the true points
_NO_ROWS = (_checks.frozen(np.empty((0, 0))),) * 2


class WorkLimitError(ValueError):
    """An exact ML search needed more steps for one block than its limit allows."""


def detect_ml(
    y: ArrayLike,
    H: ArrayLike,
    constellation: str | Constellation,
    noise_variance: float | None = None,
    *,
    work_limit: int = WORK_LIMIT,
) -> Array:
    """Return the symbols s that minimise ‖y − Hs‖²: y (..., rows) and H (..., rows, K) to points (..., K).

    The answer is exact, for singular, tall and wide H too; among candidates that tie in double precision
    it is any one. The noise variance only speeds up the search. A block that needs more than ``work_limit``
    steps, each of which extends up to 16 partial candidates, raises :class:`WorkLimitError`.

    >>> detect_ml([0.9, -0.1], [[1, 0], [1, 1]], "bpsk").real
    array([ 1., -1.])
    """
    alphabet = constellations.constellation(constellation)
    if noise_variance is not None:
        noise_variance = _checks.number("noise_variance", noise_variance, 0)
    work_limit = _checks.integer("work_limit", work_limit, 1)
    y, H, shape = flat_blocks(y, H)
    detector = MLDetector(H.shape[1], H.shape[2], alphabet, noise_variance, work_limit)
    symbols = np.empty((len(y), H.shape[2]), complex)
    step = 16 * _ENTRIES_AT_ONCE // math.prod(H.shape[1:]) + 1
    for start in range(0, len(y), step):
        part = slice(start, start + step)
        alphabet.points.take(detector.labels(y[part], H[part]), out=symbols[part], mode="clip")
    return symbols.reshape(shape)


class MLDetector:
    """Exact ML for blocks of one size: the fast decoder first, then the other for what it leaves."""

    def __init__(
        self, rows: int, K: int, alphabet: Constellation, noise_variance: float | None, work_limit: int
    ) -> None:
        self._K = K
        self._alphabet = alphabet
        self._noise_variance = noise_variance
        self._limit = min(work_limit, 2**62)
        grid = _grid(alphabet) if K * alphabet.bits_per_symbol <= MAX_BITS else None
        self.takes_lanes = grid is not None
        if grid:
            noise = -1.0 if noise_variance is None else float(noise_variance)
            self._fast = (grid, noise, self._limit, workspace(K, Grid(*grid[:3])))
            self._group = empty_lanes(1, 2 * rows), empty_lanes(1, 2 * rows * K)

    def labels(self, y: Array, H: Array) -> Array:
        """Map y (n, rows) and H (n, rows, K) to labels (n, K)."""
        labels, status = self._blank(len(y))
        if self.takes_lanes:
            decode((_parts(y), _parts(H)), self._group, *self._fast, labels, status)
        return self._complete(labels, status, lambda blocks: (y[blocks], H[blocks]))

    def labels_from_lanes(self, y: Array, H: Array, n: int) -> Array:
        """Like :meth:`labels`, for n blocks laid out as (groups, real and imaginary parts, WIDTH) floats."""

        def fetch(blocks: Array) -> tuple[Array, Array]:
            ys, Hs = (np.array(x[blocks // WIDTH, :, blocks % WIDTH], float, order="C").view(complex) for x in (y, H))
            return ys, Hs.reshape(len(blocks), -1, self._K)

        labels, status = self._blank(n)
        decode(_NO_ROWS, (y, H), *self._fast, labels, status)
        return self._complete(labels, status, fetch)

    def _blank(self, n: int) -> tuple[Array, Array]:
        return np.empty((n, self._K), np.uint8), np.full(n, UNDECIDED, np.uint8)

    def _complete(self, labels: Array, status: Array, fetch: Callable[[Array], tuple[Array, Array]]) -> Array:
        if not status.any():
            return labels
        if OVER_LIMIT in status:
            raise self._too_much_work()
        rest = np.flatnonzero(status)
        step = _ENTRIES_AT_ONCE // self._K**2 + 1
        for start in range(0, len(rest), step):
            blocks = rest[start : start + step]
            y, H = fetch(blocks)
            # NaN and infinity always leave a block undecided, so only these blocks need the check.
            y, H = _checks.finite("y", y), _checks.finite("H", H)
            found = decode_in_double(y, H, self._alphabet.points, self._noise_variance, self._limit)
            if found is None:
                raise self._too_much_work()
            labels[blocks] = found
        return labels

    def _too_much_work(self) -> WorkLimitError:
        variance = self._noise_variance
        snr = f"an SNR of {-10 * math.log10(variance) + 0.0:.3g} dB" if variance else "an unknown SNR"
        return WorkLimitError(
            f"exact ML for K = {self._K} with {self._alphabet} at {snr} passed its work limit of "
            f'{self._limit:,} steps for one block. Use detector="lmmse" or "ep", a smaller K or a higher SNR.'
        )


def _parts(blocks: Array) -> Array:
    view = np.ascontiguousarray(blocks).reshape(len(blocks), -1).view(float)
    view.flags.writeable = False  # one compiled kernel then serves writable and read-only input
    return view


@cache
def _grid(alphabet: Constellation) -> tuple | None:
    """Describe the constellation for :func:`decode`, if it is evenly spaced about 0: a real line or a square."""
    points = alphabet.points
    size = alphabet.bits_per_symbol
    peak = np.abs(points.real).max()
    imag_bits = size // 2 if np.abs(points.imag).max() > _GRID_TOLERANCE else 0
    axis = np.linspace(-peak, peak, 2 ** (size - imag_bits))
    cells = (axis + 1j * axis[:, None]).ravel() if imag_bits else axis
    distances = np.abs(cells[:, None] - points)
    if len(cells) != len(points) or max(distances.min(axis=0).max(), distances.min(axis=1).max()) > _GRID_TOLERANCE:
        return None
    labels = distances.argmin(axis=1).astype(np.uint8)
    table = np.column_stack([axis, peak**2 - axis**2]).astype(np.float32)
    return size - imag_bits, imag_bits, table, labels, points[labels]
