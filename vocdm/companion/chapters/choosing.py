from typing import Any

from vocdm.companion.chapters import Outline
from vocdm.companion.parameters import automatic, cautions, defaults


def _thrift(run: Any) -> int:
    """The pick does not rest on the table's error rates, so they get fewer blocks where those would be many or dear."""
    return 8 if run.detector == "ml" or run.K > 64 else 1


OUTLINE = Outline(
    title="Your own link",
    build_order=70,
    advice_order=0,
    auto={
        "shapes": lambda run: automatic.all_shapes(run.K),
        "rivals": lambda run: automatic.rivals(run.K, run.model or run.link, run.constellation),
        "detector": lambda run: defaults.detector(run, otherwise="ep"),
        "design_snr_db": lambda run: None,  # the chapter takes the SNR that the lowest back-off needs
        "min_block_errors": lambda run: defaults.effort(run).min_block_errors // (5 if run.K > 64 else 1),
        "max_blocks": lambda run: max(defaults.blocks_for_a_table(run) // _thrift(run), 32),
    },
    unused=cautions.by_payload,
)
