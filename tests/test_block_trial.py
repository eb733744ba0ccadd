import numpy as np
import pytest
from numpy.testing import assert_array_equal
from reference import counts, gaussian, rayleigh_ber
from scipy.stats import norm

from vocdm import (
    AWGN,
    OFDM,
    OTFS,
    SC,
    VOCDM,
    BEMChannel,
    MatrixWaveform,
    Waveform,
    constellation,
    detect_ep,
    detect_ml,
    simulate_ber,
)
from vocdm.detection.transforms import interleaved, transform_of
from vocdm.link.block_trial import BlockTrial

PAPERS = BEMChannel(1, 1)


def simulate(waveform, channel, name, snr_db, detector, blocks):
    options = {"max_blocks": blocks, "min_block_errors": 10**9, "n_jobs": 1, "progress": False}
    return simulate_ber(waveform, channel, name, snr_db, detector=detector, **options)


class Ones(BEMChannel):
    def sample(self, n, rng=None):
        return np.ones((n, self.rho))


class Squared(BEMChannel):
    def taps(self, h, K):
        return np.sign(super().taps(h, K)) ** 2


class OwnOTFS(Waveform):
    """OTFS with its symbols numbered along the other axis, which overwrites its arguments."""

    def __init__(self, M, N):
        self.M, self.N, self.K = M, N, M * N

    def modulate(self, s):
        grid = np.asarray(s, complex).reshape(-1, self.M, self.N)
        return np.fft.ifft(grid, norm="ortho", out=grid).mT.reshape(np.shape(s))

    def demodulate(self, r):
        grid = np.asarray(r, complex).reshape(-1, self.N, self.M)
        return np.fft.fft(grid, axis=1, norm="ortho", out=grid).mT.reshape(np.shape(r))


@pytest.mark.parametrize("detector", ["ml", "lmmse", "ep", "zf", detect_ml])
@pytest.mark.parametrize("channel", [AWGN(), Ones(0, 0), Squared(0, 0)], ids=str)
def test_channels_without_fading_give_the_q_function(channel, detector):
    curve = simulate(VOCDM(2, 6), channel, "qpsk", 6, detector, 4000)
    assert curve.ber[0] == pytest.approx(norm.sf(10 ** (6 / 20)), rel=0.07)


@pytest.mark.parametrize("detector", ["zf", "ep"])
def test_static_ofdm_gives_the_rayleigh_curve(detector):
    curve = simulate(OFDM(64), BEMChannel(7, 0), "16qam", 15, detector, 1500)
    assert curve.ber[0] == pytest.approx(rayleigh_ber("16qam", 15), rel=0.05)


@pytest.mark.parametrize("K", [12, 400])
def test_zero_forcing_on_a_singular_channel_is_the_pseudo_inverse(K, rng):
    channel, alphabet = Ones(1, 0), constellation("16qam")  # 1 + 1/z has a null at half the sampling rate
    h, sent, noise = channel.sample(9), rng.integers(16, size=(9, K)), 0.05 * gaussian(rng, 9, K)
    r = channel.apply(h, alphabet.points[sent]) + noise
    expected = alphabet.nearest(r @ np.linalg.pinv(channel.matrix(h[0], K), 1e-9).T)
    receive = BlockTrial(SC(K), channel, alphabet, "zf").receiver(0.0025)
    assert np.mean(receive(h, sent, noise) != expected) < 1e-3
    assert_array_equal(receive(0 * h, sent, noise), alphabet.nearest(np.zeros((9, K))))


def test_a_function_sees_the_blocks_of_the_built_in_detector():
    def relay(y, H, constellation, noise_variance):
        return detect_ep(y, H, constellation, noise_variance).astype(np.complex64).tolist()

    own, built_in = (simulate(VOCDM(2, 6), PAPERS, "16qam", 15, detector, 900) for detector in (relay, "ep"))
    assert counts(own) == counts(built_in)


@pytest.mark.parametrize(
    ("detector", "message"),
    [
        (lambda y, H, points, variance: y[0], r"must return shape \(1, 12\), points for each block.* got \(12,\)"),
        (lambda y, H, points, variance: y * np.nan, "the answer of the detector <lambda> must be finite"),
        (lambda y, H, points, variance: y, "must return points of QPSK, got "),
        (lambda y, H, points, variance: points.nearest(y), "must return points of QPSK, got "),
        (lambda y, H, points, variance: None, r"must return points of shape \(1, 12\), got None"),
        (lambda y, H, points, variance: "ml", "must be an array of numbers"),
        (lambda y, H: y, r"must take \(y, H, constellation, noise_variance\), got <lambda>\(y, H\)"),
        ("mmse", "detector must be one of ml, lmmse, ep, zf, or a function; got 'mmse'"),
        (["ml"], "detector must be one of"),
    ],
)
def test_a_faulty_detector_is_named(detector, message):
    with pytest.raises(ValueError, match=message):
        simulate(VOCDM(2, 6), PAPERS, "qpsk", 10, detector, 1)


def test_a_function_is_refused_where_its_matrix_would_not_fit():
    with pytest.raises(ValueError, match="K must be at most 4096 for a detector function"):
        simulate(SC(16384), PAPERS, "qpsk", 10, detect_ep, 1)


@pytest.mark.parametrize(("M", "N"), [(1, 36), (4, 9), (6, 6), (36, 1)])
def test_the_interleaving_of_a_waveform_is_found(M, N, rng):
    for waveform in OwnOTFS(M, N), MatrixWaveform(VOCDM(M, N).matrix()[:, rng.permutation(36)]):
        transform = interleaved(transform_of(waveform), 36)[0]
        U, (sample, symbol) = transform.apply(np.eye(36)).T, np.indices((36, 36))
        assert transform.M == M
        assert_array_equal(np.abs(U) > 1e-9, sample % M == symbol % M)
        assert np.allclose(transform.invert(U.T), np.eye(36))


@pytest.mark.parametrize("name", ["qpsk", "16qam"])
@pytest.mark.parametrize("detector", ["ep", "zf"])
def test_an_own_waveform_gives_the_counts_of_the_same_one_built_in(detector, name):
    waveforms = OTFS(24, 6), OwnOTFS(24, 6) if detector == "ep" else MatrixWaveform(OTFS(24, 6).matrix())
    built_in, own = (simulate(waveform, PAPERS, name, 14, detector, 100) for waveform in waveforms)
    assert counts(own) == counts(built_in)


def test_a_subclass_with_other_transforms_is_not_taken_for_its_parent():
    class Plain(VOCDM):
        def modulate(self, s):
            return np.fft.ifft(s, norm="ortho")

        def demodulate(self, r):
            return np.fft.fft(r, norm="ortho")

    own, ofdm = (simulate(waveform, PAPERS, "qpsk", 14, "lmmse", 20_000) for waveform in (Plain(2, 6), OFDM(12)))
    assert own.ber[0] == pytest.approx(ofdm.ber[0], rel=0.06)
