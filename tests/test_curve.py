import csv
import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal
from reference import counts, each_kind, random_covariance
from scipy.io import loadmat

import vocdm
from vocdm import BEMChannel, BerCurve
from vocdm.analysis.runs.tables import write_csv
from vocdm.presentation.captions import shown

DATA = Path(__file__).parent / "data"


@pytest.mark.parametrize("method", ["simulate_ber", "importance_sample_ber"])
@pytest.mark.parametrize("waveform", each_kind(2, 2), ids=str)
def test_a_saved_curve_loads_whole_and_reruns(waveform, method, tmp_path, rng):
    channel, simulate = BEMChannel(1, 0, random_covariance(rng, 2)), getattr(vocdm, method)
    options = {"max_blocks": 3000} if method == "simulate_ber" else {"samples": 3000}
    curve = simulate(waveform, channel, "bpsk", [5, 40], seed=3, n_jobs=1, **options)
    curve.save(tmp_path / "curve.json")
    loaded = BerCurve.load(tmp_path / "curve.json")
    for name in {field.name for field in fields(BerCurve)} - {"waveform", "channel"}:
        assert_equal(getattr(loaded, name), getattr(curve, name))
    assert_array_equal(loaded.waveform.matrix(), waveform.matrix())
    again = simulate(loaded.waveform, loaded.channel, loaded.constellation, loaded.snr_db, n_jobs=1, **loaded.settings)
    assert counts(again) == counts(curve)


@pytest.mark.parametrize("name", ["simulated-v1.json", "weighted-v1.json"])
def test_version_1_files_open(name):
    stored, curve = json.loads((DATA / name).read_text()), BerCurve.load(DATA / name)
    assert str(curve.waveform) == "rotated VOCDM(2,3)" and curve.channel.rho == 6
    assert_array_equal(curve.waveform.phases, np.arange(6) / 2)
    assert curve.settings == stored["settings"]
    assert {column: getattr(curve, column).tolist() for column in stored["points"]} == stored["points"]


@pytest.mark.parametrize(
    ("name", "caption"),
    [
        (
            "physical-v2.json",
            "VOCDM(2,6), K = 12; own 4-point constellation; EVA, 0.5 Doppler cycles a block; EP (approximate)",
        ),
        ("own-v2.json", "Mine, K = 300; QPSK; Rician; my_detector"),
    ],
)
def test_version_2_files_open_and_save_again_as_they_were(name, caption, tmp_path):
    curve = BerCurve.load(DATA / name)
    assert caption in curve._repr_html_()
    curve.save(tmp_path / name)
    again, stored = (json.loads((folder / name).read_text()) for folder in (tmp_path, DATA))
    assert again["channel"].pop("k_factor_db", None) is None
    assert stored["version"] == 2 and again | {"version": 2} == stored


@pytest.fixture(scope="module")
def curve():
    named = vocdm.MatrixWaveform(np.eye(2), "=cmd() <b>é")
    return vocdm.simulate_ber(named, BEMChannel(0, 0), "16qam", [-5, 10, 90], max_blocks=300, n_jobs=1)


def test_csv_has_every_digit_and_no_formula(curve, tmp_path):
    curve.to_csv(tmp_path / "c.csv")
    rows = list(csv.DictReader((tmp_path / "c.csv").read_text("utf-8-sig").splitlines()))
    assert {(row["waveform"], row["detector"]) for row in rows} == {("'=cmd() <b>é", "exact ML")}
    for name in ("snr_db", "ebn0_db", "ber", "ber_low", "ber_high", "blocks", "bit_errors", "block_errors"):
        assert [float(row[name]) for row in rows] == getattr(curve, name).tolist()
    assert curve.ebn0_db[1] == pytest.approx(3.9794)


def test_matlab_gets_columns_of_doubles(curve, tmp_path):
    curve.to_mat(tmp_path / "c.mat")
    stored = loadmat(tmp_path / "c.mat", mat_dtype=True)
    assert stored["waveform"][2, 0][0] == "=cmd() <b>é"
    for name in ("snr_db", "ber", "blocks"):
        assert_array_equal(stored[name], getattr(curve, name)[:, None].astype(float), strict=True)


def test_the_jupyter_table_is_escaped_and_names_the_link(curve):
    table = curve._repr_html_()
    assert "<b>" not in table and "&lt;b&gt;é, K = 2; 16-QAM; L = 0, Q = 0; exact ML; where no error" in table
    assert table.count("<tr>") == 4 and "<td>300</td>" in table


@pytest.mark.parametrize("suffix", ["csv", "MAT"])
def test_save_warns_that_it_writes_json(suffix, curve, tmp_path):
    with pytest.warns(UserWarning, match=f"to_{suffix.lower()}"):
        curve.save(tmp_path / f"c.{suffix}")
    assert counts(BerCurve.load(tmp_path / f"c.{suffix}")) == counts(curve)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 5', "format version 5.*upgrade"),
        ('"version": 1', '"version": 0', "unknown format version 0"),
        ('"ber_low"', '"other"', "damaged: it lacks 'ber_low'"),
        ('"blocks": [', '"blocks": [1, ', "one number for each SNR"),
        ("{", "", "not a saved BerCurve"),
    ],
)
def test_bad_files(old, new, message, tmp_path):
    (tmp_path / "bad.json").write_text((DATA / "simulated-v1.json").read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        BerCurve.load(tmp_path / "bad.json")


def test_a_csv_is_ascii_or_has_a_byte_order_mark_and_only_a_number_may_start_with_a_minus(tmp_path):
    write_csv(tmp_path / "a.csv", [["-1-1", -1.5e-7, "−2", "2×3"]])
    write_csv(tmp_path / "b.csv", [["ν"]])
    assert (tmp_path / "a.csv").read_bytes() == b"'-1-1,-1.5e-07,-2,2x3\r\n"
    assert (tmp_path / "b.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_a_table_does_not_show_an_error_free_point_as_a_rate():
    curve = vocdm.simulate_ber(vocdm.SC(4), vocdm.AWGN(), "qpsk", 40, max_blocks=2000, n_jobs=1)
    assert shown("BER", curve) == "no errors in 2,000 blocks"
