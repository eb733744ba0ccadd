"""What only the notebooks of earlier releases need. It is safe to skip."""

from importlib import import_module
from typing import Any

_MOVED = ("automatic", "ber_figures")


def moved(name: str) -> Any:
    """Serve as the ``__getattr__`` of a module from which those notebooks import one that now lives here."""
    if name not in _MOVED:
        raise AttributeError(name)
    return import_module(f"{__name__}.{name}")
