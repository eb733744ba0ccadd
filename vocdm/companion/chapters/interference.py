from typing import Any

from vocdm.companion.chapters import Outline
from vocdm.companion.claims import introduction
from vocdm.companion.parameters import automatic, defaults
from vocdm.model.waveforms import OCDM, OFDM, SC, Waveform


def _waveforms(run: Any) -> list[Waveform]:
    square = automatic.nearest(run.large_K, run.large_K**0.5)
    return [SC(run.large_K), OFDM(run.large_K), automatic.otfs(square), OCDM(run.large_K), square]


OUTLINE = Outline(
    title="Interference",
    build_order=60,
    auto={
        "long_waveforms": _waveforms,
        "sir_db": lambda run: 10.0 + defaults.shift_db(run),
        "burst_samples": lambda run: max(run.large_K // 16, 1),
        "max_frames": lambda run: defaults.effort(run).max_frames * (1 if run.profile == "quick" else 4),
    },
    claims=introduction,
    fixed=("block", "symbols"),
)
