"""The numbers that "auto" stands for: SNRs follow the constellation, and sample sizes the profile and the cost.

Each rule takes a run's Settings. Released notebooks share them, so to change a chapter's, give it one in its outline.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vocdm.analysis.diversity.error_patterns import pattern_count
from vocdm.analysis.diversity.spectrum import PATTERN_LIMIT
from vocdm.model.bem import BEMChannel


class Effort(NamedTuple):
    """Sample sizes at the paper's block of 24 bits."""

    min_block_errors: int
    cheap_block_errors: int  # where no point that is simulated is rare
    max_blocks: float
    long_blocks: int
    blocks: int
    samples: int
    enumeration_budget: float
    max_frames: int
    trial_frames: int
    within_db: float


EFFORTS = {
    "quick": Effort(100, 100, 4e5, 96, 20_000, 8000, 1.7e9, 200, 32, 1.0),
    "paper": Effort(150, 1000, 2.5e8, 3000, 300_000, 100_000, 1e11, 1000, 144, 0.25),
    "full": Effort(300, 3000, 6e8, 20_000, 1_000_000, 200_000, 1e12, 6000, 600, 0.15),
}
_HAND_OVER = 1e-4  # below this BER, weighted samples cost less than plain ones


def effort(run: Any) -> Effort:
    return EFFORTS[run.profile]


def shift_db(run: Any) -> int:
    """How much more SNR than QPSK the constellation needs for the same error rate."""
    return min(max(2 * math.floor(5 * math.log10(2 / run.constellation.minimum_distance**2) + 0.05), 0), 40)


def _size(run: Any) -> tuple[int, int]:
    """The symbols and the bits in the shortest block."""
    K = run.get("K") or run.large_K
    return K, K * run.constellation.bits_per_symbol


def _is_ml(run: Any) -> bool:
    return run.get("detector", "ml") == "ml"


def _is_vectorised(run: Any) -> bool:
    points = run.constellation.points
    return _size(run)[1] <= 64 and len(np.unique(points.real)) * len(np.unique(points.imag)) == len(points)


def _cost(run: Any) -> float:
    K, bits = _size(run)
    if _is_ml(run):
        return max(bits / 24, K / 12, 1) ** 5 * (1 if _is_vectorised(run) else 20)
    return K if isinstance(run.detector, str) else 100 * K


def detector(run: Any, otherwise: str = "lmmse") -> str:
    K, bits = _size(run)
    return "ml" if K <= 32 and bits <= 72 else otherwise


def snrs(run: Any, up_to: int = 20) -> list[float]:
    _, bits = _size(run)
    start = 0 if bits <= 32 or not _is_ml(run) else 4 if bits <= 48 else 10  # a long block makes ML slow at low SNR
    return [float(shift_db(run) + snr) for snr in range(start, up_to + 1, 2)]


def samples(run: Any, share: float = 0.4) -> int:
    """Weighted samples are deep fades, the slowest blocks there are. The usual share serves moderate SNRs."""
    K, bits = _size(run)
    return _rounded(max(effort(run).samples * share / _cost(run), 500)) if bits <= 48 and K <= 24 else 0


def max_blocks(run: Any, share: float = 0.1) -> int:
    return _rounded(max(effort(run).max_blocks * share / _cost(run), 1000))


def blocks_for_a_table(run: Any) -> int:
    if _is_ml(run):
        return max_blocks(run, share=0.1 if run.profile == "quick" else 0.012)
    return _rounded(max(effort(run).long_blocks * min(128 / run.K, 10), 32))


def usual(name: str, run: Any) -> Any:
    """Choose the value of a parameter for which the chapter has no rule of its own."""
    is_quick = run.profile == "quick"
    match name:
        case "snr_db":
            return snrs(run)
        case "high_snr_db":
            high = (16, 30, 40, 50) if is_quick else (16, 20, 25, 30, 35, 40, 45, 50)
            return [float(shift_db(run) + snr) for snr in high]
        case "design_snr_db":
            return shift_db(run) + 18.0
        case "error_rate":
            return 0.1 if run.get("payload") else 1e-3
        case "wide_bandwidth":
            return (4 if is_quick else 16) * run.bandwidth
        case "prefix":  # only a coded frame has one
            return None
        case "samples":
            return samples(run)
        case "target_ber":
            can_weight = _is_ml(run) and run.samples and type(run.channel) is BEMChannel
            is_trusted = can_weight and _is_vectorised(run) and pattern_count(run.K, run.constellation) <= PATTERN_LIMIT
            return _HAND_OVER if is_trusted and not is_quick else None
        case "min_frame_errors":
            return effort(run).min_block_errors // (4 if is_quick else 2)
        case "min_block_errors" if run.get("target_ber"):
            return effort(run).cheap_block_errors
        case "max_blocks":
            return max_blocks(run)
        case "long_block_errors":  # at low SNR, where EP is slowest, a few long blocks hold many wrong bits
            return math.ceil(min(run.min_block_errors, max(40, 0.15 * run.min_block_errors)))
        case "long_blocks":
            return _rounded(max(effort(run).long_blocks * min(1024 / run.large_K, 10), 32))
        case "blocks":
            return _rounded(max(effort(run).blocks * min(400 / run.K, 1), 1000))
    return getattr(effort(run), name)


def _rounded(count: float) -> int:
    return int(float(f"{count:.2g}"))
