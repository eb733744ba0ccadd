"""Parameter values as people type them, turned into plain numbers, names and lists."""

import math
import re
from collections.abc import Callable, Collection
from decimal import Decimal, InvalidOperation
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from vocdm import _checks
from vocdm.companion.parameters import path_files, units, waveform_lists
from vocdm.link.rules import DETECTORS, MAX_ANTENNAS
from vocdm.model.bem import DELAY_PROFILES, DOPPLER_PROFILES
from vocdm.model.channel import Channel
from vocdm.model.constellations import constellation
from vocdm.model.tdl import STANDARD_PROFILES

AUTO = "auto"
PROFILES = ("quick", "paper", "full")
MAX_SNR_POINTS = 200
MAX_MAP_SIDE = 8
WAVEFORM_LISTS = ("waveforms", "long_waveforms", "shapes", "rivals", "enumerated")


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == AUTO


def is_plain(value: Any) -> bool:
    """Whether a command line or a parameter file can hold the value, which a reader's own objects cannot."""
    return all(map(is_plain, value)) if isinstance(value, list) else isinstance(value, str | int | float | None)


def _decimal(name: str, value: Any) -> Decimal:
    try:
        number = Decimal(str(value).strip().replace("−", "-"))
    except InvalidOperation:
        number = Decimal("nan")
    if not number.is_finite() or not math.isfinite(number):
        raise ValueError(f"{name} must be a number, such as 12 or 1e5; got {value!r:.60}")
    return number


def _whole(lowest: int, highest: int, name: str, value: Any) -> int:
    is_grouped = isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", value.strip())
    number = _decimal(name, value.replace(",", "") if is_grouped else value)
    if number != number.to_integral_value() or not lowest <= number <= highest:
        raise ValueError(f"{name} must be a whole number from {lowest} to {highest:,}, got {value!s:.60}")
    return int(number)


def _at_least_zero(kind: units.Kind, name: str, value: Any) -> float:
    return _checks.number(name, units.read(kind, name, value), 0)


def _positive(kind: units.Kind, name: str, value: Any) -> float:
    return _checks.positive(name, units.read(kind, name, value))


def _up_to_one(name: str, value: Any) -> float:
    if not 0 <= (number := units.read(units.SHARE, name, value)) <= 1:
        raise ValueError(f"{name} must lie from 0 to 1, got {value!s:.60}")
    return number


def _share(name: str, value: Any) -> float:
    return _checks.share(name, units.read(units.SHARE, name, value))


def _is_none(value: Any) -> bool:
    return str(value).strip().lower() in ("none", "null")


def _word(allowed: Collection[str], name: str, value: Any) -> str:
    return _checks.choice(name, value.strip().lower() if isinstance(value, str) else value, allowed)


def _workers(name: str, value: Any) -> int:
    if not (count := _whole(-256, 256, name, value)):
        raise ValueError(f"{name} must be a number of workers, or -1 for all cores; got 0")
    return count


def _folder(name: str, value: Any) -> str:
    if not isinstance(value, str | int | PathLike) or not str(value).strip():
        raise ValueError(f"{name} must be the path of a folder, got {value!r:.60}")
    return str(value)


def _snr_range(name: str, text: str) -> list[Decimal]:
    parts = [_decimal(name, part) for part in text.split(":")]
    if len(parts) > 3:
        raise ValueError(f"{name} must be start:step:stop, got {text:.60}")
    start, step, stop = parts if len(parts) == 3 else (parts[0], Decimal(1), parts[1])
    if not float(step) or (start != stop and (stop - start) / step < 1):
        swapped = f"Did you mean {start}:{stop}:{step}?" if float(stop) and (step - start) / stop >= 1 else ""
        raise ValueError(
            f"{name} is read in MATLAB's order, start:step:stop, and {text:.60} would go from {start} to {stop} "
            f"in steps of {step}. {swapped}".strip()
        )
    return [start + step * index for index in range(int(min((stop - start) / step, Decimal(MAX_SNR_POINTS))) + 1)]


def _check_commas(name: str, text: str) -> None:
    if found := re.search(r"(?<![\d.])([1-9],\d{3}(?!\d)|\d+,0\d+)", text):
        raise ValueError(
            f"in {name}, {found[0]} may be one number or two. Write one number without a comma, and put a space "
            "after each comma of a list"
        )


def _numbers(name: str, value: Any) -> list[float]:
    items = value if isinstance(value, list | tuple | range | np.ndarray) else [value]
    points: list[Decimal] = []
    for item in np.squeeze(items).reshape(-1) if isinstance(items, np.ndarray) and 1 in items.shape else items:
        if isinstance(item, list | dict | np.ndarray):
            raise ValueError(f"{name} must be a flat list of numbers, got {value!r:.60}")
        text = re.sub(r" ?: ?", ":", " ".join(str(item).split())).strip("[]() ")
        _check_commas(name, text)
        for word in re.findall(r"[^,; ]+", text):
            points += _snr_range(name, word) if ":" in word else [_decimal(name, word)]
            if len(points) > MAX_SNR_POINTS:
                raise ValueError(f"{name} may hold at most {MAX_SNR_POINTS} points")
    return [float(point) + 0.0 for point in points]


