"""The coded link as a whole."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import each_kind, frame_matrices, gaussian, rayleigh_ber
from scipy.io import loadmat
from scipy.stats import norm

import vocdm
from vocdm import AWGN, LDPC, OFDM, SC, VOCDM, BEMChannel, BlerCurve, Frame, TDLChannel, simulate_bler
from vocdm.analysis.runs.runner import Run
from vocdm.detection.estimation import Estimator
from vocdm.detection.interference import Interference
from vocdm.detection.segments import Segments
from vocdm.detection.transforms import transform_of
from vocdm.link.chain import pass_through
from vocdm.model.fading import FrameFading

DATA = Path(__file__).parent / "data"
EVA = TDLChannel.standard("EVA", max_doppler=1853, sampling_rate=960e3)
FAST = TDLChannel.standard("EVA", max_doppler=7400, sampling_rate=960e3)
OURS, CP_OFDM = Frame(VOCDM(64, 16), prefix=4), Frame(OFDM(64), 16, 4)
SMALL = Frame(VOCDM(8, 4), 2, 3)
BLOCK, SYMBOL = np.indices((16, 64))


def run(frame, channel, snr_db, frames, symbols="qpsk", bits=1.0, **options):
    options = {"payload": round(bits * frame.samples), "min_frame_errors": 10**6, "n_jobs": 1} | options
    return simulate_bler(frame, channel, symbols, snr_db, max_frames=frames, **options)


def counts(curve):
    return curve.frames.tolist(), curve.frame_errors.tolist(), curve.bit_errors.tolist()


def comb(frame, first=0):
    return frame.with_pilots(np.indices(frame.pilots.shape)[1] % 8 == first)


@pytest.mark.parametrize(
    ("frame", "channel", "snr_db", "bits", "receiver", "expected"),
    [
        (CP_OFDM, EVA, 5, 1, "one-tap", 0.21),
        (CP_OFDM, FAST, 4.5, 1, "lmmse", 0.16),
        (CP_OFDM, FAST, 4.5, 1, "turbo", 0.064),
        (Frame(SC(1024), prefix=4), EVA, 10, 1.7, "lmmse", 0.47),
        (OURS, EVA, 5, 1, "lmmse", 0.17),
        (OURS, EVA, 10, 1.7, "turbo", 0.049),
        (comb(OURS), EVA, 7, 1, "lmmse", 0.22),
        (OURS.with_superimposed_pilots(0.1), EVA, 7, 1, "lmmse", 0.27),
        (CP_OFDM.with_pilots((BLOCK % 2 == 1) & (SYMBOL % 4 == 0)), EVA, 7, 1, "lmmse", 0.22),
    ],
    ids=str,
)
def test_the_bler_matches_recorded_values(frame, channel, snr_db, bits, receiver, expected):
    """They come from a separate, plain simulation, which is not in this repository, of at least 800 frames each."""
    curve = run(frame, channel, snr_db, 400, bits=bits, receiver=receiver)
    assert curve.bler[0] == pytest.approx(expected, abs=3.3 * np.sqrt(expected * (1 - expected) / 400))


def test_decoded_data_refine_the_estimate():
    once, turbo = (run(OURS.with_superimposed_pilots(0.1), EVA, 6, 200, receiver=kind) for kind in ("lmmse", "turbo"))
    assert turbo.bler[0] < once.bler[0] / 2
    assert turbo.estimate_error[0] < 0.95 * turbo.first_estimate_error[0] == 0.95 * once.estimate_error[0]


@pytest.mark.parametrize("receiver", ["one-tap", "lmmse", "turbo"])
@pytest.mark.parametrize("symbols", ["bpsk", "16qam", [1, 2j, -0.5, 1 + 1j]], ids=str)
def test_the_extremes_of_snr(receiver, symbols):
    frame = Frame(OFDM(32), 4, 3)
    cases = [(frame, AWGN()), (frame, BEMChannel(2, 0)), (frame, EVA), (comb(frame), AWGN()), (comb(frame), EVA)]
    for each, channel in cases:
        with np.errstate(all="raise", under="ignore"):
            curve = run(each, channel, [-100, 40, 100], 16, symbols, 0.4, receiver=receiver)
        assert curve.bler.tolist() == [1, 0, 0], (each, channel)


@pytest.mark.parametrize("waveform", [*each_kind(4, 6), *each_kind(16, 9)], ids=str)
def test_every_waveform_decodes_and_never_gets_worse(waveform):
    curve = run(Frame(waveform, 2, 3), FAST, [-100, 0, 30, 100], 24, "16qam", 2)
    assert curve.bler.tolist() == [1, 1, 0, 0]


def test_a_readers_waveform_gets_the_same_receiver():
    built_in, own = (comb(Frame(w, prefix=3)) for w in (VOCDM(16, 9), vocdm.MatrixWaveform(VOCDM(16, 9).matrix())))
    ours, theirs = (run(frame, FAST, 7, 100).frame_errors[0] for frame in (built_in, own))
    assert ours > 10 and abs(ours - theirs) <= 2


def test_a_5g_slot_is_split_into_codewords():
    channel = TDLChannel.standard("TDL-C", delay_spread=300e-9, max_doppler=389, sampling_rate=15.36e6)
    curve = run(Frame(OFDM(1024), 14, 72), channel, [8, 25], 2, "64qam", 3.5, receiver="one-tap")
    assert curve.payload == 53704 and curve.bler.tolist() == [1, 0]


def test_eb_n0_charges_for_pilots_and_prefixes():
    curve = run(comb(Frame(SC(1024), prefix=16)), AWGN(), 2.35, 1, payload=896)
    assert curve.ebn0_db[0] == pytest.approx(3, abs=0.005)


class Repetition:
    k, n = 64, 128

    def encode(self, message):
        return np.tile(message, 2)

    def decode(self, llr):
        return llr[..., :64] + llr[..., 64:] < 0

    def extrinsic(self, llr):
        return np.roll(llr, 64, axis=-1)


@pytest.mark.parametrize("receiver", ["one-tap", "turbo"])
def test_a_readers_code_meets_its_closed_form(receiver, tmp_path):
    curve = run(SMALL, AWGN(), 4, 1500, payload=None, code=Repetition(), receiver=receiver)
    assert curve.bler_low[0] < 1 - norm.cdf(np.sqrt(2 * 10**0.4)) ** 64 < curve.bler_high[0]
    curve.save(tmp_path / "own.json")
    loaded = BlerCurve.load(tmp_path / "own.json")
    with pytest.raises(ValueError, match="Repetition but not its code"):
        simulate_bler(loaded.frame, loaded.channel, "qpsk", 4, **loaded.settings)


def test_the_estimates_error_is_the_lmmse_formulas(rng):
    frame = Frame(VOCDM(8, 4), 2, 3)
    known, variance = gaussian(rng, 2, 32), 0.2
    for channel in (FAST, BEMChannel.from_profiles(2, 1, "exponential")):
        fading, transform = FrameFading(frame, channel), transform_of(frame.waveform)
        estimator = Estimator(
            Interference(Segments(frame, channel), transform, np.zeros((2, 32))), transform, known, variance
        )
        size = fading.draws * fading.channel.rho
        units = frame_matrices(fading.taps(np.eye(size).reshape(size, fading.draws, -1)))
        A = np.matvec(units, frame.waveform.modulate(known)).reshape(size, -1).T
        R = np.kron(np.eye(fading.draws), fading.channel.covariance)
        error = R - R @ A.conj().T @ np.linalg.solve(A @ R @ A.conj().T + variance * np.eye(64), A @ R)
        expected = np.einsum("pq,pbij,qbij->", error, units, units.conj()).real / 64

        taps = fading.taps(fading.sample(4000, rng))
        u = np.tile(frame.waveform.modulate(known), (4000, 1, 1))
        estimate = estimator.from_pilots(pass_through(taps, u, np.sqrt(variance) * gaussian(rng, 4000, 2, 32)))
        measured = np.mean(np.sum(np.abs(estimate.taps.gains - taps.gains) ** 2, axis=2))
        assert estimate.error_power.mean() == pytest.approx(expected, rel=1e-3)
        assert measured == pytest.approx(expected, rel=0.03)


def test_one_pilot_on_flat_fading_gives_the_known_error_rate():
    class Uncoded:
        k = n = 2
        encode = staticmethod(lambda message: message)
        decode = staticmethod(lambda llr: llr < 0)

    frame, options = (
        Frame(SC(2)).with_pilots([[True, False]]),
        {"payload": None, "code": Uncoded(), "receiver": "lmmse"},
    )
    estimated, known = (run(frame, BEMChannel(0, 0), 10, 40_000, known_channel=k, **options) for k in (None, True))
    assert estimated.bit_errors[0] / 80_000 == pytest.approx(0.0804, rel=0.05)
    assert estimated.estimate_error[0] == pytest.approx(1 / 11, rel=0.03)
    assert known.bit_errors[0] / 80_000 == pytest.approx(rayleigh_ber("qpsk", 10), rel=0.06)
    assert known.estimate_error is None


def test_decisions_depend_only_on_the_samples_the_pilots_and_the_assumed_statistics(rng):
    frame, truths = comb(SMALL), (FAST, BEMChannel(1, 0))
    first, second = (vocdm.Link(frame, truth, "qpsk", 50, assume=EVA) for truth in truths)
    message = rng.integers(2, size=(60, 50))
    y, _ = first.propagate(first.transmit(message), 6, rng)
    decided = first.receive(y, 0.25).message
    assert 0 < (decided != message).any(axis=1).sum() < 50
    # The second receiver was made for another true channel, and has never met these taps or this message.
    assert_array_equal(second.receive(y, 0.25).message, decided)
    assert (first.replace(assume=BEMChannel(0, 0)).receive(y, 0.25).message != decided).any()


def test_sparse_pilots_and_wrong_statistics_give_an_honest_floor():
    sparse = run(CP_OFDM.with_pilots(BLOCK == 0), EVA, [20, 60], 16, receiver="lmmse")
    assert (sparse.bler > 0.3).all() and (sparse.estimate_error > 0.05).all()
    true, slow = (run(comb(OURS), FAST, 20, 16, assume=belief) for belief in (None, EVA))
    assert true.bler[0] == 0 and slow.bler[0] == 1 and slow.estimate_error[0] > 5 * true.estimate_error[0]


def test_workers_checkpoints_and_targets_change_no_count(tmp_path, monkeypatch):
    def curve(frame=comb(SMALL), **options):  # noqa: B008
        return run(frame, FAST, [12, 4, 8], 3000, bits=0.7, **{"min_frame_errors": 60} | options)

    serial = curve()
    assert counts(curve(n_jobs=2, checkpoint=tmp_path)) == counts(serial)
    assert counts(curve(comb(SMALL, 1), checkpoint=tmp_path)) == counts(curve(comb(SMALL, 1))) != counts(serial)
    for change in ({"assume": EVA}, {"known_channel": True}, {"receiver": "lmmse"}, {"payload": 40}):
        assert counts(curve(checkpoint=tmp_path, **change)) != counts(serial)

    monkeypatch.setattr(Run, "_finish", None)
    assert_allclose(curve(checkpoint=tmp_path).estimate_error, serial.estimate_error, rtol=1e-12)
    assert curve(checkpoint=tmp_path, target_bler=1.01 * serial.bler_high[2]).snr_db.tolist() == [4, 8]


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (SMALL, {"payload": None, "code": LDPC(60, 128, 2), "receiver": "one-tap"}),
        (comb(SMALL), {"assume": EVA, "target_bler": 1e-3}),
        (SMALL.with_superimposed_pilots(0.3), {"known_channel": True}),
        (Frame(VOCDM(16, 4), 1, 3).with_embedded_pilot(FAST), {}),
    ],
    ids=str,
)
def test_a_saved_curve_loads_whole_and_reruns(frame, options, tmp_path):
    curve = run(frame, FAST, [3, 9], 60, bits=0.5, **options)
    curve.save(tmp_path / "curve.json")
    loaded = BlerCurve.load(tmp_path / "curve.json")
    np.testing.assert_equal(loaded.columns(), curve.columns())
    assert loaded.frame.protected_share == frame.protected_share
    again = simulate_bler(
        loaded.frame, loaded.channel, loaded.constellation, loaded.snr_db, n_jobs=1, **loaded.settings
    )
    assert counts(again) == counts(curve)
    curve.to_mat(tmp_path / "curve.mat")
    assert_array_equal(loadmat(tmp_path / "curve.mat")["bler"][:, 0], curve.bler)
    assert_allclose(vocdm.plot.bler(curve, x="ebn0").lines[0].get_xdata(), curve.ebn0_db)


def test_version_1_files_open_and_save_again_as_they_were(tmp_path):
    curve = BlerCurve.load(DATA / "coded-v1.json")
    assert str(curve.frame) == "2 × VOCDM(8,4), 8 pilots" and curve.channel.k_factor_db == 13.3
    curve.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads((DATA / "coded-v1.json").read_text())
    with pytest.raises(ValueError, match="not a saved BlerCurve"):
        BlerCurve.load(DATA / "physical-v2.json")


def test_a_payload_that_does_not_fit_is_told_what_would():
    with pytest.raises(ValueError, match=r"payload = 5000 bits does not fit.* a payload of \d+ fits") as refusal:
        run(OURS, EVA, 5, 1, payload=5000)
    most = int(str(refusal.value).split("a payload of ")[1].split()[0])
    assert 1900 < most < 2048 and run(OURS, AWGN(), 100, 2, payload=most).bler[0] == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frame": VOCDM(8, 4)}, "frame must be a Frame"),
        ({"channel": EVA.for_block(12)}, "made for K = 12"),
        ({"payload": None}, "give either payload"),
        ({"code": Repetition()}, "not both"),
        ({"payload": None, "code": LDPC(50, 100)}, "code.n must be 128"),
        ({"payload": None, "code": object()}, "lacks k"),
        ({"receiver": "ml"}, "receiver must be one of"),
        ({"known_channel": False}, "needs pilots"),
        ({"known_channel": "yes"}, "True, False or None"),
        ({"assume": EVA}, "assume is for an estimated channel"),
        ({"target_bler": 2}, "between 0 and 1"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(ValueError, match=message):
        simulate_bler(**{"frame": SMALL, "channel": EVA, "constellation": "qpsk", "snr_db": 5, "payload": 60} | changes)


def test_snr_at_interpolates_and_refuses_what_is_not_crossed():
    blank = run(SMALL, AWGN(), [6, 0, 2, 4], 1)
    rates = 0.5 * 10 ** (-blank.snr_db / 2)
    curve = replace(blank, bler=rates, bler_low=rates / 1.2, bler_high=rates * 1.2)
    snr, low, high = curve.snr_at(0.5 * 10**-1.5)
    assert snr == pytest.approx(3) and 3 - low == pytest.approx(high - 3) == pytest.approx(
        2 * np.log10(1.2) / 2**0.5, rel=0.03
    )
    for rate in (0.9, 1e-5):
        with pytest.raises(ValueError, match="does not cross"):
            curve.snr_at(rate)

    steep = run(SMALL, AWGN(), [-5, 15], 200)
    assert steep.snr_at(0.1)[1:] == (-5, 15)
    with pytest.raises(ValueError, match="does not cross"):
        steep.snr_at(1e-3)  # 200 frames with no error do not show that


def test_the_intervals_of_a_required_snr_cover_the_truth():
    truth = 10 * np.log10(0.9**2 / (1 - 0.9**2))  # BPSK on flat Rayleigh fading, at a BER of 0.05
    link = SC(1), BEMChannel(0, 0), "bpsk"
    options = {"detector": "zf", "n_jobs": 1}
    found = np.array([vocdm.required_snr(*link, 0.05, within_db=0.3, seed=seed, **options) for seed in range(40)])
    assert np.abs(found - found[:, :1]).max() <= 0.3
    assert np.mean((found[:, 1] < truth) & (truth < found[:, 2])) >= 0.85
    assert vocdm.required_snr(*link, 1e-3, highest_db=12, **options) == (np.inf, 12, np.inf)
    coded = vocdm.required_snr(OURS, AWGN(), "qpsk", 0.12, payload=1024, within_db=0.1, n_jobs=1)
    assert coded.snr_db == pytest.approx(1, abs=0.15)
