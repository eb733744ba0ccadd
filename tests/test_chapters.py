"""What the notebooks show a reader, with changed parameters and in a live kernel."""

import ast
import csv
import json
import re
import shlex
from itertools import pairwise

import nbformat
import numpy as np
import pytest
from cells import FEW, code_cells, run, tags
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager
from nbclient import NotebookClient
from reference import fourier

import vocdm
from vocdm.companion.building.markup import as_chapter
from vocdm.companion.chapter import Chapter, ConclusionError
from vocdm.companion.cli import _read
from vocdm.companion.parameters.settings import Settings
from vocdm.companion.sources import NOTEBOOKS, ROOT, notebook_path
from vocdm.presentation.names import names

CASES = {
    "odd K, no delay": {"K": 7, "L": 0, "delay_spread": 0, "constellation": "bpsk", "roll_off": 0},
    "no Doppler, 16-QAM": {"K": 3, "Q": 0, "speed_kmh": 0, "constellation": "16-QAM", "delay_profile": "exponential"},
    "K below rho": {"K": 4, "doppler_profile": "jakes", "snr_db": 60, "enumeration_budget": 0, "samples": 0},
}

BER = ["waveform", "snr_db", "ber", "ber_low", "ber_high", "blocks", "bit_errors", "block_errors"]
CCDF = ["waveform", "papr_db", "ccdf"]
RANKING = ["waveform", "BER, paper's model", "BER, this link", "matched-filter bound", "back-off (dB)"]
# Readers' scripts rely on these columns. New ones go at the end.
PINNED = {
    "diversity": dict.fromkeys(["ber", "ber_shapes", "ber_rivals"], BER),
    "exact_diversity": {"ber_deep": BER},
    "papr": dict.fromkeys(["ccdf", "ccdf_oversampled", "ccdf_filtered"], CCDF)
    | {"table_1": ["symbols", "N", "VOCDM", "by search", "OTFS", "printed"]},
    "lmmse": dict.fromkeys(["ber_detectors", "ber_long"], (*BER, "receiver", "detector")),
    "physical": {"ber_doppler": ["cycles", *BER], "ber_physical": [*BER, "receiver"]},
    "coded": {"bler": ["frame", "snr_db", "bler", "bler_low", "bler_high", "frames", "frame_errors", "receiver"]},
    "choosing": {"ranking": [*RANKING, "BER, same amplifier"]},
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("notebook", NOTEBOOKS)
def test_a_rerun_shows_facts_and_no_conclusion(notebook, case, tmp_path):
    namespace, said = run(notebook_path(notebook), tmp_path, FEW | CASES[case])
    facts = re.sub(r'<span class="quoted">.*\*\*<br>|```python[^`]*```', "", said)
    assert not re.search(r"K = (12|400)\b|\(2,6\)|rebuilt|\bnan\b|\binf\b|np\.|conclusion|object at", facts)
    assert said.count("Parameters in force") == 1
    assert not namespace["page"]._departures(), "its own cells would withhold its conclusions; see Outline.fixed"
    for link in re.findall(r'href="(results/.*?)"', said):
        assert len((tmp_path / link).read_bytes()) > 5
    for name, columns in PINNED.get(notebook, {}).items():
        headings = next(csv.reader((tmp_path / "results" / f"{name}.csv").read_text("utf-8-sig").splitlines()))
        assert headings[: len(columns)] == list(columns)
    summary = json.loads((tmp_path / "results" / f"{notebook}.summary.json").read_text())
    assert {claim["verdict"] for claim in summary["claims"] if "Fig." in claim["place"]} <= {"not tested"}
    assert "not reproduced" not in {claim["verdict"] for claim in summary["claims"]} and not summary["findings"]

    if case == "K below rho":  # each visible cell alone, pasted under the parameters that the page lists
        _, _, *working = (c.source for c in code_cells(notebook_path(notebook)) if "remove-input" not in tags(c))
        listed = re.search(r"```python([^`]*)```", said)[1]
        kept = f"running['checkpoint'] = {str(tmp_path / 'results' / 'checkpoints')!r}" * ("running = " in listed)
        for cell in working:
            exec("\n".join([listed, kept, cell]), {})


@pytest.mark.parametrize("notebook", NOTEBOOKS)
def test_the_quick_profile_runs_as_written_although_it_leaves_cases_out(notebook, tmp_path):
    namespace, _ = run(notebook_path(notebook), tmp_path, {"profile": "quick", "n_jobs": 1})
    assert namespace["page"].is_as_written


@pytest.mark.parametrize("notebook", NOTEBOOKS)
def test_visible_cells_use_public_names(notebook):
    for cell in (cell for cell in code_cells(notebook_path(notebook)) if "parameters" not in tags(cell)):
        is_visible = "remove-input" not in tags(cell)
        assert is_visible != cell.metadata.get("jupyter", {}).get("source_hidden", False)
        for node in ast.walk(ast.parse(cell.source)) if is_visible else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert re.fullmatch(
                    r"import (vocdm|numpy as np|matplotlib\.pyplot as plt)|from vocdm import paper", ast.unparse(node)
                )
            if isinstance(node, ast.Attribute):
                assert node.attr in [*vocdm.__all__, "plot"] or ast.unparse(node.value) != "vocdm"
                assert not re.match("_[^_]", node.attr)


def test_a_constellation_stays_the_name_that_the_reader_wrote(tmp_path):
    namespace, said = run(notebook_path("diversity"), tmp_path, FEW | {"K": 4, "constellation": "4-QAM"})
    assert namespace["constellation"] == "qpsk" and re.search("constellation = .qpsk.", said)


def test_the_coded_chapters_first_message_arrives(capsys):
    exec(next(c.source for c in code_cells(notebook_path("coded")) if "LDPC(" in c.source), {"np": np, "vocdm": vocdm})
    before, after = map(int, re.findall(r"\d+", capsys.readouterr().out))
    assert before > 30 and after == 0


@pytest.mark.parametrize("notebook", NOTEBOOKS)
def test_jupyter_sees_no_myst(notebook):
    cells = nbformat.read(notebook_path(notebook), 4).cells
    assert not re.search(r"```\{|\{\w+\}`|:::|\$\$ \(|^\(.*\)=", "\n".join(c.source for c in cells), re.MULTILINE)


def test_the_book_numbers_equations_and_a_lone_page_drops_its_links():
    text = (
        '$$\nx\n$$\n\nSee [limits](../book/limits.md), [Peak power](papr.ipynb) and [Li](https://example.org "li2021").'
    )
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell(text)])
    whole, alone = (as_chapter("papr", notebook, whole_book=flag).cells[0].source for flag in (True, False))
    assert whole == "$$\nx\n$$ (papr-1)\n\nSee [limits](limits.md), [Peak power](papr.ipynb) and Li {cite}`li2021`."
    assert alone.endswith("See limits, Peak power and Li {cite}`li2021`.")


