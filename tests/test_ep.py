import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import brute_force_ml, each_kind, gaussian

from vocdm import OCDM, OFDM, SC, VOCDM, BEMChannel, TDLChannel, constellation, detect_ep, detect_lmmse, simulate_ber
from vocdm.detection import ep
from vocdm.detection.decisions import posterior
from vocdm.detection.equalisers import MAX_DENSE_K
from vocdm.detection.equations import NormalEquations
from vocdm.detection.lmmse import lmmse_labels
from vocdm.detection.transforms import transform_of
from vocdm.link.block_trial import BlockTrial, bit_errors

PAPERS = BEMChannel(1, 1)
LOPSIDED = [1, 2j, -0.5, 1 + 1j, 3, -2 - 1j, 0.3j, 2 - 2j]


def eva(K):
    return TDLChannel.standard("EVA", max_doppler=1853 * 1024 / K, sampling_rate=960e3, K=K)


def errors_of_both(waveform, channel, name, snr_db, n, rng):
    """Return each block's bit errors under EP and under LMMSE, on the same blocks."""
    alphabet, variance = constellation(name), 10 ** (-snr_db / 10)
    h, noise = channel.sample(n, rng), np.sqrt(variance) * gaussian(rng, n, waveform.K)
    sent = rng.integers(len(alphabet.points), size=noise.shape, dtype=np.uint8)
    turned = waveform.demodulate(np.roll(noise, channel.lags[0], axis=1))  # short blocks take their noise in y
    iterated = BlockTrial(waveform, channel, alphabet, "ep").receiver(variance)
    linear = BlockTrial(waveform, channel, alphabet, "lmmse").receiver(variance)
    found = iterated(h, sent, turned if waveform.K <= MAX_DENSE_K else noise), linear(h, sent, noise)
    return [bit_errors(sent, labels) for labels in found]


@given(st.integers(1, 8), st.integers(1, 600), st.sampled_from([1e-10, 1e-2, 1, 1e10]))
def test_soft_decisions_follow_bayes(bits, size, variance):
    rng = np.random.default_rng(size)
    alphabet, values = constellation(gaussian(rng, 2**bits)), gaussian(rng, size) * np.sqrt(1 + variance)
    distances = np.abs(values[:, None] - alphabet.points) ** 2
    weights = np.exp((distances.min(axis=1, keepdims=True) - distances) / variance)
    weights /= weights.sum(axis=1, keepdims=True)
    labels, means, variances = posterior(values, np.array([variance], float), alphabet)
    assert_array_equal(labels, distances.argmin(axis=1))
    assert_allclose(means, weights @ alphabet.points, atol=1e-6)
    assert_allclose(variances, (weights * np.abs(means[:, None] - alphabet.points) ** 2).sum(axis=1), atol=1e-6)


