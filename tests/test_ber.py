import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from reference import brute_force_ml, counts, random_covariance, rayleigh_ber

import vocdm
from vocdm import OFDM, SC, VOCDM, BEMChannel, simulate_ber
from vocdm.analysis.error_rates.intervals import bursty_estimate
from vocdm.link.block_trial import BlockTrial

FLAT, PAPER = BEMChannel(0, 0), BEMChannel(1, 1)


@pytest.mark.parametrize("detector", ["ml", "lmmse"])
@pytest.mark.parametrize("name", ["bpsk", "qpsk", "16qam"])
def test_flat_rayleigh_closed_forms(name, detector):
    curve = simulate_ber(VOCDM(2, 2), FLAT, name, [0, 10, 20], min_block_errors=5000, detector=detector, n_jobs=1)
    assert (np.abs(curve.ber - rayleigh_ber(name, curve.snr_db)) < 3.5 * curve.standard_error).all()
    assert (curve.standard_error < 0.025 * curve.ber).all()


@pytest.mark.parametrize("name", ["qpsk", "8psk"])
def test_equals_a_plain_simulation_on_a_correlated_channel(name, rng):
    waveform, channel, alphabet = (VOCDM(1, 3), BEMChannel(1, 1, random_covariance(rng, 6)), vocdm.constellation(name))
    h, sent = channel.sample(6000, rng), rng.integers(len(alphabet.points), size=(6000, 3))
    r = vocdm.add_noise(channel.apply(h, waveform.modulate(alphabet.points[sent])), 0.2, rng)
    found, _ = brute_force_ml(r, channel.matrix(h, 3) @ waveform.matrix(), alphabet.points)
    rates = np.bitwise_count(sent ^ alphabet.nearest(found)).mean(axis=1) / alphabet.bits_per_symbol
    curve = simulate_ber(waveform, channel, name, -10 * np.log10(0.2), min_block_errors=20_000, n_jobs=1)
    assert abs(curve.ber[0] - rates.mean()) < 4 * rates.std() / np.sqrt(len(rates))


@pytest.mark.parametrize(
    ("waveform", "expected"),
    [(SC(12), [2.48e-2, 2.28e-3]), (VOCDM(1, 12), [1.42e-2, 2.47e-4]), (VOCDM(2, 6), [9.4e-3, 4.2e-5])],
)
def test_ml_matches_recorded_values(waveform, expected):
    """They come from a separate simulation with exact ML, which is not in this repository.

    Its standard errors were 2 % at 10 dB and 5 % at 16 dB. K = 12 is too long for the brute force of vocdm.paper.
    """
    curve = simulate_ber(waveform, PAPER, "qpsk", [10, 16], min_block_errors=1000, n_jobs=1)
    assert (np.abs(curve.ber - expected) < 3 * np.hypot(curve.standard_error, [0.02, 0.05] * curve.ber)).all()


def test_intervals_cover_on_a_bursty_channel():
    """One fade hits all 64 bits of a block."""
    truth, covered, naive = rayleigh_ber("bpsk", 15), [], []
    for seed in range(400):
        curve = simulate_ber(OFDM(64), FLAT, "bpsk", 15, detector="lmmse", min_block_errors=50, seed=seed, n_jobs=1)
        covered.append(curve.ber_low[0] <= truth <= curve.ber_high[0])
        naive.append(abs(curve.ber[0] - truth) <= 1.96 * np.sqrt(truth / (64 * curve.blocks[0])))
    assert 0.925 <= np.mean(covered) <= 0.98
    assert np.mean(naive) < 0.7


def test_single_errors_give_the_poisson_interval():
    estimate = bursty_estimate(*np.array([[10**9], [10], [10], [10]]), bits_per_block=1)
    assert [estimate["ber_low"][0], estimate["ber_high"][0]] == pytest.approx([4.795e-9, 18.39e-9], rel=1e-3)


