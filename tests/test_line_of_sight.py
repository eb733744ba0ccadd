"""Rician paths, and a tapped delay line that is not made for one K."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import counts

import vocdm
from vocdm import SC, VOCDM, BerCurve, TDLChannel
from vocdm.model.delay_profiles import IN_RMS_SPREADS

LINK = {"max_doppler": 2e4, "sampling_rate": 1e6}


@pytest.mark.parametrize("detector", ["ml", "lmmse"])
def test_flat_rician_fading_gives_the_known_error_rate(detector):
    channel = TDLChannel([0], [0], max_doppler=0, sampling_rate=1e6, k_factor_db=10 * np.log10(4))
    curve = vocdm.simulate_ber(SC(1), channel, "qpsk", 15, detector=detector, min_block_errors=4000, n_jobs=1)
    assert curve.ber[0] == pytest.approx(2.52e-3, rel=0.05)


def test_the_ray_is_steady_and_its_path_keeps_its_power(rng):
    channel = TDLChannel([0, 1e-6], [0, -3], k_factor_db=10, K=20, **LINK)
    h = channel.sample(20_000, rng)
    powers = np.array([1, 10**-0.3]) / (1 + 10**-0.3)
    assert_allclose(np.mean(np.abs(channel.taps(h, 20)) ** 2, axis=(0, 2)), powers, rtol=0.02)
    assert abs(h[:, -1].mean()) < 0.02

    h[:, :-1] = 0
    ray = channel.taps(h, 20)[:, 0]
    assert_allclose(np.abs(ray) ** 2, powers[0] * 10 / 11)
    assert_allclose(np.angle(ray[:, 1:] / ray[:, :-1]), 2 * np.pi * 0.7 * 0.02)


@pytest.mark.parametrize(("name", "k_factor_db", "paths"), [("TDL-D", 13.3, 13), ("tdl e", 22, 14)])
def test_the_standard_profiles_with_a_line_of_sight(name, k_factor_db, paths):
    channel = TDLChannel.standard(name, delay_spread=100e-9, **LINK)
    assert (channel.k_factor_db, len(channel.delays)) == (k_factor_db, paths)
    assert channel.rms_delay_spread == pytest.approx(100e-9, rel=0.01)
    assert np.trace(channel.for_block(32).covariance) == pytest.approx(1)


@pytest.mark.parametrize("k_factor_db", [-400, 400])
def test_extreme_k_factors(k_factor_db, rng):
    channel = TDLChannel([0], [0], k_factor_db=k_factor_db, K=4, **LINK)
    powers = np.abs(channel.taps(channel.sample(5000, rng), 4)) ** 2
    assert powers.mean() == pytest.approx(1, abs=0.05) and powers.std() == pytest.approx(int(k_factor_db < 0), abs=0.1)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        ("ber_lower_bound", ("qpsk", 10)),
        ("pairwise_error", (np.ones(12), 10)),
        ("error_eigenvalues", (np.ones(12),)),
        ("error_matrix", (np.ones(12),)),
        ("error_rank", (np.ones(12),)),
        ("importance_sample_ber", ("qpsk", 10)),
    ],
)
def test_formulas_for_rayleigh_fading_refuse_by_name(function, arguments):
    with pytest.raises(ValueError, match=f"{function}.*k_factor_db"):
        getattr(vocdm, function)(VOCDM(2, 6), TDLChannel([0], [0], k_factor_db=6, **LINK), *arguments)


def test_a_channel_without_k_takes_the_waveforms():
    free, fixed, waveform = TDLChannel.standard("ETU", **LINK), TDLChannel.standard("ETU", K=12, **LINK), VOCDM(2, 6)
    calls = [
        lambda channel: counts(vocdm.simulate_ber(waveform, channel, "qpsk", 10, n_jobs=1)),
        lambda channel: vocdm.ber_lower_bound(waveform, channel, "qpsk", 10),
        lambda channel: vocdm.pairwise_error(waveform, channel, np.ones(12), 10),
        lambda channel: vocdm.effective_channel(waveform, channel, np.ones(fixed.rho)),
        lambda channel: vocdm.AFDM.for_channel(12, channel).c1,
        lambda channel: [row.N for row in vocdm.rank_shapes(12, channel, "bpsk", 5, n_jobs=1, max_blocks=500)],
    ]
    for call in calls:
        np.testing.assert_equal(call(free), call(fixed))
    assert free.K is None
    with pytest.raises(ValueError, match="for_block"):
        free.sample(1)


def test_version_3_files_open_and_save_again_as_they_were(tmp_path):
    stored = Path(__file__).parent / "data" / "rician-v3.json"
    curve = BerCurve.load(stored)
    assert curve.channel.k_factor_db == 13.3
    curve.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(stored.read_text())


@pytest.mark.parametrize("overall_db", [-5, 10, 30])
@pytest.mark.parametrize("name", ["TDL-A", "TDL-D", "TDL-E"])
def test_the_overall_k_factor_scales_a_profile_as_tr_38_901_does(name, overall_db):
    channel = TDLChannel.standard(name, delay_spread=100e-9, overall_k_factor_db=overall_db, **LINK)
    delays, powers_db = np.transpose(IN_RMS_SPREADS[name][name != "TDL-A" :])
    powers = 10 ** (powers_db / 10)
    ray = 10 ** (overall_db / 10) * powers.sum()
    assert channel.k_factor_db == pytest.approx(10 * np.log10(ray / powers[0]))
    powers[0] += ray
    assert_allclose(10 ** (channel.powers_db / 10), powers)
    assert_allclose(channel.delays, delays * 100e-9 / np.sqrt(np.cov(delays, aweights=powers, ddof=0)))


def test_the_overall_k_factor_is_that_of_the_draws():
    channel = TDLChannel([0, 1e-6, 3e-6], [-3, 0, -6], overall_k_factor_db=7, K=16, **LINK)
    *rayleigh, ray = channel.covariance.diagonal().real
    assert 10 * np.log10(ray / sum(rayleigh)) == pytest.approx(7)


def test_the_overall_k_factor_leaves_fixed_delays_and_no_spread_alone():
    plain = TDLChannel.standard("EVA", **LINK)
    assert (TDLChannel.standard("EVA", overall_k_factor_db=3, **LINK).delays == plain.delays).all()
    assert not TDLChannel.standard("TDL-D", delay_spread=0, overall_k_factor_db=3, **LINK).delays.any()


def test_copies_and_files_keep_an_overall_k_factor(tmp_path):
    channel = TDLChannel.standard("TDL-D", delay_spread=100e-9, overall_k_factor_db=10, K=4, **LINK)
    assert str(channel) == "TDL-D (100 ns RMS) with an overall K-factor of 10 dB, 0.08 Doppler cycles a block"
    vocdm.simulate_ber(SC(4), channel, "qpsk", 5, max_blocks=10, n_jobs=1).save(tmp_path / "curve.json")
    loaded = BerCurve.load(tmp_path / "curve.json").channel
    copied = TDLChannel(channel.delays, channel.powers_db, k_factor_db=channel.k_factor_db, K=4, **LINK)
    assert str(loaded) == str(channel)
    for twin in (loaded, copied):
        assert (twin.covariance == channel.covariance).all()


@pytest.mark.parametrize(
    ("ray", "message"),
    [
        ({"k_factor_db": 3, "overall_k_factor_db": 3}, "not both"),
        ({"overall_k_factor_db": np.inf}, "overall_k_factor_db must be a finite number"),
        ({"overall_k_factor_db": "10"}, "overall_k_factor_db must be a finite number"),
        ({"overall_k_factor_db": 4000}, "within ±100 dB"),
    ],
)
def test_bad_overall_k_factors(ray, message):
    with pytest.raises(ValueError, match=message):
        TDLChannel([0], [0], **LINK, **ray)
    with pytest.raises(ValueError, match=message):
        TDLChannel.standard("TDL-D", delay_spread=1e-7, **LINK, **ray)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("keyword", ["k_factor_db", "overall_k_factor_db"])
def test_a_ray_on_a_late_path_gets_a_warning(keyword):
    with pytest.warns(UserWarning, match="listed first, at 1e-06 seconds, but the earliest is at 0"):
        TDLChannel([1e-6, 0], [-20, 0], **LINK, **{keyword: 10})
    TDLChannel([1e-6, 0], [-20, 0], **LINK)
    TDLChannel([1e-6, 2e-6, 1e-6], [-20, 0, 0], **LINK, **{keyword: 10})
