import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import counts, gaussian
from scipy.special import j0

import vocdm
from vocdm import AFDM, OCDM, OFDM, OTFS, SC, VOCDM, BEMChannel, Rotated, TDLChannel, simulate_ber
from vocdm.model.channel import apply_taps, causal_taps


def in_samples(delays, powers_db, cycles, K, roll_off=0.22):
    return TDLChannel(delays, powers_db, max_doppler=cycles / K, sampling_rate=1, K=K, roll_off=roll_off)


def eva(K, cycles=1.9767):
    return TDLChannel.standard("EVA", max_doppler=cycles * 960e3 / K, sampling_rate=960e3, K=K)


def lag_covariance(channel):
    """E[tap_l tap_m*] for l and m from 0 to K − 1, from the textbook pulse, stepping off its 0/0 points."""
    delays, beta = channel.delays * channel.sampling_rate, channel.roll_off
    lags = np.arange(-6, np.ceil(delays.max()) + 7).astype(int)
    t = lags[:, None] - delays
    t = t + 1e-8 * (np.abs(np.abs(2 * beta * t) - 1) < 1e-8)
    pulses = np.sinc(t) * np.cos(np.pi * beta * t) / (1 - (2 * beta * t) ** 2)
    folded = (lags % channel.K == np.arange(channel.K)[:, None]) @ pulses
    covariance = folded * 10 ** (channel.powers_db / 10) @ folded.T
    return covariance / np.trace(covariance)


def assert_has_the_covariance(channel):
    K, k = channel.K, np.arange(channel.K)
    taps = channel.matrix(channel.covariance_root.T, K)[:, k, (k - k[:, None]) % K].reshape(channel.rho, -1)
    expected = np.kron(lag_covariance(channel), j0(2 * np.pi * channel.cycles * (k[:, None] - k) / K))
    assert_allclose(taps.T @ taps.conj(), expected, atol=1e-7)


@given(
    st.lists(st.tuples(st.floats(0, 0.9), st.floats(-30, 10)), min_size=1, max_size=5),
    st.floats(0, 0.5),
    st.integers(1, 24),
    st.floats(0, 1),
)
def test_the_modes_have_the_covariance_of_the_definition(paths, doppler, K, roll_off):
    delays, powers_db = np.transpose(paths)
    assert_has_the_covariance(in_samples((delays * K).round(3), powers_db, doppler * K, K, roll_off))


@pytest.mark.parametrize(
    ("delays", "roll_off"), [([0.5], 1), ([2.5, 0], 0.2), ([1, 0], 0.5), ([3 - 1 / 0.44], 0.22), ([1.3, 1.3], 0)]
)
def test_singular_points_of_the_pulse_are_ordinary(delays, roll_off):
    assert_has_the_covariance(in_samples(delays, np.zeros(len(delays)), 0.7, 20, roll_off))


def test_draws_have_the_tap_powers_the_jakes_correlation_and_the_rms_doppler(rng):
    channel = eva(64)
    taps = channel.taps(channel.sample(4000, rng), 64)
    assert_allclose(np.mean(np.abs(taps) ** 2, axis=(0, 2)), lag_covariance(channel).diagonal()[channel.lags], 0.05)
    correlation = np.einsum("nlk,nl->k", taps, taps[..., 0].conj()) / len(taps)
    assert_allclose(correlation, j0(2 * np.pi * channel.cycles * np.arange(64) / 64), atol=0.04)
    slope = np.linalg.norm(np.diff(taps)) / np.linalg.norm(taps[..., 1:]) * channel.sampling_rate
    assert slope / (2 * np.pi) == pytest.approx(channel.max_doppler / np.sqrt(2), rel=0.02)
    main = taps[:, channel.lags.index(0), 30]
    assert np.mean(np.abs(main) ** 4) / np.mean(np.abs(main) ** 2) ** 2 == pytest.approx(2, abs=0.15)  # Rayleigh
    assert abs(np.mean(main**2)) < 0.05


