"""A verdict must follow the evidence, in both directions."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cells import FEW, run

import vocdm
from vocdm import VOCDM, BEMChannel
from vocdm.companion.claims import diversity, exact_diversity, papr, system_model
from vocdm.companion.claims.diversity import covariance_root
from vocdm.companion.claims.exact_diversity import Diversity
from vocdm.companion.claims.verdicts import Verdict
from vocdm.companion.sources import notebook_path
from vocdm.companion.survey import local_slopes
from vocdm.presentation import ber_tables, spectra_tables

CHANNEL = BEMChannel(1, 1)


def verdict(claim, *evidence, at_the_papers_settings=True):
    return claim.judge(at_the_papers_settings, *evidence)["verdict"]


def power_law(level, order=4, error=0.02):
    snr_db = np.arange(0.0, 25, 2)
    ber = level * 10 ** (-order * snr_db / 10)
    blank = vocdm.simulate_ber(VOCDM(1, 2), BEMChannel(0, 0), "bpsk", snr_db, max_blocks=1, n_jobs=1)
    spread = {"ber_low": ber * (1 - 2 * error), "ber_high": ber * (1 + 2 * error), "standard_error": ber * error}
    return replace(blank, ber=ber, block_errors=np.ones(len(ber), int), **spread)


@pytest.mark.parametrize(
    ("level", "expected"), [(0.5, "reproduced"), (0.99, "undecided at this sample size"), (2, "not reproduced")]
)
def test_comparisons(level, expected):
    curves = {"VOCDM(2,6)": power_law(0.1), "VOCDM(4,3)": power_law(level), "OTFS(2,6)": power_law(1)}
    assert verdict(diversity.better_than_otfs, curves) == expected
    assert verdict(diversity.better_than_otfs, curves, at_the_papers_settings=False) == "not tested"
    assert verdict(diversity.best_otfs, curves) == "not tested"


@pytest.mark.parametrize(
    ("orders", "expected"),
    [((2, 4, 6, 6), "reproduced"), ((2, 4, 6, 4), "holds with a qualification"), ((0.5, 1, 1, 1), "not reproduced")],
)
def test_slopes(orders, expected):
    curves = {name: power_law(1, order) for name, order in zip(diversity.PRINTED_BOUNDS, orders, strict=True)}
    assert local_slopes(curves["OCDM"])[:, 1] == pytest.approx(orders[1])
    assert verdict(diversity.slopes_near_bounds, curves) == expected


def test_a_bound_alone_does_not_prove_full_diversity():
    afdm = vocdm.AFDM.for_channel(6, CHANNEL)
    spectrum = vocdm.diversity_spectrum(afdm, CHANNEL, "bpsk")
    cases = [(6, spectrum), (6, None), (5, None)]
    verdicts = [
        verdict(exact_diversity.afdm_is_full, {"AFDM": Diversity(afdm, order, {}, proof)}, CHANNEL)
        for order, proof in cases
    ]
    assert verdicts == ["reproduced", "undecided at this sample size", "not reproduced"]


def test_numerical_checks_can_fail():
    assert [verdict(system_model.closed_form, misfit) for misfit in (1e-15, 1e-6)] == ["reproduced", "not reproduced"]
    assert [verdict(papr.table_1, {("bpsk", 3): (value, 3)}) for value in (2.333, 2.34)] == [
        "reproduced",
        "not reproduced",
    ]
    paprs = [1, 2, 3, 2.5], [1, 3, 3, 2], [4, 3, 2, 1]
    trends = [verdict(papr.falls_with_n, np.arange(1, 5), np.array(values)) for values in paprs]
    assert trends == ["reproduced", "holds with a qualification", "not reproduced"]


@pytest.mark.parametrize(
    ("rival", "expected"),
    [
        ((11, 1), "reproduced"),
        ((9, 1), "not reproduced"),
        ((10, 1), "undecided at this sample size"),
        ((8, 1.8), "holds with a qualification"),
    ],
)
def test_papr_tails_that_cross_qualify_the_claim(rival, expected):
    def ccdf(start, db_a_decade):
        levels = np.arange(2000) / 100
        exceedances = (1e6 * 10 ** np.minimum((start - levels) / db_a_decade, 0)).astype(int)
        return vocdm.PaprCcdf(VOCDM(1, 1), 1, 10**6, levels, exceedances)

    rivals = dict.fromkeys(["OTFS(100,4)", "OTFS(4,100)", "OCDM", "OFDM", "AFDM"], ccdf(*rival))
    assert (
        verdict(papr.lowest_of_all, rivals | dict.fromkeys(["VOCDM(100,4)", "VOCDM(4,100)"], ccdf(10, 1))) == expected
    )


def test_a_tie_with_otfs_is_no_mark_against_the_paper():
    sizes, a = np.arange(1, 5), vocdm.constellation("16qam").peak_energy
    ours = np.array([vocdm.overall_papr(VOCDM(1, N), "16qam") for N in sizes])
    assert ours[1] == pytest.approx(2 * a)
    assert [verdict(papr.below_otfs, sizes, scale * ours, a * sizes, a) for scale in (1, 1.01)] == [
        "reproduced",
        "not reproduced",
    ]


def test_the_claim_on_the_covariance_fails_for_draws_that_lack_it():
    class Transposed(BEMChannel):
        def sample(self, n, rng=None):
            return super().sample(n, rng).conj()

    assert covariance_root.rule()[0] == Verdict.REPRODUCED
    assert covariance_root.rule(Transposed(1, 0, [[1, 0.5j], [-0.5j, 1]]))[0] == Verdict.NOT_REPRODUCED


@pytest.mark.parametrize(
    ("level", "expected"), [(0.5, "SC has"), (0.99, "OCDM and SC tie for"), (2, "OCDM has")], ids=str
)
def test_a_caption_names_the_lowest_curves(level, expected):
    curves = [power_law(1), replace(power_law(level), waveform=vocdm.SC(2))]
    assert ber_tables.lowest(curves) == f"At 24 dB, {expected} the lowest bit error rate."


def test_a_lead_is_in_db_and_unknown_where_a_curve_falls_short():
    curves = {"ours": power_law(0.1), "theirs": power_law(1), "flat": power_law(1, order=0.5)}
    leads = ber_tables.leads(curves, "ours", 1e-4)
    assert leads["theirs"].low < leads["theirs"].snr_db == pytest.approx(10 / 4)
    assert np.isnan(leads["flat"]).all()


def test_a_caption_names_the_shapes_whose_data_reach_the_bound():
    counts = {"A": {2: 1, 4: 3}, "B": {2: 3, 4: 1}}
    endings = [spectra_tables.at_bound(counts, bounds).partition("for ")[2] for bounds in ([4, 4], [4, 2], [6, 6])]
    assert endings == ["A only.", "A and B.", "none of these."]


def test_no_tabulated_papr_passes_its_proved_maximum(tmp_path):
    levels = run(notebook_path("papr"), tmp_path, FEW | {"K": 16})[0]["levels"]
    excess = [row["symbol rate (dB)"] - 10 * np.log10(vocdm.papr_bound(w, s)) for (s, w), row in levels.items()]
    assert max(excess) == pytest.approx(0, abs=1e-9)


def test_a_statement_links_to_the_last_result_shown_or_to_the_one_that_it_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = run(notebook_path("system_model"), tmp_path, {})[0]["page"]
    page.conclude("", holds=True, headline="After a figure.")
    page.tabulate("my_rows", [{"a": 1}], "A table.")
    page.conclude("", holds=True, advice=[("a link", "a pick", "After a table.")])
    page.conclude("", holds=True, headline="By name.", see="chirps")
    page.finish()
    evidence = json.loads((tmp_path / "results" / "system_model.summary.json").read_text())["evidence"]
    assert list(evidence.values())[-3:] == ["figure-bounds", "table-my-rows", "figure-chirps"]


@pytest.mark.parametrize("version", [1, 2])
def test_a_summary_keeps_every_field_of_the_released_ones(version, tmp_path):
    released = json.loads((Path(__file__).parent / "data" / f"summary-v{version}.json").read_text())
    run(notebook_path("diversity"), tmp_path, FEW | {"K": 4})
    today = json.loads((tmp_path / "results" / "diversity.summary.json").read_text())
    assert released["version"] == version <= today["version"]
    assert {key: type(value) for key, value in released.items()} == {key: type(today[key]) for key in released}
    assert released["claims"][0].keys() <= today["claims"][0].keys()
