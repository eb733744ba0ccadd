from vocdm.companion.chapters import Outline
from vocdm.companion.parameters import automatic

OUTLINE = Outline(
    title="Peak power",
    build_order=60,
    largest_K=16_384,
    auto={"waveforms": lambda run: automatic.small_and_large_n(run.K, run.model)},
)
