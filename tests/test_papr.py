import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import each_kind, gaussian

import vocdm
from vocdm import OCDM, OFDM, OTFS, VOCDM, Rotated, instantaneous_papr, overall_papr, paper, pulse_shape, simulate_papr
from vocdm.analysis.runs.parallel import random_stream
from vocdm.model.constellations import random_labels

TABLE_I = {"bpsk": [2.33, 3.59, 5.28, 7.97], "qpsk": [2.82, 4.44, 7.90, 10.09], "4pam": [4.2, 6.46, 9.51, 14.34]}


@pytest.mark.parametrize("name", TABLE_I)
def test_table_one(name):
    sizes, peak = np.array([3, 5, 9, 12]), 1.8 if name == "4pam" else 1
    assert [round(overall_papr(VOCDM(2, N), name), 2) for N in sizes] == TABLE_I[name]
    assert_allclose([overall_papr(OTFS(2, N), name) for N in sizes], peak * sizes)


@pytest.mark.parametrize(
    ("name", "shape"),
    [("bpsk", (2, 5)), ("qpsk", (2, 3)), ("4pam", (1, 5)), ("8psk", (1, 4)), ("16qam", (1, 3)), ("64qam", (1, 2))],
)
def test_overall_papr_equals_exhaustive_search(name, shape):
    for waveform in each_kind(*shape):
        worst = instantaneous_papr(
            waveform.modulate(paper.all_blocks(vocdm.constellation(name).points, waveform.K))
        ).max()
        assert overall_papr(waveform, name) == pytest.approx(worst)
        assert worst <= vocdm.papr_bound(waveform, name) + 1e-12


@given(st.integers(0, 999), st.sampled_from([(2, 2, 4), (4, 2, 2), (4, 1, 5), (8, 1, 3), (16, 1, 3)]), st.booleans())
def test_overall_papr_of_points_with_no_symmetry(seed, sizes, is_on_a_line):
    rng, (size, M, N) = np.random.default_rng(seed), sizes
    spread = rng.standard_normal(size) * gaussian(rng, 1) if is_on_a_line else gaussian(rng, size)
    alphabet = vocdm.constellation(spread + gaussian(rng, 1))
    data = paper.all_blocks(alphabet.points, M * N)
    for waveform in [*each_kind(M, N), Rotated(OTFS(M, N), rng.uniform(0, 7, M * N))]:
        worst = instantaneous_papr(waveform.modulate(data)).max()
        assert overall_papr(waveform, alphabet) == pytest.approx(worst, rel=1e-10)
        assert worst <= vocdm.papr_bound(waveform, alphabet) + 1e-12


@pytest.mark.parametrize(
    "points",
    [
        [0, *np.exp(2j * np.pi * np.arange(3) / 3)],  # symmetric, but not about 0
        [2, 1j, -2, -1j],  # two corners lack the peak energy
        [x + 1j * y for x in range(4) for y in range(2)],  # points on the sides, and 0 at a corner
    ],
)
def test_overall_papr_of_other_polygons(points):
    data = paper.all_blocks(vocdm.constellation(points).points, 4)
    for waveform in each_kind(1, 4):
        assert overall_papr(waveform, points) == pytest.approx(instantaneous_papr(waveform.modulate(data)).max())


class Disguised(VOCDM):
    def modulate(self, s):
        return np.fft.ifft(s, norm="ortho")

    def demodulate(self, r):
        return np.fft.fft(r, norm="ortho")


def test_a_subclass_is_not_taken_for_its_parent():
    for own, same in [(Disguised(2, 6), OFDM(12)), (Rotated(Disguised(2, 6)), Rotated(OFDM(12)))]:
        assert vocdm.papr_bound(own, "qpsk") == pytest.approx(12)
        assert overall_papr(own, "qpsk") == pytest.approx(overall_papr(same, "qpsk"))
        assert_array_equal(*(simulate_papr(waveform, "qpsk", blocks=300).exceedances for waveform in (own, same)))


# From sdr 0.0.30, at every quarter of a symbol: 2 * sdr.root_raised_cosine(roll_off, 200, 4, norm="energy")[400:409]
SDR_PULSES = {
    0.22: [1.060113, 0.938615, 0.625122, 0.246609, -0.057324, -0.199794, -0.17926, -0.065266, 0.049508],
    0.5: [1.13662, 0.974495, 0.578632, 0.156843, -0.106103, -0.156843, -0.075026, 0.015468, 0.042441],
    1: [1.27324, 1.0, 0.424413, 0.0, -0.084883, 0.0, 0.036378, 0.0, -0.02021],
}


@pytest.mark.parametrize("K", [2000, 2001])
@pytest.mark.parametrize("roll_off", SDR_PULSES)
def test_the_pulse_is_that_of_an_independent_library(roll_off, K):
    pulse = pulse_shape(np.eye(1, K)[0], 4, roll_off)
    assert_allclose([pulse[:9], pulse[-np.arange(9)]], [SDR_PULSES[roll_off]] * 2, atol=2e-6)


@given(st.integers(1, 33), st.integers(2, 8), st.floats(0, 1) | st.sampled_from([0, 5e-324, 1]))
def test_a_matched_filter_undoes_the_pulse(K, factor, roll_off):
    pulses = pulse_shape(np.eye(K), factor, roll_off)
    assert_allclose(pulses @ pulses.conj().T / factor, np.eye(K), atol=1e-12)
    assert_allclose(pulses[:, ::factor], pulse_shape(np.eye(K), 1, roll_off), atol=1e-12)


@given(st.integers(1, 33), st.integers(1, 8))
def test_oversampling_keeps_the_samples_and_the_mean_power(K, factor):
    u = gaussian(np.random.default_rng(K), 3, K)
    dense = pulse_shape(u, factor, 0)
    assert_allclose(dense[:, ::factor], u, atol=1e-12)
    assert_allclose(np.mean(np.abs(dense) ** 2, axis=1), np.mean(np.abs(u) ** 2, axis=1))


