import csv
import json
import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erfcinv, ndtri

import vocdm
from vocdm import AWGN, OFDM, SC, VOCDM, Amplifier, BEMChannel, Frame, Link
from vocdm._releases import races
from vocdm.analysis.comparison import batches, compare
from vocdm.analysis.comparison.crossing import fit

DATA = Path(__file__).parent / "data"
QUIET = {"n_jobs": 1, "progress": False}
BPSK = Link(SC(4), BEMChannel(0, 0), "bpsk", receiver="zf")
QPSK = BPSK.replace(constellation="qpsk")
CODED = Link(Frame(SC(256)), BEMChannel(0, 0), "qpsk", payload=256)


@dataclass(frozen=True)
class Hiss:
    power: float

    def __call__(self, samples, rng):
        return samples + vocdm.add_noise(np.zeros_like(samples), self.power, rng)


class Threshold:
    """Stands in for a coded link. A frame is lost below an SNR that its fade mostly decides."""

    unit = "frames"
    largest_chunk = 256

    def __init__(self, truth_db, floor=0.0, spread_db=2.0, is_refused=False):
        self.truth_db = truth_db
        self.floor = floor
        self.spread_db = spread_db
        self.is_refused = is_refused
        self.refusals = (vocdm.WorkLimitError,)
        self.frames = 0

    def wrong_bits(self, frames, snr_db, rng):
        if self.is_refused:
            raise vocdm.WorkLimitError("too much work")
        self.frames += frames
        fades = rng.standard_normal(frames)
        own = np.random.default_rng([rng.integers(2**32), self.payload])
        median_db = self.truth_db + self.spread_db * ndtri(max(0.1 - self.floor, 0.01) / (1 - self.floor))
        thresholds = median_db + self.spread_db * (0.96**0.5 * fades + 0.2 * own.standard_normal(frames))
        return 3 * ((thresholds > snr_db) | (own.random(frames) < self.floor))


@pytest.fixture
def race(monkeypatch):
    """Return `compare` for contestants that are lists of thresholds. Each row's link has its threshold as `trial`."""
    links = [CODED.replace(payload=200 + index) for index in range(8)]

    def run(contestants, **options):
        trials = dict(zip(links, (trial for given in contestants.values() for trial in given), strict=False))
        for link, trial in trials.items():
            trial.payload = link.payload
            trial.link = link
        monkeypatch.setattr(compare, "paired_trials", lambda *_: trials)
        named = {name: [trial.link for trial in given] for name, given in contestants.items()}
        return vocdm.compare(named, 0.1, **QUIET | options)

    return run


def margin(interval):
    value, low, high = interval
    return max(high - value, value - low)


def total(row):
    return row.total_db, row.low, row.high


def test_leads_cover_the_truth_and_gain_from_the_shared_fades(race):
    tables = [race({"a": [Threshold(6.3)], "b": [Threshold(6.6)]}, seed=seed) for seed in range(40)]
    leads = np.array([table.lead("a", "b") for table in tables])
    assert max(map(margin, leads)) <= 0.2
    assert np.mean((leads[:, 1] <= 0.3) & (leads[:, 2] >= 0.3)) >= 0.87
    assert np.mean([table["a"].low <= 6.3 <= table["a"].high for table in tables]) >= 0.87
    unpaired = [math.hypot(margin(total(table["a"])), margin(total(table["b"]))) for table in tables]
    assert np.mean(unpaired) > 0.33


def test_one_that_is_clearly_behind_costs_little_unless_every_lead_is_asked_for(race):
    frames = {}
    for beyond in (0.5, math.inf):
        contestants = {"far": [Threshold(10)], "a": [Threshold(6)], "b": [Threshold(6.1)]}
        table = race(contestants, rough_beyond_db=beyond)
        frames[beyond] = contestants["far"][0].frames
        lead = table.lead("a", "far")
        assert lead.low < 4 < lead.high
        assert (margin(table.lead(table.best[0], "far")) <= 0.2) == (beyond == math.inf)
        assert "far" not in table.best
    assert frames[0.5] < 450 < frames[math.inf] / 2


def test_a_contestant_with_no_rival_has_its_own_snr_bounded(race):
    table = race({"a": [Threshold(6)], "floor": [Threshold(6, floor=0.5)]})
    assert margin(total(table["a"])) <= 0.2


