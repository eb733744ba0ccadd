"""From the numbers on a link's data sheet to its channel. Refusals speak of the parameters that the reader set."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from vocdm import _checks
from vocdm.companion.parameters import path_files
from vocdm.companion.parameters.values import is_auto
from vocdm.model.bem import delay_powers
from vocdm.model.components import MAX_TONE_SAMPLES, PULSE_REACH, tone_count
from vocdm.model.tdl import STANDARD_PROFILES, TDLChannel

Paths = str | list[tuple[float, ...]]  # a standard profile's name, or pairs of seconds and dB

MAX_PATHS = 5000
MAX_BLOCK_WORK = 2**31  # K × lags², which the banded receivers take a few seconds for


def doppler_spread(known: dict[str, Any]) -> float:
    if known.get("max_doppler") is not None:
        return known["max_doppler"]
    return known["carrier_frequency"] * known["speed_kmh"] / 3.6 / known["wave_speed"]


def doppler_source(known: dict[str, Any]) -> str:
    if known.get("max_doppler") is not None:
        return f"max_doppler = {known['max_doppler']:g} Hz"
    motion = f"speed_kmh = {known['speed_kmh']:g} at carrier_frequency = {known['carrier_frequency']:g} Hz"
    return f"{motion}, a Doppler shift of {doppler_spread(known):.4g} Hz,"


def channel(known: dict[str, Any], size_name: str) -> TDLChannel:
    """Settle ``paths`` and its K-factor, and return a channel that fits the block that ``size_name`` names."""
    K = known[size_name]
    rate = known["bandwidth"]
    doppler = doppler_spread(known)
    check_doppler(doppler, doppler_source(known), rate, K, size_name)
    given = known["paths"]
    if is_auto(given) and known["delay_spread"] is not None:
        _check_delay(known["delay_spread"], f"delay_spread = {known['delay_spread']:g} s", rate, K, size_name)
    paths = known["paths"] = _paths(known)

    link = {"max_doppler": doppler, "sampling_rate": rate, "roll_off": known["roll_off"]}
    link |= {name: known.get(name) for name in ("k_factor_db", "overall_k_factor_db")}
    if isinstance(paths, str) and paths.startswith("TDL"):
        if (spread := known["rms_delay_spread"]) is None:
            raise ValueError(f"paths = {paths} needs rms_delay_spread, the RMS delay spread, such as 300 ns")
        source = f"paths = {paths} with rms_delay_spread = {spread:g} s"
    else:
        spread = known["rms_delay_spread"] = None
        source = f"paths = {paths}" if isinstance(paths, str) else "the longest delay in paths"
    if isinstance(paths, str):
        found = TDLChannel.standard(paths, delay_spread=spread, **link)
    else:
        _checks.at_most("the number of paths", len(paths), MAX_PATHS)
        found = TDLChannel(*np.transpose(paths), **link)
    _check_delay(found.longest_delay, source, rate, K, size_name)
    return found


def check_doppler(
    doppler: float, source: str, rate: float, K: int, size_name: str, rate_name: str = "bandwidth"
) -> None:
    if doppler > rate / 2:
        raise ValueError(f"{source} is more than half of {rate_name} = {rate:g}")
    if tone_count(cycles := doppler * K / rate) * K > MAX_TONE_SAMPLES:
        raise ValueError(f"{source} is {cycles:.4g} cycles in {size_name} = {K} samples, which takes too much memory")


def longest_allowed(K: int) -> int:
    """The delay, in samples, that a block of K must stay below."""
    return K if K**3 <= MAX_BLOCK_WORK else math.isqrt(MAX_BLOCK_WORK // K) - 2 * PULSE_REACH


def _check_delay(longest: float, source: str, rate: float, K: int, size_name: str) -> None:
    samples = longest * rate * (1 + 1e-12)
    reach = f"{source} reaches {samples:.4g} samples at bandwidth = {rate:g} Hz"
    if samples >= K:
        raise ValueError(f"{reach}; it must be shorter than the block, {size_name} = {K}")
    if samples >= longest_allowed(K):
        raise ValueError(f"{reach}; at {size_name} = {K}, the receivers can afford fewer than {longest_allowed(K)}")


def _paths(known: dict[str, Any]) -> Paths:
    given = known["paths"]
    if is_auto(given):
        return "EVA" if known["delay_spread"] is None else _within_the_spread(known)
    if not isinstance(given, str):
        return [tuple(pair) for pair in given]
    if given in STANDARD_PROFILES:
        return given
    return _from_file(known, path_files.load(Path(given).expanduser()))


def _from_file(known: dict[str, Any], table: path_files.Table) -> Paths:
    """A K-factor among the parameters takes the place of the table's, as it does for TDL-D."""
    for words in table.warnings:
        warnings.warn(words, stacklevel=1)
    (delay, power_db), *others = table.paths
    if table.k_factor_db is not None and known.get("overall_k_factor_db") is not None:
        power_db -= 10 * math.log10(1 + 10 ** (min(table.k_factor_db, 300) / 10))  # the fading alone is left
    elif known.get("k_factor_db") is None:
        known["k_factor_db"] = table.k_factor_db
    return [(delay, power_db), *others]


def _within_the_spread(known: dict[str, Any]) -> Paths:
    """The paper's taps at whole samples, and one at the longest delay that grows until it is the next of them.

    So the channel changes smoothly with the delay, and has the paper's delays where that is a whole number.
    """
    longest = known["delay_spread"]
    rate = known["bandwidth"]
    L = math.floor(longest * rate * (1 + 1e-12))
    powers = delay_powers(L, known["delay_profile"], known["decay_db"])
    powers = powers / powers.sum()
    step = 10 ** (-known["decay_db"] / 10) if known["delay_profile"] == "exponential" else 1
    pairs = zip([*np.arange(L + 1) / rate, longest], [*powers, powers[-1] * step * (longest * rate - L)], strict=True)
    return [(float(delay), float(10 * np.log10(power))) for delay, power in pairs if power > 1e-11]
