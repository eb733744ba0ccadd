"""What each part of a link may be, and what its defaults are."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from vocdm import _checks
from vocdm.detection.own_receivers import MAX_OWN_K, check_arguments, name_of
from vocdm.model.amplifier import Amplifier
from vocdm.model.channel import Channel
from vocdm.model.frame import Frame
from vocdm.model.impairments import Burst
from vocdm.model.waveforms import Waveform

DETECTORS = ("ml", "lmmse", "ep", "zf")
CODED_RECEIVERS = ("turbo", "lmmse", "one-tap")
MAX_ML_K = 128
MAX_ANTENNAS = 64
_DEFAULT_ML_K = 32


def defaults(parts: dict[str, Any]) -> dict[str, Any]:
    """Return the receiver and what it knows, whether or not they were given."""
    usual = "turbo" if _is_coded(parts) else "ml" if _block_length(parts) <= _DEFAULT_ML_K else "ep"
    known = parts["known_channel"]
    return {
        "receiver": usual if parts["receiver"] is None else parts["receiver"],
        "known_channel": not _can_estimate(parts) if known is None else bool(known),
    }


def check_parts(parts: dict[str, Any]) -> dict[str, Any]:
    """Refuse what can be told from the parts alone, and return them in their plain forms."""
    frame = parts["frame"]
    if not isinstance(frame, Frame | Waveform):
        raise ValueError(f"frame must be a Frame, or a waveform such as VOCDM(2, 6); got {frame!r:.80}")
    if not isinstance(parts["known_channel"], bool | np.bool_ | None):
        raise ValueError(f"known_channel must be True, False or None, got {parts['known_channel']!r}")
    _check_knowledge(parts | defaults(parts))
    if (receiver := parts["receiver"]) is not None:
        allowed = CODED_RECEIVERS if _is_coded(parts) else (*DETECTORS, "one-tap")
        check_receiver("receiver", receiver, _block_length(parts), allowed)

    if not isinstance(parts["impairments"], Iterable):
        raise ValueError(f"impairments must be a list of functions, got {parts['impairments']!r:.80}")
    impairments = tuple(parts["impairments"])
    for impairment in impairments:
        _check_function("each of the impairments", impairment)
        if isinstance(impairment, Burst):
            impairment._check_fits(frame.samples if isinstance(frame, Frame) else frame.K)
    if not isinstance(parts["amplifier"], Amplifier | None):
        _check_function("amplifier, if it is no Amplifier,", parts["amplifier"])

    payload = None if parts["payload"] is None else _checks.integer("payload", parts["payload"], 1)
    return parts | {"payload": payload, "antennas": check_antennas(parts["antennas"]), "impairments": impairments}


def check_antennas(antennas: Any) -> int:
    _checks.at_most("antennas", _checks.integer("antennas", antennas, 1), MAX_ANTENNAS)
    return int(antennas)


def check_receiver(name: str, receiver: Any, K: int, allowed: tuple[str, ...] = DETECTORS) -> None:
    if callable(receiver):
        if K > MAX_OWN_K:
            raise ValueError(f"K must be at most {MAX_OWN_K} for a {name} function, which is given a K × K H; got {K}")
        check_arguments(name, receiver, "y", "H", "constellation", "noise_variance")
    elif not isinstance(receiver, str) or receiver not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(allowed)}, or a function; got {receiver!r:.80}")
    elif receiver == "ml" and K > MAX_ML_K:
        raise ValueError(f'K must be at most {MAX_ML_K} for exact ML, got {K}. Use {name}="lmmse" or "ep".')


def _check_knowledge(parts: dict[str, Any]) -> None:
    for name in ("assume", "estimator"):
        if parts["known_channel"] and parts[name] is not None:
            raise ValueError(f"{name} is for an estimated channel; give the frame pilots, and leave known_channel out")
    if not (parts["known_channel"] or _can_estimate(parts)):
        raise ValueError("known_channel=False needs pilots, and the frame has none; see Frame.with_pilots")
    if not isinstance(parts["assume"], Channel | None):
        raise ValueError(f"assume must be a Channel, such as a TDLChannel; got {parts['assume']!r:.80}")
    if parts["estimator"] is not None:
        check_arguments("estimator", parts["estimator"], "y", "link", "noise_variance")


def _check_function(name: str, function: Any) -> None:
    if isinstance(function, type):
        raise ValueError(f"{name} must be a function of (samples, rng), got the class {function.__name__} itself")
    check_arguments(name, function, "samples", "rng")
    _checks.number(f"the power of {name_of(function)}", getattr(function, "power", 0), 0)


def _is_coded(parts: dict[str, Any]) -> bool:
    return parts["payload"] is not None or parts["code"] is not None


def _can_estimate(parts: dict[str, Any]) -> bool:
    frame = parts["frame"]
    return parts["estimator"] is not None or (isinstance(frame, Frame) and bool(frame.pilots.any()))


def _block_length(parts: dict[str, Any]) -> int:
    waveform = parts["frame"].waveform if isinstance(parts["frame"], Frame) else parts["frame"]
    return _checks.integer(f"K of the waveform {waveform}", getattr(waveform, "K", None), 1)