def test_options_are_dropped_on_evidence_and_the_hopeless_ones_early(race):
    for seed in range(15):
        options = [Threshold(11), Threshold(6.5), Threshold(6), Threshold(6, floor=0.4)]
        row = race({"a": options}, seed=seed, within_db=0.25)["a"]
        assert row.link == options[2].link
        assert max(options[0].frames, options[3].frames) < 400


def test_the_winner_among_equal_options_is_scored_on_other_draws(race):
    options = [Threshold(6) for _ in range(3)]
    row = race({"a": options}, within_db=0.3)["a"]
    (winner,) = (option for option in options if option.link == row.link)
    streams = []
    original = batches._count
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batches, "_count", lambda *task: streams.append((task[0], task[3].stream)) or original(*task))
        race({"a": options}, within_db=0.3)
    assert {trial for trial, stream in streams if stream == batches.SCORING} == {winner}
    assert {trial for trial, stream in streams if stream == batches.CHOOSING} == set(options)


@pytest.mark.parametrize("truth_db", [-60, 17, 80])
def test_there_is_no_hidden_ceiling(race, truth_db):
    assert race({"a": [Threshold(truth_db)]})["a"].snr_db == pytest.approx(truth_db, abs=0.4)


def test_a_floor_is_told_cheaply_and_only_on_evidence(race):
    high = Threshold(6, floor=0.5)
    table = race({"floor": [high], "a": [Threshold(6)]})
    assert "error floor" in table["floor"].reason
    assert total(table["floor"]) == (math.inf, 100, math.inf)
    assert high.frames < 250
    assert table.best == ["a"]
    assert table.lead("a", "floor").db == math.inf
    for seed in range(15):
        assert race({"a": [Threshold(6, floor=0.06)]}, seed=seed, within_db=2)["a"].reason is None
        assert race({"a": [Threshold(6, floor=0.15)]}, seed=seed)["a"].reason


def test_a_cliff_is_found(race):
    assert race({"a": [Threshold(3.21, spread_db=0)]})["a"].snr_db == pytest.approx(3.21, abs=0.02)


def test_a_refusal_while_running_keeps_its_row_or_yields_to_another_option(race):
    spare = Threshold(7)
    table = race({"a": [Threshold(5, is_refused=True)], "b": [Threshold(5, is_refused=True), spare]}, within_db=1)
    assert table["a"].reason == "too much work"
    assert (table["b"].link, table["b"].reason, table["b"].refused) == (spare.link, None, ("too much work",))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(-3, -0.2), st.floats(-20, 40))
def test_the_fit_recovers_an_exact_line(slope, crossing_db):
    points = [batches.Point(1, batch, crossing_db + offset) for batch, offset in enumerate([-0.5, 0.7, 0.1])]
    errors = {point: np.full(16, 100 * math.exp(slope * (point.snr_db - crossing_db))) for point in points}
    line = fit(errors, [16_000] * 3, 0.1)
    assert (line.needed.snr_db, line.slope) == pytest.approx((crossing_db, slope), abs=1e-6)


@pytest.fixture(scope="module")
def table():
    contestants = {
        "QPSK": QPSK,
        "BPSK": [QPSK, BPSK],
        "twin": BPSK.replace(frame=OFDM(4)),
        "floor": BPSK.replace(impairments=[Hiss(1)]),
        "unfit": partial(BPSK.replace, frame=SC(256), receiver="ml"),
        "empty": [],
    }
    return vocdm.compare(contestants, 0.01, rough_beyond_db=math.inf, within_db=0.3, **QUIET)


def test_real_links_meet_their_closed_form(table):
    assert table["BPSK"].link == BPSK
    assert table["BPSK"].snr_db == pytest.approx(10 * math.log10(0.98**2 / (1 - 0.98**2)), abs=0.5)
    db, low, high = table.lead("BPSK", "QPSK")
    assert db == pytest.approx(10 * math.log10(2), abs=0.4)
    assert table.lead("QPSK", "BPSK") == pytest.approx((-db, -high, -low))
    assert table.lead("QPSK", "QPSK") == (0, 0, 0)
    assert sorted(table.best) == ["BPSK", "twin"]


