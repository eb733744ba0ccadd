from vocdm.companion.chapters import Outline
from vocdm.companion.parameters import automatic, cautions, defaults

OUTLINE = Outline(
    title="Your own link",
    build_order=70,
    advice_order=0,
    auto={
        "rivals": lambda run: automatic.rivals(run.K, run.model or run.link, run.constellation),
        "detector": lambda run: defaults.detector(run, otherwise="ep"),
        "design_snr_db": lambda run: None,  # the chapter takes the SNR that its winner needs
        "min_block_errors": defaults.errors_for_a_table,
        "max_blocks": defaults.blocks_for_a_table,
    },
    unused=cautions.by_payload,
)