def test_oversampling_interpolates_a_tone():
    tone = np.exp(-2j * np.pi * np.arange(32) / 32)
    assert_allclose(pulse_shape(tone[::4], 4, 0), tone)
    assert_allclose(pulse_shape([1, -1], 2, 0), [1, -1j, -1, 1j], atol=1e-15)


@pytest.mark.parametrize("oversampling", [1, 4])
def test_ccdf_equals_the_exact_distribution(oversampling):
    waveform = VOCDM(2, 5)
    levels = 10 * np.log10(instantaneous_papr(waveform.modulate(paper.all_blocks([1, -1], 10)), oversampling))
    result = simulate_papr(waveform, "bpsk", blocks=100_000, oversampling=oversampling, n_jobs=1)
    assert_allclose(result.ccdf, (levels > result.papr_db[:, None] + 1e-9).mean(axis=1), atol=0.006)
    assert (result.ccdf[0], result.ccdf[-1]) == (1, 0)


def test_ofdm_follows_the_gaussian_ccdf_with_any_workers():
    serial, parallel = (simulate_papr(OFDM(256), "qpsk", blocks=40_000, n_jobs=n) for n in (1, 2))
    assert_array_equal(serial.exceedances, parallel.exceedances)
    assert vocdm.theoretical_ccdf(10 ** (serial.level_db(0.1) / 10), 256) == pytest.approx(0.1, rel=0.1)


@given(st.sampled_from([(1, 2), (3, 5), (16, 2), (12, 3)]), st.integers(1, 4), st.sampled_from([0, 0.22, 1]))
def test_each_block_is_counted_as_in_double_precision(shape, oversampling, roll_off):
    alphabet, blocks = vocdm.constellation("qpsk"), 50
    for waveform in each_kind(*shape):
        s = alphabet.points[random_labels((blocks, waveform.K), alphabet, random_stream(0, 0))]
        levels = 10 * np.log10(instantaneous_papr(waveform.modulate(s), oversampling, roll_off))
        result = simulate_papr(waveform, alphabet, blocks=blocks, oversampling=oversampling, roll_off=roll_off)
        assert_array_equal(result.exceedances, (levels > result.papr_db[:, None] + 1e-11).sum(axis=1))


@pytest.mark.parametrize(
    ("waveform", "name", "blocks", "oversampling", "total"),
    [
        (VOCDM(50, 8), "qpsk", 11_000, 1, 2138747),
        (OCDM(400), "qpsk", 3100, 4, 535002),
        (Rotated(OTFS(3, 5)), "16qam", 999, 3, 336649),
    ],
)
def test_counts_are_those_of_release_1_0(waveform, name, blocks, oversampling, total):
    result = simulate_papr(waveform, name, blocks=blocks, oversampling=oversampling, seed=3, n_jobs=1)
    assert result.exceedances.sum() == total


@pytest.mark.parametrize(("N", "levels"), [(1, [5.2, 3.3]), (2, [7.3, 6.0]), (4, [8.4, 7.8]), (400, [10.9, 11.5])])
def test_shaped_papr_matches_recorded_values(N, levels):
    """They come from a separate simulation of the pulse, which is not in this repository, to 0.1 dB."""
    results = [simulate_papr(VOCDM(400 // N, N), "qpsk", blocks=3000, oversampling=4, roll_off=r) for r in (0.22, 0.5)]
    assert_allclose([result.level_db(0.01) for result in results], levels, atol=0.25)


def test_a_checkpoint_tells_roll_offs_and_points_apart(tmp_path):
    for points, roll_off in [([1, 2], 0), ([1, 2], 0.5), ([1, 3], 0.5)] * 2:
        settings = {"blocks": 99, "oversampling": 2, "roll_off": roll_off}
        kept, fresh = (simulate_papr(OFDM(4), points, **settings, checkpoint=path) for path in (tmp_path, None))
        assert_array_equal(kept.papr_db, fresh.papr_db)


def test_a_ccdf_as_a_table(tmp_path):
    result = simulate_papr(VOCDM(2, 3), "qpsk", blocks=200, oversampling=4, roll_off=0.22)
    result.to_csv(tmp_path / "c.csv")
    result.to_mat(tmp_path / "c.mat")
    header, first, *_ = (tmp_path / "c.csv").read_text().splitlines()
    assert header == "waveform,papr_db,ccdf,exceedances,blocks,constellation,oversampling,roll_off"
    assert first == f'"VOCDM(2,3)",{result.papr_db[0]},1.0,200,200,QPSK,4,0.22'
    assert_array_equal(scipy.io.loadmat(tmp_path / "c.mat")["ccdf"][:, 0], result.ccdf)
    assert "VOCDM(2,3), QPSK" in result._repr_html_()
    bare = vocdm.PaprCcdf(OFDM(4), 1, 2, np.array([0.0, 1.0]), np.array([2, 0]))
    assert (bare.roll_off, bare.columns()["ccdf"].tolist()) == (0, [1, 0])


def test_bad_arguments():
    for roll_off in (-0.1, 22, np.nan, "0.22"):
        with pytest.raises(ValueError, match="roll_off"):
            simulate_papr(OFDM(4), "bpsk", roll_off=roll_off)
    with pytest.raises(ValueError, match="oversampling"):
        instantaneous_papr([1, 2], 0)
    with pytest.raises(ValueError, match="u must be finite"):
        instantaneous_papr([np.nan])
    with pytest.raises(ValueError, match="1/blocks"):
        simulate_papr(OFDM(4), "bpsk", blocks=10).level_db(1e-4)
