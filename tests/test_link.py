"""The link as a value, its three stages, and its files."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import gaussian

import vocdm
from vocdm import AWGN, LDPC, OFDM, SC, VOCDM, BEMChannel, Frame, Link, Rotated, TDLChannel
from vocdm.analysis.runs.runner import Run
from vocdm.link.trials import paired_trials

DATA = Path(__file__).parent / "data"
FAST = TDLChannel.standard("EVA", max_doppler=7400, sampling_rate=960e3)
SMALL = Frame(VOCDM(4, 4), 2, 3)
PILOTED = SMALL.with_pilots(np.indices((2, 16)).sum(axis=0) % 4 == 0)


def linear(y, H, constellation, noise_variance):
    W = np.linalg.solve(H.conj().mT @ H + noise_variance * np.eye(H.shape[2]), H.conj().mT)
    gain = np.einsum("nkr,nrk->nk", W, H).real
    return np.matvec(W, y) / gain, (1 - gain) / gain


def by_hand(link, snr_db, frames, rng):
    message = rng.integers(2, size=(frames, link.message_bits))
    y, taps = link.propagate(link.transmit(message), snr_db, rng)
    wrong = link.receive(y, 10 ** (-snr_db / 10), taps if link.known_channel else None).message != message
    return wrong.any(axis=1) if link.is_coded else wrong.mean(axis=1)


def simulated(link, snr_db, frames, **options):
    return link.simulate(snr_db, min_errors=10**9, max_frames=frames, **{"n_jobs": 1} | options)


UNCODED = ["ml", "ep", "lmmse", "zf", "one-tap", vocdm.detect_lmmse]
CODED = ["turbo", "lmmse", "one-tap", linear]


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("frame", [VOCDM(4, 4), SMALL, PILOTED], ids=str)
@pytest.mark.parametrize(("payload", "receiver"), [(None, r) for r in UNCODED] + [(16, r) for r in CODED])
def test_a_loop_by_hand_gives_the_simulated_rate(frame, payload, receiver, antennas, rng):
    link = Link(frame, FAST, "qpsk", payload, receiver=receiver, antennas=antennas)
    snr_db = (1 if payload else 9) - 4 * (antennas - 1)
    errors = by_hand(link, snr_db, 600, rng)
    curve = simulated(link, snr_db, 600)
    assert errors.mean() > 0 and curve.link == link
    assert curve._rates()[0][0] == pytest.approx(errors.mean(), abs=4 * np.sqrt(2 * errors.var() / 600))


@pytest.mark.parametrize("receiver", ["lmmse", "ep", "zf"])
@pytest.mark.parametrize("pilots", [False, True])
def test_a_long_uncoded_block_arrives_whole(receiver, pilots, rng):
    frame = Frame(vocdm.MatrixWaveform(VOCDM(16, 9).matrix()[:, rng.permutation(144)]), 2, 3)
    frame = frame.with_superimposed_pilots(0.2) if pilots else frame
    link = Link(frame, FAST, "16qam", receiver=receiver, known_channel=True, antennas=2)
    assert not by_hand(link, 50, 4, rng).any()


def test_one_pilot_on_flat_fading_gives_the_known_ber():
    curve = simulated(Link(Frame(SC(2)).with_pilots([[True, False]]), BEMChannel(0, 0), "qpsk"), 10, 40_000)
    assert curve.ber[0] == pytest.approx(0.0804, rel=0.05)
    assert curve.estimate_error[0] == pytest.approx(1 / 11, rel=0.03)
    assert curve.ebn0_db[0] == 10


def test_the_samples_have_their_prefixes(rng):
    link = Link(SMALL, AWGN(), "qpsk")
    bits = rng.integers(2, size=(3, 5, 64))
    symbols = link.constellation.points[2 * bits[..., ::2] + bits[..., 1::2]].reshape(3, 5, 2, 16)
    assert_allclose(link.transmit(bits), vocdm.add_cyclic_prefix(SMALL.waveform.modulate(symbols), 3).reshape(3, 5, 38))


@given(st.integers(0, 8), st.integers(1, 3), st.integers(0, 5), st.integers(1, 2), st.booleans())
def test_whole_delays_make_a_linear_convolution(prefix, blocks, delay, antennas, is_papers):
    channel = BEMChannel(delay, 1) if is_papers else TDLChannel([0, delay], [0, 0], max_doppler=0.01, sampling_rate=1)
    link = Link(Frame(OFDM(8), blocks, prefix), channel, "qpsk", antennas=antennas)
    x = gaussian(np.random.default_rng(0), link.samples)
    y, taps = link.propagate(x, 100, 0)
    assert taps.shape == (2,) * (antennas - 1) + (delay + 1, link.samples)
    assert_allclose(y, sum(taps[..., l, :] * np.pad(x, (l, 0))[: len(x)] for l in link.lags), atol=1e-4)


@pytest.mark.parametrize(
    "assume", [None, BEMChannel(2, 1), TDLChannel([0, 14.5], [0, 0], max_doppler=0, sampling_rate=1)]
)
def test_the_estimated_taps_lie_on_the_links_lags(assume, rng):
    truth = TDLChannel([0, 1], [0, 0], max_doppler=0.002, sampling_rate=1)
    link = Link(PILOTED, truth, "qpsk", 16, assume=assume)
    message = rng.integers(2, size=(100, 16))
    y, taps = link.propagate(link.transmit(message), 40, rng)
    got = link.receive(y, 1e-4)
    assert got.taps.shape == taps.shape == (100, len(link.lags), 38)
    error = np.sum(np.abs(got.taps - taps) ** 2) / np.sum(np.abs(taps) ** 2)
    assert error == pytest.approx(simulated(link, 40, 300).estimate_error[0], rel=0.35)
    assert_array_equal(link.receive(y, 1e-4, taps).message, message)


@pytest.mark.parametrize("symbols", ["qpsk", "16qam", vocdm.constellation("16qam").points[np.arange(16) ^ 5]], ids=len)
@pytest.mark.parametrize("receiver", ["turbo", "one-tap"])
def test_neither_silence_nor_noise_counts_as_decoded(symbols, receiver, rng):
    frame = Frame(OFDM(64), 4, 3).with_pilots(np.indices((4, 64))[1] % 4 == 0)
    link = Link(frame, BEMChannel(1, 0), symbols, 120, receiver=receiver)
    y, taps = link.propagate(link.transmit(np.zeros((20, 120))), 30, rng)
    for known in (None, taps):
        assert link.receive(y, 1e-3, known).is_decoded.all()
        for level in (0, 1e-30, 1e-5, 0.03, 1):
            assert not link.receive(level * gaussian(rng, *y.shape), max(level**2, 1e-3), known).is_decoded.any()
    assert link.receive(y[0], 1e-3).is_decoded is np.True_
    assert link.replace(payload=None, receiver=None).receive(y, 1e-3).is_decoded is None


def test_parts_and_links_are_equal_by_value():
    def parts(shift):
        frame = Frame(Rotated(VOCDM(2, 3), 0.1 * (1 + shift) * np.arange(6)), 2, 1).with_superimposed_pilots(0.2)
        channel = TDLChannel([0, 1], [0, -shift], max_doppler=0.01, sampling_rate=1)
        found = [frame.waveform, frame, channel, BEMChannel(1, shift), LDPC(20 + shift, 60)]
        return [*found, Frame(SC(4), 1, shift), Link(frame, channel, "qpsk", impairments=[vocdm.Tone(3)])]

    for one, twin, other in zip(parts(0), parts(0), parts(1), strict=True):
        assert one == twin != other and hash(one) == hash(twin)
    assert AWGN() == AWGN() and SC(4) == VOCDM(4, 1) != vocdm.OTFS(4, 1)

    class Shadowed(BEMChannel):
        def sample(self, n, rng=None):
            return super().sample(n, rng) / 2

    assert Shadowed(1, 1) != BEMChannel(1, 1) != Shadowed(1, 1)


def test_a_link_is_immutable_and_its_defaults_follow_what_is_replaced():
    link = Link(VOCDM(2, 6), FAST, "qpsk")
    with pytest.raises(dataclasses.FrozenInstanceError):
        link.antennas = 2
    assert [link.receiver, link.replace(frame=SC(64)).receiver, link.replace(payload=9).receiver] == [
        "ml",
        "ep",
        "turbo",
    ]
    for each in (link, simulated(link, 5, 10).link):
        assert each.known_channel and not each.replace(frame=PILOTED).known_channel
        assert each.replace(payload=9).receiver == "turbo"


@pytest.mark.parametrize("payload", [None, 16])
def test_a_curve_remembers_that_its_channel_was_known_in_spite_of_pilots(payload, tmp_path):
    link = Link(PILOTED, FAST, "qpsk", payload, known_channel=True)
    simulated(link, 5, 10).save(tmp_path / "curve.json")
    assert vocdm.load(tmp_path / "curve.json").link == link != link.replace(known_channel=None)


def test_parts_that_hold_arrays_make_unequal_links():
    @dataclasses.dataclass
    class Gains:
        gains: np.ndarray

        def __call__(self, samples, rng):
            return samples * self.gains

    one, other = (Link(SC(4), AWGN(), "qpsk", impairments=[Gains(np.ones(4) * gain)]) for gain in (1, 2))
    assert one == one.replace() != other


def test_a_folder_of_mixed_results_can_be_plotted():
    loaded = vocdm.load(DATA)
    assert len({type(result) for result in loaded}) == 3
    assert vocdm.plot.ber(loaded).lines and vocdm.plot.bler(loaded).lines


def test_seeded_counts_are_those_of_release_1_2():
    """The saved curves of that release hold its counts."""
    saved = vocdm.load(DATA / "rician-v3.json")
    again = vocdm.simulate_ber(saved.waveform, saved.channel, saved.constellation, saved.snr_db, **saved.settings)
    assert again.bit_errors.tolist() == saved.bit_errors.tolist()
    saved = vocdm.load(DATA / "coded-known-v1.json")
    assert simulated(saved.link, saved.snr_db, 200).bit_errors.tolist() == saved.bit_errors.tolist()


@pytest.mark.parametrize(
    ("parts", "changes"),
    [
        ({"payload": 32}, {"frame": Frame(OFDM(16), 4, 1)}),
        ({"receiver": "lmmse"}, {"receiver": "ep"}),
        ({"receiver": "lmmse"}, {"frame": SC(128)}),
        ({"receiver": "lmmse"}, {"frame": VOCDM(8, 8)}),
        ({"receiver": "lmmse"}, {"amplifier": vocdm.Amplifier(6)}),
    ],
)
def test_paired_links_meet_the_same_fades(parts, changes):
    link = Link(SC(64), TDLChannel([0], [0], max_doppler=1e-4, sampling_rate=1), "qpsk", **parts)
    trials = paired_trials([link, link.replace(**changes)]).values()
    one, other = (trial.wrong_bits(400, 3, np.random.default_rng(0)) for trial in trials)
    assert np.corrcoef(one, other)[0, 1] > 0.7


EVERYTHING = {"antennas": 2, "amplifier": vocdm.Amplifier(3), "impairments": [vocdm.Tone(20), vocdm.Burst(15, 4)]}


@pytest.mark.parametrize("frame", [SC(16), PILOTED], ids=str)
@pytest.mark.parametrize("payload", [None, 12])
def test_workers_checkpoints_and_files_keep_every_part(frame, payload, tmp_path, monkeypatch):
    link = Link(frame, FAST, "qpsk", payload, **EVERYTHING)
    curve = simulated(link, [-2, 0, 2], 300, checkpoint=tmp_path)
    assert_array_equal(simulated(link, [-2, 0, 2], 300, n_jobs=2).bit_errors, curve.bit_errors)
    for change in ({"antennas": 1}, {"amplifier": vocdm.Amplifier(0.5)}, {"impairments": [vocdm.Tone(5)]}):
        assert simulated(link.replace(**change), 0, 300, checkpoint=tmp_path).bit_errors[0] != curve.bit_errors[1]

    curve.save(tmp_path / "saved" / "curve.json")
    (loaded,) = vocdm.load(tmp_path)
    np.testing.assert_equal(loaded.columns(), curve.columns())
    assert loaded.link == link and "2 antennas; amplifier at 3 dB back-off; tone" in loaded.columns()["link"][0]
    monkeypatch.setattr(Run, "_finish", None)
    assert_array_equal(simulated(loaded.link, [-2, 0, 2], 300, checkpoint=tmp_path).bit_errors, curve.bit_errors)


@pytest.mark.parametrize("name", ["parts-v4.json", "coded-parts-v2.json"])
def test_files_with_the_new_parts_open_and_save_again_as_they_were(name, tmp_path):
    curve = vocdm.load(DATA / name)
    assert curve.link.antennas == 2 and curve.link.impairments[0] == vocdm.Tone(20)
    curve.save(tmp_path / name)
    assert json.loads((tmp_path / name).read_text()) == json.loads((DATA / name).read_text())
    with pytest.raises(ValueError, match="numbers of halve but not its code"):
        simulated(curve.link, 0, 1)


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        ("coded-v1.json", lambda d: d["points"].update(bler=[2, 0.1]), "bler must lie from 0 to 1"),
        ("coded-v1.json", lambda d: d["points"].update(frame_errors=[999, 1]), "more frame_errors than frames"),
        ("coded-v1.json", lambda d: d.update(payload=-5), "payload must be a whole number"),
        ("coded-v1.json", lambda d: d.update(payload=51), "disagree with its payload"),
        ("coded-v1.json", lambda d: d["settings"].pop("receiver"), "lack 'receiver'"),
        ("coded-v1.json", lambda d: d["settings"].update(receiver="best"), "receiver must be one of"),
        ("coded-v1.json", lambda d: d.update(settings=[]), "damaged"),
        ("rician-v3.json", lambda d: d["points"].update(blocks=[-1, 5]), "blocks must lie from 0"),
        ("rician-v3.json", lambda d: d["settings"].pop("detector"), "lack 'detector'"),
        ("comparison-v1.json", lambda d: next(iter(d["rows"].values())).update(total_db="nan"), "outside its interval"),
        ("comparison-v1.json", lambda d: d["correlations"][0].__setitem__(0, 5), "correlation must be at most 1"),
        ("rician-v3.json", lambda d: d["settings"].update(detector=7), "damaged"),
    ],
)
def test_an_edited_file_is_refused_when_it_is_opened(name, edit, message, tmp_path):
    document = json.loads((DATA / name).read_text())
    edit(document)
    (tmp_path / name).write_text(json.dumps(document))
    for path in (tmp_path / name, tmp_path):
        with pytest.raises(ValueError, match=message):
            vocdm.load(path)


def test_bad_calls_name_their_cause(tmp_path):
    link = Link(SMALL, FAST, "qpsk", 20)
    y = np.ones(38)
    calls = {
        r"message must have shape \(..., 20\)": lambda: link.transmit(np.zeros(21)),
        "only the bits 0 and 1": lambda: link.transmit(np.full(20, 2)),
        "at least one frame": lambda: link.transmit(np.zeros((0, 20))),
        r"x must have shape \(..., 38\)": lambda: link.propagate(y[:32], 5),
        "x must be finite": lambda: link.propagate(y * np.nan, 5),
        "snr_db must be a finite number": lambda: link.propagate(y, [1, 2]),
        "rng must be a whole number": lambda: link.propagate(y, 5, "seed"),
        "assume must be a Channel": lambda: link.replace(frame=PILOTED, assume="EVA"),
        "rate must be at least 1e-12": lambda: link.required_snr(1e-320),
        "y must be finite": lambda: link.receive(y * np.nan, 0.1),
        r"y must have shape \(..., 2, 38\)": lambda: link.replace(antennas=2).receive(y, 0.1),
        "needs taps, or a frame with pilots": lambda: link.receive(y, 0.1),
        r"taps must have shape \(..., lags, samples\)": lambda: link.receive(y, 0.1, y),
        "a part of a link must be one of": lambda: link.replace(symbols="bpsk"),
        "frame must be a Frame, or a waveform": lambda: link.replace(frame="ofdm"),
        "receiver must be one of turbo": lambda: link.replace(receiver="ml"),
        "holds no saved curve": lambda: vocdm.load(tmp_path),
        "not a saved curve": lambda: vocdm.load(DATA / "checkpoint-v1.json"),
        "got 'max_frames'": lambda: vocdm.required_snr(SMALL, FAST, "qpsk", 0.1, payload=20, max_frames=10),
        "for a frame .* got 'detector'": lambda: vocdm.required_snr(
            SMALL, FAST, "qpsk", 0.1, payload=20, detector="ep"
        ),
    }
    for message, call in calls.items():
        with pytest.raises(ValueError, match=message):
            call()