def _without_db(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_without_db(name, item) for item in value]
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"\s*[+-]?[1-9]\d*,\d\s*db\s*", value, re.IGNORECASE):
        raise ValueError(f"{name} = {value} may be one SNR or two; write a decimal point, or a space after the comma")
    bare = re.sub(r"(?<=[\d.\])])\s*db(?![a-z])", "", value, flags=re.IGNORECASE)
    if re.search(r"\d\s*[^\W\deE]", bare):
        raise ValueError(f"{name} must be in dB, as in 15 dB or 0:2:20; got {value!r:.60}")
    return bare


def _snrs(name: str, value: Any) -> list[float]:
    value = _without_db(name, value)
    if not (points := _numbers(name, value)) or max(map(abs, points)) > _checks.MAX_SNR_DB:
        raise ValueError(f"{name} must hold one or more SNRs within ±{_checks.MAX_SNR_DB} dB, got {value!r:.60}")
    return sorted(set(points))


def _several(reader: Callable[[str, Any], float], name: str, value: Any) -> list[float]:
    """Read a short list of numbers, which may each have a unit."""
    if isinstance(value, str):
        _check_commas(name, value)
        if re.search(r"(?<!\d)\d{1,3},\d+\s*[^\W\deE]", value):
            raise ValueError(f"{name} = {value} may hold a decimal comma; put a space after each comma of a list")
        value = re.split("[,;]", value.strip("[]() ")) if ":" not in value else _numbers(name, value)
    items = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    if not 1 <= len(items) <= MAX_MAP_SIDE:
        raise ValueError(f"{name} must list from 1 to {MAX_MAP_SIDE} numbers, got {len(items)}")
    if len({units.has_unit(item) for item in items}) > 1:
        raise ValueError(f"{name} must give a unit to each of its numbers, or to none; got {value!r:.60}")
    return sorted({reader(name, item) for item in items})


def _above_zero(name: str, value: Any) -> float:
    return _checks.positive(name, float(_decimal(name, value)))


def _cycles(name: str, value: Any) -> list[float]:
    if not (points := _numbers(name, value)) or min(points) < 0:
        raise ValueError(f"{name} must hold one or more Doppler shifts of at least 0, got {value!r:.60}")
    return sorted(set(points))


def _profile(names: Collection[str], name: str, value: Any) -> str | list[float]:
    is_word = isinstance(value, str) and not re.search(r"\d", value)
    return _word(names, name, value) if is_word else _numbers(name, value)


def _constellation(_: str, value: Any) -> Any:
    return constellation(value).name if isinstance(value, str) else constellation(value)


def _detector(name: str, value: Any) -> Any:
    return value if callable(value) else _word(DETECTORS, name, value)


def _channel(name: str, value: Any) -> Any:
    return value if isinstance(value, Channel) else _word((AUTO, "awgn"), name, value)


def _paths(name: str, value: Any) -> str | list[list[float]]:
    if isinstance(value, str) and value.lstrip().startswith("[["):
        value = [pair.split(",") for pair in re.findall(r"\[([^][]*)\]", value)]
    if isinstance(value, str | PathLike):
        if path_files.is_file(text := str(value).strip()):
            return text
        by_letters = {re.sub(r"\W|_", "", known): known for known in STANDARD_PROFILES}
        if found := by_letters.get(re.sub(r"\W|_", "", text).upper()):
            return found
        raise ValueError(f"{name} must be auto, {', '.join(STANDARD_PROFILES)} or a .csv file; got {text!r:.60}")
    pairs = list(value) if np.iterable(value) else []
    if not pairs or not all(isinstance(pair, list | tuple | np.ndarray) and len(pair) == 2 for pair in pairs):
        raise ValueError(f"{name} must be a name, a .csv file or pairs of seconds and dB, got {value!r:.60}")
    return [
        [_at_least_zero(units.TIME, f"a delay in {name}", delay), units.read(units.LEVEL, f"a power in {name}", power)]
        for delay, power in pairs
    ]


def _one_snr(name: str, value: Any) -> float:
    if len(points := _snrs(name, value)) > 1:
        raise ValueError(f"{name} must be a single SNR, got {value!r:.60}")
    return points[0]


