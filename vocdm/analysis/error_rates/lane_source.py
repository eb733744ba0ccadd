"""Random blocks made directly in the fast detector's layout, so that making them costs less than detecting them.

H and y are single-precision numbers here, and the detector is exact for those numbers. Their rounding acts as
noise some 140 dB below the signal.
"""

import math

import numpy as np
from scipy import linalg

from vocdm._checks import Array
from vocdm._jit import inlined, kernel
from vocdm._lanes import WIDTH, Lanes, empty_lanes, load, splat, sqrt, store, to_float, where
from vocdm.model.channel import GaussianChannel
from vocdm.model.constellations import Constellation
from vocdm.model.effective import path_matrices
from vocdm.model.tdl import TDLChannel
from vocdm.model.waveforms import Waveform

# Taylor series in x², highest power first, good to single precision where they are used.
_ATANH = tuple(1 / n for n in range(9, 0, -2))
_SINE, _COSINE = (tuple((-1) ** (n // 2) / math.factorial(n) for n in range(top, -1, -2)) for top in (13, 12))


class LaneSource:
    """The blocks of one link. Each entry of H is a sum of a few draws, or of a few gains that are such sums."""

    def __init__(
        self, waveform: Waveform, channel: GaussianChannel, alphabet: Constellation, noise_variance: float, batch: int
    ) -> None:
        K, groups = waveform.K, -(-batch // WIDTH)
        self._draws = channel.rho + K  # the white coefficients, then the noise; the gains follow them
        if isinstance(channel, TDLChannel):
            # Uᴴ H U is dense in every coefficient. H U has the same ML answer, and a few gains in each row.
            gains, weights = _row_factors(waveform, channel)
            gains, first = gains.reshape(-1, channel.rho), self._draws + weights.shape[2] * np.arange(K)
        else:
            weights = np.tensordot(path_matrices(waveform, channel), channel.covariance_root, (0, 0))
            gains, first = np.zeros((0, channel.rho)), np.zeros(K, int)
        weights = _cleaned(weights)  # most waveforms give each coefficient only K entries of H
        columns = _nonzero_places(np.abs(weights).sum(axis=2))
        sources, values = _terms(np.take_along_axis(weights, columns[:, :, None], 1))
        sources += first[:, None, None].astype(np.uint32)
        self._terms = _terms(gains), (sources.reshape(columns.size, -1), values.reshape(columns.size, -1)), columns
        self._points, self._deviation = alphabet.points.astype(np.complex64), np.sqrt(noise_variance)
        self._work = empty_lanes(self._draws + len(gains), 2), empty_lanes(K, 2)
        self._y, self._H = empty_lanes(groups, 2 * K), empty_lanes(groups, 2 * K * K)

    def transmit(self, sent: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Send labels (n, K) through fresh channels and noise. The next call overwrites the y and H returned."""
        raw = rng.bit_generator.random_raw((-(-len(sent) // WIDTH), self._draws, WIDTH))
        _transmit(sent, self._points, raw, self._deviation, self._terms, self._work, self._y, self._H)
        return self._y, self._H


def _row_factors(waveform: Waveform, channel: TDLChannel) -> tuple[Array, Array]:
    """Return A (K, modes, ρ) and V (K, K, modes): row k of H U is V[k] A[k] w, for white coefficients w."""
    (mixing, time_modes), U = channel._expansion(waveform.K), waveform.matrix()
    # The coefficients share a few orthogonal profiles over the lags, which a pivoted QR picks out.
    profiles, triangle, _ = linalg.qr(mixing.reshape(len(mixing), -1), mode="economic", pivoting=True)
    profiles = profiles[:, _cleaned(triangle.diagonal()) != 0]
    gains = np.tensordot(time_modes, _cleaned(np.tensordot(profiles, mixing, (0, 0))), (0, 1))
    return gains, np.stack([np.roll(U, lag, axis=0) for lag in channel.lags], axis=-1) @ profiles


def _cleaned(array: Array) -> Array:
    """Clear what is zero but for rounding."""
    return np.where(np.abs(array) > 1e-13 * np.abs(array).max(), array, 0)


def _nonzero_places(array: Array) -> Array:
    """Index the non-zero entries along the last axis, and enough zeros to give each list the same length."""
    length = np.count_nonzero(array, axis=-1).max(initial=0)
    return np.argsort(array == 0, kind="stable")[..., :length].astype(np.uint32, order="C")


def _terms(weights: Array) -> tuple[Array, Array]:
    sources = _nonzero_places(weights)
    return sources, np.take_along_axis(weights, sources, -1).astype(np.complex64, order="C")


@inlined
def _series(coefficients: tuple, square: Lanes) -> Lanes:
    total = splat(coefficients[0])
    for i in range(1, len(coefficients)):
        total = total * square + coefficients[i]
    return total


@inlined
def _gaussian(raw: Lanes) -> tuple[Lanes, Lanes]:
    """Turn 64 random bits into CN(0, 1) by Box–Muller, which vectorises where a ziggurat cannot.

    The modulus takes 40 bits, so both deep fades and noise peaks are right down to a probability of 1e-12.
    """
    high, low = to_float(raw >> 40) * 2.0**-24, (to_float((raw >> 24) & 0xFFFF) + 0.5) * 2.0**-40
    uniform, scale, doublings = high + low, splat(1.0), splat(0.0)
    for shift in (32, 16, 8, 4, 2, 1):  # bring the uniform within a factor √2 of 1
        fits = uniform * scale < math.sqrt(2) / (1 << shift)
        scale, doublings = where(fits, scale * (1 << shift), scale), doublings + where(fits, splat(shift), 0.0)
    excess = (high * scale - 1) + low * scale  # in this order a deep fade keeps all its digits
    ratio = excess / (excess + 2)
    modulus = sqrt(doublings * math.log(2) - ratio * 2 * _series(_ATANH, ratio * ratio))
    turn = to_float(raw & 0xFFFFFF)
    half = where(turn < 2**23, turn, turn - 2**24) * (math.pi / 2**24)
    cosine, sine = _series(_COSINE, half * half), half * _series(_SINE, half * half)
    return modulus * (cosine * cosine - sine * sine), modulus * (sine * cosine * 2)


@inlined
def _sum(terms: tuple, entry: int, inputs: Array) -> tuple[Lanes, Lanes]:
    (sources, values), real, imag = terms, splat(0.0), splat(0.0)
    for term in range(sources.shape[1]):
        source, value = sources[np.uintp(entry), term], values[np.uintp(entry), term]
        hr, hi = load(inputs, (source, 0)), load(inputs, (source, 1))
        real, imag = real + hr * value.real - hi * value.imag, imag + hr * value.imag + hi * value.real
    return real, imag


@kernel
def _transmit(
    sent: Array, points: Array, raw: Array, deviation: float, terms: tuple, work: tuple, y: Array, H: Array
) -> None:
    """Fill H's non-zero entries, and y = H s + noise."""
    (gain_terms, entry_terms, columns), (inputs, s), draws = terms, work, raw.shape[1]
    K, width = columns.shape
    for group in range(len(raw)):
        for lane in range(min(WIDTH, len(sent) - group * WIDTH)):
            for k in range(K):
                point = points[sent[group * WIDTH + lane, k]]
                s[k, 0, lane], s[k, 1, lane] = point.real, point.imag
        for i in range(len(inputs)):
            real, imag = _gaussian(load(raw, (group, i))) if i < draws else _sum(gain_terms, i - draws, inputs)
            store(inputs, (i, 0), real)
            store(inputs, (i, 1), imag)
        for row in range(K):
            yr, yi = load(inputs, (draws - K + row, 0)) * deviation, load(inputs, (draws - K + row, 1)) * deviation
            for place in range(width):
                column, (real, imag) = columns[row, place], _sum(entry_terms, row * width + place, inputs)
                store(H, (group, 2 * (row * K + column)), real)
                store(H, (group, 2 * (row * K + column) + 1), imag)
                sr, si = load(s, (column, 0)), load(s, (column, 1))
                yr, yi = yr + real * sr - imag * si, yi + real * si + imag * sr
            store(y, (group, 2 * row), yr)
            store(y, (group, 2 * row + 1), yi)