@pytest.mark.parametrize("K", [4, 12, 32])
def test_every_form_of_the_channel_is_the_same(K, rng):
    channel, waveform = eva(K, 0.8), VOCDM(2, K // 2)
    h, s = channel.sample(3, rng), gaussian(rng, 3, K)
    u, U, H = waveform.modulate(s), waveform.matrix(), channel.matrix(h, K)
    r = np.matvec(H, u)
    assert_allclose(channel.apply(h, u), r, atol=1e-13)
    assert_allclose(apply_taps(causal_taps(channel, h, K), u), np.roll(r, -channel.lags[0], axis=1), atol=1e-13)
    assert_allclose(vocdm.effective_channel(waveform, channel, h), U.conj().T @ H @ U, atol=1e-13)
    assert_allclose(np.matvec(vocdm.error_matrix(waveform, channel, s), h), waveform.demodulate(r), atol=1e-13)


@pytest.mark.parametrize(("name", "spread"), [("EPA", 43.1), ("eva", 356.7), ("ETU", 990.9)])
def test_rms_spreads_of_the_lte_profiles(name, spread):
    channel = TDLChannel.standard(name, max_doppler=0, sampling_rate=1e6, K=12)
    assert channel.rms_delay_spread * 1e9 == pytest.approx(spread, abs=0.05)


@pytest.mark.parametrize("name", ["TDL-A", "tdl b", "TDLC"])
def test_the_nr_profiles_scale_to_the_rms_spread(name):
    channel = TDLChannel.standard(name, max_doppler=0, sampling_rate=1e6, K=12, delay_spread=300e-9)
    assert channel.rms_delay_spread == pytest.approx(300e-9, rel=1e-3)
    assert channel.longest_delay > 4 * 300e-9 and str(channel).endswith("(300 ns RMS), no Doppler")


def test_long_blocks_and_dense_profiles_take_little_memory(rng):
    tracemalloc.start()
    try:
        channel = in_samples(rng.uniform(0, 5, 60), rng.uniform(-20, 0, 60), 25, 16_384)
        taps = channel.taps(channel.sample(1, rng), 16_384)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    assert np.sum(np.abs(taps) ** 2) / 16_384 == pytest.approx(1, abs=0.25)
    assert channel.rho < 18 * 65 and eva(1024).rho < 9 * 11  # fewer than one for each lag, or path, and time mode


def test_with_no_doppler_and_whole_delays_it_is_the_papers_channel():
    physical = TDLChannel([0.3e-6, 0], 10 * np.log10([0.4, 0.6]), max_doppler=0, sampling_rate=1e7, K=6)
    papers = BEMChannel.from_profiles(3, 0, delay=[0.6, 0, 0, 0.4])
    assert (physical.lags, physical.rho) == (papers.lags, 2)
    bounds = [vocdm.ber_lower_bound(OCDM(6), channel, "qpsk", [0, 30]) for channel in (physical, papers)]
    assert_allclose(*bounds, rtol=1e-12)
    for detector in ("ml", "lmmse"):
        a, b = (
            simulate_ber(OCDM(6), channel, "qpsk", 10, detector=detector, min_block_errors=3000, n_jobs=1)
            for channel in (physical, papers)
        )
        assert abs(a.ber - b.ber) < 3 * np.hypot(a.standard_error, b.standard_error)


@pytest.mark.parametrize(
    ("cycles", "waveform", "expected"),
    [(0, OFDM(12), 7.7e-3), (0.1235, Rotated(VOCDM(3, 4)), 6.1e-4), (0.5, OCDM(12), 1.65e-4), (1, OFDM(12), 1.35e-4)],
    ids=str,
)
def test_ml_matches_recorded_values(cycles, waveform, expected):
    """They come from a separate simulation, which is not in this repository, with standard errors of about 5 %."""
    curve = simulate_ber(waveform, in_samples([0, 1], [0, 0], cycles, 12), "qpsk", 18, min_block_errors=400, n_jobs=1)
    assert abs(curve.ber - expected) < 3 * np.hypot(curve.standard_error, 0.05 * expected)


@pytest.mark.parametrize(
    ("waveform", "expected"),
    [
        (SC(1024), ["2.3e-02", "3.2e-03"]),
        (OFDM(1024), ["5.4e-03", "1.2e-04"]),
        (OCDM(1024), ["4.6e-03", "7.1e-05"]),
        (VOCDM(64, 16), ["3.6e-03", "2.5e-05"]),
        (OTFS(64, 16), ["3.6e-03", "2.5e-05"]),
        (AFDM(1024, 5 / 2048, 1024**-2), ["3.6e-03", "2.6e-05"]),
    ],
    ids=str,
)
def test_the_matched_filter_bound_matches_recorded_values(waveform, expected):
    """They come from a separate program, which is not in this repository, to two digits."""
    assert [f"{ber:.1e}" for ber in vocdm.ber_lower_bound(waveform, eva(1024), "qpsk", [10, 15])] == expected


def test_checkpoints_and_saved_curves_tell_physical_channels_apart(tmp_path):
    def run(channel, **options):
        return simulate_ber(OCDM(12), channel, "qpsk", 10, n_jobs=1, **options)

    channels = [eva(12, 0.5), eva(12, 0.6), *(in_samples([0.5], [0], 0.5, 12, roll_off) for roll_off in (0, 1))]
    for channel in channels * 2:
        curve = run(channel, checkpoint=tmp_path / "saved.json")
        curve.save(tmp_path / "curve.json")
        loaded = vocdm.BerCurve.load(tmp_path / "curve.json").channel
        assert repr(loaded) == repr(channel) and counts(run(loaded)) == counts(curve)
    assert len(json.loads((tmp_path / "saved.json").read_text())["runs"]) == 4


def test_afdm_rounds_the_doppler_up():
    assert [AFDM.for_channel(100, eva(100, cycles)).c1 * 200 for cycles in (0, 0.01, 1.98, 2)] == [1, 3, 5, 5]


def test_shapes_are_ranked_without_a_diversity_bound():
    rows = vocdm.rank_shapes(6, in_samples([0, 1.5], [0, 0], 0.4, 6), "bpsk", 5, n_jobs=1)
    assert {row.diversity_bound for row in rows} == {None}
    assert [(row.M, row.N) for row in rows if isinstance(row.waveform, Rotated)] == [(2, 3)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"delays": [0, 30]}, "delays must be in seconds"),
        ({"delays": [0, 1e300]}, "delays must be in seconds"),
        ({"delays": [0, -1e-7]}, "at least 0 seconds"),
        ({"delays": [], "powers_db": []}, "delays must be .*non-empty"),
        ({"powers_db": [0]}, "one entry a path"),
        ({"powers_db": [0, np.nan]}, "powers_db must be finite"),
        ({"max_doppler": -1}, "max_doppler"),
        ({"max_doppler": 4e9}, "at most half the sampling_rate"),
        ({"max_doppler": 1e5, "K": 10**5}, "too much memory"),
        ({"sampling_rate": 0}, "sampling_rate"),
        ({"roll_off": 22}, "roll_off must be from 0 to 1"),
    ],
)
def test_bad_arguments(changes, message):
    good = {"delays": [0, 1e-6], "powers_db": [0, 0], "max_doppler": 10, "sampling_rate": 1e6, "K": 12}
    with pytest.raises(ValueError, match=message):
        TDLChannel(**good | changes)


