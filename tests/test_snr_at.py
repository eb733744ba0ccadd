"""The interval of snr_at holds the truth, however the curve bends between its points."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr

import vocdm
from vocdm.analysis.error_rates.intervals import binomial_interval


def bpsk_on_awgn(snr_db):
    return ndtr(-np.sqrt(2 * 10 ** (snr_db / 10)))


def bpsk_on_rayleigh(snr_db):
    return (1 - (1 + 10 ** (-snr_db / 10)) ** -0.5) / 2


def cliff(snr_db):
    return ndtr((5 - snr_db) / 0.3)


SHAPES = {
    "smooth": (bpsk_on_awgn, 1e-3),
    "straight": (bpsk_on_rayleigh, 1e-2),
    "cliff": (cliff, 0.1),
    "waterfall": (lambda snr_db: ndtr((5 - snr_db) / 1.5), 0.1),
    "cliff, then a floor": (lambda snr_db: 0.98 * cliff(snr_db) + 0.02, 0.1),
    "a slope, then a cliff": (lambda snr_db: bpsk_on_rayleigh(snr_db) * cliff(snr_db), 1e-3),
}


@pytest.fixture(scope="module")
def blank():
    return vocdm.simulate_bler(vocdm.Frame(vocdm.SC(32)), vocdm.AWGN(), "qpsk", 0, payload=20, max_frames=1, n_jobs=1)


def measured(blank, shape, snr_db, frames, rng):
    errors = rng.binomial(frames, shape(snr_db))
    low, high = binomial_interval(errors, frames)
    return replace(blank, snr_db=snr_db, bler=errors / frames, bler_low=low, bler_high=high)


@pytest.mark.parametrize("errors", [100, 10_000])
@pytest.mark.parametrize("step", [0.5, 2, 4])
@pytest.mark.parametrize("name", SHAPES)
def test_the_interval_holds_the_truth(name, step, errors, blank, rng):
    shape, rate = SHAPES[name]
    truth = brentq(lambda snr_db: shape(snr_db) - rate, -20, 60)
    holds = []
    for _ in range(100):
        before, after = rng.integers(3, size=2)
        snr_db = truth + step * (np.arange(-before, after + 2) - rng.random())
        with suppress(ValueError):  # noise may put every point on one side of the rate
            _, low, high = measured(blank, shape, snr_db, round(errors / rate), rng).snr_at(rate)
            holds.append(low <= truth <= high)
    assert len(holds) > 50 and np.mean(holds) >= 0.9


@pytest.mark.parametrize(("name", "widest_db"), [("smooth", 0.45), ("straight", 0.2)])
def test_a_smooth_curve_keeps_a_narrow_interval(name, widest_db, blank, rng):
    shape, rate = SHAPES[name]
    for start in (0, 0.5, 1, 1.5):
        snr_db, low, high = measured(blank, shape, np.arange(start, 20, 2), 10**6, rng).snr_at(rate)
        assert max(snr_db - low, high - snr_db) < widest_db


def test_closer_points_narrow_the_interval_of_a_steep_code():
    frame = vocdm.Frame(vocdm.OFDM(64), 16)
    options = {"payload": 2048, "min_frame_errors": 30, "max_frames": 300, "n_jobs": 1}
    rough, fine = (
        vocdm.simulate_bler(frame, vocdm.AWGN(), "16qam", snr_db, **options).snr_at(0.1)
        for snr_db in ([4, 6, 8], [5.6, 5.8, 6])
    )
    assert rough.low < fine.low < fine.high < rough.high + 0.1
    assert rough.low < 5.88 < rough.high and fine.high - fine.low < 0.3
