import tracemalloc

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import counts, each_kind, fourier, gaussian

from vocdm import (
    AFDM,
    VOCDM,
    BEMChannel,
    MatrixWaveform,
    TDLChannel,
    constellation,
    detect_lmmse,
    effective_channel,
    simulate_ber,
)
from vocdm.detection.equations import NormalEquations, convolve
from vocdm.detection.transforms import Transform, transform_of
from vocdm.link.block_trial import BlockTrial

LOPSIDED = np.exp(1j * np.array([0, 0.9, 2, 4]))  # of constant modulus, but with a mean


def test_dense_form_is_unbiased_before_slicing(rng):
    H, y, points = gaussian(rng, 200, 4, 4), gaussian(rng, 200, 4), constellation("16qam").points
    for block, found in enumerate(detect_lmmse(y, H, "16qam", 0.5)):
        W = H[block].conj().T @ np.linalg.inv(H[block] @ H[block].conj().T + 0.5 * np.eye(4))
        estimate = W @ y[block] / np.diag(W @ H[block])
        assert_array_equal(found, points[np.abs(estimate[:, None] - points).argmin(axis=1)])


def test_points_with_a_mean_get_the_affine_estimate(rng):
    alphabet, H, y = constellation(LOPSIDED), gaussian(rng, 200, 4, 4), gaussian(rng, 200, 4)
    mean, spread = alphabet.points.mean(), alphabet.points.var()
    for block, found in enumerate(detect_lmmse(y, H, alphabet, 0.5)):
        W = spread * H[block].conj().T @ np.linalg.inv(spread * H[block] @ H[block].conj().T + 0.5 * np.eye(4))
        estimate = mean + W @ (y[block] - H[block] @ np.full(4, mean)) / np.diag(W @ H[block])
        assert_array_equal(found, alphabet.points[np.abs(estimate[:, None] - alphabet.points).argmin(axis=1)])


@given(st.integers(1, 6), st.integers(1, 30), st.integers(0, 7), st.integers(0, 3), st.sampled_from([1, 1e-2, 1e-5]))
def test_banded_estimates_and_gains_equal_dense_ones(M, N, L, Q, variance):
    assume(L < M * N)
    rng, channel, waveform, K = np.random.default_rng(0), BEMChannel(L, Q), VOCDM(M, N), M * N
    h, r, U = channel.sample(2, rng), gaussian(rng, 2, K), waveform.matrix()
    H = channel.matrix(h, K)
    W = np.linalg.solve(H.conj().mT @ H + variance * np.eye(K), H.conj().mT)
    equations, known = NormalEquations.from_taps(channel.taps(h, K), r), transform_of(waveform)
    for transform in known, Transform(known.apply, known.invert):
        estimates, gains = equations.solve_with_gains(np.full((2, 1), variance, float), equations.matched, transform)
        assert_allclose(estimates, np.einsum("nkr,nr->nk", W, r), atol=1e-7)
        assert_allclose(gains, np.diagonal(U.conj().T @ W @ H @ U, axis1=1, axis2=2).real, atol=1e-9)


@given(st.integers(1, 150), st.integers(1, 12), st.integers(1, 11), st.sampled_from([10, 0.1, 1e-4]), st.booleans())
def test_any_band_solves_as_a_dense_matrix(K, lags, n, variance, is_dense):
    assume(lags <= K and (K < 40 or not is_dense))
    rng = np.random.default_rng(K)
    taps, (r, u, v) = gaussian(rng, n, lags, K), gaussian(rng, 3, n, K)
    H = sum(taps[:, l, :, None] * np.roll(np.eye(K), l, axis=0) for l in range(lags))
    assert_allclose(convolve(taps, u, r), np.matvec(H, u) + r, atol=1e-12)
    equations = NormalEquations.from_matrices(H, r) if is_dense else NormalEquations.from_taps(taps, r)
    assert_allclose(equations.matched, np.matvec(H.conj().mT, r), atol=1e-12)

    blocks = np.arange(n)[::-2]
    H, r, u, v, shift = H[blocks], r[blocks], u[blocks], v[blocks], variance * rng.uniform(1, 9, (len(blocks), K))
    inverse = np.linalg.inv(H.conj().mT @ H + shift[:, None] * np.eye(K))
    for tolerance in 1e-8, 1e-2:
        x, diagonal = equations.solve_with_diagonal(shift, v, blocks, tolerance)
        assert_allclose(x, np.matvec(inverse, v), atol=tolerance * np.abs(x).max())
        assert_allclose(diagonal, np.diagonal(inverse, axis1=1, axis2=2).real, rtol=tolerance)
    near, far = (np.linalg.norm(r - np.matvec(H, x), axis=1) ** 2 for x in (u, v))
    assert_allclose(equations.excess_distance(u, v, blocks), near - far, atol=1e-8)


