"""What "auto" stands for: waveforms that follow K, and sample sizes that follow the profile and the cost of ML."""

from typing import Any, NamedTuple, TypeVar

from vocdm.companion.parameters.values import AUTO
from vocdm.model.channel import BEMChannel
from vocdm.model.constellations import Constellation
from vocdm.model.effective import diversity_bound
from vocdm.model.waveforms import AFDM, OCDM, OFDM, OTFS, SC, VOCDM, Rotated, Waveform, shapes

T = TypeVar("T")


class Effort(NamedTuple):
    """Sample sizes at the paper's block of 24 bits."""

    min_block_errors: int
    max_blocks: float
    blocks: int
    samples: int
    enumeration_budget: float


EFFORTS = {
    "quick": Effort(100, 4e5, 20_000, 8000, 6e9),
    "paper": Effort(150, 2.5e8, 300_000, 100_000, 1e11),
    "full": Effort(300, 6e8, 1_000_000, 200_000, 1e12),
}


def spread(items: list[T], most: int) -> list[T]:
    """Keep at most so many items, evenly spaced, with the first and the last."""
    return [items[round(i * (len(items) - 1) / (most - 1))] for i in range(most)] if len(items) > most else items


def all_shapes(K: int) -> list[VOCDM]:
    """Every VOCDM of this size, from SC to OCDM."""
    return [VOCDM(M, N) for M, N in reversed(shapes(K))]


def best_shapes(K: int, channel: BEMChannel) -> list[VOCDM]:
    """The shapes between SC and OCDM with the highest bound, by rising M; for a prime K, the better of those two."""
    candidates = all_shapes(K)[-2:0:-1] or all_shapes(K)
    highest = max(diversity_bound(shape, channel) for shape in candidates)
    return [shape for shape in candidates if diversity_bound(shape, channel) == highest]


def distinct(waveforms: list[Any]) -> list[Waveform]:
    return list({str(waveform): waveform for waveform in waveforms}.values())


def waveforms(notebook: str, K: int, channel: BEMChannel) -> list[Waveform]:
    afdm = AFDM.for_channel(K, channel)
    if notebook == "papr":
        small = min((N for _, N in shapes(K) if N > 1), key=lambda N: abs(N - 4))
        sizes = sorted({small, K // small} - {1})
        return distinct([*(kind(K // N, N) for kind in (VOCDM, OTFS) for N in sizes), OCDM(K), OFDM(K), afdm])
    best = best_shapes(K, channel)
    ends, middle = spread(best, 2), best[len(best) // 2]
    lists: dict[str, list[Any]] = {
        "diversity": [SC(K), OCDM(K), *ends, *(OTFS(M, N) for M, N in spread(shapes(K), 8)), afdm],
        "exact_diversity": [*ends, Rotated(middle), OTFS(best[0].M, best[0].N), afdm],
        "lmmse": [SC(K), OCDM(K), *ends, OTFS(best[0].M, best[0].N), OFDM(K), afdm],
    }
    return distinct(lists[notebook])


def detector(K: int, alphabet: Constellation) -> str:
    return "ml" if K <= 32 and K * alphabet.bits_per_symbol <= 72 else "lmmse"


def value(name: str, notebook: str, K: int, alphabet: Constellation, known: dict[str, Any]) -> Any:
    """Choose a value other than the waveforms. In ``known``, later parameters may still be "auto"."""
    effort, bits = EFFORTS[known["profile"]], K * alphabet.bits_per_symbol
    receiver = known.get("detector", "ml")
    is_ml = (detector(K, alphabet) if receiver == AUTO else receiver) == "ml"
    # Denser constellations need more SNR for the same error rate, and a long block makes ML slow at low SNR.
    shift = {"8psk": 4, "4pam": 4, "16qam": 6, "64qam": 12}.get(alphabet.name, 0)
    is_vectorised = bits <= 64 and alphabet.name != "8psk"
    start = shift + (10 if is_ml and bits > 48 else 4 if is_ml and bits > 32 else 0)
    cost = max(bits / 24, K / 12, 1) ** 5 * (1 if is_vectorised else 20) if is_ml else K
    match name:
        case "detector":
            return detector(K, alphabet)
        case "snr_db":
            return [float(snr) for snr in range(start, shift + (23 if notebook == "diversity" else 21), 2)]
        case "high_snr_db":
            points = (16, 30, 40, 50) if known["profile"] == "quick" else (16, 20, 25, 30, 35, 40, 45, 50)
            return [float(shift + snr) for snr in points]
        case "design_snr_db":
            return shift + 18.0
        case "max_blocks":
            share = 1 if notebook in ("diversity", "exact_diversity") else 0.1
            return _rounded(max(effort.max_blocks * share / cost, 1000))
        case "samples":  # weighted samples are deep fades, the slowest blocks there are
            return _rounded(max(effort.samples / cost, 500)) if bits <= 48 and K <= 24 else 0
        case "blocks":
            return _rounded(max(effort.blocks * min(400 / K, 1), 1000))
    return getattr(effort, name)


def _rounded(count: float) -> int:
    return int(float(f"{count:.2g}"))
