from typing import Any

from vocdm.companion.chapters import EVERY_SETTING, Outline
from vocdm.companion.parameters import automatic, defaults
from vocdm.link.rules import MAX_ML_K
from vocdm.model.waveforms import OCDM, OTFS, SC, Waveform, shapes


def _waveforms(run: Any) -> list[Waveform]:
    afdm, best = automatic.landmarks(run.K, run.model)
    otfs = [OTFS(M, N) for M, N in automatic.spread(shapes(run.K), 8)]
    return [SC(run.K), OCDM(run.K), *automatic.spread(best, 2), *otfs, afdm]


OUTLINE = Outline(
    title="Diversity",
    build_order=20,
    largest_K=MAX_ML_K,
    auto={
        "waveforms": _waveforms,
        "snr_db": lambda run: defaults.snrs(run, up_to=22),
        "max_blocks": lambda run: defaults.max_blocks(run, share=1),
    },
    fixed=EVERY_SETTING,
)
