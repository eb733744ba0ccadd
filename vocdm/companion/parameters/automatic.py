"""The waveforms that "auto" stands for, at any K.

Released notebooks share these lists. To change a chapter's, give it a rule in its outline.
"""

import math
from typing import Any, TypeVar

import numpy as np

from vocdm.model.bem import BEMChannel
from vocdm.model.channel import Channel, check_channel
from vocdm.model.constellations import Constellation
from vocdm.model.effective import diversity_bound
from vocdm.model.waveforms import AFDM, OCDM, OFDM, OTFS, SC, VOCDM, Rotated, Waveform, shapes

T = TypeVar("T")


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


def quarter_turned(K: int) -> Rotated:
    """Single carrier as in π/2-BPSK, the usual way to send real symbols through an amplifier."""
    return Rotated(SC(K), np.pi / 2 * np.arange(K))


def nearest(K: int, N: float) -> VOCDM:
    """The shape other than SC whose N is nearest to this one."""
    return min(all_shapes(K)[1:], key=lambda shape: abs(shape.N - N))


def otfs(shape: VOCDM) -> OTFS:
    return OTFS(shape.M, shape.N)


def landmarks(K: int, channel: Channel) -> tuple[AFDM, list[VOCDM]]:
    """Return AFDM and the best shapes. Of a physical channel, only the Doppler shift counts."""
    afdm = AFDM.for_channel(K, channel)
    if not isinstance(channel, BEMChannel):
        Q = math.ceil(check_channel(channel, K).cycles * (1 - 1e-12))
        inner = all_shapes(K)[-2:0:-1] or all_shapes(K)[::-1]
        return afdm, [shape for shape in inner if shape.N > 2 * Q] or inner[:1]
    return afdm, best_shapes(K, channel)


def lineup(roles: str, K: int, channel: Channel) -> list[Waveform]:
    """Return the waveforms that play these roles. A VOCDM's role with ``_otfs`` added is OTFS of the same shape.

    >>> print(*lineup("sc best best_otfs", 12, BEMChannel(1, 1)))
    SC VOCDM(2,6) OTFS(2,6)
    """
    afdm, best = landmarks(K, channel)
    shaped = {
        "best": best[0],
        "gentle": nearest(K, 4),
        "leanest": best[-1],
        "balanced": min(best, key=lambda shape: abs(shape.N - K**0.5 / 2)),  # of those that meet the paper's rule
    }
    cast = {"sc": SC(K), "ocdm": OCDM(K), "ofdm": OFDM(K), "afdm": afdm, **shaped}
    cast |= {f"{role}_otfs": otfs(shape) for role, shape in shaped.items()}
    return [cast[role] for role in roles.split()]


def near_full_diversity(K: int, channel: Channel) -> list[Waveform]:
    afdm, best = landmarks(K, channel)
    return [*spread(best, 2), Rotated(best[len(best) // 2]), afdm]


def small_and_large_n(K: int, channel: Channel) -> list[Waveform]:
    gentle = nearest(K, 4)
    pair = [VOCDM(K // N, N) for N in sorted({gentle.N, gentle.M} - {1})]
    return [*pair, *map(otfs, pair), *lineup("ocdm ofdm afdm", K, channel)]


def rivals(K: int, channel: Channel, alphabet: Constellation) -> list[Waveform]:
    """What a designer would try beside the shapes of VOCDM."""
    afdm, best = landmarks(K, channel)
    twins = list(map(otfs, spread(best, 3)))
    for_real_symbols = [quarter_turned(K)] if alphabet.is_real else []
    return [afdm, *twins, *map(Rotated, twins), *for_real_symbols]


def surveyed(listed: list[Waveform], K: int, channel: BEMChannel) -> list[Waveform]:
    """Every waveform whose diversity the book tabulates, the most wanted first."""
    family = all_shapes(K)
    best = best_shapes(K, channel)
    bare = [waveform for waveform in listed if not isinstance(waveform, Rotated)]
    rotated = [Rotated(waveform) for shape in best for waveform in (shape, otfs(shape))]
    return distinct([*bare, *listed, *family, AFDM.for_channel(K, channel), *rotated, *map(otfs, family)])
