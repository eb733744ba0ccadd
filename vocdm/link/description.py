"""One description of a link, for checkpoints, files and captions. A part that is not plain data has a row here."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from vocdm.link import stored_parts as kinds
from vocdm.link.link import Link
from vocdm.link.rules import check_parts
from vocdm.model.frame import Frame


class _Forms(NamedTuple):
    described: Callable[[Any], Any]  # differs for any two parts that behave differently
    stored: Callable[[Any], Any]
    restored: Callable[[Any], Any]


def _each(convert: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    return lambda parts: tuple(map(convert, parts))


_CHANNEL = _Forms(kinds.describe_channel, kinds.store_channel, kinds.restore_channel)
_FUNCTION = _Forms(kinds.describe_function, kinds.store_function, kinds.restore_function)
_FORMS = {
    "frame": _Forms(kinds.describe_frame, kinds.store_frame, kinds.restore_frame),
    "channel": _CHANNEL,
    "constellation": _Forms(kinds.describe_constellation, kinds.describe_constellation, kinds.restore_constellation),
    "code": _Forms(kinds.describe_code, kinds.store_code, kinds.restore_code),
    "receiver": _FUNCTION,
    "detector": _FUNCTION._replace(stored=partial(kinds.store_function, nameless="own detector")),
    "assume": _CHANNEL,
    "estimator": _FUNCTION,
    "amplifier": _FUNCTION,
    "impairments": _Forms(*map(_each, _FUNCTION)),
}
_RECEIVERS = {"ml": "exact ML", "lmmse": "LMMSE", "ep": "EP (approximate)", "zf": "zero forcing"}


def converted(form: str, parts: dict[str, Any]) -> dict[str, Any]:
    """Return the parts "described", "stored" or "restored". Other entries are plain data, and stay as they are."""
    return {
        name: getattr(_FORMS[name], form)(part) if name in _FORMS and part is not None else part
        for name, part in parts.items()
    }


def describe_parts(**parts: Any) -> dict[str, Any]:
    """For code whose changes cannot be seen this raises an UnknowableError, on which a Checkpoint stores nothing."""
    return converted("described", parts)


def describe(link: Link) -> dict[str, Any]:
    return describe_parts(**link._value())


def store(link: Link) -> dict[str, Any]:
    return converted("stored", link._parts())


def restore(stored: dict[str, Any]) -> Link:
    return revived(converted("restored", stored))


def revived(parts: dict[str, Any]) -> Link:
    """Return the link of a result. What was only a default or a fit becomes one again, so that it can be replaced."""
    usual = Link._unchecked(
        **parts | {"receiver": None, "known_channel": None, "channel": parts["channel"]._unfitted()}
    )
    stated = {name: parts.get(name) for name in ("receiver", "known_channel")}
    chosen = {name: part for name, part in stated.items() if part != getattr(usual, name)}
    return Link._unchecked(**check_parts(vars(usual)["_given"] | chosen))


def receiver_in_words(link: Link) -> str:
    """Name the receiver and, where there is a choice, what it knows of the channel."""
    name = kinds.function_name(link.receiver, "own detector")
    name = _RECEIVERS.get(name, name) if isinstance(link.receiver, str) else name
    if link.estimator:
        return f"{name}, channel from {kinds.function_name(link.estimator, 'own estimator')}"
    if not link.known_channel:
        return f"{name}, estimated channel" if link.assume is None else f"{name}, assuming {link.assume}"
    return f"{name}, known channel" if isinstance(link.frame, Frame) and link.frame.pilots.any() else name


def additions(link: Link) -> dict[str, str]:
    """Name the parts that the plainest link lacks."""
    found = {
        "antennas": f"{link.antennas} antennas" if link.antennas > 1 else "",
        "amplifier": kinds.function_name(link.amplifier, "own amplifier") if link.amplifier else "",
        "impairments": ", ".join(kinds.function_name(each, "own impairment") for each in link.impairments),
    }
    return {key: words for key, words in found.items() if words}


def facts(link: Link) -> dict[str, str]:
    """Return the settings in a few words each, but for the frame's name."""
    found = {"block": f"K = {link.waveform.K}"}
    if isinstance(link.frame, Frame):
        found["prefix"] = f"prefix {link.frame.prefix}"
    found |= {"symbols": str(link.constellation), "channel": str(link.channel), "receiver": receiver_in_words(link)}
    if link.is_coded and not isinstance(link.code, kinds.Unsaved):
        found["rate"] = f"{link.message_bits / link.samples:.2g} bit a sample"
    return found | additions(link)