_READERS: dict[str, Callable[[str, Any], Any]] = {
    "K": partial(_whole, 2, 10**15),  # each notebook has its own limit
    **dict.fromkeys(("large_K", "subcarriers"), partial(_whole, 2, 16_384)),
    **dict.fromkeys(("L", "Q", "prefix"), partial(_whole, 0, 16_384)),
    **dict.fromkeys(("min_block_errors", "max_blocks", "long_block_errors", "long_blocks"), partial(_whole, 1, 10**15)),
    **dict.fromkeys(("min_frame_errors", "max_frames", "trial_frames", "payload"), partial(_whole, 1, 10**15)),
    "frame_blocks": partial(_whole, 1, 256),
    "antennas": partial(_whole, 1, MAX_ANTENNAS),
    **dict.fromkeys(("snr_db", "high_snr_db"), _snrs),
    "carrier_frequency": partial(_positive, units.FREQUENCY),
    "max_doppler": partial(_at_least_zero, units.FREQUENCY),
    "dopplers": partial(_several, partial(_at_least_zero, units.FREQUENCY)),
    **dict.fromkeys(("bandwidth", "wide_bandwidth"), partial(_positive, units.RATE)),
    "wave_speed": partial(_positive, units.WAVE_SPEED),
    "speed_kmh": partial(_at_least_zero, units.SPEED),
    "rms_delay_spread": partial(_positive, units.TIME),
    "delay_spread": partial(_at_least_zero, units.TIME),
    **dict.fromkeys(("decay_db", "aclr_db"), partial(_at_least_zero, units.LEVEL)),
    **dict.fromkeys(("k_factor_db", "overall_k_factor_db", "sir_db"), partial(units.read, units.LEVEL)),
    "within_db": partial(_positive, units.LEVEL),
    "enumeration_budget": lambda name, value: _checks.number(name, float(_decimal(name, value)), 0),
    "efficiency": _above_zero,
    "efficiencies": partial(_several, _above_zero),
    **dict.fromkeys(("error_rate", "target_bler", "pilots"), _share),
    **dict.fromkeys(("output_dir", "checkpoint_dir"), _folder),
    **dict.fromkeys(("constellation", "second_constellation"), _constellation),
    **dict.fromkeys(WAVEFORM_LISTS, lambda _, value: waveform_lists.read(value)),
    "target_ber": lambda name, value: None if _is_none(value) else _up_to_one(name, value) or None,
    "delay_profile": partial(_profile, DELAY_PROFILES),
    "doppler_profile": partial(_profile, DOPPLER_PROFILES),
    "detector": _detector,
    "channel": _channel,
    "paths": _paths,
    "cycles": _cycles,
    "roll_off": _up_to_one,
    "profile": partial(_word, PROFILES),
    "design_snr_db": _one_snr,
    "burst_samples": partial(_whole, 1, 16_384),
    "blocks": partial(_whole, 100, 10**12),
    "samples": partial(_whole, 0, 10**12),
    "oversampling": partial(_whole, 2, 32),
    "max_N": partial(_whole, 2, 1024),
    "seed": partial(_whole, 0, 2**64 - 1),
    "n_jobs": _workers,
}


def read(name: str, value: Any, default: Any) -> Any:
    """Return the value in its plain form, which reads back as itself."""
    if default is None and _is_none(value):
        return None
    return AUTO if default == AUTO and is_auto(value) else _READERS[name](name, value)


def undo_base_60(name: str, value: Any) -> Any:
    """Restore a range that papermill's YAML reader took for hours, minutes and seconds.

    >>> undo_base_60("snr_db", 36140)
    '10:2:20'
    """
    if name.endswith("snr_db") and isinstance(value, list):
        return [undo_base_60(name, item) for item in value]
    if not name.endswith("snr_db") or not isinstance(value, int | float) or not 3600 <= abs(value) < math.inf:
        return value
    size = abs(value)
    return f"{math.copysign(size // 3600, value):g}:{size // 60 % 60:g}:{size % 60:g}"


def write(value: Any) -> str:
    """Write a plain value as one would type it.

    >>> write([0.0, 2.0, 4.0, 6.0]), write(2.5e8), write([5.0, 7.5])
    ('0:2:6', '2.5e8', '5, 7.5')
    """
    if not is_plain(value):
        return "(set in Jupyter)"
    if isinstance(value, list):
        if value and isinstance(value[0], list):
            return f"[{','.join(f'[{write(pair[0])},{write(pair[1])}]' for pair in value)}]"
        if len(value) > 3 and isinstance(value[0], float):
            short = ":".join(map(write, (value[0], round(value[1] - value[0], 10), value[-1])))
            if np.ptp(np.diff(value)) < 1e-9 < value[1] - value[0] and _numbers("", short) == value:
                return short
        comma = ", " if value and isinstance(value[0], float) else ","  # without a space, 1,853 could be one number
        return comma.join(f'"{item}"' if waveform_lists.needs_quotes(item) else write(item) for item in value)
    if isinstance(value, str | None):
        return "none" if value is None else value
    number = Decimal(repr(value)).normalize()
    return min(f"{number:f}", f"{number:e}".replace("+", ""), key=lambda text: len(text) + 2 * ("e" in text))