def test_edits_in_a_live_kernel_mislabel_nothing(tmp_path):
    notebook = nbformat.read(notebook_path("diversity"), 4)
    sources = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    setup, simulation = (next(i for i, s in enumerate(sources) if text in s) for text in ("Chapter(", "simulate_ber("))
    short = "curves.append(vocdm.simulate_ber(vocdm.Rotated(vocdm.SC(16)), channel, 'qpsk', [4, 8], n_jobs=1))"
    stages = [
        [*sources[:setup], "profile, n_jobs, max_blocks, snr_db = 'quick', 1, 500, [10, 12]", *sources[setup:]],
        ["K = 16", *sources[simulation + 1 :]],  # the curves are still those of K = 12
        sources[setup:],
        [short, *sources[simulation + 1 :]],
    ]
    notebook.cells = [nbformat.v4.new_code_cell(source) for stage in stages for source in stage]
    kernel = KernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    NotebookClient(notebook, km=kernel, resources={"metadata": {"path": tmp_path}}).execute(cleanup_kc=True)
    said = ["".join(o.get("data", {}).get("text/markdown", "") for o in cell.outputs) for cell in notebook.cells]
    first, stale, fresh, longer = ("\n".join(said[a:b]) for a, b in pairwise(np.cumsum([0, *map(len, stages)])))

    def sizes(text):
        return set(re.findall(r"K = (\d+);", text))

    assert "Fig. 1(a), rebuilt" in first and "Fig. 1(a), rebuilt" in stale and "rebuilt" not in fresh + longer
    assert [sizes(text) for text in (first, stale, fresh, longer)] == [{"12"}, {"12"}, {"16"}, {"16"}]
    assert "| VOCDM(2,6) | 12 |" in stale and "| VOCDM(2,8) | 12 |" in fresh and "| VOCDM(2,6)" not in fresh
    assert "| rotated SC | 8 |" in longer


