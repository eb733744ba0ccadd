"""The turbo receiver where precision and convergence are at stake, and the fast paths beneath it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import each_kind, frame_matrices, gaussian
from scipy.special import j0, softmax

import vocdm
from vocdm import SC, VOCDM, BEMChannel, Frame, Link, TDLChannel
from vocdm.detection.equalisers import late_equations
from vocdm.detection.one_tap import one_tap
from vocdm.detection.soft_bits import posterior
from vocdm.detection.transforms import transform_of
from vocdm.model import components
from vocdm.model.fading import Taps

EVA = TDLChannel.standard("EVA", max_doppler=1853, sampling_rate=960e3)


@pytest.mark.parametrize(
    ("waveform", "channel", "symbols", "payload", "snr_db", "most_lost"),
    [
        (SC(256), BEMChannel(2, 1), "256qam", 1900, [70, 100], 0),
        (VOCDM(64, 16), EVA, "64qam", 5222, [40], 0),
        (VOCDM(32, 8), BEMChannel(2, 1), "256qam", 1900, [40, 100], 5),
    ],
    ids=["SC", "EVA", "nearly singular"],
)
def test_dense_symbols_at_a_high_snr_neither_overflow_nor_diverge(
    waveform, channel, symbols, payload, snr_db, most_lost
):
    with np.errstate(all="raise", under="ignore"):
        curve = Link(Frame(waveform, 1, 4), channel, symbols, payload).simulate(snr_db, max_frames=60, n_jobs=1)
    assert curve.frame_errors.max() <= most_lost


@pytest.mark.parametrize("variance", [1e-2, 5e-4, 1e-7, 1e-10])
def test_a_posterior_variance_is_exact_beside_the_noise(variance, rng):
    alphabet = vocdm.constellation("256qam")
    z = rng.choice(alphabet.points, 100) + np.sqrt(variance) * gaussian(rng, 100)
    weights = softmax(-(np.abs(z[:, None] - alphabet.points) ** 2) / variance, axis=1)
    expected = np.vecdot(weights, np.abs(alphabet.points - (weights @ alphabet.points)[:, None]) ** 2)
    assert_allclose(posterior(z, np.full(100, variance), None, alphabet).variance, expected, atol=1e-3 * variance)


@pytest.mark.parametrize("waveform", [*each_kind(3, 7), *each_kind(1, 5)], ids=str)
@pytest.mark.parametrize(("first", "lags"), [(0, 1), (-2, 5), (2, 3)])
def test_the_symbols_equations_and_gains_are_the_dense_ones(waveform, first, lags, rng):
    taps = Taps(gaussian(rng, 3, 3, lags, waveform.K), first)
    r = gaussian(rng, 3, 3, waveform.K)
    U = waveform.matrix()
    H = U.conj().T @ frame_matrices(taps) @ U
    transform = transform_of(waveform)

    equations = late_equations(taps, r).for_symbols(transform)
    expected = np.linalg.solve(H.conj().mT @ H + np.eye(waveform.K), H.conj().mT @ (r @ U.conj())[..., None])
    assert_allclose(equations.solve(np.ones((9, 1)), equations.matched), expected.reshape(9, -1), atol=1e-9)

    variance = one_tap(taps, r, transform, 0 * r, np.ones((3, 3, 1)))[1]
    gain = np.maximum(np.abs(H.diagonal(axis1=2, axis2=3)) ** 2, 1e-13)
    assert_allclose(variance, (1 + (np.abs(H) ** 2).sum(axis=3)) / gain - 1)


def test_a_long_fade_has_the_modes_that_the_svd_gives(monkeypatch):
    def parts():
        return TDLChannel([0], [0], max_doppler=0.01, sampling_rate=1, K=4001)._parts

    quick = parts()
    monkeypatch.setattr(components, "_QUICK_SVD_WORK", np.inf)
    weighted, expected = (p.time_modes * p.deviations[:, None] for p in (quick, parts()))
    assert not np.array_equal(weighted, expected)
    assert_allclose(weighted, expected, atol=1e-8)
    assert_allclose(weighted[:, 0] @ weighted, j0(2 * np.pi * 0.01 * np.arange(4001)), atol=1e-7)
