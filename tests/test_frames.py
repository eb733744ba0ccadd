"""Frames, their channel and their equalisers, against dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import each_kind, frame_matrices, gaussian
from scipy.special import j0

import vocdm
from vocdm import AFDM, OFDM, OTFS, SC, VOCDM, BEMChannel, Frame, TDLChannel, paper
from vocdm.detection import equalisers
from vocdm.detection.one_tap import one_tap
from vocdm.detection.transforms import transform_of
from vocdm.link.chain import pass_through
from vocdm.model.fading import FrameFading

TWO_PATHS = TDLChannel([0, 1.5], [0, -3], max_doppler=0.01, sampling_rate=1)


def received(frame, channel, rng, n=2):
    fading = FrameFading(frame, channel)
    taps = fading.taps(fading.sample(n, rng))
    return taps, gaussian(rng, n, *frame.pilots.shape), frame_matrices(taps) @ frame.waveform.matrix()


def test_the_fading_runs_on_through_the_prefixes(rng):
    frame = Frame(SC(8), blocks=3, prefix=5)
    fading = FrameFading(frame, TDLChannel([0], [0], max_doppler=0.02, sampling_rate=1))
    gains = fading.taps(fading.sample(40_000, rng)).gains.reshape(40_000, -1)
    times = (13 * np.arange(3)[:, None] + np.arange(8)).ravel()
    assert_allclose(gains.T @ gains.conj() / 40_000, j0(2 * np.pi * 0.02 * (times[:, None] - times)), atol=0.02)


def test_the_papers_channel_is_drawn_anew_for_each_block(rng):
    fading = FrameFading(Frame(SC(6), 2, 1), BEMChannel(1, 1))
    h = fading.sample(1, rng)
    taps, u = fading.taps(h), gaussian(rng, 1, 2, 6)
    expected = [paper.channel_matrix(each, 1, 1, 6) @ block for each, block in zip(h[0], u[0], strict=True)]
    assert not np.allclose(*h[0])
    assert_allclose(pass_through(taps, u, 0 * u)[0], expected)


@pytest.mark.parametrize("waveform", [*each_kind(2, 3), *each_kind(4, 5), *each_kind(18, 2)], ids=str)
@pytest.mark.parametrize("has_even_priors", [True, False])
def test_the_lmmse_equaliser_is_the_textbook_one(waveform, has_even_priors, rng):
    taps, r, H = received(Frame(waveform, 3, 2), TWO_PATHS, rng)
    mean = gaussian(rng, *r.shape)
    variance = np.full(r.shape, 0.6) if has_even_priors else rng.uniform(0.05, 1, r.shape)
    noise = rng.uniform(0.05, 0.2, (*r.shape[:2], 1))

    covariance = np.linalg.inv(H.conj().mT @ H / noise[..., None] + np.eye(waveform.K) / variance[..., None])
    estimate = np.matvec(covariance, np.matvec(H.conj().mT, r) / noise + mean / variance)
    error = covariance.diagonal(axis1=2, axis2=3).real
    expected = 1 / (1 / error - 1 / variance)
    found = equalisers.LMMSE(taps, r, transform_of(waveform)).extrinsic(mean, variance, noise)
    assert_allclose(found[1], expected, rtol=2e-3)
    assert_allclose(found[0], expected * (estimate / error - mean / variance), rtol=5e-3, atol=5e-3)


@pytest.mark.parametrize("waveform", [OFDM(144), AFDM(144, 5 / 288, 0.1), SC(144), VOCDM(4, 36)], ids=str)
def test_a_long_block_keeps_a_variance_for_each_symbol(waveform, rng):
    taps, r, H = received(Frame(waveform, 1, 2), TWO_PATHS, rng)
    error = np.linalg.inv(H.conj().mT @ H / 0.1 + np.eye(144)).diagonal(axis1=2, axis2=3).real
    found = equalisers.LMMSE(taps, r, transform_of(waveform)).extrinsic(
        0 * r, np.ones(r.shape), np.full((2, 1, 1), 0.1)
    )
    assert_allclose(found[1], error / (1 - error), rtol=2e-3)


@pytest.mark.parametrize("waveform", [*each_kind(2, 3), *each_kind(4, 5)], ids=str)
def test_one_tap_counts_the_rest_as_noise_of_the_right_power(waveform, rng):
    taps, r, H = received(Frame(waveform, 3, 2), TWO_PATHS, rng)
    H = waveform.matrix().conj().T @ H
    gain = H.diagonal(axis1=2, axis2=3)
    known = gaussian(rng, *r.shape)
    mean, variance = one_tap(taps, r, transform_of(waveform), known, np.full((2, 3, 1), 0.1))
    assert_allclose(mean, known + (waveform.demodulate(r) - np.matvec(H, known)) / gain)
    assert_allclose(variance, (0.1 + (np.abs(H) ** 2).sum(axis=3)) / np.abs(gain) ** 2 - 1)


def test_the_outage_probability_of_flat_fading_and_its_determinant(rng):
    found = vocdm.outage_probability(Frame(SC(4)), BEMChannel(0, 0), 5, payload=4, min_frame_errors=2000, n_jobs=1)
    assert found[0] == pytest.approx(1 - np.exp(-(10**-0.5)), rel=0.07)
    taps, r, H = received(Frame(SC(40), 5, 2), TWO_PATHS, rng)
    expected = np.linalg.slogdet(H.conj().mT @ H + 0.1 * np.eye(40))[1].ravel()
    assert_allclose(equalisers.late_equations(taps, r).log_determinant(0.1), expected)


@pytest.mark.parametrize(
    ("L", "Q", "K", "counts"),
    [(1, 1, 60, (9, 11, 15, 11)), (2, 1, 60, (15, 17, 25, 17)), (2, 2, 120, (25, 29, 45, 29))],
)
def test_guard_counts(L, Q, K, counts):
    channel, N = BEMChannel(L, Q), 2 * Q + 1

    def taken(waveform):
        frame = Frame(waveform, 2).with_embedded_pilot(channel)
        assert frame.protected_share == 1
        assert np.mean(np.abs(frame.pilots) ** 2 + frame.amplitudes**2) == pytest.approx(1)
        return K - frame.data_symbols // 2

    shapes = VOCDM(K // N, N), VOCDM(L + 1, K // (L + 1)), VOCDM(K // 10, 10), AFDM.for_channel(K, channel)
    assert tuple(map(taken, shapes)) == counts and taken(OTFS(K // 10, 10)) == counts[2]
    for shape in shapes[:3]:
        occupied = paper.occupied_diagonals(L, Q, shape.M, shape.N)
        assert taken(shape) == len({(a - b) % K for a in occupied for b in occupied})


def test_guards_on_a_physical_channel_protect_the_share_that_they_state(rng):
    channel, waveform = TWO_PATHS.for_block(96), VOCDM(16, 6)
    power = np.mean(np.abs(vocdm.effective_channel(waveform, channel, channel.sample(600, rng))) ** 2, axis=0)
    loose, tight = (Frame(waveform).with_embedded_pilot(TWO_PATHS, share) for share in (0.9, 0.99))
    assert 0.9 <= loose.protected_share < 0.99 <= tight.protected_share < 1
    assert tight.data_symbols < loose.data_symbols
    assert power[tight.amplitudes[0] == 0, 48].sum() / power[:, 48].sum() > 0.985


def test_pilots_keep_the_mean_power_and_the_amplifier_sees_their_peaks():
    bare = Frame(VOCDM(20, 3), 2, 1)
    where = np.tile(np.arange(60) % 6 == 0, (2, 1))
    for frame in (bare.with_pilots(where), bare.with_superimposed_pilots(0.2)):
        assert_allclose(np.abs(frame.pilots) ** 2 + frame.amplitudes**2, 1)
    assert (bare.samples, bare.data_symbols, bare.with_pilots(where).data_symbols) == (122, 120, 100)
    assert_array_equal(np.sort(bare.with_pilots(where)._interleaver()), np.flatnonzero(~where))

    links = bare.waveform, bare, bare.with_embedded_pilot(BEMChannel(2, 1))
    alone, framed, peaked = (vocdm.required_backoff(link, "qpsk", 30, blocks=400, n_jobs=1) for link in links)
    assert alone == framed < peaked - 0.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.with_pilots(np.ones(12, bool)), r"shape \(blocks, K\) = \(2, 12\)"),
        (lambda f: f.with_pilots(np.full((2, 12), 2)), "only the bits 0 and 1"),
        (lambda f: f.with_pilots(np.zeros((2, 12), bool)), "at least one pilot"),
        (lambda f: f.with_pilots(np.ones((2, 12), bool)), "no room for data"),
        (lambda f: f.with_superimposed_pilots(1), "between 0 and 1"),
        (lambda f: f.with_superimposed_pilots(0), "between 0 and 1"),
        (lambda f: f.with_superimposed_pilots(0.1).with_superimposed_pilots(0.1), "has pilots already"),
        (lambda f: f.with_embedded_pilot(BEMChannel(2, 1)), "no room for data"),
        (lambda f: Frame(f.waveform, 0), "blocks must be"),
        (lambda f: Frame(f.waveform, 1, 13), "prefix must be at most"),
        (lambda f: Frame(f.waveform, 10**9), "blocks × K must be at most"),
        (lambda f: Frame("ofdm"), "waveform must be"),
    ],
)
def test_bad_frames(call, message):
    with pytest.raises(ValueError, match=message):
        call(Frame(VOCDM(3, 4), 2, 2))
