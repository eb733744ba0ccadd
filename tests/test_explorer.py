"""The explorer in Chromium, against the library. Its page is assembled here, so no book is built."""

import csv
import io
import re
import shlex
import shutil
from urllib.parse import unquote

import numpy as np
import pytest
import yaml
from playwright.sync_api import expect, sync_playwright

import vocdm
from vocdm import AFDM, OCDM, OFDM, OTFS, SC, VOCDM, BEMChannel, Rotated
from vocdm.analysis.error_rates.intervals import bursty_estimate
from vocdm.companion.cli import main
from vocdm.companion.sources import ROOT
from vocdm.model.waveforms import shapes

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
SYMBOLS = ["bpsk", "qpsk", "8psk", "4pam", "16qam", "64qam"]
ALL_RIVALS = "add=otfs,ofdm,afdm,rotated"
PATIENCE_MS = 60_000
# The page's draws are not seeded. Among all the comparisons here, chance passes this in under one run of 10,000.
STANDARD_ERRORS = 5.5

pytestmark = [
    pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH"),
    pytest.mark.xdist_group("explorer"),
]


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    folder = shutil.copytree(ROOT / "book" / "_static" / "explorer", tmp_path_factory.mktemp("site") / "explorer")
    head = ['<!doctype html><meta charset="utf-8"><link rel="stylesheet" href="explorer.css">']
    head += [f'<script src="{script.name}"></script>' for script in sorted(folder.glob("*.js"))]
    body = re.findall(r"```\{raw\} html\n(.*?)```", (ROOT / "book" / "explorer.md").read_text("utf-8"), re.S)
    (folder / "explorer.html").write_text("\n".join(head + body), "utf-8")
    (folder / "other.html").write_text("\n".join(head), "utf-8")
    return (folder / "explorer.html").as_uri()


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def tab(browser, address):
    """The page at its defaults, opened from a folder. No script may fail in it, and no request may leave it."""
    faults = []
    with browser.new_context(offline=True) as context:
        tab = context.new_page()
        tab.on("pageerror", lambda error: faults.append(error.message))
        tab.on("request", lambda request: request.url.startswith(("file:", "blob:")) or faults.append(request.url))
        tab.goto(address)
        yield tab
    assert faults == []


def waveforms(M, N, channel):
    """Every waveform that the page offers, in its order and by the library's name."""
    K = M * N
    offered = [VOCDM(M, N), SC(K), OCDM(K), OTFS(M, N), OFDM(K), AFDM.for_channel(K, channel), Rotated(VOCDM(M, N))]
    return {str(waveform): waveform for waveform in offered}


def readings(tab, *names):
    return [tab.text_content(f"#value-{name}") for name in names]


def rows(tab, name):
    text = unquote(tab.get_attribute(f"#explorer-{name}-csv", "href").partition(",")[2])
    return list(csv.DictReader(io.StringIO(text)))


def run_until(tab, is_enough):
    tab.click("#explorer-run")
    wait_until(tab, is_enough)
    tab.evaluate("[document.getElementById('explorer-run')].find((run) => run.textContent === 'Stop')?.click()")


