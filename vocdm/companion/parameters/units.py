"""Physical quantities as people type them: "3.5 GHz", "120 km/h", "5 µs"."""

import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple


class Kind(NamedTuple):
    """A kind of quantity. A bare number has the unit ``bare``, and ``sizes`` holds each unit in terms of that one."""

    bare: str
    example: str
    sizes: dict[str, Decimal]


def _prefixed(units: tuple[str, ...], **exponents: int) -> dict[str, Decimal]:
    return {prefix + unit: Decimal(10) ** power for prefix, power in {"": 0, **exponents}.items() for unit in units}


_IN_KMH = {
    **dict.fromkeys(("km/h", "km/hr", "kmh", "kmph", "kph"), Decimal(1)),
    **dict.fromkeys(("kn", "knot", "knots"), Decimal("1.852")),
    "m/s": Decimal("3.6"),
    "km/s": Decimal(3600),
    "mph": Decimal("1.609344"),
}
FREQUENCY = Kind("Hz", "3.5 GHz", _prefixed(("hz",), k=3, m=6, g=9, t=12))
RATE = Kind("Hz", "15.36 MHz", _prefixed(("hz", "s/s", "sps"), k=3, m=6, g=9))
TIME = Kind("seconds", "5 us", _prefixed(("s", "sec"), m=-3, u=-6, μ=-6, n=-9, p=-12))
SPEED = Kind("km/h", "120 km/h", _IN_KMH)
WAVE_SPEED = Kind("m/s", "1500 m/s", {unit: size / _IN_KMH["m/s"] for unit, size in _IN_KMH.items()})
LEVEL = Kind("dB", "15 dB", dict.fromkeys(("db", "dbc"), Decimal(1)))
SHARE = Kind("shares of 1", "10 %", {"%": Decimal("0.01")})

_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*([^\d\s.,+-]\S*)?")


def _split(value: object) -> re.Match[str] | None:
    text = unicodedata.normalize("NFKC", str(value)).strip().replace("−", "-")
    return _QUANTITY.fullmatch(re.sub(r" */ *", "/", text))


def has_unit(value: object) -> bool:
    return bool((match := _split(value)) and match[2])


def read(kind: Kind, name: str, value: object) -> float:
    """Return the value in the kind's bare unit. Case is free, but for the m of "mHz".

    >>> read(SPEED, "speed_kmh", "25 m/s")
    90.0
    """
    match = _split(value)
    unit = (match[2] or "") if match else ""
    if not match or (unit and unit.lower() not in kind.sizes):
        raise ValueError(
            f"{name} must be a number in {kind.bare}, or one with a unit of that kind, as in {kind.example}; "
            f"got {value!r:.60}"
        )
    if unit == "mHz":
        raise ValueError(f"{name} = {value} would be millihertz; write MHz for megahertz")
    return float(Decimal(match[1]) * (kind.sizes[unit.lower()] if unit else 1))