@pytest.mark.parametrize(
    ("name", "spread", "message"),
    [
        ("TDL-F", 1e-7, "name must be one of EPA"),
        ("TDL-A", None, "needs delay_spread, the RMS"),
        ("TDL-A", 300, "RMS spread in seconds"),
        ("EVA", 1e-7, "delay_spread must be None"),
    ],
)
def test_bad_profiles(name, spread, message):
    with pytest.raises(ValueError, match=message):
        TDLChannel.standard(name, max_doppler=0, sampling_rate=1e6, K=12, delay_spread=spread)


def test_what_has_no_meaning_is_refused():
    with pytest.raises(ValueError, match="K = 12 that this TDLChannel was made for, got K = 6"):
        simulate_ber(SC(6), eva(12), "qpsk", 0)
    with pytest.raises(ValueError, match=r"diversity_bound.* only in the paper's model.*TDLChannel\(<EVA>"):
        vocdm.diversity_bound(SC(12), eva(12))
    for function in (vocdm.error_rank, vocdm.effective_channel_closed_form):
        with pytest.raises(ValueError, match=f"{function.__name__} has a meaning only"):
            function(SC(12), eva(12), np.ones(12))


@pytest.mark.parametrize(
    "make",
    [
        lambda: TDLChannel.standard("EPA", max_doppler=5, sampling_rate=30.72),
        lambda: TDLChannel.standard("ETU", max_doppler=70, sampling_rate=960),
        lambda: TDLChannel.standard("TDL-A", delay_spread=300e-18, max_doppler=5, sampling_rate=30.72e6),
        lambda: TDLChannel([0, 1e-6], [0, 0], max_doppler=0.01, sampling_rate=1),
    ],
)
def test_numbers_in_another_unit_get_a_warning_but_a_saved_curve_opens_quietly(make, tmp_path, recwarn):
    with pytest.warns(UserWarning, match="is read in Hz.*implausible"):
        channel = make()
    simulate_ber(SC(4), channel, "qpsk", 5, max_blocks=10, n_jobs=1).save(tmp_path / "curve.json")
    vocdm.BerCurve.load(tmp_path / "curve.json")
    assert not recwarn


def test_samples_sound_and_narrow_radio_get_no_warning(recwarn):
    in_samples([0, 0.01], [0, 0], 0.5, 12)
    in_samples([0], [0], 0.5, 12)
    TDLChannel.standard("TDL-C", delay_spread=0.1, max_doppler=0.01, sampling_rate=1)
    TDLChannel([0, 3e-3], [0, -6], max_doppler=22, sampling_rate=500)
    TDLChannel.standard("EPA", max_doppler=5, sampling_rate=3750)
    assert not recwarn
