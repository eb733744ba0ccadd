"""Time one Web Worker of the explorer against the library on one core. It needs Chromium on the PATH."""

import shutil
from functools import partial

from bench import least_seconds, row, simulate, table
from playwright.sync_api import sync_playwright

from vocdm import VOCDM
from vocdm.companion.sources import ROOT

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
SNR_DB = 16
BLOCKS = 1_000_000

# The worker gets its turns as it does on the page, so the messages are timed too.
BLOCKS_A_SECOND = """async (snrDb) => {
    window.worker ??= explorerSimulation().newWorker();
    const link = { waveform: { family: "VOCDM", M: 2, N: 6 }, L: 1, Q: 1, symbols: "qpsk" };
    const start = performance.now();
    let blocks = 0;
    while (performance.now() < start + 500) {
        worker.postMessage({ link, snrDb });
        const { data } = await new Promise((resolve) => { worker.onmessage = resolve; });
        blocks += data.blocks;
    }
    return (1000 * blocks) / (performance.now() - start);
}"""


def main() -> None:
    if not CHROMIUM:
        print("\nThe explorer is left out: it needs Chromium on the PATH.")
        return
    library_run = partial(simulate, VOCDM(2, 6), "qpsk", SNR_DB, "ml", BLOCKS)
    worker = library = 0.0
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)
        tab = browser.new_page()
        for script in (ROOT / "book" / "_static" / "explorer").glob("*.js"):
            tab.add_script_tag(path=script)
        for _ in range(6):  # in turns, so that both meet the same load on a shared machine
            worker = max(worker, tab.evaluate(BLOCKS_A_SECOND, SNR_DB))
            library = max(library, BLOCKS / least_seconds(library_run, 1))
        table(f"blocks a second at K = 12, QPSK and {SNR_DB} dB", "one Web Worker", "the library on one core", "ratio")
        row(f"Chromium {browser.version}", f"{round(worker, -3):,.0f}", f"{round(library, -4):,.0f}", library / worker)


if __name__ == "__main__":
    main()
