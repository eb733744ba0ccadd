"""The Makefile's work on environments. Its syntax is old enough for Python 3.6, so that it can refuse one."""

import importlib.util
import itertools
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PYTHONS = ("3.11", "3.12", "3.13", "3.14")
PLATFORMS = ("x86_64-manylinux_2_28", "aarch64-manylinux_2_28", "aarch64-apple-darwin")
OLDEST_MACOS = "14.0"
VENV = Path(".venv")


def check() -> None:
    """Refuse an interpreter for which the pinned packages have no wheels."""
    version = ".".join(platform.python_version_tuple()[:2])
    if version not in PYTHONS:
        sys.exit(
            f"vocdm needs Python {PYTHONS[0]} to {PYTHONS[-1]}, and {sys.executable} is {version}. "
            f"Name another, as in: make book PYTHON=python{PYTHONS[-2]}"
        )
    if (platform.system(), platform.machine()) == ("Darwin", "x86_64"):
        sys.exit("vocdm needs numba, which has no wheels for Intel Macs. On Apple silicon, use an arm64 Python")


def describe(python: str) -> str:
    """The installation behind an interpreter, or nothing if it is missing or unsupported."""
    try:
        return subprocess.check_output([python, __file__, "identify"], stderr=subprocess.DEVNULL).decode("latin-1")
    except (OSError, subprocess.CalledProcessError):
        return ""


def identify() -> None:
    check()
    print(Path(sys.base_prefix).resolve(), sys.version)


def keep_venv() -> None:
    """Make .venv, unless there is one that works."""
    if not _is_whole() or not describe(str(VENV / "bin" / "python")):
        choose_venv()


def choose_venv() -> None:
    """Make .venv with this interpreter. Another's is set aside, since its owner may have added to it."""
    check()
    if _is_whole() and describe(str(VENV / "bin" / "python")) == describe(sys.executable):
        return
    if not importlib.util.find_spec("ensurepip"):
        sys.exit(f"{sys.executable} cannot make environments. On Debian or Ubuntu, install the package python3-venv")
    if os.path.lexists(VENV):
        names = (Path(f".venv-old-{number}") for number in itertools.count(1))
        aside = next(name for name in names if not os.path.lexists(name))
        VENV.rename(aside)
        print(f"{VENV} is made again with {sys.executable}. The old one is now {aside}, which you may delete.")
    if subprocess.call([sys._base_executable, "-m", "venv", str(VENV)]):
        sys.exit(1)


def _is_whole() -> bool:
    return (VENV / "pyvenv.cfg").is_file() and (VENV / "bin" / "pip").is_file()


def pin() -> None:
    """Renew constraints.txt with uv, and only if each pin has a wheel for each Python on each platform."""
    resolve = [sys.executable, "-m", "uv", "pip", "compile", "pyproject.toml", "--all-extras", "--quiet"]
    resolve += ["--only-binary", ":all:", "--no-header", "--no-annotate"]
    environment = {**os.environ, "MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS}
    with tempfile.TemporaryDirectory() as folder:
        pins = Path(folder) / "constraints.txt"
        jobs = [["--universal", "--fork-strategy", "fewest", "--python-version", f"{PYTHONS[0]}.0", "-o", str(pins)]]
        jobs += [
            ["--python-version", f"{python}.0", "--python-platform", target, "-c", str(pins)]
            for python, target in itertools.product(PYTHONS, PLATFORMS)
        ]
        for job in jobs:
            if subprocess.call(resolve + job, env=environment, stdout=subprocess.DEVNULL):
                sys.exit(f"constraints.txt is unchanged, since nothing resolves with {' '.join(job[:-2])}")
        shutil.copyfile(pins, "constraints.txt")


if __name__ == "__main__":
    jobs = {"check": check, "identify": identify, "keep-venv": keep_venv, "choose-venv": choose_venv, "pin": pin}
    jobs[sys.argv[1]]()
