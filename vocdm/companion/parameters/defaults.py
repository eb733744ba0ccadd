"""The numbers that "auto" stands for: SNRs follow the constellation, and sample sizes the profile and the cost."""

import math
from typing import Any, NamedTuple

import numpy as np

from vocdm.analysis.diversity.error_patterns import pattern_count
from vocdm.analysis.diversity.spectrum import PATTERN_LIMIT
from vocdm.model.bem import BEMChannel
from vocdm.model.constellations import Constellation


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


def detector(notebook: str, K: int, alphabet: Constellation, edition: str) -> str:
    if K <= 32 and K * alphabet.bits_per_symbol <= 72:
        return "ml"
    return "ep" if notebook == "choosing" and edition != "1.0" else "lmmse"


def value(name: str, notebook: str, known: dict[str, Any], edition: str) -> Any:
    """Choose a number. In ``known``, the constellation, channel and detector are settled, and earlier parameters."""
    K = known["K"] if "K" in known else known["large_K"]
    alphabet = known["constellation"]
    profile = known["profile"]
    effort = EFFORTS[profile]
    bits = K * alphabet.bits_per_symbol
    receiver = known.get("detector", "ml")
    is_ml = receiver == "ml"
    points = alphabet.points
    is_on_a_link = notebook in ("physical", "choosing") and edition != "1.0"
    # Denser constellations need more SNR for the same error rate, and a long block makes ML slow at low SNR.
    shift = min(max(2 * math.floor(5 * math.log10(2 / alphabet.minimum_distance**2) + 0.05), 0), 40)
    start = shift + (10 if is_ml and bits > 48 else 4 if is_ml and bits > 32 else 0)
    is_vectorised = bits <= 64 and len(np.unique(points.real)) * len(np.unique(points.imag)) == len(points)
    cost = max(bits / 24, K / 12, 1) ** 5 * (1 if is_vectorised else 20) if is_ml else K
    match name:
        case "snr_db" if notebook == "coded":  # from a little above Shannon's limit
            return [float(round(10 * math.log10(2 ** known["efficiency"] - 1)) + step) for step in range(3, 8)]
        case "snr_db" if notebook == "physical" and edition == "1.2":
            return [shift + 6.0 + 2 * step for step in range(6)]
        case "design_snr_db" if notebook == "choosing" and edition == "1.2":
            return None  # the chapter takes the SNR that its winner needs
        case "error_rate":
            return 0.1 if known.get("payload") else 1e-3
        case "wide_bandwidth":
            return (4 if profile == "quick" else 16) * known["bandwidth"]
        case "prefix":  # only a coded frame has one
            return None
        case "min_frame_errors":
            return effort.min_block_errors // (4 if profile == "quick" else 2)
        case "min_block_errors" if notebook == "choosing" and edition == "1.2":
            return 2 * effort.min_block_errors if is_ml else effort.min_block_errors // 2
        case "max_blocks" if notebook == "choosing" and edition == "1.2" and not is_ml:
            return _rounded(max(effort.long_blocks * min(128 / K, 10), 32))
        case "snr_db" if notebook == "physical":
            return [shift + 2.5 * step for step in range(2, 8)]
        case "snr_db":
            return [float(snr) for snr in range(start, shift + (23 if notebook == "diversity" else 21), 2)]
        case "high_snr_db":
            snrs = (16, 30, 40, 50) if profile == "quick" else (16, 20, 25, 30, 35, 40, 45, 50)
            return [float(shift + snr) for snr in snrs]
        case "design_snr_db":
            return shift + 18.0
        case "samples":  # weighted samples are deep fades, the slowest blocks there are
            share = 1 if notebook == "exact_diversity" else 0.4  # the others stop at moderate SNRs
            return _rounded(max(effort.samples * share / cost, 500)) if bits <= 48 and K <= 24 else 0
        case "target_ber":
            can_weight = is_ml and known["samples"] and type(known["channel"]) is BEMChannel
            is_trusted = can_weight and is_vectorised and pattern_count(K, alphabet) <= PATTERN_LIMIT
            return _HAND_OVER if is_trusted and profile != "quick" and edition != "1.0" else None
        case "min_block_errors":
            return effort.cheap_block_errors if known.get("target_ber") or is_on_a_link else effort.min_block_errors
        case "max_blocks":
            share = 1.0 if notebook in ("diversity", "exact_diversity") else 0.1
            if is_on_a_link and profile != "quick":
                share = 0.006 if notebook == "physical" else 0.012
            return _rounded(max(effort.max_blocks * share / (cost if isinstance(receiver, str) else 100 * K), 1000))
        case "long_block_errors":  # at low SNR, where EP is slowest, a few long blocks hold many wrong bits
            return math.ceil(min(known["min_block_errors"], max(40, 0.15 * known["min_block_errors"])))
        case "long_blocks":
            return _rounded(max(effort.long_blocks * min(1024 / known["large_K"], 10), 32))
        case "blocks":
            return _rounded(max(effort.blocks * min(400 / K, 1), 1000))
    return getattr(effort, name)


def _rounded(count: float) -> int:
    return int(float(f"{count:.2g}"))
