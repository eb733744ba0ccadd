"""What stands between the ends of a link: an amplifier, impairments, antennas, a short prefix and a reader's parts.

Values marked as a reference come from plain simulations that share no code with this package.
"""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import gaussian
from scipy.stats import gamma
from test_link import FAST, PILOTED, SMALL, by_hand, linear, simulated

import vocdm
from vocdm import (
    AWGN,
    OFDM,
    OTFS,
    SC,
    VOCDM,
    Amplifier,
    BEMChannel,
    Burst,
    CarrierOffset,
    Frame,
    Link,
    TDLChannel,
    Tone,
)
from vocdm.detection import ep


@pytest.mark.parametrize("waveform", [VOCDM(4, 4), OFDM(15)], ids=str)
@pytest.mark.parametrize("roll_off", [0, 0.22])
def test_the_amplifier_is_pulse_rapp_and_matched_filter(waveform, roll_off, rng):
    link = Link(waveform, AWGN(), "16qam", amplifier=Amplifier(2.5, roll_off=roll_off))
    x = link.transmit(rng.integers(2, size=(2000, link.message_bits)))
    y, taps = link.propagate(x, 100, rng)

    pulses = vocdm.pulse_shape(np.eye(waveform.K), 8, roll_off)
    driven = x @ pulses * 10 ** (-link._chain._amplifier.input_db / 20)
    output = driven / (1 + np.abs(driven) ** 4) ** 0.25
    filtered = output @ pulses.conj().T
    assert -10 * np.log10(np.mean(np.abs(output) ** 2)) == pytest.approx(2.5, abs=0.04)
    assert_allclose(y, filtered / np.sqrt(np.mean(np.abs(filtered) ** 2)), atol=0.01)
    wanted = taps[:, 0] * x
    assert np.linalg.norm(y - wanted) / np.linalg.norm(wanted) == pytest.approx(
        link.amplifier.measure(link).evm, rel=0.03
    )


@pytest.mark.parametrize(("waveform", "evm", "symbol_errors"), [(SC(256), 0.078, 9e-4), (OFDM(256), 0.17, 3.6e-2)])
def test_the_amplifiers_distortion_meets_the_reference(waveform, evm, symbol_errors):
    link = Link(waveform, AWGN(), "16qam", receiver="lmmse", amplifier=Amplifier(backoff_db=3))
    assert link.amplifier.measure(link).evm == pytest.approx(evm, rel=0.03)
    assert 4 * simulated(link, 20, 1500).ber[0] == pytest.approx(symbol_errors, rel=0.2)


def test_a_leakage_limit_sets_the_back_off():
    link = Link(Frame(VOCDM(16, 4), 2, 3).with_embedded_pilot(FAST), FAST, "qpsk", amplifier=Amplifier(aclr_db=30))
    report = link.amplifier.measure(link)
    assert (
        report.backoff_db == link.backoff_db == pytest.approx(vocdm.required_backoff(link.frame, "qpsk", 30), abs=0.1)
    )
    assert Amplifier(report.backoff_db).measure(link).aclr_db == pytest.approx(report.aclr_db, abs=0.1) == 30
    assert [link.replace(amplifier=Amplifier(aclr_db=limit)).backoff_db for limit in (0, 400)] == [0, np.inf]
    assert Amplifier(0).measure(link).evm > 0.3 and Amplifier(60).measure(link).evm < 1e-5


@pytest.mark.parametrize(
    ("waveform", "impairment", "snr_db", "reference"),
    [
        (VOCDM(16, 16), Tone(10), 20, 0),
        (OFDM(256), Tone(10), 20, 3.8e-3),
        (OTFS(16, 16), Tone(10), 20, 1.8e-2),
        (SC(256), Burst(10, 16), 20, 1.3e-2),
        (VOCDM(16, 16), Burst(10, 16), 20, 1.3e-3),
        (OFDM(256), CarrierOffset(0.2 / 256), 12, 1.45e-2),
    ],
    ids=str,
)
def test_impairments_meet_the_reference(waveform, impairment, snr_db, reference):
    link = Link(waveform, AWGN(), "qpsk", receiver="lmmse", impairments=[impairment])
    assert simulated(link, snr_db, 1000).ber[0] == pytest.approx(reference, rel=0.15)


