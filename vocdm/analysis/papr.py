"""Peak-to-average power ratio: of a block, its distribution, and its worst case."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from vocdm import _checks
from vocdm._checks import Array
from vocdm.analysis.descriptions import describe_waveform
from vocdm.analysis.error_rates.link import random_labels
from vocdm.analysis.runs.checkpoint import Checkpoint
from vocdm.analysis.runs.files import PathLike
from vocdm.analysis.runs.parallel import check_n_jobs, progress_bar, random_stream, results_in_order
from vocdm.model import constellations
from vocdm.model.constellations import Constellation
from vocdm.model.waveforms import OTFS, VOCDM, Waveform, check_waveform, fourier_factors

_LEVELS_DB = np.arange(-3000, 6001) / 100
_SAMPLES_AT_ONCE = 2**13  # larger temporaries go back to the system each time, which doubles the cost


def oversample(u: ArrayLike, factor: int) -> Array:
    """Interpolate each block as a periodic, band-limited signal: (..., K) to (..., factor·K).

    The Nyquist bin of an even K is kept whole, as a negative frequency, so the mean power is unchanged.
    """
    u, factor = _checks.vectors("u", u), _checks.integer("oversampling", factor, 1)
    if factor == 1:
        return u
    K, spectrum = u.shape[-1], fft.fft(u, norm="forward")
    padded, positive = np.zeros((*u.shape[:-1], factor * K), complex), (K + 1) // 2
    padded[..., :positive] = spectrum[..., :positive]
    padded[..., (factor - 1) * K + positive :] = spectrum[..., positive:]
    return fft.ifft(padded, norm="forward", overwrite_x=True)


def instantaneous_papr(u: ArrayLike, oversampling: int = 1) -> Array:
    """Return each block's peak power, against an expected power of 1 as in the paper: (..., K) to (...).

    >>> float(instantaneous_papr([1, 2j, 0]))
    4.0
    """
    samples = oversample(u, oversampling)
    return (samples.real**2 + samples.imag**2).max(axis=-1)


def papr_bound(waveform: Waveform, constellation: str | Constellation) -> float:
    """Return the paper's bound aN, where N is the most symbols that one sample mixes.

    >>> papr_bound(VOCDM(M=4, N=3), "bpsk")
    3.0
    """
    check_waveform(waveform)
    factors = fourier_factors(waveform)
    mixed = waveform.K // factors.M if factors else np.count_nonzero(waveform.matrix(), axis=1).max()
    return constellations.constellation(constellation).peak_energy * int(mixed)


def overall_papr(waveform: Waveform, constellation: str | Constellation) -> float:
    """Return the largest instantaneous PAPR over all data vectors, exactly and with no search over them.

    A sample Σ U[t, k] s[k] ranges over a Minkowski sum of polygons. Its farthest point is a vertex, and the
    vertices follow from walking all the polygons' edges in order of angle.

    >>> round(overall_papr(VOCDM(M=4, N=3), "qpsk"), 6)
    2.821367
    """
    check_waveform(waveform)
    corners, K = _corners(constellations.constellation(constellation).points), waveform.K
    # VOCDM's rows are shifts of its first, and the first row of OTFS attains the bound.
    rows, step = 1 if isinstance(waveform, VOCDM | OTFS) else K, _SAMPLES_AT_ONCE // K + 1
    peak = 0.0
    for start in range(0, rows, step):
        weights = waveform.demodulate(np.eye(min(step, rows - start), K, start)).conj()
        edges = (weights[..., None] * (np.roll(corners, -1) - corners)).reshape(len(weights), -1)
        walk = np.take_along_axis(edges, np.argsort(np.angle(edges)), axis=-1).cumsum(axis=-1)
        # Each constellation is symmetric about 0, so the sum is too, and that places the walk.
        centre = (walk.real.max(1) + walk.real.min(1) + 1j * (walk.imag.max(1) + walk.imag.min(1))) / 2
        peak = max(peak, float(np.abs(walk - centre[:, None]).max()))
    return peak**2


def _corners(points: Array) -> Array:
    """The convex hull, anticlockwise. For these constellations it is the points of peak energy."""
    corners = points[np.isclose(np.abs(points), np.abs(points).max())]
    return corners[np.argsort(np.angle(corners))]


def theoretical_ccdf(papr: ArrayLike, K: int) -> Array:
    """Return 1 − (1 − exp(−γ))^K, the CCDF of K independent Gaussian samples, at linear levels γ."""
    levels = np.maximum(_checks.finite("papr", papr, float), 0)
    with np.errstate(divide="ignore"):
        return -np.expm1(_checks.integer("K", K, 1) * np.log1p(-np.exp(-levels)))


@dataclass(frozen=True, eq=False)
class PaprCcdf:
    """How many of the ``blocks`` exceeded each level of ``papr_db``, a grid of 0.01 dB."""

    waveform: Waveform
    oversampling: int
    blocks: int
    papr_db: Array
    exceedances: Array

    @property
    def ccdf(self) -> Array:
        """The share of blocks above each level."""
        return self.exceedances / self.blocks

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
    seed: int = 0,
    n_jobs: int | None = -1,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> PaprCcdf:
    """Estimate the CCDF of the instantaneous PAPR from random data. Memory does not grow with ``blocks``.

    >>> simulate_papr(OTFS(M=50, N=2), "bpsk", blocks=1000).level_db(0.01)
    3.02
    """
    check_waveform(waveform)
    check_n_jobs(n_jobs)
    alphabet, blocks = constellations.constellation(constellation), _checks.integer("blocks", blocks, 1)
    oversampling, seed = _checks.integer("oversampling", oversampling, 1), _checks.integer("seed", seed, 0)
    batch = _SAMPLES_AT_ONCE // (waveform.K * oversampling) + 1

    def count() -> list[int]:
        histogram, size = np.zeros(len(_LEVELS_DB) + 1, np.int64), 512 * batch
        tasks = (
            (waveform, alphabet, oversampling, min(size, blocks - start), batch, random_stream(seed, chunk))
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

    run = {"job": "papr", "constellation": alphabet.name, "blocks": blocks, "oversampling": oversampling, "seed": seed}
    histogram = Checkpoint(checkpoint, lambda: run | describe_waveform(waveform)).remember("histogram", count)
    filled = np.flatnonzero(histogram)
    seen = slice(max(filled[0] - 1, 0), filled[-1] + 1)
    return PaprCcdf(waveform, oversampling, blocks, _LEVELS_DB[seen].copy(), (blocks - np.cumsum(histogram))[:-1][seen])


def _histogram(
    waveform: Waveform, alphabet: Constellation, oversampling: int, blocks: int, batch: int, rng: np.random.Generator
) -> Array:
    edges = 10 ** (_LEVELS_DB / 10) * (1 + 1e-12)  # a peak that sits on a level does not exceed it by rounding
    histogram = np.zeros(len(edges) + 1, np.int64)
    for start in range(0, blocks, batch):
        s = alphabet.points[random_labels((min(batch, blocks - start), waveform.K), alphabet, rng)]
        np.add.at(histogram, np.searchsorted(edges, instantaneous_papr(waveform.modulate(s), oversampling)), 1)
    return histogram
