from vocdm.companion.chapters import Outline
from vocdm.companion.parameters import automatic, cautions, defaults

OUTLINE = Outline(
    title="Your own link",
    build_order=70,
    advice_order=0,
    auto={
        "shapes": lambda run: automatic.all_shapes(run.K),
        "rivals": lambda run: automatic.rivals(run.K, run.model or run.link, run.constellation),
        "detector": lambda run: defaults.detector(run, otherwise="ep"),
        "design_snr_db": lambda run: None,  # the chapter takes the SNR that the lowest back-off needs
        # The ranking does not rest on the table's error rates, so they get few blocks.
        "min_block_errors": lambda run: defaults.errors_for_a_table(run) * 2 // 5,
        "max_blocks": lambda run: max(defaults.blocks_for_a_table(run) // 8, 32),
    },
    unused=cautions.by_payload,
)
