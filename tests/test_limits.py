"""Sizes and values at the edge get a quick refusal, or the right answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import random_covariance

import vocdm
from vocdm import OFDM, VOCDM, BEMChannel, Frame


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vocdm.simulate_papr(OFDM(64), "qpsk", oversampling=10**6), "oversampling must be at most"),
        (lambda: vocdm.simulate_ber(VOCDM(10**5, 10**4), BEMChannel(1, 1), "qpsk", 10), "at most"),
        (lambda: BEMChannel(10**9, 10**9), "at most"),
        (lambda: VOCDM(1000, 1000).matrix(), "at most"),
        (lambda: Frame(OFDM(4096), 10**6), "at most"),
    ],
)
def test_a_huge_size_meets_our_limit_and_not_numpys(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_lmmse_survives_a_singular_channel_with_next_to_no_noise():
    assert vocdm.detect_lmmse([1, 1], [[1, 1], [1, 1]], "bpsk", 1e-17).tolist() == [1, 1]


def test_a_readers_detector_meets_only_the_snrs_that_were_asked_for(tmp_path):
    def detector(y, H, constellation, noise_variance):
        assert noise_variance == pytest.approx(0.1)
        return vocdm.detect_lmmse(y, H, constellation, noise_variance)

    curve = vocdm.simulate_ber(VOCDM(2, 2), BEMChannel(1, 0), "qpsk", 10, detector=detector, max_blocks=50, n_jobs=2)
    assert curve.blocks[0] == 50


def test_the_work_limit_speaks_of_an_snr_that_was_asked_for():
    with pytest.raises(vocdm.WorkLimitError, match="SNR of 7 dB"):
        vocdm.simulate_ber(VOCDM(2, 6), BEMChannel(1, 1), "qpsk", 7, work_limit=1, n_jobs=2)


def test_single_precision_spreads_round_as_they_were_typed():
    channel = BEMChannel.from_spreads(*np.float32([5e-6, 1000, 1e-6]), 1000)
    assert (channel.L, channel.Q) == (5, 1)


def test_a_single_precision_covariance_is_hermitian_enough(rng):
    root = np.linalg.cholesky(random_covariance(rng, 6)).astype(np.complex64)
    covariance = root @ root.conj().T + np.float32(1e-8) * np.eye(6, k=1, dtype=np.complex64)
    assert_allclose(BEMChannel(1, 1, covariance).covariance, covariance, atol=1e-6)


@pytest.mark.parametrize("huge", [10**400, -(10**400), 10**5000], ids=["1e400", "-1e400", "1e5000"])
@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("payload", lambda n: vocdm.simulate_bler(Frame(OFDM(16)), vocdm.AWGN(), "qpsk", 5, payload=n)),
        ("snr_db", lambda n: vocdm.simulate_ber(OFDM(4), vocdm.AWGN(), "qpsk", [0, n])),
        ("max_doppler", lambda n: vocdm.TDLChannel([0], [0], max_doppler=n, sampling_rate=1)),
        ("sampling_rate", lambda n: vocdm.TDLChannel([0], [0], max_doppler=0, sampling_rate=n)),
        ("share", lambda n: Frame(OFDM(16)).with_superimposed_pilots(n)),
        ("llr", lambda n: vocdm.LDPC(4, 20).decode([n] * 20)),
        ("constellation", vocdm.constellation),
    ],
)
def test_an_integer_that_no_float_can_hold_is_refused_by_name(name, call, huge):
    with pytest.raises(ValueError, match=f"{name} must .* beyond ±1e308"):
        call(huge)