def test_a_conclusion_needs_the_defaults_and_the_evidence(tmp_path):
    namespace, _ = run(notebook_path("system_model"), tmp_path, {"seed": 3}, lambda cell: [cell, "print(np.pi)"])
    page = namespace["page"]
    assert page.is_as_written
    page.conclude("So it is.", holds=False, headline="Big news.")
    assert not page._findings
    page.tabulate("mine", [{"a": 1}], "", vocdm.BEMChannel(1, 2))
    assert not page.is_as_written
    page.tabulate("mine", [{"a": 1}], "", vocdm.BEMChannel(1, 1))
    assert page.is_as_written
    namespace["shapes"].pop()
    assert not page.is_as_written
    assert not run(notebook_path("system_model"), tmp_path, {"L": 2})[0]["page"].is_as_written


def test_a_drawn_figure_stores_its_results_once_and_a_rerun_replaces_them(tmp_path):
    def draw(K):
        page = Chapter("system_model", {"output_dir": tmp_path}, "1.3")
        curves = [vocdm.simulate_ber(w(K), vocdm.AWGN(), "qpsk", [0, 2], n_jobs=1) for w in (vocdm.SC, vocdm.OCDM)]
        page.caption("rates", vocdm.plot.ber(curves), "Two curves.", curves)
        page.tabulate("last", [{"BER": curve} for curve in curves], "Their ends.")
        return curves

    draw(6)
    curves = draw(4)
    files = sorted((tmp_path / "system_model-results").iterdir())
    assert [file.name for file in files] == ["rates.01.SC.json", "rates.02.OCDM.json"]
    assert [vocdm.BerCurve.load(file).waveform.K for file in files] == [4, 4]
    rows = list(csv.DictReader((tmp_path / "rates.csv").read_text("utf-8-sig").splitlines()))
    assert list(rows[0]) == list(curves[0].columns())
    assert [float(row["ber"]) for row in rows] == [*curves[0].ber, *curves[1].ber]


def test_a_false_conclusion_fails_the_default_build(tmp_path):
    page = run(notebook_path("system_model"), tmp_path, {})[0]["page"]
    with pytest.raises(ConclusionError, match="Big news"):
        page.conclude("So it is.", holds=False, headline="Big news.")


def test_a_readers_own_parts_are_parameters(tmp_path):
    def slicer(y, H, constellation, noise_variance):
        return constellation.points[constellation.nearest(y)]

    own = {
        "K": 4,
        "waveforms": [vocdm.MatrixWaveform(fourier(4), "mine"), "ocdm"],
        "constellation": [1, 1j, -1, 0.2 - 2j],
        "detector": slicer,
        "channel": vocdm.AWGN(),
        "delay_profile": [1, 0],
    }
    namespace, said = run(notebook_path("diversity"), tmp_path, FEW | own)
    assert [str(curve.waveform) for curve in namespace["curves"]] == ["mine", "OCDM"]
    assert re.search("K = 4; .*AWGN.*; slicer", said) and "only its notebook repeats it" in said
    assert all(curve.ber[0] > 0.05 and curve.ber[-1] == 0 for curve in namespace["curves"])


