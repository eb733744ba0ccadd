from itertools import product

import numpy as np
import pytest
from reference import gaussian, random_covariance

import vocdm
from vocdm import OTFS, VOCDM, BEMChannel, Rotated, constellation
from vocdm.analysis.diversity.theorem import rotated_order
from vocdm.model.waveforms import shapes

QPSK = constellation("qpsk")
# Among these are K < ρ, and Doppler shifts that coincide. The screen is compiled for each min(K, ρ): 2, 3, 4 and 6.
SIZES = {"bpsk": [2, 3, 4, 6], "qpsk": [2, 3, 4], "4pam": [4], "8psk": [2], "16qam": [2]}
CASES = [
    (shape, BEMChannel(L, Q), constellation(name))
    for name, sizes in SIZES.items()
    for K, (L, Q) in product(sizes, [(1, 0), (0, 1), (1, 1), (2, 1), (1, 2)])
    for shape in shapes(K)
    if L < K
]


def enumerated_order(waveform, channel, alphabet):
    return vocdm.diversity_spectrum(waveform, channel, alphabet, n_jobs=1).order


def test_rotation_lifts_vocdm_to_its_bound():
    lifted = 0
    for shape, channel, alphabet in CASES:
        plain, bound = VOCDM(*shape), vocdm.diversity_bound(VOCDM(*shape), channel)
        assert enumerated_order(Rotated(plain), channel, alphabet) == bound, (shape, channel, alphabet)
        assert rotated_order(Rotated(plain), channel, alphabet) == bound
        lifted += enumerated_order(plain, channel, alphabet) < bound
    assert len(CASES) >= 100
    assert lifted > len(CASES) / 3  # without the rotation, the statement fails


def test_rotation_lifts_otfs_too():
    lifted = 0
    for (M, N), channel, alphabet in CASES[::2]:
        order = min(channel.L + 1, M) * min(2 * channel.Q + 1, N)
        assert enumerated_order(Rotated(OTFS(M, N)), channel, alphabet) == order, (M, N, channel, alphabet)
        assert rotated_order(Rotated(OTFS(M, N)), channel, alphabet) == order
        lifted += enumerated_order(OTFS(M, N), channel, alphabet) < order
    assert lifted > len(CASES[::2]) / 3


@pytest.mark.parametrize("kind", [VOCDM, OTFS])
@pytest.mark.parametrize("shape", shapes(6))
def test_other_rates_covariances_and_paths_with_no_power(kind, shape, rng):
    waveform, bpsk = Rotated(kind(*shape), 0.3 - 2 / 3 * np.arange(6)), constellation("bpsk")
    sparse = BEMChannel.from_profiles(3, 1, delay=[0.6, 0, 0, 0.4], doppler=[1, 0, 2])
    for channel in sparse, BEMChannel(1, 1, random_covariance(rng, 6)):
        assert rotated_order(waveform, channel, bpsk) == enumerated_order(waveform, channel, bpsk)


def test_each_condition_is_needed():
    channel, k = BEMChannel(1, 0), np.arange(2)
    undoes_the_turn = constellation([0, 1, np.exp(0.1j), 5j])
    for phases, alphabet in [(0 * k, QPSK), (np.pi / 2 * k, QPSK), (0.1 * k, undoes_the_turn)]:
        waveform = Rotated(VOCDM(2, 1), phases)
        assert rotated_order(waveform, channel, alphabet) is None
        assert enumerated_order(waveform, channel, alphabet) < vocdm.diversity_bound(waveform, channel)


def test_it_says_nothing_where_the_conditions_are_not_known_to_hold(rng):
    class Mine(VOCDM):
        def modulate(self, s):
            return np.fft.ifft(s, norm="ortho")

        def demodulate(self, r):
            return np.fft.fft(r, norm="ortho")

    shape, channel = VOCDM(2, 3), BEMChannel(1, 1)
    for waveform in shape, Rotated(Mine(2, 3)), Rotated(shape, 0.1 * np.arange(6) ** 2), Rotated(Rotated(shape)):
        assert rotated_order(waveform, channel, QPSK) is None
    assert rotated_order(Rotated(shape), vocdm.AWGN(), QPSK) is None
    assert rotated_order(Rotated(shape), channel, constellation(gaussian(rng, 4))) is None
    rings = np.outer([1, 2.57], np.exp(2j * np.pi * np.arange(8) / 8)).ravel()
    for alphabet in "16psk", "256qam", rings:
        assert rotated_order(Rotated(VOCDM(4, 4096)), channel, constellation(alphabet)) == 6
