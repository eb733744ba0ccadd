import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import each_kind, error_matrices, gaussian, random_covariance, rayleigh_ber
from scipy.integrate import quad
from scipy.stats import norm

import vocdm
from vocdm import AWGN, SC, VOCDM, BEMChannel, TDLChannel


@pytest.mark.parametrize("waveform", each_kind(2, 4), ids=str)
def test_error_matrix_and_eigenvalues(waveform, rng):
    channel, e = BEMChannel(1, 1, random_covariance(rng, 6)), gaussian(rng, 3, 8)
    C = error_matrices(waveform, channel, e)
    assert_allclose(vocdm.error_matrix(waveform, channel, e), C, atol=1e-13)
    expected = np.linalg.eigvalsh(C @ channel.covariance @ C.conj().mT)[:, :1:-1]
    assert_allclose(vocdm.error_eigenvalues(waveform, channel, e), expected, atol=1e-12)


def test_light_errors_of_rank_four():
    channel = BEMChannel(1, 1)
    assert vocdm.error_rank(VOCDM(4, 3), channel, [1j, 0, 0, 0, 0, 0, 0, 0, -1j, 0, 0, 0]) == 4
    assert vocdm.error_rank(VOCDM(2, 6), channel, [1j, 0, 1, 0, 0, 0, -1, 0, -1j, 0, 0, 0]) == 4
    assert vocdm.error_rank(VOCDM(2, 6), channel, np.zeros(12)) == 0


def test_exact_pep_equals_an_average_over_channels(rng):
    waveform, channel, e = VOCDM(2, 2), BEMChannel(1, 1, random_covariance(rng, 6)), np.array([2, 0, -2, 0])
    distances = np.linalg.norm(vocdm.effective_channel(waveform, channel, channel.sample(200_000, rng)) @ e, axis=1)
    pep = vocdm.pairwise_error(waveform, channel, e, [-3, 0, 80])
    assert pep.exact[1] == pytest.approx(norm.sf(distances / np.sqrt(2)).mean(), rel=0.02)
    assert (pep.exact < pep.chernoff_bound).all() and (pep.chernoff_bound < pep.high_snr_bound).all()
    assert pep.chernoff_bound[-1] == pytest.approx(pep.high_snr_bound[-1], rel=1e-4, abs=0)


@pytest.mark.parametrize("name", ["bpsk", "qpsk"])
def test_the_lower_bound_is_tight_on_a_flat_channel(name):
    snr_db = np.arange(-30, 61, 10)
    assert_allclose(vocdm.ber_lower_bound(SC(3), BEMChannel(0, 0), name, snr_db), rayleigh_ber(name, snr_db), rtol=1e-8)


@pytest.mark.parametrize("shape", [(2, 5), (5, 3)])
@pytest.mark.parametrize("is_physical", [False, True])
def test_the_lower_bound_is_the_mean_pep_of_single_bit_errors(shape, is_physical, rng):
    K, points = shape[0] * shape[1], vocdm.constellation(gaussian(rng, 4)).points
    channel = BEMChannel(2, 1, random_covariance(rng, 9))
    if is_physical:
        channel = TDLChannel([0, 1.4], [0, -3], max_doppler=0.07, sampling_rate=1, K=K)
    errors = np.multiply.outer(points[[0, 0, 1, 2]] - points[[1, 2, 3, 3]], np.eye(K))
    for waveform in each_kind(*shape):
        expected = vocdm.pairwise_error(waveform, channel, errors, [0, 30]).exact.mean(axis=(0, 1))
        assert_allclose(vocdm.ber_lower_bound(waveform, channel, points, [0, 30]), expected, rtol=1e-9)


@pytest.mark.parametrize("snr_db", [-100, 10, 100])
def test_exact_pep_of_many_uneven_eigenvalues(snr_db, rng):
    link = VOCDM(4, 6), TDLChannel([0, 1.4], [0, -3], max_doppler=0.05, sampling_rate=1, K=24), gaussian(rng, 24)
    x = vocdm.error_eigenvalues(*link) * 10 ** (snr_db / 10) / 4
    edges = np.pi / 2 * np.logspace(-12, 0, 13)
    expected, _ = quad(lambda t: np.prod(1 / (1 + x / np.sin(t) ** 2)), 0, edges[-1], points=edges[:-1], epsabs=0)
    assert vocdm.pairwise_error(*link, snr_db).exact[0] == pytest.approx(expected / np.pi, rel=1e-7, abs=0)


def test_the_lower_bound_is_the_q_function_without_fading():
    snr_db = np.array([-10, 6, 20])
    assert_allclose(vocdm.ber_lower_bound(VOCDM(2, 6), AWGN(), "qpsk", snr_db), norm.sf(10 ** (snr_db / 20)))


@pytest.mark.parametrize("name", ["qpsk", "16qam", [0, 1, 3j, -2]])
def test_the_lower_bound_lies_below_ml(name):
    link = VOCDM(2, 3), BEMChannel(1, 1), name, [5, 15]
    assert (vocdm.ber_lower_bound(*link) < vocdm.simulate_ber(*link, n_jobs=1).ber_high).all()
