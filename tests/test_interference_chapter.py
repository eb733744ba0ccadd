"""The blanking receivers of the chapter on interference, and its verdicts."""

import numpy as np
import pytest
from cells import code_cells

import vocdm
from vocdm.companion.claims import introduction
from vocdm.companion.sources import notebook_path

K = 128


@pytest.fixture(scope="module")
def chapter():
    source = next(cell.source for cell in code_cells(notebook_path("interference")) if "def options" in cell.source)
    namespace = {"np": np, "large_K": K, "burst_samples": 8}
    exec(source[: source.index("def options")], namespace)
    return namespace


def test_a_tone_between_two_subcarriers_is_removed(chapter):
    tones = vocdm.Tone(0)(np.zeros((50, K)), 0)
    assert np.mean(abs(chapter["without_tone"](tones)) ** 2) < 2e-3


def test_just_the_burst_is_blanked_even_where_it_wraps(chapter):
    bursts = vocdm.Burst(0, 8)(np.zeros((200, K)), 0)
    assert (bursts[:, 0] * bursts[:, -1]).any()
    assert np.array_equal(chapter["blanked_taps"](bursts, None, 0.1)[:, 0], bursts == 0)


@pytest.mark.parametrize(("sir_db", "verdict"), [(10, "reproduced"), (0, "not tested")])
def test_the_claim_on_interference_is_judged_only_where_that_is_weak(sir_db, verdict):
    points = {}
    for kind, hit in {"tone": vocdm.Tone(sir_db), "burst": vocdm.Burst(sir_db, 8)}.items():
        for waveform in (vocdm.SC(K), vocdm.OFDM(K), vocdm.OCDM(K)):
            link = vocdm.Link(waveform, vocdm.AWGN(), "qpsk", receiver="lmmse", impairments=[hit])
            points[kind, waveform] = {sir_db: link.simulate(20, max_frames=2000, n_jobs=1, progress=False)}
    assert introduction.interference.judge(False, points, sir_db)["verdict"] == verdict