def wait_until(tab, condition):
    for _ in range(PATIENCE_MS // 200):
        if condition():
            return
        tab.wait_for_timeout(200)
    pytest.fail("the page did not get there")


def from_page(vectors):
    return np.array([np.array(vector["real"]) + 1j * np.array(vector["imag"]) for vector in vectors])


@pytest.mark.parametrize(("M", "N", "L", "Q"), [(2, 6, 1, 1), (4, 3, 2, 1), (3, 3, 1, 2), (1, 5, 0, 1), (2, 1, 1, 4)])
def test_modulators_and_effective_channels_are_the_librarys(tab, M, N, L, Q):
    found = tab.evaluate(
        """([query, L, Q]) => {
            const { fromQuery, contestants } = explorerSettings();
            return contestants(fromQuery(query).settings).map(({ name, waveform }) => {
                const trials = explorerTrials().errorTrials({ waveform, L, Q, symbols: "qpsk" });
                trials.count(10, () => true);
                return { name, U: explorerPaper().modulator(waveform, Q), ...trials.latest };
            });
        }""",
        [f"K={M * N}&M={M}&{ALL_RIVALS}", L, Q],
    )
    channel = BEMChannel(L, Q)
    expected = waveforms(M, N, channel)
    assert [each["name"] for each in found] == list(expected)
    for each, waveform in zip(found, expected.values(), strict=True):
        U = [[entry["re"] + 1j * entry["im"] for entry in row] for row in each["U"]]
        np.testing.assert_allclose(U, waveform.matrix(), atol=1e-12)
        (H,) = vocdm.effective_channel(waveform, channel, from_page([each["h"]]))
        np.testing.assert_allclose(from_page(each["H"]).T, H, atol=1e-12)


def decide(tab, y, H, symbols, noise_variance):
    """Return the points that the page's detector chooses."""
    labels = tab.evaluate(
        """([text, K, symbols, noiseVariance]) => {
            const detect = explorerDetector().detector(K, explorerPaper().constellation(symbols));
            const blocks = JSON.parse(text).map((block) => block.map(([real, imag]) => ({ real, imag })));
            return blocks.map(([y, ...H]) => [...detect(y, H, noiseVariance)]);
        }""",
        [as_json(np.concatenate([y[:, None], H.mT], axis=1)), H.shape[-1], symbols, noise_variance],
    )
    return vocdm.constellation(symbols).points[labels]


def as_json(vectors):
    return str(np.stack([vectors.real, vectors.imag], axis=-2).tolist())


@pytest.mark.parametrize(
    ("waveform", "L", "Q", "symbols", "snr_db"),
    [
        (VOCDM(2, 6), 1, 1, "qpsk", 0),
        (VOCDM(4, 3), 1, 1, "qpsk", 8),
        (VOCDM(4, 4), 2, 1, "qpsk", 4),
        (OCDM(16), 0, 0, "qpsk", -10),
        (VOCDM(4, 6), 1, 1, "qpsk", 8),
        (VOCDM(4, 8), 1, 1, "bpsk", 0),
        (Rotated(VOCDM(3, 3)), 1, 0, "4pam", 6),
        (VOCDM(2, 5), 1, 1, "8psk", 6),
        (SC(8), 0, 1, "16qam", 10),
        (VOCDM(4, 3), 1, 1, "16qam", 12),
        (OFDM(5), 1, 1, "64qam", 14),
    ],
    ids=str,
)
def test_ml_decisions_are_the_librarys_on_the_same_blocks(tab, rng, waveform, L, Q, symbols, snr_db):
    channel = BEMChannel(L, Q)
    variance = 10 ** (-snr_db / 10)
    H = vocdm.effective_channel(waveform, channel, channel.sample(150, rng))
    sent = rng.choice(vocdm.constellation(symbols).points, H.shape[:2])
    y = vocdm.add_noise(np.matvec(H, sent), variance, rng)
    expected = vocdm.detect_ml(y, H, symbols, variance)
    assert (expected != sent).any(axis=1).sum() > 30
    np.testing.assert_array_equal(decide(tab, y, H, symbols, variance), expected)


@pytest.mark.parametrize("symbols", ["bpsk", "8psk", "16qam"])
def test_ml_finds_the_least_distance_on_a_singular_channel(tab, rng, symbols):
    H = vocdm.add_noise(np.zeros((50, 3, 3)), 1, rng)
    H[:, :, 2] = H[:, :, 0]
    H[::2, :, 1] = 0
    y = vocdm.add_noise(np.zeros((50, 3)), 1, rng)
    candidates = vocdm.paper.all_blocks(vocdm.constellation(symbols).points, 3)
    least = np.linalg.norm(y[:, None] - candidates @ H.mT, axis=-1).min(axis=1)
    np.testing.assert_allclose(np.linalg.norm(y - np.matvec(H, decide(tab, y, H, symbols, 0.01)), axis=-1), least)


def test_intervals_are_the_librarys(tab):
    blocks = np.array([1, 1, 500, 500, 4000, 3_000_000, 200_000])
    block_errors = np.array([0, 1, 1, 2, 3950, 0, 1000])
    bit_errors = np.array([0, 24, 1, 13, 20_000, 0, 2100])
    squared_errors = np.array([0, 576, 1, 145, 120_000, 0, 6000])
    found = tab.evaluate(
        """(cases) => cases.map(([blocks, blockErrors, bitErrors, squaredErrors]) => (
            explorerStatistics().estimate({ blocks, blockErrors, bitErrors, squaredErrors }, 24)
        ))""",
        np.column_stack([blocks, block_errors, bit_errors, squared_errors]).tolist(),
    )
    expected = bursty_estimate(blocks, block_errors, bit_errors, squared_errors, 24)
    for ours, theirs in {"ber": "ber", "low": "ber_low", "high": "ber_high"}.items():
        np.testing.assert_allclose([each[ours] for each in found], expected[theirs], rtol=1e-6)


@pytest.mark.parametrize(("M", "N", "L", "Q", "symbols"), [(2, 6, 1, 1, "qpsk"), (2, 3, 2, 1, "16qam")])
def test_error_rates_and_papr_are_the_librarys_within_sampling_error(tab, address, M, N, L, Q, symbols):
    channel = BEMChannel(L, Q)
    expected = waveforms(M, N, channel)
    tab.goto(f"{address}?K={M * N}&M={M}&L={L}&Q={Q}&symbols={symbols}&{ALL_RIVALS}")

    def sharp_points():
        return [row for row in rows(tab, "ber") if int(row["block_errors"]) >= 500]

    run_until(tab, lambda: len(sharp_points()) >= 5 * len(expected))
    points = sharp_points()
    levels = rows(tab, "papr")
    quietly = {"n_jobs": 1, "progress": False}
    deviations = []
    for seed, (name, waveform) in enumerate(expected.items()):
        ours = [row for row in points if row["waveform"] == name]
        snr_db, ber, low, high = (column(ours, key) for key in ("snr_db", "ber", "ber_low", "ber_high"))
        curve = vocdm.simulate_ber(waveform, channel, symbols, snr_db, min_block_errors=2000, seed=seed, **quietly)
        deviations.extend((ber - curve.ber) / np.hypot((high - low) / 3.92, curve.standard_error))

        # Kolmogorov and Smirnov's test, at a level of 1e-6.
        ours = [row for row in levels if row["waveform"] == name]
        peaks = vocdm.simulate_papr(waveform, symbols, blocks=50_000, **quietly)
        theirs = np.interp(column(ours, "papr_db"), peaks.papr_db, peaks.ccdf)
        assert abs(column(ours, "ccdf") - theirs).max() < 2.7 * np.sqrt(1 / int(ours[0]["blocks"]) + 1 / peaks.blocks)

    # Together, the points show a bias that is too small for any one of them.
    assert np.abs(deviations).max() < STANDARD_ERRORS
    assert abs(sum(deviations)) / np.sqrt(len(deviations)) < STANDARD_ERRORS

    with tab.expect_download() as download:
        tab.click("#explorer-ber-csv")
    header, *lines = download.value.path().read_text().splitlines()
    assert header.split(",") == list(curve.columns())[:8]
    assert len(lines) == len(rows(tab, "ber"))


def column(table, name):
    return np.array([float(row[name]) for row in table])


def test_the_readings_are_the_librarys(tab, rng):
    for _ in range(60):
        K = int(rng.integers(2, 65))
        symbols = str(rng.choice(SYMBOLS))
        place, L, Q = (int(rng.integers(limit)) for limit in (len(shapes(K)), min(K, 8), 5))
        shown = tab.evaluate(
            """(settings) => {
                for (const [name, value] of settings) {
                    const control = document.getElementById(`explorer-${name}`);
                    control.value = value;
                    control.dispatchEvent(new Event("input", { bubbles: true }));
                }
                const all = (selector) => [...document.querySelectorAll(selector)];
                const readings = all("[id^=value-]").map((node) => [node.id.slice(6), node.textContent]);
                const key = all("#explorer-key li").map((item) => item.lastChild.textContent);
                return { ...Object.fromEntries(readings), key };
            }""",
            [["K", K], ["M", place], ["L", L], ["Q", Q], ["symbols", symbols]],
        )
        waveform = VOCDM(*shapes(K)[place])
        channel = BEMChannel(L, Q)
        diagonals = vocdm.occupied_diagonals(waveform, channel)
        key = [f"{offset}: {' '.join(map(str, paths))}".replace("-", "−") for offset, paths in diagonals.items()]
        assert shown["key"] == key
        assert [int(shown[name]) for name in ("M", "occupied", "rho")] == [waveform.M, len(diagonals), channel.rho]
        assert int(shown["collisions"]) == sum(len(paths) > 1 for paths in diagonals.values())
        assert ("is met" in shown["verdict"]) == (waveform.M > L and waveform.N > 2 * Q)
        assert float(shown["papr"]) == pytest.approx(vocdm.overall_papr(waveform, symbols), abs=6e-4)
        assert float(shown["bound"]) == pytest.approx(vocdm.papr_bound(waveform, symbols), abs=6e-3)


@pytest.mark.parametrize(
    ("K", "M", "L", "Q", "symbols", "detector"),
    [
        (12, 4, 1, 1, "qpsk", "ml"),
        (2, 2, 1, 4, "bpsk", "ml"),
        (7, 1, 0, 0, "8psk", "ml"),
        (12, 2, 2, 1, "64qam", "ml"),
        (64, 8, 7, 4, "16qam", "ep"),
    ],
)
def test_the_printed_commands_ask_for_the_same_settings(tab, address, capsys, K, M, L, Q, symbols, detector):
    tab.goto(f"{address}?K={K}&M={M}&L={L}&Q={Q}&symbols={symbols}&{ALL_RIVALS}")
    names = [name.lower() for name in waveforms(M, K // M, BEMChannel(L, Q))]
    shared = {"K": K, "Q": Q, "constellation": symbols}
    shared["waveforms"] = [re.sub(r"rotated (.*)", r"rotated(\1)", name) for name in names]
    for name, expected in {"ber": shared | {"L": L, "detector": detector}, "papr": shared}.items():
        program, *arguments = shlex.split(tab.text_content(f"#value-{name}-command"))
        assert program == "vocdm"
        assert main([*arguments, "--check"]) == 0
        settled = yaml.safe_load(capsys.readouterr().out)
        assert {key: settled[key] for key in expected} == expected


def test_past_the_limit_of_ml_the_panel_gives_the_command_and_the_papr_still_runs(tab, address):
    tab.goto(f"{address}?K=24")
    expect(tab.locator("#explorer-limit")).to_be_hidden()
    tab.press("#explorer-K", "ArrowRight")
    expect(tab.locator("#explorer-ber")).to_be_hidden()
    assert re.search(r"50 bits.*exact ML:\s+vocdm run diversity -p K 25", tab.inner_text("#explorer-limit"))
    tab.click("#explorer-run")
    expect(tab.locator("#explorer-status")).to_have_text("Finished.", timeout=PATIENCE_MS)
    assert {row["waveform"] for row in rows(tab, "papr")} == {"OCDM", "SC"}
    assert rows(tab, "ber") == []
    wait_until(tab, lambda: not tab.workers)


def test_a_new_setting_stops_the_old_work_and_so_does_the_button(tab):
    tab.click("#explorer-run")
    wait_until(tab, lambda: rows(tab, "ber"))
    old_workers = set(tab.workers)
    assert old_workers
    tab.press("#explorer-M", "ArrowRight")
    wait_until(tab, lambda: len(rows(tab, "ber")) > 3 and not old_workers & set(tab.workers))
    assert {row["waveform"] for row in rows(tab, "ber")} <= {"VOCDM(3,4)", "SC", "OCDM"}

    tab.click("#explorer-run")
    stopped = rows(tab, "ber")
    wait_until(tab, lambda: not tab.workers)
    assert rows(tab, "ber") == stopped
    tab.click("#explorer-run")
    assert column(rows(tab, "ber"), "blocks").sum() >= column(stopped, "blocks").sum()


def test_a_worker_that_fails_is_reported(tab):
    tab.evaluate("""() => {
        const broken = URL.createObjectURL(new Blob(["onmessage = () => dispatchEvent(null);"]));
        window.Worker = class extends Worker { constructor() { super(broken); } };
    }""")
    tab.click("#explorer-run")
    expect(tab.locator("#explorer-status")).to_contain_text("The simulation failed", timeout=PATIENCE_MS)
    expect(tab.locator("#explorer-run")).to_have_text("Run")


@pytest.mark.parametrize(
    ("query", "expected", "complaint"),
    [
        ("K=16&M=4&L=2&Q=0&symbols=16-QAM", "16 4 2 0 16qam", ""),
        ("K=9", "9 1 1 1 qpsk", ""),
        ("K=1000&M=4", "12 4 1 1 qpsk", "K must be a whole number from 2 to 64, not “1000”, so it is 12."),
        ("K=", "12 2 1 1 qpsk", "K must be"),
        ("M=5&Q=2", "12 2 1 2 qpsk", "M must be a divisor of K = 12"),
        ("K=4&L=4", "4 2 1 1 qpsk", "L must be a whole number from 0 to 3"),
        ("Q=-2", "12 2 1 1 qpsk", "Q must be"),
        ("Q=2.5", "12 2 1 1 qpsk", "Q must be"),
        ("symbols=<b>fsk</b>", "12 2 1 1 qpsk", "not “<b>fsk</b>”, so it is qpsk."),
        ("add=otfs,gfdm", "12 2 1 1 qpsk", "“gfdm” is left out"),
        ("N=3", "12 2 1 1 qpsk", "“N” is ignored"),
    ],
)
def test_the_address_sets_the_controls_and_a_bad_value_falls_back(tab, address, query, expected, complaint):
    tab.goto(f"{address}?{query}")
    assert [*readings(tab, *"KMLQ"), tab.input_value("#explorer-symbols")] == expected.split()
    message = tab.text_content("#explorer-message")
    assert complaint in message
    assert bool(message) == bool(complaint)


def test_going_back_restores_both_the_controls_and_the_readings(tab, address):
    tab.fill("#explorer-Q", "3")
    tab.check("#explorer-afdm")
    assert tab.evaluate("location.search") == "?K=12&M=2&L=1&Q=3&symbols=qpsk&add=afdm"
    tab.goto(address.replace("explorer.html", "other.html"))
    tab.go_back()
    assert tab.input_value("#explorer-Q") == "3"
    assert tab.is_checked("#explorer-afdm")
    assert readings(tab, "Q", "rho") == ["3", "14"]


def test_it_works_by_keyboard(tab):
    tab.focus("#explorer-K")
    sliders = ["ArrowRight"] * 4 + ["Tab", "ArrowRight", "Tab", "ArrowRight", "Tab", "ArrowLeft"]
    for key in [*sliders, "Tab", "ArrowUp", "Tab", "Space", *["Tab"] * 4, "Enter"]:
        tab.keyboard.press(key)
    assert tab.evaluate("location.search") == "?K=16&M=4&L=2&Q=0&symbols=bpsk&add=otfs"
    assert readings(tab, *"KMNLQ") == ["16", "4", "4", "2", "0"]
    expect(tab.locator("#explorer-status")).to_have_text("Running.")
