from vocdm.companion.chapters import Outline
from vocdm.companion.parameters import automatic, defaults

OUTLINE = Outline(
    title="Receivers",
    build_order=90,
    waits_for="diversity",
    largest_K=32,
    auto={
        "waveforms": lambda run: automatic.lineup("sc ocdm best best_otfs", run.K, run.model),
        "long_waveforms": lambda run: automatic.lineup("sc ocdm gentle gentle_otfs afdm", run.large_K, run.model),
        "long_blocks": lambda run: max(defaults.usual("long_blocks", run) // 2, 32),
        "within_db": lambda run: 1.6 * defaults.effort(run).within_db,
    },
)
