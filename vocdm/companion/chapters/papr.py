from typing import Any

from vocdm.companion.chapters import Outline
from vocdm.companion.parameters import automatic
from vocdm.model.waveforms import Waveform


def _waveforms(run: Any) -> list[Waveform]:
    """A middling N shows how a curve leaves the theory, which a small N never meets and a large one never leaves."""
    return automatic.distinct([*automatic.small_and_large_n(run.K, run.model), automatic.nearest(run.K, 16)])


OUTLINE = Outline(title="Peak power", build_order=60, largest_K=16_384, auto={"waveforms": _waveforms})