def test_every_contestant_keeps_its_row(table):
    assert list(table) == ["QPSK", "BPSK", "twin", "floor", "unfit", "empty"]
    assert "error floor" in table["floor"].reason
    assert "256" in table["unfit"].reason
    assert (table["empty"].link, table["empty"].total_db, table["empty"].reason) == (None, math.inf, "it has no option")
    assert math.isnan(table.lead("empty", "floor").db)
    with pytest.raises(ValueError, match="one of QPSK, BPSK"):
        table.lead("BPSK", "8-PSK")


def test_the_back_off_counts_and_decides_between_options():
    link = Link(SC(16), AWGN(), "bpsk", receiver="zf")
    loud, soft = (link.replace(amplifier=Amplifier(backoff_db=db)) for db in (8, 11))
    never = link.replace(amplifier=Amplifier(aclr_db=500))
    table = vocdm.compare(
        {"bare": link, "amplified": [soft, loud], "never": never}, 1e-2, rough_beyond_db=math.inf, **QUIET
    )
    row = table["amplified"]
    assert (row.link, row.backoff_db) == (loud, 8)
    assert row.snr_db == pytest.approx(20 * math.log10(erfcinv(2e-2)), abs=0.3)
    assert row.low < row.total_db == pytest.approx(row.snr_db + 8)
    assert "back-off" in table["never"].reason


def test_coded_links_of_other_lengths_share_their_fades():
    other = CODED.replace(frame=Frame(OFDM(256), prefix=4))
    table = vocdm.compare({"SC": CODED, "OFDM": other}, 0.2, within_db=0.5, **QUIET)
    assert margin(table.lead("SC", "OFDM")) < margin(total(table["SC"]))


def test_the_table_is_the_same_for_any_workers_and_after_an_interruption(tmp_path, monkeypatch):
    contestants = {"a": [QPSK, BPSK], "b": BPSK.replace(frame=VOCDM(2, 2))}
    expected = vocdm.compare(contestants, 0.02, **QUIET)
    assert vocdm.compare(contestants, 0.02, n_jobs=2, progress=False) == expected

    tasks = []
    original = batches._count

    def count(*task):
        tasks.append(task)
        if len(tasks) == 15:
            raise KeyboardInterrupt
        return original(*task)

    monkeypatch.setattr(batches, "_count", count)
    resume = partial(vocdm.compare, rate=0.02, checkpoint=tmp_path / "work.json", **QUIET)
    with pytest.raises(KeyboardInterrupt):
        resume(contestants)
    assert resume(contestants) == expected
    done = [(task[0].waveform, task[0].alphabet, *task[3:]) for task in tasks]
    assert len(set(done)) == len(done) - 1  # Only the task that was cut short is done again.
    assert resume(contestants).lead("a", "b") == expected.lead("a", "b")
    assert len(tasks) == len(done)


def test_another_comparison_finds_a_links_saved_work(race, tmp_path):
    shared = Threshold(6)
    race({"shared": [shared], "a": [Threshold(6.2)]}, checkpoint=tmp_path)
    first = shared.frames
    race({"shared": [shared]}, within_db=1, checkpoint=tmp_path)
    assert shared.frames == first


@pytest.mark.parametrize(
    ("contestants", "options", "cause"),
    [
        ({}, {}, "contestants must map names"),
        ([BPSK], {}, "contestants must map names"),
        ({1: BPSK}, {}, "contestants must map names"),
        ({"a": "bpsk"}, {}, "'a' must be a Link"),
        ({"a": [BPSK, SC(4)]}, {}, "'a' must be a Link"),
        ({"a": lambda: None}, {}, "'a' must be a Link"),
        ({"a": BPSK, "b": CODED}, {}, "'b' is coded and 'a' is not"),
        ({"a": BPSK}, {"rate": 10}, "rate"),
        ({"a": BPSK}, {"within_db": 0}, "within_db"),
        ({"a": BPSK}, {"rough_beyond_db": -1}, "rough_beyond_db"),
        ({"a": BPSK}, {"seed": -1}, "seed"),
        ({"a": BPSK}, {"n_jobs": 0}, "n_jobs"),
        ({"a": BPSK}, {"checkpoint": 3}, "checkpoint"),
    ],
)
def test_bad_input_is_refused(contestants, options, cause):
    with pytest.raises(ValueError, match=cause):
        vocdm.compare(contestants, **{"rate": 0.1} | QUIET | options)


def test_an_error_that_is_no_refusal_is_raised():
    with pytest.raises(ZeroDivisionError):
        vocdm.compare({"a": BPSK, "b": lambda: 1 / 0}, 0.1, **QUIET)
    with pytest.raises(ValueError, match="shape"):
        vocdm.compare({"a": BPSK.replace(impairments=[lambda samples, rng: samples[..., 1:]])}, 0.1, **QUIET)


