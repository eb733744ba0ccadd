"""The parameters of a coded frame: what "auto" stands for, and whether the rest fit together."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from vocdm._checks import Array
from vocdm.coding.frame_codes import frame_code, split_evenly
from vocdm.companion.parameters import links
from vocdm.detection.segments import check_estimable
from vocdm.model.constellations import constellation
from vocdm.model.fading import FrameFading, samples_of_delay
from vocdm.model.frame import Frame
from vocdm.model.tdl import TDLChannel
from vocdm.model.waveforms import OFDM

_NEXT_CONSTELLATION = {1: "qpsk", 2: "16qam", 3: "16qam", 4: "64qam"}  # by bits a symbol
_PILOT_ROOM = 0.75  # the share of the symbols that the pilots of the book's patterns leave at the least


def settle(known: dict[str, Any], link: TDLChannel, fill: Callable[[str, Any], None]) -> None:
    """Offer ``fill`` a value for each "auto", and refuse a frame that the chapter could not send."""
    K = known["large_K"] if "large_K" in known else known["K"]
    bits = known["constellation"].bits_per_symbol
    delay = samples_of_delay(link)

    fill("prefix", min(math.ceil(1.1 * delay), K))
    if known["prefix"] > K:
        raise ValueError(f"prefix must be at most the block's {K} samples; got {known['prefix']}")
    if "payload" in known:
        frame = Frame(OFDM(K), known["frame_blocks"], known["prefix"])
        if known["pilots"]:
            _check_pilots(frame, link, np.arange(K) % math.ceil(1 / known["pilots"]) == 0)
        FrameFading(frame, link)
        frame_code(known["payload"], None, int(frame.data_symbols * (1 - (known["pilots"] or 0))), bits, False)
        return

    fill("subcarriers", min(max(K // 16, 8 * known["prefix"], 8 * delay, 8), K))
    if not max(known["prefix"], delay + 1) <= known["subcarriers"] <= K:
        raise ValueError(
            f"subcarriers must be above the longest delay, {delay} samples, and lie from prefix = {known['prefix']} to "
            f"large_K = {K}; got {known['subcarriers']}"
        )
    fill("second_constellation", constellation(_NEXT_CONSTELLATION.get(bits, "256qam")))
    frame = Frame(OFDM(known["subcarriers"]), K // known["subcarriers"], known["prefix"])
    room = frame.data_symbols / frame.samples * (1 if "dopplers" in known else _PILOT_ROOM)
    symbols = int(room * frame.samples)

    def fits(efficiency: float) -> bool:
        return bool(split_evenly(max(round(efficiency * frame.samples), 1), symbols, bits))

    usual = min(bits / 2, round(0.8 * bits * room, 2))
    fill("efficiency", usual if fits(usual) else usual / 2)  # a tiny frame needs a larger share of parity bits
    if not fits(known["efficiency"]):
        most = next((step / 20 for step in range(20 * bits, 0, -1) if fits(step / 20)), None)
        raise ValueError(
            f"efficiency = {known['efficiency']:g} bits a sample is more than {frame} can carry with "
            f"{known['constellation']}; " + (f"{most:g} would fit" if most else "take a larger large_K")
        )
    if "dopplers" in known:
        around = [link.max_doppler / 4, min(4 * link.max_doppler, link.sampling_rate / 4)]
        fill("efficiencies", [known["efficiency"], round(1.7 * known["efficiency"], 6)])
        fill("dopplers", [link.max_doppler] if known["profile"] == "quick" else sorted({link.max_doppler, *around}))
        links.check_doppler(
            known["dopplers"][-1], f"dopplers = {known['dopplers'][-1]:g} Hz", link.sampling_rate, K, "large_K"
        )
    else:  # Pilots that stand together, as an embedded one does with its guards, take the largest estimator.
        _check_pilots(Frame(OFDM(K), 1, known["prefix"]), link, np.arange(K) < K / 4)


def _check_pilots(frame: Frame, link: TDLChannel, where: Array) -> None:
    if not where.all():
        check_estimable(frame.with_pilots(np.tile(where, (frame.blocks, 1))), link)
