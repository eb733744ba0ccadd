from vocdm.companion.chapters import Outline
from vocdm.companion.parameters import automatic, cautions, defaults

OUTLINE = Outline(
    title="Coded link",
    build_order=10,
    auto={
        "long_waveforms": lambda run: automatic.lineup("balanced sc balanced_otfs afdm", run.large_K, run.link),
        "snr_db": lambda run: None,  # the chapter finds where the curves cross the target
        "within_db": lambda run: {"quick": 1.0, "paper": 0.2, "full": 0.1}[run.profile],
        "max_frames": lambda run: round(defaults.effort(run).max_frames * 0.1 / min(run.target_bler, 0.1)),
    },
    unused=lambda run: [
        *cautions.without_delay_spread(run),
        (["trial_frames"], True, "options race until they are told apart"),
    ],
    inherits={"large_K": "physical"},
    fixed=("symbols",),  # the map has other channels and blocks
)
