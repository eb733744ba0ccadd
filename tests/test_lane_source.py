from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from vocdm import OTFS, SC, VOCDM, BEMChannel, TDLChannel, constellation, effective_channel, simulate_ber
from vocdm.link.lane_source import LaneSource

QPSK = constellation("qpsk")
RATES = {"sampling_rate": 1e6, "K": 12}


def box_muller(raw):
    return np.sqrt(-np.log(((raw >> 24) + 0.5) / 2**40)) * np.exp(2j * np.pi * (raw & 0xFFFFFF) / 2**24)


def transmit(waveform, channel, sent, variance, raw):
    """Return y and H, a block in each row, for the given random bits."""
    stream = SimpleNamespace(bit_generator=SimpleNamespace(random_raw=raw.reshape))
    y, H = LaneSource(waveform, channel, QPSK, variance, len(sent)).transmit(sent, stream)
    y, H = (np.array(x.swapaxes(1, 2), float, order="C").view(complex) for x in (y, H))
    return y.reshape(-1, waveform.K)[: len(sent)], H.reshape(-1, waveform.K, waveform.K)[: len(sent)]


def test_draws_keep_their_digits_from_the_deepest_fade_to_the_highest_peak(rng):
    uniforms = np.geomspace(1, 2**40 - 1, 800).astype(np.uint64)
    uniforms = np.concatenate([uniforms - 1, 2**40 - uniforms]).reshape(-1, 1, 16)
    raw = uniforms << 24 | rng.integers(0, 2**24, (100, 2, 16), np.uint64)
    _, H = transmit(SC(1), BEMChannel(0, 0), np.zeros((1600, 1), np.uint8), 1, raw)
    assert_allclose(H.ravel(), box_muller(raw[:, 0]).ravel(), rtol=1e-6)


@pytest.mark.parametrize("waveform", [VOCDM(2, 6), SC(12), OTFS(3, 4)], ids=str)
@pytest.mark.parametrize(
    "channel",
    [
        BEMChannel(1, 1),
        BEMChannel.from_profiles(3, 1, delay=[0.6, 0, 0, 0.4]),
        TDLChannel([0], [0], max_doppler=0, **RATES),
        TDLChannel([0, 1e-6], [0, 0], max_doppler=8e4, **RATES),
        TDLChannel([0.3e-6, 1.6e-6], [0, -3], max_doppler=1e4, **RATES),
        TDLChannel.standard("EVA", max_doppler=4e4, **RATES),
    ],
    ids=str,
)
def test_blocks_equal_the_dense_model(waveform, channel, rng):
    sent, raw = rng.integers(0, 4, (40, 12), np.uint8), rng.bit_generator.random_raw((3, channel.rho + 12, 16))
    y, H = transmit(waveform, channel, sent, 0.25, raw)
    white, noise = np.split(box_muller(raw).swapaxes(1, 2).reshape(48, -1)[:40], [channel.rho], axis=1)
    expected = effective_channel(waveform, channel, white @ channel.covariance_root.T)
    if isinstance(channel, TDLChannel):  # these blocks are not demodulated
        expected = waveform.matrix() @ expected
    assert_allclose(H, expected, atol=2e-6)
    assert_allclose(y, np.einsum("nrk,nk->nr", expected, QPSK.points[sent]) + 0.5 * noise, atol=4e-6)


@pytest.mark.parametrize(
    ("waveform", "name", "snr_db", "errors"), [(SC(12), "qpsk", 10, 11759), (VOCDM(2, 6), "4pam", 14, 2582)]
)
def test_a_seed_gives_the_counts_of_release_1_0(waveform, name, snr_db, errors):
    curve = simulate_ber(waveform, BEMChannel(1, 1), name, snr_db, min_block_errors=10**9, max_blocks=20_000, n_jobs=1)
    assert curve.bit_errors[0] == errors
