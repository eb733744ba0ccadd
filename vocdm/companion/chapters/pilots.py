from vocdm.companion.chapters import Outline
from vocdm.companion.parameters import automatic, cautions, defaults

_RACED = {"quick": "leanest"} | dict.fromkeys(["paper", "full"], "leanest sc leanest_otfs afdm")

OUTLINE = Outline(
    title="Pilots",
    build_order=50,
    largest_K=240,
    auto={
        "long_waveforms": lambda run: automatic.lineup(_RACED[run.profile], run.large_K, run.link),
        "within_db": lambda run: 1.6 * defaults.effort(run).within_db,
    },
    unused=lambda run: [*cautions.without_delay_spread(run), (["trial_frames"], True, "compare decides how many")],
    inherits={"large_K": "physical"},
    not_shared=("K",),  # it is that of an illustration, which needs room for guards
)
