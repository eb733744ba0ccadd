"""Saved progress, filed under the parameters and the numerical code that made it."""

import hashlib
import json
import math
import os
import time
import warnings
from collections.abc import Callable
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

from vocdm.analysis.runs.storage import PathLike, check_version, read_json, write_json
from vocdm.link.fingerprints import UnknowableError

FORMAT = "vocdm-checkpoint"
VERSION = 1
SECONDS_BETWEEN_SAVES = 1.0
_NOT_NUMERICAL = {"presentation", "companion", "plot.py", "_releases", "_sources"}


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _numerical_code(package: Path) -> str:
    """Digest every file of the package, code and tables, but for those that only show results."""
    files = (path.relative_to(package) for path in sorted(package.rglob("*")) if path.suffix in (".py", ".csv"))
    sources = [(package / file).read_text("utf-8") for file in files if file.parts[0] not in _NOT_NUMERICAL]
    return _digest([sources, *map(version, ("numpy", "scipy", "numba"))])


# It is read on import, so that it describes the code that is running.
NUMERICAL_CODE = _numerical_code(Path(__file__).parents[2])


class Checkpoint:
    """One run's ``state`` within a checkpoint file, or in a file of its own within a folder.

    Other runs in the same file are kept and never used. With no location, nothing is stored; nor is it for a
    reader's own code whose changes could not be seen.
    """

    def __init__(self, location: PathLike | None, description: Callable[[], dict[str, Any]]) -> None:
        self.state: dict[str, Any] = {}
        self._path = None
        self._saved_at = -math.inf
        if location is not None:
            if not isinstance(location, str | os.PathLike):
                raise ValueError(f"checkpoint must be a path or None, got {location!r}")
            try:
                self._key = _digest([description(), NUMERICAL_CODE])
            except UnknowableError as reason:
                message = f"no checkpoint is kept, since your own code uses {reason}, where a change would go unseen"
                warnings.warn(message, stacklevel=3)
                return
            self._path = Path(location) / f"{self._key[:32]}.json" if Path(location).is_dir() else Path(location)
            self.state = _read_runs(self._path).get(self._key, {})

    def save(self) -> None:
        if self._path:
            runs = _read_runs(self._path) | {self._key: self.state}
            write_json(self._path, {"format": FORMAT, "version": VERSION, "sha256": _digest(runs), "runs": runs})
        self._saved_at = time.monotonic()

    def save_now_and_then(self) -> None:
        if time.monotonic() - self._saved_at >= SECONDS_BETWEEN_SAVES:
            self.save()

    def remember(self, name: str, compute: Callable[[], Any]) -> Any:
        """Return the state's entry of that name, which is computed and saved if it is missing."""
        if name not in self.state:
            self.save()  # a path that cannot be written fails before the work
            self.state[name] = compute()
            self.save()
        return self.state[name]


def _read_runs(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    document = read_json(path) or {}
    if document.get("format") == FORMAT:
        check_version(path, document, VERSION)
        if document.get("sha256") == _digest(document.get("runs")):
            return document["runs"]
    elif document and not {"runs", "sha256"} & document.keys():
        raise ValueError(f"checkpoint {path} holds something other than a checkpoint; choose another path")
    names = (path.with_name(f"{path.name}.damaged{number or ''}") for number in count())
    aside = next(name for name in names if not name.exists())
    path.replace(aside)
    warnings.warn(
        f"checkpoint {path.name} is damaged; it is kept as {aside.name}, and the work is redone", stacklevel=4
    )
    return {}
