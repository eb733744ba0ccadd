"""Parameters that are valid, but probably not what the reader meant."""

import re
from typing import Any

from vocdm.companion.parameters import units
from vocdm.companion.parameters.values import is_auto
from vocdm.presentation.text import SLOWEST_RADIO

Unused = list[tuple[list[str], bool, str]]  # parameters, whether a run has no use for them, and why

# For radio: the range of a plausible value, and the unit of a bare number.
_PLAUSIBLE = {
    "carrier_frequency": (1e6, 1e15, units.FREQUENCY),
    "bandwidth": (1e3, 1e12, units.RATE),
    "delay_spread": (0, 1e-3, units.TIME),
    "rms_delay_spread": (0, 1e-4, units.TIME),
}
_TWO_NUMBERS_OR_ONE = {"dopplers": r"(?<![\d.])\d{2,3},\d{3}(?!\d)", "efficiencies": r"(?<![\d.,])\d,\d+(?![\d.,])"}


def anywhere(run: Any) -> Unused:
    given = run.given
    return [
        (["delay_spread"], not is_auto(given.get("paths", "auto")), "paths gives the delays"),
        (["rms_delay_spread"], not str(given.get("paths")).startswith("TDL"), "only paths = TDL-A to TDL-E takes it"),
        (["carrier_frequency", "speed_kmh", "wave_speed"], given.get("max_doppler") is not None, "max_doppler is set"),
        (["decay_db"], given.get("delay_profile") != "exponential", "delay_profile is not exponential"),
        (
            ["samples"],
            run.get("samples") == 0 != given.get("samples"),
            "it serves only exact ML on the paper's channel",
        ),
        (["enumeration_budget"], "auto" not in str(given.get("enumerated")), "enumerated names the waveforms"),
    ]


def without_delay_spread(run: Any) -> Unused:
    """For a chapter in which the delay profile belongs to the physical link alone."""
    has_other_paths = not is_auto(run.given["paths"]) or run.delay_spread is None
    return [(["delay_profile", "decay_db"], has_other_paths, "it shapes only the paths that delay_spread gives")]


def by_payload(run: Any) -> Unused:
    """For a chapter whose link is coded only if it has a payload."""
    is_coded = run.get("payload") is not None
    uncoded = ["detector", "design_snr_db", "doppler_profile", "min_block_errors", "max_blocks"]
    coded = ["pilots", "prefix", "frame_blocks"]
    return [(coded, not is_coded, "no payload is set"), (uncoded, is_coded, "payload is set")]


def implausible(given: dict[str, Any], typed: dict[str, Any]) -> list[str]:
    """Describe each bare number that would suit a radio link only in another unit."""
    if given.get("wave_speed", 0) < SLOWEST_RADIO:
        return []
    return [
        f"{name} = {given[name]:g} is read in {kind.bare}, which is implausible for radio. "
        f"Give a unit, as in {kind.example}"
        for name, (lowest, highest, kind) in _PLAUSIBLE.items()
        if given.get(name) is not None and not lowest <= given[name] <= highest and not units.has_unit(typed.get(name))
    ]


def read_as_lists(typed: dict[str, Any]) -> list[str]:
    """Describe each comma that parts two numbers, but could be meant as a thousands separator or a decimal mark."""
    return [
        f"in {name}, {found[0]} is read as two numbers. Put a space after the comma if that is meant"
        for name, pattern in _TWO_NUMBERS_OR_ONE.items()
        if isinstance(typed.get(name), str) and (found := re.search(pattern, typed[name]))
    ]


def not_used(reasons: dict[str, str]) -> list[str]:
    return [f"{name} is not used: {reason}" for name, reason in reasons.items()]