def plain_ep(r, H, U, M, points, variance):
    """All the rounds on one block, with dense matrices and textbook formulas."""
    K = len(r)
    H, prior, spread = H @ U, np.full(K, points.mean()), np.full(K, points.var())

    def shared(x):
        return np.tile(x.reshape(-1, M).mean(axis=0), K // M)

    for _ in range(ep.ROUNDS):
        covariance = np.linalg.inv(H.conj().T @ H / variance + np.diag(1 / spread))
        mean, left = covariance @ (H.conj().T @ r / variance + prior / spread), shared(np.diag(covariance).real)
        noise = 1 / (1 / left - 1 / spread)
        seen = noise * (mean / left - prior / spread)
        distances = np.abs(seen[:, None] - points) ** 2
        weights = np.exp((distances.min(axis=1, keepdims=True) - distances) / noise[:, None])
        weights /= weights.sum(axis=1, keepdims=True)
        soft = weights @ points
        doubt = shared((weights * np.abs(soft[:, None] - points) ** 2).sum(axis=1))
        doubt = np.clip(doubt, 1e-30, 1 / (1 / noise + 1 / 2))
        new_spread = 1 / (1 / doubt - 1 / noise)
        new_prior, new_spread = new_spread * (soft / doubt - seen / noise), np.maximum(new_spread, 1e-6)
        if K // M > 8:
            prior, spread = 0.8 * new_prior + 0.2 * prior, 0.8 * new_spread + 0.2 * spread
        else:
            precision = 0.4 / new_spread + 0.6 / spread
            prior, spread = (0.4 * new_prior / new_spread + 0.6 * prior / spread) / precision, 1 / precision
    return distances.argmin(axis=1)


@pytest.mark.parametrize(("name", "variance"), [("qpsk", 0.2), ("16qam", 0.04), (LOPSIDED, 0.05)])
@pytest.mark.parametrize("waveform", [SC(40), VOCDM(10, 4), VOCDM(4, 10), OFDM(40)], ids=str)
def test_banded_rounds_equal_plain_ones(waveform, name, variance, rng, monkeypatch):
    for early_end, value in {"_TOLERANCE": 1e-9, "_CERTAIN": -1.0, "_SETTLED": -1e9}.items():
        monkeypatch.setattr(ep, early_end, value)
    alphabet, channel, transform = constellation(name), BEMChannel(2, 1), transform_of(waveform)
    h, points, U = channel.sample(9, rng), alphabet.points, waveform.matrix()
    r = channel.apply(h, waveform.modulate(rng.choice(points, (9, 40)))) + np.sqrt(variance) * gaussian(rng, 9, 40)
    H, equations = channel.matrix(h, 40), NormalEquations.from_taps(channel.taps(h, 40), r)
    iterated = np.array([plain_ep(*block, U, transform.M, points, variance) for block in zip(r, H, strict=True)])
    linear = lmmse_labels(equations, transform, alphabet, variance)
    ours, theirs = (np.linalg.norm(r - np.matvec(H @ U, points[found]), axis=1) for found in (iterated, linear))
    expected = np.where((ours <= theirs)[:, None], iterated, linear)
    assert (expected != linear).any()
    assert_array_equal(ep.ep_labels(equations, transform, alphabet, variance), expected)


def test_stopping_early_costs_few_errors(monkeypatch):
    early = errors_of_both(VOCDM(16, 4), PAPERS, "qpsk", 12, 1500, np.random.default_rng(0))[0]
    monkeypatch.setattr(ep, "_CERTAIN", -1.0)
    monkeypatch.setattr(ep, "_SETTLED", -1e9)
    late = errors_of_both(VOCDM(16, 4), PAPERS, "qpsk", 12, 1500, np.random.default_rng(0))[0]
    assert early.sum() == pytest.approx(late.sum(), rel=0.05)


def test_dense_form_lies_between_lmmse_and_ml(rng):
    points, H = constellation("qpsk").points, gaussian(rng, 3000, 5, 4) / 2
    s = rng.choice(points, (3000, 4))
    y = np.matvec(H, s) + np.sqrt(0.1) * gaussian(rng, 3000, 5)
    found = brute_force_ml(y, H, points)[0], detect_ep(y, H, "qpsk", 0.1), detect_lmmse(y, H, "qpsk", 0.1)
    exact, iterated, linear = (np.count_nonzero(symbols != s) for symbols in found)
    assert 0.9 * exact < iterated < 1.4 * exact < 0.7 * linear


@pytest.mark.parametrize("channel", [PAPERS, BEMChannel(2, 0), BEMChannel(0, 1)], ids=repr)
@pytest.mark.parametrize("waveform", [SC(12), OFDM(12), VOCDM(2, 6), SC(48), OFDM(48), OCDM(48)], ids=repr)
def test_never_worse_than_lmmse(waveform, channel, rng):
    cases = [("bpsk", 8), ("qpsk", 0), ("qpsk", 25), ("4pam", 16), ("16qam", 0), ("16qam", 18), ("64qam", 60)]
    for name, snr_db in [*cases, (LOPSIDED, 12)]:
        gained = np.subtract(*errors_of_both(waveform, channel, name, snr_db, 9600 // waveform.K, rng)[::-1])
        assert gained.sum() >= -3 * np.sqrt(gained @ gained), (name, snr_db)


@pytest.mark.parametrize("waveform", [*each_kind(2, 3), *each_kind(4, 9)], ids=str)
def test_finite_over_the_whole_range(waveform):
    for name in "bpsk", "16qam", LOPSIDED:
        with np.errstate(all="raise", under="ignore"):
            curve = simulate_ber(waveform, PAPERS, name, [-100, 100], detector="ep", max_blocks=100, n_jobs=1)
        assert 0.4 < curve.ber[0] < 0.6
        assert curve.ber[1] < 0.005  # a fading channel can be singular even at 100 dB


@pytest.mark.parametrize("variance", [1e-300, 1e-10, 1e10, 1e300])
@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_erased_and_repeated_columns_leave_the_other_symbols_right(scale, variance, rng):
    s, H = rng.choice([1, -1], (20, 5)), np.array(np.broadcast_to(scale * np.eye(5), (20, 5, 5)))
    H[:, :, 3], H[:, :, 4], H[0] = H[:, :, 2], 0, 0
    with np.errstate(all="raise", under="ignore"):
        found = detect_ep(np.matvec(H, s), H, "bpsk", variance)
    assert_array_equal(found[1:, :2], s[1:, :2])


def test_gain_over_lmmse_on_eva(rng):
    iterated, linear = (
        np.mean(wrong) / 2048 for wrong in errors_of_both(VOCDM(64, 16), eva(1024), "qpsk", 10, 96, rng)
    )
    # Recorded from a separate program, which is not in this repository: 2.7e-2 for LMMSE, with a standard error of
    # 4 %, and 7.9e-3 for EP, with 9 %. The matched-filter bound is 3.6e-3.
    assert linear == pytest.approx(2.7e-2, rel=0.15)
    assert 3.6e-3 < iterated < 1.3 * 7.9e-3


def test_a_long_block_needs_no_square_matrix():
    def run(K):
        return simulate_ber(VOCDM(64, K // 64), eva(K), "qpsk", 10, detector="ep", max_blocks=4, n_jobs=1)

    run(64)  # compiling allocates too
    tracemalloc.start()
    curve = run(16384)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16384**2  # not a byte for each entry
    assert 1e-4 < curve.ber[0] < 0.1


def test_shapes_and_bad_arguments(rng):
    assert detect_ep(gaussian(rng, 2, 1, 3), gaussian(rng, 5, 3, 4), "8psk", 1).shape == (2, 5, 4)
    assert detect_ep(np.zeros((0, 2)), np.eye(2), "bpsk", 1).shape == (0, 2)
    with pytest.raises(ValueError, match="noise_variance must be a finite number above 0"):
        detect_ep([1], [[1]], "bpsk", 0)
    with pytest.raises(ValueError, match="y must be finite"):
        detect_ep([np.inf], [[1]], "bpsk", 1)


@pytest.mark.parametrize("waveform", [OFDM(64), VOCDM(1, 128)], ids=str)
def test_a_simulation_has_the_dense_receiver_up_to_128_symbols(waveform):
    link = waveform, BEMChannel(3, 1), "qpsk", 13
    options = {"min_block_errors": 10**6, "max_blocks": 2**14 // waveform.K, "n_jobs": 1}
    named, dense = (simulate_ber(*link, detector=detector, **options) for detector in ("ep", detect_ep))
    assert named.bit_errors[0] == pytest.approx(dense.bit_errors[0], rel=0.05) and dense.bit_errors[0] > 20


def test_a_dense_constellation_gets_better_as_the_noise_falls():
    eva = TDLChannel.standard("EVA", max_doppler=7412, sampling_rate=960e3)
    options = {"detector": "ep", "max_blocks": 48, "n_jobs": 1}
    dense = simulate_ber(VOCDM(16, 16), eva, "256qam", [30, 40], **options)
    assert dense.ber[1] < dense.ber[0] / 3
    assert simulate_ber(VOCDM(16, 16), eva, "64qam", 60, **options).block_errors[0] == 0