def test_no_errors_give_an_upper_bound():
    curve = simulate_ber(VOCDM(2, 6), PAPER, "qpsk", [0, 60], max_blocks=1000, n_jobs=1)
    assert_array_equal(curve.is_upper_bound, [False, True])
    assert (curve.blocks[1], curve.ber[1], curve.ber_low[1]) == (1000, 0, 0)
    assert (1 - curve.ber_high[1]) ** 1000 <= 0.025  # it holds even if every error were a whole block


def test_counts_depend_on_the_seed_alone():
    def run(snr_db=(8, 14), **options):
        return counts(simulate_ber(VOCDM(2, 6), PAPER, "qpsk", snr_db, min_block_errors=300, **options))

    serial = run(n_jobs=1)
    assert min(errors for *_, errors in serial) >= 300
    assert serial == run(n_jobs=2) == run(n_jobs=3)
    with joblib.parallel_config(backend="multiprocessing"):
        assert serial == run(n_jobs=2)
    assert serial == run([[8, 14]], n_jobs=1) == run([[8], [14]], n_jobs=1)  # as MATLAB has them
    assert serial[1:] == run(14, n_jobs=1)
    assert serial != run(n_jobs=1, seed=1)


def test_a_target_spares_the_higher_snrs(monkeypatch):
    def run(snr_db, **options):
        return simulate_ber(VOCDM(2, 6), PAPER, "qpsk", snr_db, **options)

    expected = counts(run([16, 8, 12], n_jobs=1))
    assert counts(run([30, 16, 8, 18, 12], target_ber=1e-3, n_jobs=2)) == expected
    snrs, original = [], BlockTrial.count
    monkeypatch.setattr(BlockTrial, "count", lambda *a: snrs.extend([a[2]] * (a[1] > 1)) or original(*a))
    curve = run([30, 16, 8, 18, 12], target_ber=1e-3, n_jobs=1)
    assert curve.snr_db.tolist() == [16, 8, 12] and counts(curve) == expected
    assert max(snrs) == 16
    assert curve.settings["target_ber"] == 1e-3


def test_seeing_no_error_in_a_few_blocks_does_not_meet_a_target():
    curve = simulate_ber(VOCDM(2, 6), PAPER, "qpsk", [40, 50], max_blocks=100, target_ber=1e-3, n_jobs=1)
    assert counts(curve) == [(100, 0, 0)] * 2


def test_work_limit_reaches_the_caller():
    with pytest.raises(vocdm.WorkLimitError, match=r"K = 32 .* 3 dB"):
        simulate_ber(VOCDM(4, 8), PAPER, "qpsk", [2, 3], work_limit=100, n_jobs=2)


def test_shapes_are_ranked_by_error_rate():
    rows = vocdm.rank_shapes(6, PAPER, "qpsk", 16, min_block_errors=500, n_jobs=1)
    assert {str(row.waveform) for row in rows[:2]} == {"rotated VOCDM(2,3)", "VOCDM(2,3)"}
    assert [row.curve.ber[0] for row in rows] == sorted(row.curve.ber[0] for row in rows)
    efficient = {str(row.waveform): row.is_efficient for row in rows}
    assert efficient["SC"] and not efficient["OCDM"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"snr_db": [np.nan]}, "snr_db must be finite"),
        ({"snr_db": []}, "non-empty"),
        ({"min_block_errors": 0}, "min_block_errors"),
        ({"max_blocks": 1.5}, "max_blocks"),
        ({"snr_db": [[1, 2], [3, 4]]}, r"flat.*\(2, 2\)"),
        ({"target_ber": 0}, "target_ber must be"),
        ({"target_ber": 6}, "target_ber must be an error rate"),
        ({"seed": -1}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"detector": "mrc"}, "detector must be .*ml, lmmse"),
        ({"waveform": SC(1)}, "shorter than the block"),
        ({"waveform": SC(400)}, 'at most 128 .*detector="lmmse"'),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(ValueError, match=message):
        simulate_ber(**{"waveform": SC(4), "channel": PAPER, "constellation": "qpsk", "snr_db": 0} | changes)
