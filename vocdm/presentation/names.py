"""Names for results: each says what sets its result apart from the others."""

import json
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from vocdm.analysis.error_rates.curve import Curve
from vocdm.analysis.papr import PaprCcdf
from vocdm.link import stored_parts
from vocdm.link.description import facts
from vocdm.link.link import Link
from vocdm.model.channel import Channel
from vocdm.model.constellations import Constellation
from vocdm.model.frame import Frame
from vocdm.model.subclasses import is_built_in, replaced
from vocdm.model.tdl import TDLChannel
from vocdm.model.waveforms import Rotated, Waveform, unrotated


def settings_of(result: Any) -> dict[str, str]:
    """Return the settings that a result carries, or that a waveform, channel or constellation is."""
    if isinstance(result, Curve | Link):  # a curve's own channel may be fitted to its block, and so says more
        return facts(result if isinstance(result, Link) else result.link) | {"channel": str(result.channel)}
    found = {}
    parts = [result, *(getattr(result, name, None) for name in ("waveform", "constellation", "channel"))]
    for part in parts:
        if isinstance(part, Waveform):
            found["block"] = f"K = {part.K}"
        elif isinstance(part, Frame):
            found["prefix"] = f"prefix {part.prefix}"
        elif isinstance(part, Constellation | Channel):
            found["symbols" if isinstance(part, Constellation) else "channel"] = str(part)
    if isinstance(result, PaprCcdf):
        pulse = f"roll-off {result.roll_off:g}" if result.roll_off else "ideal interpolation"
        found["pulse"] = f"{pulse} at {result.oversampling}×" if result.oversampling > 1 else "symbol rate"
    return found


def differing_keys(settings: Sequence[dict[str, str]]) -> list[str]:
    return [
        key
        for key in dict.fromkeys(key for each in settings for key in each)
        if len({each.get(key) for each in settings}) > 1
    ]


def subject_of(result: Any) -> Any:
    """Return the frame or the waveform that a result is about, or that it is."""
    result = result.link if isinstance(result, Curve) else result
    return result if isinstance(result, Waveform | Frame) else getattr(result, "frame", None) or result.waveform


def identity(part: Any) -> str:
    """Return text that is equal for two parts of a link only if they are the same in all but where they are stored."""
    if isinstance(part, Frame):
        return json.dumps([identity(part.waveform), stored_parts.describe_frame(part)])
    if isinstance(part, Waveform):
        is_gone = isinstance(part, stored_parts.Unsaved)
        return json.dumps([str(part), None if is_gone else stored_parts.describe_waveform(part)])
    if isinstance(part, Constellation):
        return json.dumps(stored_parts.describe_constellation(part))
    if is_built_in(part, Channel):
        return json.dumps(stored_parts.describe_channel(part))
    is_plain = isinstance(part, str | int | None) or type(part).__module__.startswith("vocdm.")
    return repr(part) if is_plain and not replaced(part) else str(id(part))


def names(results: Sequence[Any], with_settings: bool = True) -> list[str]:
    """Name each result, waveform or frame. Two get one name only if they are of the same link.

    >>> from vocdm import SC
    >>> names([Rotated(SC(4)), Rotated(SC(4), 0.3 * np.arange(4)), SC(4)])
    ['rotated SC', 'rotated SC, step 0.3', 'SC']
    """
    subjects = [subject_of(result) for result in results]
    settings = [settings_of(result) for result in results]
    if all(isinstance(subject, Frame) for subject in subjects):  # A frame's name gives the length of its blocks.
        settings = [each | {"block": ""} for each in settings]
    found = [_title(subject) for subject in subjects]
    if with_settings:
        found = _extended(found, settings, range(len(found)))
    links = [_parts(result) if with_settings else [subject] for result, subject in zip(results, subjects, strict=True)]
    for group in _namesakes(found):
        found = _extended(found, {index: _details(links[index]) for index in group}, group)
    for group in _namesakes(found):
        identities = [tuple(map(identity, links[index])) for index in group]
        if len(distinct := list(dict.fromkeys(identities))) > 1:
            for index, each in zip(group, identities, strict=True):
                found[index] += f" ({distinct.index(each) + 1})"
    return found


def _title(subject: Any) -> str:
    """A rotated waveform's plain name stands for the default rotation alone, as it does in a list of waveforms."""
    waveform = subject.waveform if isinstance(subject, Frame) else subject
    if not isinstance(waveform, Rotated) or waveform._has_default_phases:
        return str(subject)
    steps = np.diff(waveform.phases)
    if not len(steps) or np.ptp(steps) > 1e-9:
        return f"{subject}, own phases"
    return f"{subject}, step {'π/2' if np.isclose(steps[0], np.pi / 2) else format(steps[0], '.4g')}"


def _namesakes(found: list[str]) -> list[list[int]]:
    groups = [[index for index, other in enumerate(found) if other == name] for name in dict.fromkeys(found)]
    return [group for group in groups if len(group) > 1]


def _extended(found: list[str], known: Any, group: Sequence[int]) -> list[str]:
    """Add to each name of the group the facts in which its members differ."""
    differing = differing_keys([known[index] for index in group])
    return [
        ", ".join([name, *(known[index][key] for key in differing if key in known[index])]) if index in group else name
        for index, name in enumerate(found)
    ]


def _parts(result: Any) -> list[Any]:
    if isinstance(link := result.link if isinstance(result, Curve) else result, Link):
        return [*(link._parts() | {"impairments": None}).values(), *link.impairments]
    return [subject_of(result), getattr(result, "constellation", None)]


def _details(parts: list[Any]) -> dict[str, str]:
    """Return the facts that a short name leaves out."""
    found: dict[str, str] = {}
    for part in parts:
        part = part.waveform if isinstance(part, Frame) else part
        if isinstance(part, Waveform):  # such as AFDM's c1, or the chirp rate that a reader's own class keeps
            numbers = {name: v for name, v in vars(unrotated(part)).items() if isinstance(v, Real)}
            found |= {
                f"waveform {name}": f"{name.strip('_')} = {float(v):.4g}" for name, v in numbers.items() if name != "K"
            }
        elif isinstance(part, TDLChannel) and "spread" not in found:
            found["spread"] = f"{part.rms_delay_spread * 1e9:.4g} ns RMS"
            found["rate"] = f"{part.sampling_rate / 1e3:g} kHz"
            found["roll-off"] = f"roll-off {part.roll_off:g}"
    return found
