"""Random blocks made directly in the fast detector's layout, so that making them costs less than detecting them.

H and y are single-precision numbers here, and the detector is exact for those numbers. Their rounding acts as
noise some 140 dB below the signal.
"""

import numpy as np

from vocdm._checks import Array
from vocdm._jit import kernel
from vocdm._lanes import WIDTH, empty_lanes, load, splat, store
from vocdm.model.channel import BEMChannel
from vocdm.model.constellations import Constellation
from vocdm.model.effective import path_matrices
from vocdm.model.waveforms import Waveform


def polar_gaussian(shape: tuple[int, ...], rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Draw CN(0, 1) values as modulus, cosine and sine (Box–Muller), which vectorises where a ziggurat cannot.

    The modulus takes 40 random bits, so both deep fades and noise peaks are right down to a probability of 1e-12.
    """
    raw = rng.bit_generator.random_raw(shape)
    angle = (raw.astype(np.int32) << 8).astype(np.float32)
    angle *= np.pi / 2**31
    raw >>= 24
    uniform = raw.view(np.int64) + 0.5
    uniform *= 2.0**-40
    energy = np.negative(np.log(uniform, out=uniform), dtype=np.float32)
    return np.sqrt(energy, out=energy), np.cos(angle), np.sin(angle)


class LaneSource:
    def __init__(
        self, waveform: Waveform, channel: BEMChannel, alphabet: Constellation, noise_variance: float, batch: int
    ) -> None:
        K, groups = waveform.K, -(-batch // WIDTH)
        basis = np.tensordot(path_matrices(waveform, channel), channel.covariance_root, (0, 0))
        # Most waveforms give each coefficient only K entries of H_eff; the others are zero but for rounding.
        nonzero = np.abs(basis) > 1e-13 * np.abs(basis).max()
        self._terms = np.argwhere(nonzero).astype(np.uint32, order="C"), basis[nonzero].astype(np.complex64)
        self._points, self._deviation = alphabet.points.astype(np.complex64), np.sqrt(noise_variance)
        self._work = empty_lanes(channel.rho, 2), empty_lanes(K, 2)
        self._y, self._H = empty_lanes(groups, 2 * K), empty_lanes(groups, 2 * K * K)

    def transmit(self, sent: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Send labels (n, K) through fresh channels and noise. The next call overwrites the y and H returned."""
        draws = polar_gaussian((-(-len(sent) // WIDTH), sum(map(len, self._work)), WIDTH), rng)
        _transmit(sent, self._points, draws, self._deviation, self._terms, self._work, self._y, self._H)
        return self._y, self._H


@kernel
def _transmit(
    sent: Array, points: Array, draws: tuple, deviation: float, terms: tuple, work: tuple, y: Array, H: Array
) -> None:
    """Fill H's non-zero entries, and y = H s + noise. The terms are sorted by row, then by column."""
    (modulus, cosine, sine), (places, values), (h, s) = draws, terms, work
    rho, K = len(h), len(s)
    for group in range(len(modulus)):
        for lane in range(min(WIDTH, len(sent) - group * WIDTH)):
            for k in range(K):
                point = points[sent[group * WIDTH + lane, k]]
                s[k, 0, lane], s[k, 1, lane] = point.real, point.imag
        for i in range(rho):
            store(h, (i, 0), load(modulus, (group, i)) * load(cosine, (group, i)))
            store(h, (i, 1), load(modulus, (group, i)) * load(sine, (group, i)))
        term = 0
        for row in range(K):
            noise = load(modulus, (group, rho + row)) * deviation
            yr, yi = noise * load(cosine, (group, rho + row)), noise * load(sine, (group, rho + row))
            while term < len(values) and places[term, 0] == row:
                column, real, imag = places[term, 1], splat(0.0), splat(0.0)
                while term < len(values) and places[term, 0] == row and places[term, 1] == column:
                    hr, hi, value = load(h, (places[term, 2], 0)), load(h, (places[term, 2], 1)), values[term]
                    real, imag = (real + hr * value.real - hi * value.imag, imag + hr * value.imag + hi * value.real)
                    term += 1
                store(H, (group, 2 * (row * K + column)), real)
                store(H, (group, 2 * (row * K + column) + 1), imag)
                sr, si = load(s, (column, 0)), load(s, (column, 1))
                yr, yi = yr + real * sr - imag * si, yi + real * si + imag * sr
            store(y, (group, 2 * row), yr)
            store(y, (group, 2 * row + 1), yi)
