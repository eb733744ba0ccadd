from vocdm.companion.chapters import EVERY_SETTING, Outline
from vocdm.companion.parameters import automatic, defaults

OUTLINE = Outline(
    title="Exact diversity",
    build_order=30,
    waits_for="diversity",
    largest_K=32,
    auto={
        "waveforms": lambda run: automatic.near_full_diversity(run.K, run.model),
        "samples": lambda run: defaults.samples(run, share=1),
        "max_blocks": lambda run: defaults.max_blocks(run, share=1),
    },
    fixed=EVERY_SETTING,
)
