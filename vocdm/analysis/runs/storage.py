"""Files written atomically, and versioned JSON."""

import json
import os
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


def write_json(path: Path, document: dict[str, Any]) -> None:
    write_bytes(path, json.dumps(document, allow_nan=False).encode())


def write_bytes(path: Path, content: bytes) -> None:
    """Replace the file in one step, or leave it as it was."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        reason = f"could not save {path}: {error.strerror}. What was saved before is unharmed"
        raise OSError(error.errno, reason) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def read_json(path: Path) -> dict[str, Any] | None:
    """Return the file's JSON object, or None if it does not hold one."""
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        return None
    return document if isinstance(document, dict) else None


def check_version(path: Path, document: dict[str, Any], newest: int) -> None:
    version = document.get("version")
    if isinstance(version, int) and version > newest:
        raise ValueError(f"{path} has format version {version}, and this vocdm reads up to {newest}: upgrade it")