def test_required_snr_keeps_its_infinite_answers():
    link = SC(4), BEMChannel(0, 0), "bpsk"
    assert vocdm.required_snr(*link, 1e-2, highest_db=12.5, **QUIET) == (math.inf, 12.5, math.inf)
    assert vocdm.required_snr(*link, 0.7, **QUIET) == (-math.inf, -math.inf, -100)
    assert vocdm.required_snr(*link, 1e-2, guess_db=-50, **QUIET).snr_db == pytest.approx(13.85, abs=0.4)


def test_the_table_saves_loads_and_exports(table, tmp_path):
    table.save(tmp_path / "table.json")
    loaded = vocdm.load(tmp_path / "table.json")
    assert [row[1:] for row in loaded.values()] == [row[1:] for row in table.values()]
    assert loaded["BPSK"].link == BPSK
    assert (loaded.lead("BPSK", "QPSK"), loaded.best) == (table.lead("BPSK", "QPSK"), table.best)

    loaded.to_csv(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig") as file:
        rows = {row["contestant"]: row for row in csv.DictReader(file)}
    assert float(rows["QPSK"]["behind_high"]) == table.lead(table.best[0], "QPSK").high
    assert rows["floor"]["reason"] == table["floor"].reason
    for shown in (repr(loaded), loaded._repr_html_()):
        assert "a BER of 0.01" in shown
        assert shown.index("BPSK ★") < shown.index("QPSK") < shown.index("error floor")

    document = json.loads((tmp_path / "table.json").read_text())
    document["correlations"].pop()
    (tmp_path / "table.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="damaged"):
        vocdm.load(tmp_path / "table.json")


def test_a_file_of_format_1_opens():
    table = vocdm.load(DATA / "comparison-v1.json")
    assert table.best == ["SC"]
    assert table["OFDM"].link.amplifier == Amplifier(aclr_db=30)
    assert table["OFDM"].total_db == pytest.approx(table["OFDM"].snr_db + table["OFDM"].backoff_db)
    assert table.lead("SC", "OFDM").low > 0
    assert table["too full"].reason


def test_the_plot_is_best_first_and_never_empty(table):
    ax = vocdm.plot.comparison(table)
    names = [tick.get_text() for tick in ax.get_yticklabels()]
    assert names == [*table.best, "QPSK", "floor", "unfit", "empty"]
    assert [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "*"] == [
        table[name].total_db for name in table.best
    ]
    nobody = vocdm.compare({"a": []}, 0.1)
    assert nobody.best == []
    assert [text.get_text() for text in vocdm.plot.comparison(nobody).texts] == ["it has no option"]
    plt.close("all")
    with pytest.raises(ValueError, match="table must be a Comparison"):
        vocdm.plot.comparison({"a": BPSK})


def test_an_open_interval_ties_with_nobody():
    assert races.are_tied((5, 4.8, 5.2), (5.3, 5.1, 5.5))
    assert not races.are_tied((5, 4.8, 5.2), (25, -math.inf, math.inf))
    assert not races.are_tied((math.inf, 14, math.inf), (math.inf, 14, math.inf))


def test_a_clear_winners_own_total_is_measured_closely_on_request():
    link = vocdm.Link(vocdm.SC(4), vocdm.BEMChannel(1, 0), "bpsk")
    contestants = {"SC": link, "OFDM": link.replace(frame=vocdm.OFDM(4), constellation="16qam")}
    rough, close = (
        vocdm.compare(contestants, 0.01, rough_beyond_db=0.5, bound_best=flag, n_jobs=1)["SC"] for flag in (False, True)
    )
    assert close.high - close.total_db <= 0.2 < rough.high - rough.total_db


def test_a_lone_search_on_long_blocks_sends_enough_of_them_to_meet_rare_fades():
    sent = []

    def count(samples, rng):
        sent.append(len(samples))
        return samples

    link = vocdm.Link(vocdm.SC(1024), vocdm.AWGN(), "qpsk", receiver="one-tap", impairments=[count])
    assert link.required_snr(1e-3, within_db=1, n_jobs=1).snr_db == pytest.approx(9.8, abs=0.1)
    assert sum(sent) >= 1000
