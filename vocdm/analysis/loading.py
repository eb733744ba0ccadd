"""Saved results of any kind, from a file or a folder."""

from pathlib import Path
from typing import Any

from vocdm.analysis.comparison.table import Comparison
from vocdm.analysis.error_rates.ber_curve import BerCurve
from vocdm.analysis.error_rates.bler_curve import BlerCurve
from vocdm.analysis.runs.storage import PathLike

_KINDS: list[Any] = [BerCurve, BlerCurve, Comparison]


def load(path: PathLike) -> Any:
    """Return the curve or the comparison that a file holds.

    For a folder, such as a notebook's results, return a list of all that it and the folders in it hold, by name.
    """
    path = Path(path).expanduser()
    if not path.is_dir():
        if not (kind := _kind_of(path)):
            raise ValueError(f"{path} is not a saved curve or comparison, or it is damaged")
        return kind.load(path)

    # A book repeats its results under html, and a name with a dot in front belongs to an unfinished run.
    files = [file for file in sorted(path.rglob("*.json")) if not any(map(_is_copy, file.relative_to(path).parts))]
    if not (found := [kind.load(file) for file in files if (kind := _kind_of(file))]):
        raise ValueError(f"the folder {path} holds no saved curve or comparison")
    return found


def _is_copy(name: str) -> bool:
    return name == "html" or name.endswith("-html") or name.startswith(".") or ".bak" in name


def _kind_of(file: Path) -> Any:
    """Go by the format's name in the text, so that a damaged result is reported and not passed over."""
    content = file.read_bytes()
    return next((kind for kind in _KINDS if f'"{kind._format}"'.encode() in content), None)
