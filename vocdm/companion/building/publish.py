"""Results are made in a staging folder, and replace the earlier ones only once they are whole."""

import hashlib
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TextIO

from vocdm.analysis.runs.storage import read_json, write_json

_SECONDS_IN_A_DAY = 86_400


@contextmanager
def staged(out: Path, owner: str) -> Iterator[tuple[Path, Path]]:
    """Yield a folder whose entries move into ``out`` on success, and a scratch folder."""
    out.mkdir(parents=True, exist_ok=True)
    for folder in filter(_is_abandoned, list(out.glob(".staging-*"))):
        shutil.rmtree(folder, ignore_errors=True)
    work = Path(tempfile.mkdtemp(prefix=".staging-", dir=out))
    try:
        with (work / "unlocked").open("w") as lock:
            if _could_lock(lock):
                (work / "unlocked").rename(work / "lock")
            (ready := work / "ready").mkdir()
            yield ready, work
            _publish(ready, out, out / f".vocdm-{owner}.json", work / "replaced")
    finally:
        shutil.rmtree(work, ignore_errors=True)


def _is_abandoned(work: Path) -> bool:
    """A run holds its folder's lock until it ends, however it ends. A folder with no lock must lie idle for a day."""
    try:
        if not (work / "lock").exists():
            changes = [path.stat().st_mtime for path in [work / "ready", *work.rglob("*")]]
            return time.time() - max(changes) > _SECONDS_IN_A_DAY
        with (work / "lock").open("r+") as lock:
            return _could_lock(lock)
    except OSError:
        return False


def _could_lock(file: TextIO) -> bool:
    try:
        import fcntl  # Windows lacks it, and some network file systems refuse it.

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError):
        return False
    return True


def _digest(path: Path) -> str:
    digest = hashlib.sha256()
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file() and file.name not in (".DS_Store", "Thumbs.db"):
            digest.update(file.relative_to(path).as_posix().encode(errors="replace") + file.read_bytes())
    return digest.hexdigest()


def _publish(ready: Path, out: Path, manifest: Path, replaced: Path) -> None:
    """The manifest says what the last run wrote. Anything else in the way is the user's, and is kept."""
    earlier = (manifest.exists() and read_json(manifest)) or {}
    new = {entry.name: _digest(entry) for entry in ready.iterdir()}
    moves = []
    kept = []
    for entry in out.iterdir():
        if entry.name in earlier | new:
            if _digest(entry) in (earlier.get(entry.name), new.get(entry.name)):
                moves.append((entry, replaced / entry.name))
            elif entry.name in new:
                names = (out / f"{entry.name}.bak{number or ''}" for number in count())
                kept.append((entry, next(name for name in names if not name.exists())))
    replaced.mkdir()
    write_json(replaced / ".manifest", new)
    _rename_all([*moves, *kept, *((ready / name, out / name) for name in new), (replaced / ".manifest", manifest)])
    for entry, backup in kept:
        print(f"{entry} was not as vocdm left it, so it is kept as {backup.name}", file=sys.stderr)


def _rename_all(moves: list[tuple[Path, Path]]) -> None:
    """Make all the moves or none."""
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in (signal.SIGINT, signal.SIGTERM)}
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((target, source))
    except OSError:
        for target, source in reversed(done):
            target.replace(source)
        raise
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
