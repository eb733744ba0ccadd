from vocdm.companion.chapters import Outline
from vocdm.companion.parameters import automatic, defaults

_LONG = "sc ofdm ocdm balanced balanced_otfs afdm"

OUTLINE = Outline(
    title="Physical channel",
    build_order=40,
    largest_K=32,
    auto={
        "waveforms": lambda run: automatic.lineup("sc ocdm best best_otfs afdm", run.K, run.model),
        "long_waveforms": lambda run: automatic.lineup(_LONG, run.large_K, run.link),
        "snr_db": lambda run: [defaults.shift_db(run) + 6.0 + 2 * step for step in range(6)],
        "min_block_errors": lambda run: defaults.effort(run).cheap_block_errors,
        "max_blocks": lambda run: defaults.max_blocks(run, share=0.1 if run.profile == "quick" else 0.004),
        "long_block_errors": lambda run: min(run.min_block_errors, 64),
        "within_db": lambda run: 1.2 * defaults.effort(run).within_db,
    },
    inherits={"K": "lmmse"},
    fixed=("symbols",),
)
