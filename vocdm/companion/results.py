"""The results that a notebook hands to its page: the settings that they carry, and their files."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from vocdm.companion.parameters.settings import Settings
from vocdm.model.channel import Channel
from vocdm.model.tdl import TDLChannel
from vocdm.presentation.captions import flattened
from vocdm.presentation.names import identity, settings_of


def carried(results: Any) -> set[tuple[str, str]]:
    """Return the kind and the value of each setting, such as ``("block", "K = 12")``."""
    found = set[tuple[str, str]]()
    for result in flattened(results):
        if isinstance(result, Mapping):  # a comparison, whose rows have the links
            found |= carried([row.link for row in result.values()])
        channel = result if isinstance(result, Channel) else getattr(result, "channel", None)
        found.update((settings_of(result) | ({"channel": _likeness(channel)} if channel else {})).items())
    return found


def strays(results: Any, run: Settings, kinds: Collection[str]) -> set[str]:
    """Return the kinds of setting in which a result is not as the run's parameters, or else the paper, have it."""
    expected = carried([run.channel, run.model, run.get("link"), run.constellation, run.get("second_constellation")])
    expected |= {("block", f"K = {run.get(name)}") for name in ("K", "large_K", "subcarriers")}
    expected |= {("receiver", "exact ML"), ("pulse", "symbol rate")}
    return {kind for kind, _ in carried(results) - expected if kind in kinds}


def _likeness(channel: Channel) -> str:
    """A physical channel is the same one for any length of block."""
    if not isinstance(channel, TDLChannel):
        return identity(channel)
    paths = channel.delays.tolist(), channel.powers_db.tolist()
    return repr([paths, channel.max_doppler, channel.sampling_rate, channel.roll_off, channel.k_factor_db])


class Shelf:
    """A folder with a file for each result that can save itself, named after its first figure or table."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._held: dict[Path, Any] = {}
        self._clear("*")  # an earlier run's results must not pass for this one's

    def save(self, name: str, results: Any) -> None:
        self._clear(name)
        for number, result in enumerate(flattened(results), 1):
            if hasattr(result, "save") and not any(result is held for held in self._held.values()):
                subject = getattr(result, "frame", None) or getattr(result, "waveform", type(result).__name__)
                words = "-".join(re.findall("[A-Za-z0-9]+", str(subject)))[:60]
                self._folder.mkdir(exist_ok=True)
                result.save(path := self._folder / f"{name}.{number:02}.{words}.json")
                self._held[path] = result

    def _clear(self, name: str) -> None:
        for path in self._folder.glob(f"{name}.[0-9][0-9]*.*.json"):
            path.unlink()
            self._held.pop(path, None)
