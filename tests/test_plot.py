from dataclasses import replace

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import vocdm
from vocdm import OTFS, VOCDM, BEMChannel
from vocdm.presentation import ber_tables


def curve(symbols="qpsk", **options):
    return vocdm.simulate_ber(VOCDM(2, 2), BEMChannel(1, 0), symbols, [10, 0, 60], max_blocks=500, n_jobs=1, **options)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_curve_is_drawn_in_order_on_the_given_axes_and_no_setting_changes():
    drawn, (_, ax), before = curve(), plt.subplots(), dict(mpl.rcParams)
    assert vocdm.plot.ber(drawn, ax=ax, x="ebn0") is ax and dict(mpl.rcParams) == before
    line, arrow = ax.lines[:2]
    assert_allclose(line.get_xydata(), np.c_[drawn.ebn0_db[[1, 0, 2]], [drawn.ber[1], drawn.ber[0], np.nan]])
    assert arrow.get_ydata() == drawn.ber_high[2] and legend(ax) == ["VOCDM(2,2)", "no errors: upper bound"]


def test_labels_and_looks_tell_curves_of_one_waveform_apart():
    ax = vocdm.plot.ber([curve(), curve(detector="lmmse")])
    assert legend(ax)[:2] == ["VOCDM(2,2), exact ML", "VOCDM(2,2), LMMSE"]
    assert len({line.get_color() for line in ax.get_legend().get_lines()[:2]}) == 2
    assert legend(vocdm.plot.ber([curve(), curve("bpsk")], labels=["a", "b"]))[:2] == ["a", "b"]


def test_importance_sampling_continues_a_curve_with_its_own_marker():
    plain = curve()
    weighted = vocdm.importance_sample_ber(plain.waveform, plain.channel, "qpsk", [10, 60], samples=5000, n_jobs=1)
    assert legend(vocdm.plot.ber([plain, weighted]))[:2] == ["VOCDM(2,2)", "importance sampling"]
    assert ber_tables.joined([plain, weighted])["VOCDM(2,2)"].ber.tolist() == [plain.ber[1], *weighted.ber]
    assert [row["SNR (dB)"] for row in ber_tables.overlaps([plain, weighted])] == [10]

    doubtful = replace(weighted, trusted=np.array([False, False]))
    assert "untrusted estimate" in legend(vocdm.plot.ber(doubtful))
    assert ber_tables.joined([plain, doubtful])["VOCDM(2,2)"].is_upper_bound.tolist() == [False, False, True]


def test_ccdfs():
    results = [vocdm.simulate_papr(OTFS(8, 4), "qpsk", blocks=2000, oversampling=n, n_jobs=1) for n in (1, 4)]
    ax = vocdm.plot.ccdf(results)
    assert legend(ax) == ["OTFS(8,4), symbol rate", "OTFS(8,4), ideal interpolation at 4×"]
    level, share = ax.lines[1].get_xydata()[50]
    assert share == results[1].ccdf[results[1].papr_db == level]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"curves": []}, "non-empty list"),
        ({"curves": [1]}, "must be a BerCurve"),
        ({"x": "EbN0 (dB)"}, "x must be one of snr, ebn0"),
        ({"labels": ["a", "b"]}, "one label for each"),
        ({"ax": 3}, "ax must be"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        vocdm.plot.ber(**{"curves": curve()} | options)


def looks(ax, count):
    return {(line.get_color(), line.get_marker()) for line in ax.get_legend().get_lines()[:count]}


def test_curves_are_labelled_by_what_differs_even_where_their_names_agree():
    def on(waveform, channel):
        return vocdm.simulate_ber(waveform, channel, "qpsk", 5, max_blocks=50, n_jobs=1)

    channels = [vocdm.TDLChannel([0, delay], [0, 0], max_doppler=1e3, sampling_rate=1e6) for delay in (1e-6, 2e-6)]
    ax = vocdm.plot.ber([on(vocdm.SC(4), channel) for channel in channels])
    assert legend(ax) == ["SC, 500 ns RMS", "SC, 1000 ns RMS"] and len(looks(ax, 2)) == 2

    turned = [on(vocdm.Rotated(VOCDM(2, 2), step * np.arange(4)), BEMChannel(1, 0)) for step in (0.1, 0.3)]
    names = ["rotated VOCDM(2,2)", "rotated VOCDM(2,2), step 0.3"]
    assert legend(vocdm.plot.ber(turned)) == list(ber_tables.joined(turned)) == names


def test_many_own_waveforms_each_get_a_look_of_their_own():
    drawn = curve()
    curves = [replace(drawn, waveform=vocdm.MatrixWaveform(np.eye(4), f"mine {n}")) for n in range(24)]
    assert len(looks(vocdm.plot.ber(curves), 24)) == 24


@pytest.mark.parametrize("name", ["U_$M_$N.npy", "_mine", r"$\nothing$"])
def test_any_name_is_drawn_as_it_is(name):
    ax = vocdm.plot.ber(replace(curve(), waveform=vocdm.MatrixWaveform(np.eye(4), name)))
    ax.figure.canvas.draw()
    assert legend(ax)[0].replace("\\$", "$").strip(" \N{ZERO WIDTH SPACE}") == name


def test_curves_are_labelled_by_the_parts_of_their_links():
    link = vocdm.Link(vocdm.SC(4), vocdm.AWGN(), "qpsk")
    links = [
        link,
        link.replace(antennas=2),
        link.replace(impairments=[vocdm.Tone(3)]),
        link.replace(frame=vocdm.Frame(vocdm.SC(4), 2)),
    ]
    ax = vocdm.plot.ber([each.simulate(-5, max_frames=20, n_jobs=1) for each in links])
    assert ax.get_legend_handles_labels()[1] == ["SC", "SC, 2 antennas", "SC, tone at 3 dB SIR", "2 × SC(4), prefix 0"]
