"""What only the notebooks of earlier releases need. It is safe to skip."""

from importlib import import_module
from typing import Any

_MOVED = ("automatic", "ber_figures", "link_figures", "races")
_MOVED_FIGURES = ("against_doppler", "by_receiver", "coded_race", "smearing")


def moved(name: str) -> Any:
    """Serve as the ``__getattr__`` of a module from which those notebooks take something that now lives here."""
    if name in _MOVED_FIGURES:
        return getattr(import_module(f"{__name__}.figures"), name)
    if name not in _MOVED:
        raise AttributeError(name)
    return import_module(f"{__name__}.{name}")
