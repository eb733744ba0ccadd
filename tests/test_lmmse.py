import tracemalloc

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import each_kind, gaussian

from vocdm import VOCDM, BEMChannel, constellation, detect_lmmse, effective_channel, simulate_ber
from vocdm.analysis.error_rates.link import Link
from vocdm.detection.lmmse import equalise
from vocdm.model.waveforms import fourier_factors


def test_dense_form_is_unbiased_before_slicing(rng):
    H, y, points = gaussian(rng, 200, 4, 4), gaussian(rng, 200, 4), constellation("16qam").points
    for block, found in enumerate(detect_lmmse(y, H, "16qam", 0.5)):
        W = H[block].conj().T @ np.linalg.inv(H[block] @ H[block].conj().T + 0.5 * np.eye(4))
        estimate = W @ y[block] / np.diag(W @ H[block])
        assert_array_equal(found, points[np.abs(estimate[:, None] - points).argmin(axis=1)])


@given(st.integers(1, 6), st.integers(1, 40), st.integers(0, 5), st.integers(0, 3), st.sampled_from([1, 1e-2, 1e-5]))
def test_banded_estimates_and_gains_equal_dense_ones(M, N, L, Q, variance):
    assume(L < M * N)
    rng, channel, waveform, K = np.random.default_rng(0), BEMChannel(L, Q), VOCDM(M, N), M * N
    h, r, U = channel.sample(2, rng), gaussian(rng, 2, K), waveform.matrix()
    H = channel.matrix(h, K)
    W = np.linalg.solve(H.conj().mT @ H + variance * np.eye(K), H.conj().mT)
    estimates, gains = equalise(r, channel.taps(h, K), variance, fourier_factors(waveform)[:2])
    assert_allclose(estimates, np.einsum("nkr,nr->nk", W, r), atol=1e-7)
    assert_allclose(gains, np.diagonal(U.conj().T @ W @ H @ U, axis1=1, axis2=2).real, atol=1e-9)


@pytest.mark.parametrize("name", ["qpsk", "16qam"])
@pytest.mark.parametrize("waveform", each_kind(3, 5)[:-1], ids=str)
def test_simulation_decides_as_the_dense_detector(waveform, name, rng):
    channel, alphabet = BEMChannel(2, 1), constellation(name)
    h, noise = channel.sample(50, rng), 0.3 * gaussian(rng, 50, 15)
    sent = rng.integers(len(alphabet.points), size=(50, 15))
    y = waveform.demodulate(channel.apply(h, waveform.modulate(alphabet.points[sent])) + noise)
    found = Link(waveform, channel, alphabet, "lmmse").receiver(0.09)(h, sent, noise)
    assert_array_equal(alphabet.points[found], detect_lmmse(y, effective_channel(waveform, channel, h), name, 0.09))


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
