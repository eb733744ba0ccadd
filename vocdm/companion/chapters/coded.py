from vocdm.companion.chapters import Outline
from vocdm.companion.parameters import automatic, cautions, defaults

OUTLINE = Outline(
    title="Coded link",
    build_order=10,
    auto={
        "long_waveforms": lambda run: automatic.lineup("balanced sc balanced_otfs afdm", run.large_K, run.link),
        "snr_db": defaults.snrs_above_capacity,
    },
    unused=cautions.without_delay_spread,
    inherits={"large_K": "physical"},
)