def ranking(folder):
    with (folder / "results" / "ranking.csv").open(encoding="utf-8-sig") as file:
        return {row["waveform"]: row for row in csv.DictReader(file)}


def test_a_slow_link_gets_single_carrier(tmp_path):
    link = {"K": 6, "speed_kmh": 3, "paths": str(ROOT / "examples" / "paths.csv"), "within_db": 1}
    _, said = run(notebook_path("choosing"), tmp_path, FEW | link)
    assert "take SC**" in said
    assert {"SC", "AFDM", "OTFS(2,3)", "rotated OTFS(2,3)"} <= ranking(tmp_path).keys()


def test_a_payload_brings_cp_ofdm_into_the_ranking(tmp_path):
    link = {"K": 32, "bandwidth": "480 kHz", "payload": 64, "frame_blocks": 2, "pilots": 0.125, "rivals": "ofdm"}
    _, said = run(notebook_path("choosing"), tmp_path, FEW | link | {"shapes": "sc"})
    assert "For a BLER of 0.1 on this link, take" in said
    assert {name.partition(",")[0] for name in ranking(tmp_path)} >= {"2 x OFDM(32)", "4 x OFDM(16)"}


def test_each_ofdm_spacing_has_5gs_prefix(tmp_path):
    link = {"K": 128, "bandwidth": "1.92 MHz", "delay_spread": 0, "payload": 128, "shapes": "sc", "rivals": "sc"}
    run(notebook_path("choosing"), tmp_path, FEW | link)
    rows = ranking(tmp_path)
    assert [rows[name]["prefix"] for name in ("SC(128)", "2 x OFDM(64)", "4 x OFDM(32)")] == ["0", "4", "2"]


def test_real_symbols_meet_their_usual_low_peak_rival(tmp_path):
    _, said = run(notebook_path("choosing"), tmp_path, FEW | {"K": 8, "constellation": "bpsk"})
    backoffs = {name: float(row["back-off (dB)"]) for name, row in ranking(tmp_path).items()}
    assert backoffs.pop("rotated SC, step π/2") < min(backoffs.values()) - 1
    assert f"vocdm.Rotated(vocdm.SC(8), [0.0, {np.pi / 2}," in said
    own = Settings("choosing", {"constellation": "bpsk", "rivals": "rotated(sc),auto"}).rivals[0]
    assert own.phases[1] == 0.1
    assert "rotated SC" not in map(str, Settings("choosing", {}).rivals)


def test_two_chirp_rates_are_named_by_their_rates():
    class Chirped(vocdm.Waveform):
        def __init__(self, K, rate):
            self.K = K
            self.rate = rate

        def modulate(self, s):
            return s * np.exp(1j * self.rate * np.arange(self.K) ** 2)

        def demodulate(self, r):
            return r * np.exp(-1j * self.rate * np.arange(self.K) ** 2)

    assert names([Chirped(4, 0.1), Chirped(4, 0.25)]) == ["Chirped, rate = 0.1", "Chirped, rate = 0.25"]
    turned = [vocdm.Rotated(vocdm.AFDM(4, c1, 0)) for c1 in (0.125, 0.375)]
    assert names(turned) == ["rotated AFDM, c1 = 0.125", "rotated AFDM, c1 = 0.375"]


def test_candidates_that_cannot_meet_the_leakage_limit_keep_their_rows(tmp_path):
    _, said = run(notebook_path("choosing"), tmp_path, FEW | {"K": 2, "aclr_db": 400})
    rows = ranking(tmp_path)
    assert "No candidate reaches" in said and {"SC", "OCDM", "AFDM"} <= rows.keys()
    assert all("no back-off is enough" in row["reason"] for row in rows.values())


