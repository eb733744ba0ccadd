import numpy as np
import pytest
from numpy.testing import assert_array_equal
from reference import gaussian, random_covariance, rayleigh_ber

from vocdm import OTFS, VOCDM, BEMChannel, UntrustedEstimateWarning, constellation, importance_sample_ber, simulate_ber
from vocdm.analysis.error_rates import importance
from vocdm.analysis.error_rates.mixture import Candidates, Mixture


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "16qam"])
def test_flat_channel_closed_form(name):
    curve = importance_sample_ber(VOCDM(1, 2), BEMChannel(0, 0), name, [10, 30, 50], samples=30_000, n_jobs=1)
    assert (np.abs(curve.ber - rayleigh_ber(name, curve.snr_db)) < 3.5 * curve.standard_error).all()
    assert (curve.standard_error < 0.03 * curve.ber).all()
    assert curve.trusted.all() and curve.dominant_errors_complete


@pytest.mark.parametrize("waveform", [VOCDM(2, 3), OTFS(2, 3)], ids=str)
def test_agrees_with_plain_simulation(waveform, rng):
    link = waveform, BEMChannel(1, 1, random_covariance(rng, 6)), "qpsk", [12, 18]
    weighted, plain = (
        importance_sample_ber(*link, samples=50_000, n_jobs=1),
        simulate_ber(*link, min_block_errors=2000, n_jobs=1),
    )
    assert (np.abs(weighted.ber - plain.ber) < 3.5 * np.hypot(weighted.standard_error, plain.standard_error)).all()
    assert (weighted.standard_error < 0.05 * weighted.ber).all()


def test_matches_recorded_values_and_admits_a_searched_set():
    """They come from a separate program, which is not in this repository, with standard errors of up to 5 %."""
    with pytest.warns(UntrustedEstimateWarning, match="not known to be complete"):
        curve = importance_sample_ber(
            VOCDM(2, 6), BEMChannel(1, 1), "qpsk", [30, 40], samples=75_000, dominant_errors="search", n_jobs=1
        )
    assert curve.ber == pytest.approx([1.74e-12, 1.50e-16], rel=0.15, abs=0)
    assert (curve.standard_error < 0.05 * curve.ber).all() and curve.dominant_errors_complete is False


def test_too_few_samples_are_not_trusted():
    with pytest.warns(UntrustedEstimateWarning, match="at 20 dB it rests on too few samples"):
        curve = importance_sample_ber(VOCDM(2, 2), BEMChannel(1, 0), "bpsk", 20, samples=50)
    # The effective size cannot pass the number of samples that had an error, and uneven weights keep it lower.
    assert not curve.trusted[0] and 1 < curve.effective_sample_size[0] < curve.block_errors[0]


def test_workers_and_checkpoints_change_nothing(tmp_path, monkeypatch):
    link = VOCDM(2, 2), BEMChannel(1, 0), "qpsk"
    serial = importance_sample_ber(*link, [20, 30], samples=60_000, n_jobs=1)
    importance_sample_ber(*link, 30, samples=60_000, n_jobs=2, checkpoint=tmp_path)
    sampled, original = [], importance._sample
    monkeypatch.setattr(importance, "_sample", lambda *given: sampled.extend(given[2]) or original(*given))
    resumed = importance_sample_ber(*link, [20, 30], samples=60_000, n_jobs=2, checkpoint=tmp_path)
    assert sampled == [20]
    assert_array_equal(resumed.bit_errors, serial.bit_errors)
    assert resumed.ber == pytest.approx(serial.ber, rel=1e-10, abs=0)


@pytest.mark.parametrize("size", [4, 32])
def test_random_constellations_and_paths_with_no_power(size, rng):
    channel = BEMChannel.from_profiles(2, 0, delay=[0.6, 0, 0.4])
    link = VOCDM(1, 3), channel, constellation(gaussian(rng, size) + 0.5), 20 + size // 4
    with pytest.warns(UntrustedEstimateWarning, match="not known to be complete"):
        weighted = importance_sample_ber(*link, samples=20_000, dominant_errors="search", n_jobs=1)
    plain = simulate_ber(*link, min_block_errors=1500, n_jobs=1)
    assert abs(weighted.ber - plain.ber) < 3.5 * np.hypot(weighted.standard_error, plain.standard_error)
    assert weighted.standard_error < 0.05 * weighted.ber


@pytest.mark.parametrize("name", ["qpsk", "256qam"])
def test_weights_restore_the_true_distribution(name, rng):
    alphabet, channel = constellation(name), BEMChannel(1, 0, random_covariance(rng, 2))
    candidates = Candidates(VOCDM(1, 3), channel, alphabet, np.empty((0, 3), np.uint8))
    mixture = Mixture(candidates.units, alphabet, candidates.choose(0.01)[0][:40], 0.01)
    white, sent, noise = mixture.draw(60_000, rng)
    weights = mixture.weights(white, sent, noise)
    for x, mean in [(1, 1), (abs(white[:, 1]) ** 2, 1), (abs(noise[:, 0]) ** 2, 0.01), (sent[:, 0] % 2, 0.5)]:
        assert abs(np.mean(weights * x) - mean) < 4 * np.std(weights * x) / np.sqrt(len(weights)) < 0.25 * mean