@pytest.mark.parametrize("name", ["qpsk", "16qam", LOPSIDED], ids=["qpsk", "16qam", "lopsided"])
@pytest.mark.parametrize("waveform", each_kind(3, 7), ids=str)
def test_simulation_decides_as_the_dense_detector(waveform, name, rng):
    alphabet, channel = constellation(name), TDLChannel([0, 1.3], [0, -2], max_doppler=0.05, sampling_rate=1, K=21)
    h, noise = channel.sample(50, rng), 0.3 * gaussian(rng, 50, 21)
    sent = rng.integers(len(alphabet.points), size=(50, 21))
    r = channel.apply(h, waveform.modulate(alphabet.points[sent])) + np.roll(noise, channel.lags[0], axis=1)
    y, H = waveform.demodulate(r), effective_channel(waveform, channel, h)
    found = BlockTrial(waveform, channel, alphabet, "lmmse").receiver(0.09)(h, sent, noise)
    assert_array_equal(alphabet.points[found], detect_lmmse(y, H, name, 0.09))
    found = BlockTrial(waveform, channel, alphabet, "zf").receiver(0.09)(h, sent, noise)
    assert_array_equal(found, alphabet.nearest(np.matvec(np.linalg.inv(H), y)))


@pytest.mark.parametrize(
    ("waveform", "channel", "name", "snr_db", "expected"),
    [
        (VOCDM(2, 6), BEMChannel(1, 1), "qpsk", 14, (9000, 2873, 1851)),
        (VOCDM(40, 10), BEMChannel(1, 1), "16qam", 22, (333, 3673, 265)),
        (AFDM(1024, 0.01, 0.001), BEMChannel(4, 1), "8psk", 12, (50, 11124, 50)),
        (VOCDM(64, 1), BEMChannel(1, 2), "16qam", 100, (1000, 1280, 378)),
        (MatrixWaveform(fourier(20)), BEMChannel(2, 1), "16qam", 15, (3000, 20689, 2958)),
    ],
)
def test_a_seed_gives_the_counts_of_version_1_0(waveform, channel, name, snr_db, expected):
    options = {"max_blocks": expected[0], "min_block_errors": 10**9, "n_jobs": 1}
    assert counts(simulate_ber(waveform, channel, name, snr_db, detector="lmmse", **options)) == [expected]


def test_a_long_block_needs_no_square_matrix():
    def run(waveform):
        return simulate_ber(waveform, BEMChannel(3, 2), "16qam", 20, detector="lmmse", max_blocks=4, n_jobs=1)

    run(VOCDM(2, 4))  # compiling allocates too
    tracemalloc.start()
    curve = run(VOCDM(64, 64))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4096**2  # not a byte for each entry
    assert 1e-3 < curve.ber[0] < 0.1


def test_bad_arguments():
    with pytest.raises(ValueError, match="noise_variance must be a finite number above 0"):
        detect_lmmse([1], [[1]], "bpsk", 0)
    with pytest.raises(ValueError, match="H must be finite"):
        detect_lmmse([1], [[np.nan]], "bpsk", 1)
