import math
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import each_kind

import vocdm
from vocdm import OCDM, SC, VOCDM, required_backoff, simulate_papr
from vocdm.analysis.runs.parallel import random_stream
from vocdm.model.constellations import random_labels
from vocdm.model.pulse import response


def plain_backoff(waveform, name, aclr_db, roll_off, p, blocks, *, as_in_utra=False):
    """Bisect on the definitions, in double precision, with the same data."""
    alphabet, K = vocdm.constellation(name), waveform.K
    s = alphabet.points[random_labels((blocks, K), alphabet, random_stream(0, 0))]
    x, edge = vocdm.pulse_shape(waveform.modulate(s), 8, roll_off), (1 + Fraction(str(roll_off))) / 2
    frequencies = [Fraction(line, K) for line in range(-4 * K, 4 * K)]
    own, near = (np.array([-reach <= f < reach for f in frequencies]) for reach in (edge, 3 * edge))
    beside = (near & ~own) / 2
    if as_in_utra:  # root-raised-cosine measuring filters, 5 MHz apart at 3.84 million symbols a second
        lines = np.arange(-4 * K, 4 * K)
        own, below, above = (response(lines + side * K * 5 / 3.84, K, roll_off) ** 2 for side in (0, 1, -1))
        beside = (below + above) / 2
    loud, quiet = -60, 60
    for _ in range(20):
        driven = x * 10 ** (-(middle := (loud + quiet) / 2) / 20)
        y = driven / (1 + np.abs(driven) ** (2 * p)) ** (1 / (2 * p))
        density = np.fft.fftshift((np.abs(np.fft.fft(y)) ** 2).sum(axis=0))
        is_met = density @ own >= 10 ** (aclr_db / 10) * density @ beside
        loud, quiet = (loud, middle) if is_met else (middle, quiet)
    return 0 if loud == -60 else -10 * np.log10(np.mean(np.abs(y) ** 2))


@given(
    st.sampled_from([*each_kind(3, 4), *each_kind(3, 5), SC(2), OCDM(3), SC(100)]),
    st.sampled_from(["bpsk", "qpsk", "16qam"]),
    st.sampled_from([5, 18, 22, 30, 45, 70]),
    st.sampled_from([0, 0.22, 0.5, 1]),
    st.sampled_from([1, 2, 3.5, 20]),
)
def test_backoff_equals_the_plain_version(waveform, name, aclr_db, roll_off, p):
    found = required_backoff(waveform, name, aclr_db, roll_off=roll_off, smoothness=p, blocks=20)
    assert found == pytest.approx(plain_backoff(waveform, name, aclr_db, roll_off, p, 20), abs=0.02)


@pytest.mark.parametrize(
    ("name", "N", "expected"),
    [("bpsk", 1, [4.4, 8.4]), ("bpsk", 2, [3.1, 7.1]), ("qpsk", 4, [5.2, 9.6]), ("qpsk", 400, [5.8, 10.6])],
)
def test_backoff_matches_recorded_values(name, N, expected):
    """They come from a separate simulation of the pulse and amplifier, which is not in this repository, to 0.1 dB."""
    found = [required_backoff(VOCDM(400 // N, N), name, limit, blocks=300) for limit in (30, 45)]
    assert found == pytest.approx(expected, abs=0.15)


def test_faint_leakage_falls_by_2p_db_for_each_db():
    low, high = (required_backoff(OCDM(16), "qpsk", limit, blocks=50) for limit in (120, 220))
    assert high - low == pytest.approx(100 / 4, abs=0.01)


def test_limits_that_need_no_backoff_and_that_none_can_meet(tmp_path):
    def backoff(limit, waveform, **settings):
        return required_backoff(waveform, "qpsk", limit, blocks=50, checkpoint=tmp_path, **settings)

    for _ in range(2):
        assert backoff(0, OCDM(16)) == backoff(10, OCDM(16)) == backoff(60, SC(1)) == 0
        assert backoff(280, OCDM(16)) == backoff(math.inf, OCDM(16)) == math.inf
        assert backoff(1000, OCDM(16), smoothness=500) == math.inf
        assert backoff(100, OCDM(16), smoothness=0.5) == math.inf > backoff(100, OCDM(16))


def test_a_limiter_that_may_not_leak_backs_off_to_the_highest_peak():
    peak_db = simulate_papr(SC(4), "bpsk", blocks=500, oversampling=8, roll_off=0.22).papr_db[-1]
    assert required_backoff(SC(4), "bpsk", 100, smoothness=1e6, blocks=500) == pytest.approx(peak_db, abs=0.04)


def test_workers_do_not_change_the_answer():
    serial, parallel = (required_backoff(OCDM(64), "qpsk", 30, blocks=2100, n_jobs=n) for n in (1, 2))
    assert serial == parallel


@pytest.mark.parametrize(
    ("run", "blocks"),
    [
        (lambda blocks: required_backoff(SC(512), "qpsk", 30, blocks=blocks, n_jobs=1), 256),
        (lambda blocks: simulate_papr(SC(512), "qpsk", blocks=blocks, oversampling=4, roll_off=0.2, n_jobs=1), 2560),
    ],
)
def test_memory_does_not_grow_with_the_blocks(run, blocks):
    def peak(blocks):
        tracemalloc.start()
        try:
            run(blocks)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(blocks) * 1.2 > peak(5 * blocks)


@pytest.mark.parametrize(
    "mistake", [{"aclr_db": -45}, {"aclr_db": math.nan}, {"roll_off": 22}, {"smoothness": 0}, {"blocks": 0}]
)
def test_bad_arguments(mistake):
    with pytest.raises(ValueError, match=f"{next(iter(mistake))} must"):
        required_backoff(SC(4), "qpsk", **{"aclr_db": 30} | mistake)


def test_utras_measuring_filters_ask_for_less_back_off_as_the_limits_page_says():
    square, utra = (
        np.array([plain_backoff(w, "qpsk", 30, 0.22, 2, 60, as_in_utra=flag) for w in (VOCDM(200, 2), OCDM(400))])
        for flag in (False, True)
    )
    assert square - utra == pytest.approx([0.6, 1.0], abs=0.07)
    assert [np.ptp(square), np.ptp(utra)] == pytest.approx([1.35, 0.94], abs=0.07)