def test_antennas_share_an_interferers_frequency_and_time(rng):
    tone, burst = (each(np.zeros((500, 2, 40)), rng) for each in (Tone(3), Burst(3, 7)))
    assert_allclose([np.mean(np.abs(each) ** 2) for each in (tone, burst)], 10**-0.3, rtol=0.04)
    assert_allclose(np.std(tone[:, 0] / tone[:, 1], axis=1), 0, atol=1e-9)
    assert ((burst != 0).all(axis=1).sum(axis=1) == 7).all()


@pytest.mark.parametrize("payload", [None, 20])
def test_the_receiver_learns_nothing_of_an_impairment_but_its_power(payload, rng):
    def never(samples, rng):
        raise AssertionError

    never.power = 0.1
    link = Link(PILOTED, FAST, "16qam", payload, receiver="lmmse", impairments=[CarrierOffset(0.01), Tone(10)])
    plain = link.replace(impairments=[])
    x = link.transmit(rng.integers(2, size=(50, link.message_bits)))
    y, taps = link.propagate(x, 10, 0)
    assert_array_equal(taps, plain.propagate(x, 10, 0)[1])
    assert_array_equal(y, link.propagate(x, 10, 0)[0])
    for known in (None, taps):
        got = link.receive(y, 0.1, known)
        for twin in (link.replace(impairments=[never]).receive(y, 0.1, known), plain.receive(y, 0.2, known)):
            np.testing.assert_equal(twin, got)
    assert not np.allclose(plain.receive(y, 0.1).taps, link.receive(y, 0.1).taps)


@pytest.mark.parametrize("receiver", ["ml", "ep", "lmmse", "zf", "one-tap", vocdm.detect_ml])
def test_two_antennas_give_maximum_ratio_combining(receiver):
    mu = np.sqrt(5 / 6)
    curve = simulated(Link(SC(1), BEMChannel(0, 0), "qpsk", receiver=receiver, antennas=2), 10, 60_000)
    assert curve.ber[0] == pytest.approx((1 - mu) ** 2 * (2 + mu) / 4, rel=0.12)


def test_the_outage_of_two_antennas():
    options = {"payload": 4, "antennas": 2, "min_frame_errors": 1500, "n_jobs": 1}
    found = vocdm.outage_probability(Frame(SC(4)), BEMChannel(0, 0), 0, **options)
    assert found[0] == pytest.approx(gamma.cdf(1, 2), rel=0.07)


def test_ep_retries_no_right_block_of_a_tall_channel(rng, monkeypatch):
    H = gaussian(rng, 64, 64, 16)
    sent = rng.choice(vocdm.constellation("qpsk").points, (64, 16))
    calls, original = [], ep._propagate
    monkeypatch.setattr(ep, "_propagate", lambda *a, **k: calls.append(k) or original(*a, **k))
    assert_array_equal(vocdm.detect_ep(np.matvec(H, sent) + gaussian(rng, 64, 64) / 2, H, "qpsk", 0.25), sent)
    assert calls == [{}]


def test_a_short_prefix_meets_the_reference_and_its_leak_is_counted(rng):
    echo = TDLChannel([0, 8], [0, 0], max_doppler=0, sampling_rate=1)
    link = Link(Frame(OFDM(64), 8, 4), echo, "qpsk", receiver="one-tap")
    with pytest.warns(UserWarning, match="prefix of 4 samples is shorter than the longest delay, 8.* -12 dB"):
        assert simulated(link, 40, 1500).ber[0] == pytest.approx(1.7e-2, rel=0.15)

    link = Link(Frame(OFDM(32), 40, 1), FAST, "qpsk")
    x = link.transmit(rng.integers(2, size=(200, link.message_bits)))
    y, taps = link.propagate(x, 100, rng)
    u, r, taps = (link.frame._without_prefixes(each) for each in (x, y, taps))
    cyclic = sum(taps[:, index] * np.roll(u, lag, axis=-1) for index, lag in enumerate(link.lags))
    assert np.mean(np.abs(r - cyclic) ** 2) == pytest.approx(link._chain.further_noise, rel=0.08)


