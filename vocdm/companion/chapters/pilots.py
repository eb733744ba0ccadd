from vocdm.companion.chapters import Outline
from vocdm.companion.parameters import automatic, cautions

OUTLINE = Outline(
    title="Pilots",
    build_order=50,  # late enough to find what it shares with the coded chapter in the checkpoints
    largest_K=240,
    auto={
        "long_waveforms": lambda run: automatic.lineup("balanced sc balanced_otfs afdm", run.large_K, run.link),
    },
    unused=cautions.without_delay_spread,
    inherits={"large_K": "physical"},
    not_shared=("K",),  # it is that of an illustration, which needs room for guards
)
