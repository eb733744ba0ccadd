"""The channel's estimator, against the dense LMMSE formula over the whole frame."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import frame_matrices, gaussian

from vocdm import OCDM, OFDM, SC, VOCDM, BEMChannel, Frame, Link, TDLChannel
from vocdm.companion.cli import main
from vocdm.detection.estimation import Estimator
from vocdm.detection.interference import Interference
from vocdm.detection.segments import Segments
from vocdm.detection.transforms import transform_of
from vocdm.link.chain import pass_through
from vocdm.model.fading import FrameFading

EVA = TDLChannel.standard("EVA", max_doppler=1853, sampling_rate=960e3)
LINE_OF_SIGHT = TDLChannel.standard("TDL-D", delay_spread=100e-9, max_doppler=1853, sampling_rate=960e3)


def two_paths(doppler, **options):
    return TDLChannel([0, 1], [0, -3], max_doppler=doppler, sampling_rate=1, **options)


def lattice(frame):
    block, symbol = np.indices(frame.pilots.shape)
    return frame.with_pilots((symbol + 4 * block) % 8 == 0)


def every_fourth_block(frame):
    return frame.with_pilots(np.indices(frame.pilots.shape)[0] % 4 == 1)


def estimator_of(frame, channel, noise_variance):
    transform = transform_of(frame.waveform)
    interference = Interference(Segments(frame, channel), transform, frame.amplitudes)
    return Estimator(interference, transform, frame.pilots, noise_variance)


def dense_estimate(frame, fading, r, noise_variance):
    """Return the taps from all the frame's samples at once, with each symbol's exact interference."""
    U = frame.waveform.matrix()
    h = np.kron(np.eye(fading.draws), fading.channel.covariance_root).T.reshape(-1, fading.draws, fading.channel.rho)
    taps = fading.taps(h)
    H = U.conj().T @ frame_matrices(taps) @ U
    A = np.matvec(H, frame.pilots).reshape(len(h), -1).T
    matched = A.conj().T / (noise_variance + np.matvec((np.abs(H) ** 2).sum(axis=0), frame.amplitudes**2).ravel())
    y = frame.waveform.demodulate(r).reshape(len(r), -1)
    return np.tensordot(np.linalg.solve(matched @ A + np.eye(len(h)), matched @ y.T).T, taps.gains, 1)


def estimates(frame, channel, noise_variance, frames):
    """Return the true taps, the estimator's answer and the dense one."""
    rng = np.random.default_rng(0)
    fading = FrameFading(frame, channel)
    taps = fading.taps(fading.sample(frames, rng))
    shape = frames, *frame.pilots.shape
    u = frame.waveform.modulate(frame.pilots + frame.amplitudes * rng.choice([1, 1j, -1, -1j], shape))
    r = pass_through(taps, u, np.sqrt(noise_variance) * gaussian(rng, *shape))
    found = estimator_of(frame, channel, noise_variance).from_pilots(r)
    return taps.gains, found, dense_estimate(frame, fading, r, noise_variance)


def power(gains):
    return np.mean(np.sum(np.abs(gains) ** 2, axis=2))


@given(
    st.sampled_from([OFDM(16), VOCDM(4, 3), SC(9)]),
    st.integers(1, 4),
    st.sampled_from([two_paths(0), two_paths(0.02), two_paths(0.02, k_factor_db=6), EVA, BEMChannel(2, 1)]),
)
def test_a_short_frame_gets_the_dense_estimate(waveform, blocks, channel):
    _, found, dense = estimates(lattice(Frame(waveform, blocks, 3)), channel, 1e-3, 2)
    assert_allclose(found.taps.gains, dense, atol=3e-3)


@pytest.mark.parametrize(
    ("frame", "channel", "splits_blocks"),
    [
        (lattice(Frame(OFDM(16), 100, 1)), two_paths(0.01), False),
        (every_fourth_block(Frame(OFDM(4), 500, 1)), two_paths(0.026), False),
        (lattice(Frame(OFDM(16), 100, 1)), two_paths(0.02, k_factor_db=15), False),
        (lattice(Frame(VOCDM(32, 8), 2, 1)), two_paths(0.024), True),
        (lattice(Frame(OCDM(256), 1, 1)), two_paths(0.05), True),
        (Frame(SC(257), 2, 1).with_superimposed_pilots(0.3), two_paths(0.03), True),
    ],
    ids=str,
)
def test_windows_stay_within_a_tenth_of_the_dense_error(frame, channel, splits_blocks):
    segments = Segments(frame, channel)
    assert len(segments.windows()) > 1 and segments.splits_blocks == splits_blocks
    true, found, dense = estimates(frame, channel, 0.05, 100)
    assert 0.99 < power(found.taps.gains - true) / power(dense - true) < 1.1
    assert found.error_power.mean() == pytest.approx(power(found.taps.gains - true), rel=0.1)


def test_a_window_does_not_grow_with_the_frame():
    short, long = (Segments(lattice(Frame(OFDM(64), blocks, 4)), EVA) for blocks in (160, 800))
    assert short.window == long.window < 80
    estimated = [np.arange(800)[seen][core] for seen, core in long.windows()]
    assert np.concatenate(estimated).tolist() == list(range(800))


def test_too_large_an_estimator_is_refused_before_any_large_array():
    frame = Frame(OFDM(2**16), 1, 4).with_pilots(np.arange(2**16)[None] < 2**13)
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"coefficients for every 65,536 samples.*evenly spread pilots"):
        Link(frame, EVA, "qpsk", payload=1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_the_command_refuses_it_too(capsys):
    assert main(["run", "pilots", "-p", "large_K", "16384", "-p", "max_doppler", "25000", "--check"]) != 0
    assert "coefficients for every 16,384 samples" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("frame", "channel", "payload", "snr_db", "frames", "most"),
    [
        (Frame(OFDM(64), 16, 4).with_superimposed_pilots(0.02), EVA, 1088, -5, 8, 1.0),
        (Frame(OFDM(64), 4, 4).with_embedded_pilot(LINE_OF_SIGHT), LINE_OF_SIGHT, 230, 2, 100, 0.9),
    ],
    ids=["superimposed", "embedded"],
)
def test_the_turbo_rounds_do_not_spoil_the_estimate(frame, channel, payload, snr_db, frames, most):
    curve = Link(frame, channel, "qpsk", payload).simulate(snr_db, max_frames=frames, n_jobs=1)
    assert curve.estimate_error[0] <= most * curve.first_estimate_error[0]


@pytest.mark.parametrize(
    "channel", [EVA, two_paths(0.001), TDLChannel([0, 2], [0, -3], max_doppler=0, sampling_rate=1)]
)
def test_the_interference_on_each_sample_follows_the_echoes(channel, rng):
    frame = lattice(Frame(SC(144), 1, 3))
    share = rng.random((1, 144))
    found = Interference(Segments(frame, channel), transform_of(frame.waveform), frame.amplitudes)(share)
    fading = FrameFading(frame, channel)
    H = frame_matrices(fading.taps(fading.channel.covariance_root.T[:, None]))
    assert_allclose(found, np.matvec((np.abs(H) ** 2).sum(axis=0), share * frame.amplitudes**2), atol=1e-8)