def test_5gs_own_prefix_runs_without_a_warning():
    town = TDLChannel.standard("TDL-C", delay_spread=300e-9, max_doppler=389, sampling_rate=15.36e6)
    link = Link(Frame(OFDM(512), 1, 36), town, "qpsk", 512)
    assert 10 * np.log10(link._chain.leak) == pytest.approx(-48, abs=3)
    with warnings.catch_warnings(action="error"):
        assert simulated(link, 20, 8).bler[0] == 0


@pytest.mark.parametrize("frame", [SMALL, PILOTED, SMALL.with_superimposed_pilots(0.2)], ids=str)
@pytest.mark.parametrize("antennas", [1, 2])
def test_a_readers_dense_lmmse_is_the_built_in_one(frame, antennas):
    link = Link(frame, FAST, "16qam", 40, receiver="lmmse", known_channel=True, antennas=antennas)
    ours, theirs = (by_hand(each, 4, 300, np.random.default_rng(0)) for each in (link, link.replace(receiver=linear)))
    assert ours.sum() > 10 and np.sum(ours != theirs) <= 2


def test_a_readers_estimator_gets_the_samples_and_the_link():
    def from_the_first_sample(y, link, noise_variance):
        gain = y[..., 0] / link.frame.pilots[0, 0] / (1 + noise_variance)
        return gain[..., None, None] * np.ones(link.samples)

    link = Link(Frame(SC(2)).with_pilots([[True, False]]), BEMChannel(0, 0), "qpsk", antennas=2)
    ours, theirs = (simulated(each, 5, 20_000) for each in (link, link.replace(estimator=from_the_first_sample)))
    assert theirs.ber[0] == pytest.approx(ours.ber[0], rel=0.08)
    assert theirs.estimate_error[0] == pytest.approx(ours.estimate_error[0], rel=0.03)
    assert theirs.receiver == "exact ML, channel from from_the_first_sample"


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (lambda: {"amplifier": Amplifier()}, "either backoff_db or the leakage limit aclr_db, got neither"),
        (lambda: {"amplifier": Amplifier(3, 30)}, "got both"),
        (lambda: {"amplifier": Amplifier(-1)}, "backoff_db must be a finite number of at least 0"),
        (lambda: {"amplifier": 3}, "amplifier, if it is no Amplifier, must be a function"),
        (lambda: {"amplifier": lambda samples, rng: None}, "got None"),
        (lambda: {"impairments": [Burst(10, 39)]}, "burst of 39 samples is longer than the frame, which has 38"),
        (lambda: {"impairments": [CarrierOffset(200)]}, "offset over the sampling rate"),
        (lambda: {"impairments": Tone(3)}, "must be a list"),
        (lambda: {"impairments": [Tone]}, "the class Tone itself"),
        (lambda: {"impairments": [lambda samples: samples]}, r"must take \(samples, rng\)"),
        (lambda: {"impairments": [lambda samples, rng: samples[0]]}, "must have the shape of the samples"),
        (lambda: {"impairments": [lambda samples, rng: samples * np.nan]}, "must be finite"),
        (lambda: {"antennas": 0}, "antennas must be a whole number of at least 1"),
        (lambda: {"antennas": 65}, "antennas must be at most 64"),
        (lambda: {"estimator": lambda y, link, noise_variance: y}, r"must have shape \(..., lags, samples\)"),
        (lambda: {"receiver": vocdm.detect_lmmse}, r"must return \(estimates, variances\)"),
        (lambda: {"receiver": lambda y, H, c, v: (y, -1)}, "a variance of at least 0"),
    ],
)
def test_bad_parts(parts, message):
    with pytest.raises(ValueError, match=message):
        simulated(Link(SMALL, FAST, "qpsk", 20, **parts()), 5, 4)
