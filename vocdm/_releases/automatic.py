"""The waveforms that "auto" stands for in the notebooks of earlier releases."""

from typing import Any

from vocdm.companion.parameters import automatic
from vocdm.companion.parameters.automatic import all_shapes, best_shapes, distinct, otfs, spread
from vocdm.model.channel import Channel
from vocdm.model.waveforms import OCDM, OFDM, OTFS, SC, Rotated, Waveform, shapes

__all__ = ["all_shapes", "best_shapes", "distinct", "spread", "waveforms"]

_ROLES_IN_1_2 = {
    "lmmse": "sc ocdm best best_otfs",
    "lmmse, long": "sc ocdm gentle gentle_otfs afdm",
    "physical": "sc ocdm best best_otfs afdm",
    "physical, long": "sc ofdm ocdm balanced balanced_otfs afdm",
    **dict.fromkeys(("coded, long", "pilots, long"), "balanced sc balanced_otfs afdm"),
}


def waveforms(subject: str, K: int, channel: Channel) -> list[Waveform]:
    """Return a list of releases 1.0 and 1.1."""
    afdm, best = automatic.landmarks(K, channel)
    gentle = automatic.nearest(K, 4)
    ends = spread(best, 2)
    middle = best[len(best) // 2]
    balanced = automatic.nearest(K, K**0.5 / 2)
    lists: dict[str, list[Any]] = {
        "papr": automatic.small_and_large_n(K, channel),
        "diversity": [SC(K), OCDM(K), *ends, *(OTFS(M, N) for M, N in spread(shapes(K), 8)), afdm],
        "exact_diversity": [*ends, Rotated(middle), otfs(best[0]), afdm, Rotated(otfs(middle))],
        "lmmse": [SC(K), OCDM(K), *ends, otfs(best[0]), OFDM(K), afdm],
        "lmmse, long": [SC(K), OCDM(K), *ends, gentle, otfs(best[0]), otfs(gentle), OFDM(K), afdm],
        "physical": [SC(K), OCDM(K), best[0], Rotated(middle), otfs(best[0]), Rotated(otfs(middle)), OFDM(K), afdm],
        "physical, long": [SC(K), OFDM(K), OCDM(K), balanced, best[-1], gentle, otfs(balanced), afdm],
    }
    return distinct(lists[subject])


def waveforms_1_2(subject: str, K: int, channel: Channel) -> list[Waveform]:
    if subject in _ROLES_IN_1_2:
        return automatic.lineup(_ROLES_IN_1_2[subject], K, channel)
    return automatic.near_full_diversity(K, channel) if subject == "exact_diversity" else waveforms(subject, K, channel)