def test_a_satellite_link_backs_off_until_the_distortion_allows_its_error_rate(tmp_path):
    link = {"carrier_frequency": 2e9, "speed_kmh": "7.5 km/s", "bandwidth": 960e3, "paths": "TDL-D"}
    link |= {"rms_delay_spread": 30e-9, "K": 16, "constellation": "16qam", "detector": "lmmse", "aclr_db": 20}
    namespace, said = run(notebook_path("choosing"), tmp_path, FEW | link | {"shapes": "vocdm(2,8)", "rivals": "afdm"})
    row = namespace["table"]["VOCDM(2,8)"]
    at_the_limit = row.link.replace(amplifier=vocdm.Amplifier(aclr_db=20))
    assert at_the_limit.simulate(60, n_jobs=1).ber[0] > 5e-3
    assert row.link.simulate(row.snr_db, n_jobs=1).ber[0] < 3e-3
    assert list(namespace["table"]) == ["VOCDM(2,8)", "AFDM"] and "common Doppler shift" in said


def test_a_second_antenna_lowers_the_total_and_has_no_bound(tmp_path):
    def single_carrier(antennas):
        run(notebook_path("choosing"), tmp_path, FEW | {"K": 4, "shapes": "sc", "rivals": "sc", "antennas": antennas})
        return ranking(tmp_path)["SC"]

    one, two = single_carrier(1), single_carrier(2)
    assert float(two["same amplifier (dB)"]) < float(one["same amplifier (dB)"]) - 4
    assert one["matched-filter bound"] and not two["matched-filter bound"]


@pytest.mark.parametrize("samples", [0, 1, 2])
def test_the_links_paths_change_smoothly_where_the_papers_l_jumps(samples):
    def bound(delay):
        settings = Settings("choosing", {"delay_spread": max(delay, 0) / 180e3})
        channel = vocdm.TDLChannel(*np.transpose(settings.paths), max_doppler=1800, sampling_rate=180e3, K=12)
        return vocdm.ber_lower_bound(vocdm.VOCDM(4, 3), channel, "qpsk", 18)[0]

    assert bound(samples - 1e-3) == pytest.approx(bound(samples + 1e-3), rel=0.02)
    assert bound(samples + 0.7) < 0.9 * bound(samples)


@pytest.mark.parametrize("notebook", ["papr", "physical"])
def test_awkward_file_names_and_two_rotations_get_through_a_chapter(notebook, tmp_path):
    np.save(file := tmp_path / "_U;$M_$N.npy", fourier(4))
    turned = [vocdm.Rotated(vocdm.SC(4), step * np.arange(4)) for step in (0.1, 0.3)]
    run(notebook_path(notebook), tmp_path, FEW | {"K": 4, "waveforms": [*turned, str(file)]})
    table = (tmp_path / "results" / ("ccdf.csv" if notebook == "papr" else "ber_doppler.csv")).read_text("utf-8-sig")
    assert all(name in table for name in ("rotated SC, step 0.3", file.name))


def test_the_rerun_command_repeats_a_file_name_with_a_semicolon(tmp_path, monkeypatch):
    np.save(tmp_path / "a;b.npy", fourier(4))
    _, said = run(notebook_path("diversity"), tmp_path, FEW | {"K": 4, "waveforms": ["sc", "a;b.npy"]})
    monkeypatch.chdir(tmp_path / "results")
    _, (settings,) = _read(shlex.split(re.search("vocdm (run .*)", said)[1]))
    assert [str(waveform) for waveform in settings.waveforms] == ["SC", "a;b.npy"]


def test_paths_given_as_pairs_in_json_reach_the_notebook(tmp_path):
    (tmp_path / "p.json").write_text('{"paths": [[0, 0], [1e-6, -3]], "K": 2}')
    _, (settings,) = _read(["run", "choosing", "-f", str(tmp_path / "p.json")])
    namespace, _ = run(notebook_path("choosing"), tmp_path, settings.given | FEW | {"output_dir": "results"})
    assert namespace["channel"].longest_delay == 1e-6


@pytest.mark.parametrize("K", [7, 11])
def test_a_prime_block_keeps_ocdm_and_draws_single_carrier_once(K):
    listed = names(Settings("diversity", {"K": K}).waveforms)
    assert {"SC", "OCDM"} <= set(listed) and f"OTFS({K},1)" not in listed
