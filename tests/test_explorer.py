"""The explorer in Chromium, against the library. Its page is assembled here, so no book is built."""

import re
import shutil

import pytest
from playwright.sync_api import sync_playwright

import vocdm
from vocdm.companion.sources import ROOT
from vocdm.model.waveforms import shapes

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]

pytestmark = [
    pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH"),
    pytest.mark.xdist_group("explorer"),
]


@pytest.fixture(scope="module")
def html(tmp_path_factory):
    folder = tmp_path_factory.mktemp("explorer")
    (form,) = re.findall(r"```\{raw\} html\n(.*?)```", (ROOT / "book" / "explorer.md").read_text("utf-8"), re.S)
    shutil.copy(ROOT / "book" / "_static" / "explorer.js", folder)
    (folder / "explorer.html").write_text(f'<meta charset="utf-8"><script src="explorer.js"></script>{form}', "utf-8")
    return folder


@pytest.fixture
def tab():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE).new_page()


def test_the_explorer_agrees_with_the_library(html, tab, rng):
    tab.goto((html / "explorer.html").as_uri())
    for _ in range(150):
        K, symbols = int(rng.integers(2, 65)), str(rng.choice(["bpsk", "qpsk", "8psk", "4pam", "16qam", "64qam"]))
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
        waveform, channel = vocdm.VOCDM(*shapes(K)[place]), vocdm.BEMChannel(L, Q)
        diagonals = vocdm.occupied_diagonals(waveform, channel)
        collisions = sum(len(paths) > 1 for paths in diagonals.values())
        assert shown["key"] == [
            f"{offset}: {' '.join(map(str, paths))}".replace("-", "−") for offset, paths in diagonals.items()
        ]
        assert [int(shown[name]) for name in ("M", "occupied", "rho", "collisions")] == [
            waveform.M,
            len(diagonals),
            channel.rho,
            collisions,
        ]
        assert ("is met" in shown["verdict"]) == (waveform.M > L and waveform.N > 2 * Q)
        assert float(shown["papr"]) == pytest.approx(vocdm.overall_papr(waveform, symbols), abs=6e-4)
        assert float(shown["bound"]) == pytest.approx(vocdm.papr_bound(waveform, symbols), abs=6e-3)


def test_the_explorer_works_by_keyboard(html, tab):
    tab.goto((html / "explorer.html").as_uri())
    tab.focus("#explorer-K")
    for key in ["ArrowRight"] * 4 + ["Tab", "ArrowRight", "Tab", "ArrowRight", "Tab", "ArrowLeft"]:
        tab.keyboard.press(key)
    assert [tab.text_content(f"#value-{name}") for name in "KMNLQ"] == ["16", "4", "4", "2", "0"]
