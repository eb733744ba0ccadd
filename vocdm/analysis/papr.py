"""Peak-to-average power ratio: of a block, its distribution, and its worst case."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.spatial import ConvexHull, QhullError

from vocdm import _checks
from vocdm._checks import Array
from vocdm.analysis.runs.checkpoint import Checkpoint
from vocdm.analysis.runs.parallel import check_n_jobs, progress_bar, random_stream, results_in_order
from vocdm.analysis.runs.storage import PathLike
from vocdm.analysis.runs.tables import Tabular, as_columns
from vocdm.link.description import describe_parts
from vocdm.model import constellations
from vocdm.model.constellations import Constellation
from vocdm.model.pulse import check_oversampling, check_roll_off, phase_responses, pulse_shape
from vocdm.model.waveforms import OTFS, VOCDM, Waveform, check_waveform, fourier_factors

_LEVELS_DB = np.arange(-3000, 6001) / 100
_SAMPLES_AT_ONCE = 2**13  # larger temporaries go back to the system each time, which doubles the cost
_SINGLE_PRECISION = 1e-5  # a wide margin on the relative error of a peak


def instantaneous_papr(u: ArrayLike, oversampling: int = 1, roll_off: float = 0.0) -> Array:
    """Return each block's peak power, against an expected power of 1 as in the paper: (..., K) to (...).

    The peak is taken after :func:`pulse_shape`, which by default leaves the samples as they are.

    >>> float(instantaneous_papr([1, 2j, 0]))
    4.0
    """
    samples = pulse_shape(u, oversampling, roll_off)
    return (samples.real**2 + samples.imag**2).max(axis=-1)


def papr_bound(waveform: Waveform, constellation: str | Constellation) -> float:
    """Return the paper's bound aN, where N is the most symbols that one sample mixes.

    >>> papr_bound(VOCDM(M=4, N=3), "bpsk")
    3.0
    """
    check_waveform(waveform)
    factors = fourier_factors(waveform)
    mixed = waveform.K // factors.M if factors else (np.abs(waveform.matrix()) > 1e-12).sum(axis=1).max()
    return constellations.constellation(constellation).peak_energy * int(mixed)


def overall_papr(waveform: Waveform, constellation: str | Constellation) -> float:
    """Return the largest instantaneous PAPR over all data vectors, exactly and with no search over them.

    A sample Σ U[t, k] s[k] ranges over a Minkowski sum of polygons. Its farthest point is a vertex, and the
    vertices follow from walking all the polygons' edges in order of angle.

    >>> round(overall_papr(VOCDM(M=4, N=3), "qpsk"), 6)
    2.821367
    """
    check_waveform(waveform)
    corners = _corners(constellations.constellation(constellation).points)
    symmetry = _symmetry(corners)
    return max(_farthest_vertex(weights, corners, symmetry) for weights in _distinct_rows(waveform)) ** 2


def _distinct_rows(waveform: Waveform) -> Iterator[Array]:
    """Batches of rows of U, less what is known not to change the peak: zeros, and rows that repeat others."""
    K = waveform.K
    factors = fourier_factors(waveform)
    if factors is None:
        step = _SAMPLES_AT_ONCE // K + 1
        yield from (waveform.demodulate(np.eye(min(step, K - row), K, row)).conj() for row in range(0, K, step))
        return
    N = K // factors.M
    n = np.arange(N)
    step = _SAMPLES_AT_ONCE // N + 1
    roots = np.exp(2j * np.pi * n / N) / np.sqrt(N)
    interleaved = factors.inner.reshape(N, -1).T
    _, distinct = np.unique((interleaved / interleaved[:, :1]).round(10), axis=0, return_index=True)
    # VOCDM's rows are shifts of its first, and the first row of OTFS attains the bound.
    rows = n[:1] if isinstance(waveform, VOCDM | OTFS) else n
    for turns in interleaved[distinct]:
        yield from (turns * roots[rows[row : row + step, None] * n % N] for row in range(0, len(rows), step))


def _corners(points: Array) -> Array:
    """The convex hull, anticlockwise."""
    try:
        return points[ConvexHull(np.column_stack([points.real, points.imag])).vertices]
    except QhullError:  # the points lie on a line
        end = points[np.abs(points - points[0]).argmax()]
        return np.array([end, points[np.abs(points - end).argmax()]])


def _symmetry(corners: Array) -> int:
    """How many times the polygon repeats itself in a turn about 0."""
    count = len(corners)
    for order in range(count, 1, -1):
        turned = corners * np.exp(2j * np.pi / order)
        if count % order == 0 and np.abs(np.roll(corners, -count // order) - turned).max() < 1e-13:
            return order
    return 1


def _farthest_vertex(weights: Array, corners: Array, symmetry: int) -> float:
    """The largest |Σ weights[k]·corner[k]| of any row. The sum has the polygon's symmetry, so one sector is walked."""
    sides = (np.roll(corners, -1) - corners)[: len(corners) // symmetry]
    edges = (weights[..., None] * sides).reshape(len(weights), -1)
    directions = np.angle(edges) * (symmetry / (2 * np.pi))
    sectors = np.floor(directions)
    edges *= np.exp(-2j * np.pi * np.arange(symmetry) / symmetry)[sectors.astype(int)]
    walk = np.take_along_axis(edges, np.argsort(directions - sectors), axis=-1).cumsum(axis=-1)
    if symmetry > 1:  # the walk ends where the next sector's begins
        start = walk[:, -1] / (np.exp(2j * np.pi / symmetry) - 1)
    else:  # it reaches as far right, and as far up, as its polygons do together
        terms = weights[..., None] * corners
        right, top = terms.real.max(axis=2).sum(axis=1), terms.imag.max(axis=2).sum(axis=1)
        start = right - walk.real.max(axis=1) + 1j * (top - walk.imag.max(axis=1))
    return float(np.abs(walk + start[:, None]).max())


def theoretical_ccdf(papr: ArrayLike, K: int) -> Array:
    """Return 1 − (1 − exp(−γ))^K, the CCDF of K independent Gaussian samples, at linear levels γ."""
    levels = np.maximum(_checks.finite("papr", papr, float), 0)
    with np.errstate(divide="ignore"):
        return -np.expm1(_checks.integer("K", K, 1) * np.log1p(-np.exp(-levels)))


@dataclass(frozen=True, eq=False)
class PaprCcdf(Tabular):
    """How many of the ``blocks`` exceeded each level of ``papr_db``, a grid of 0.01 dB."""

    waveform: Waveform
    oversampling: int
    blocks: int
    papr_db: Array
    exceedances: Array
    roll_off: float = 0.0
    constellation: Constellation | None = None

    @property
    def ccdf(self) -> Array:
        """The share of blocks above each level."""
        return self.exceedances / self.blocks

    def columns(self) -> dict[str, Array]:
        """Return the settings, the levels and their counts as arrays of one length, ready for ``pandas.DataFrame``."""
        points = {"papr_db": self.papr_db, "ccdf": self.ccdf, "exceedances": self.exceedances, "blocks": self.blocks}
        pulse = {"oversampling": self.oversampling, "roll_off": self.roll_off}
        symbols = str(self.constellation or "")
        return as_columns({"waveform": str(self.waveform), **points, "constellation": symbols, **pulse})

    def level_db(self, probability: float) -> float:
        """Return the lowest level that at most this share of the blocks exceeded."""
        if not 1 / self.blocks <= _checks.number("probability", probability) < 1:
            raise ValueError(f"probability must lie from 1/blocks = {1 / self.blocks:g} to 1, got {probability:g}")
        return float(self.papr_db[np.argmax(self.ccdf <= probability)])


def simulate_papr(
    waveform: Waveform,
    constellation: str | Constellation,
    *,
    blocks: int = 10**5,
    oversampling: int = 1,
    roll_off: float = 0.0,
    seed: int = 0,
    n_jobs: int | None = -1,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> PaprCcdf:
    """Estimate the CCDF of the instantaneous PAPR from random data. Memory does not grow with ``blocks``.

    For the peaks that an amplifier sees, give the ``roll_off`` of :func:`pulse_shape` and 4 samples a symbol or more.

    >>> simulate_papr(OTFS(M=50, N=2), "bpsk", blocks=1000).level_db(0.01)
    3.02
    """
    check_waveform(waveform)
    check_n_jobs(n_jobs)
    alphabet = constellations.constellation(constellation)
    blocks = _checks.integer("blocks", blocks, 1)
    oversampling = check_oversampling(oversampling, waveform.K)
    seed = _checks.integer("seed", seed, 0)
    roll_off = check_roll_off(roll_off)
    batch = 2**13 // (waveform.K * oversampling) + 1  # a seed's data depend on it

    def count() -> list[int]:
        histogram = np.zeros(len(_LEVELS_DB) + 1, np.int64)
        size = 512 * batch
        tasks = (
            (waveform, alphabet, oversampling, roll_off, min(size, blocks - start), batch, random_stream(seed, chunk))
            for chunk, start in enumerate(range(0, blocks, size))
        )
        with (
            progress_bar(progress, f"PAPR of {waveform}", "blocks", blocks) as bar,
            results_in_order(_histogram, tasks, n_jobs) as results,
        ):
            for part in results:
                histogram += part
                bar.update(int(part.sum()))
        return histogram.tolist()

    def describe() -> dict[str, Any]:
        link = describe_parts(frame=waveform, constellation=alphabet)
        return link | {"job": "papr", "settings": [blocks, oversampling, roll_off, seed]}

    histogram = Checkpoint(checkpoint, describe).remember("histogram", count)
    filled = np.flatnonzero(histogram)
    occupied = slice(max(filled[0] - 1, 0), filled[-1] + 1)
    exceedances = (blocks - np.cumsum(histogram))[:-1][occupied]
    return PaprCcdf(waveform, oversampling, blocks, _LEVELS_DB[occupied].copy(), exceedances, roll_off, alphabet)


def _histogram(
    waveform: Waveform,
    alphabet: Constellation,
    oversampling: int,
    roll_off: float,
    blocks: int,
    batch: int,
    rng: np.random.Generator,
) -> Array:
    """Count the blocks between each two levels. Single precision places most of them, and double the rest."""
    edges = 10 ** (_LEVELS_DB / 10) * (1 + 1e-12)  # a peak that sits on a level does not exceed it by rounding
    K = waveform.K
    batches = -(-blocks // batch)
    random_bytes = rng.bit_generator.random_raw((batches, batch * K // 8 + 1)).view(np.uint8)
    labels = (random_bytes[:, : batch * K] & (len(alphabet.points) - 1)).reshape(-1, K)[:blocks]

    def peaks(labels: Array, dtype: Any) -> Array:
        return _peaks(waveform, alphabet.points, labels, oversampling, roll_off, dtype)

    def screen(labels: Array) -> tuple[Array, Array]:
        rough = peaks(labels, np.complex64)
        places = np.searchsorted(edges, rough * (1 - _SINGLE_PRECISION))
        return places, np.append(edges, np.inf)[places] < rough * (1 + _SINGLE_PRECISION)

    if screen(labels[:16])[1].mean() > 0.5:  # a constant envelope puts every peak on the level 0 dB
        places = np.searchsorted(edges, peaks(labels, np.complex128))
    else:
        places, is_close = screen(labels)
        places[is_close] = np.searchsorted(edges, peaks(labels[is_close], np.complex128))
    return np.bincount(places, minlength=len(edges) + 1)


def _peaks(waveform: Waveform, points: Array, labels: Array, oversampling: int, roll_off: float, dtype: Any) -> Array:
    """The instantaneous PAPR of each row of labels, in the given precision."""
    K = waveform.K
    factors = fourier_factors(waveform)
    peaks = np.zeros(len(labels))
    responses = phase_responses(K, oversampling, roll_off).astype(dtype)[0 if roll_off else 1 :]
    step = 4 * (_SAMPLES_AT_ONCE // (2 * K) + 1)  # the FFT takes four blocks at a time
    if factors:
        N = K // factors.M
        points = points.astype(dtype)
        inner = factors.inner.astype(dtype)
        outer = factors.outer.astype(dtype)
        # Many short transforms are quicker as one matrix product, if it is too small for BLAS to start threads.
        is_dense = min(10, factors.M // 4, 2**13 // K) >= N
        transform = fft.ifft(np.eye(N, dtype=dtype), norm="ortho") if is_dense else None
    for start in range(0, len(labels), step):
        s = points.take(labels[start : start + step])
        peak = peaks[start : start + step]
        if not factors:
            u = waveform.modulate(s).astype(dtype)
        else:
            s *= inner
            grid = s.reshape(len(s), N, -1)
            u = fft.ifft(grid, axis=1, norm="ortho", overwrite_x=True) if transform is None else transform @ grid
            u = u.reshape(s.shape)
        if not roll_off:  # then the samples themselves are one of the phases
            np.abs(u).max(axis=1, out=peak)
        if len(responses):
            spectrum = fft.fft(u * outer if factors else u, overwrite_x=True)
            for response in responses:
                np.maximum(peak, np.abs(fft.ifft(spectrum * response, overwrite_x=True)).max(axis=1), out=peak)
    return peaks**2
