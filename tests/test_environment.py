import importlib.util
import platform
import subprocess
import sys
from pathlib import Path

import pytest

from vocdm.companion.sources import ROOT

spec = importlib.util.spec_from_file_location("environment", ROOT / ".ci" / "environment.py")
environment = importlib.util.module_from_spec(spec)
spec.loader.exec_module(environment)


@pytest.fixture
def made(monkeypatch, tmp_path):
    """The commands that make a new environment, in a folder whose .venv holds a file of its owner's."""
    monkeypatch.chdir(tmp_path)
    Path(".venv/bin").mkdir(parents=True)
    for name in ("pyvenv.cfg", "bin/pip", "mine.txt"):
        Path(".venv", name).touch()
    commands = []
    monkeypatch.setattr(subprocess, "call", commands.append)
    monkeypatch.setattr(environment, "PYTHONS", ("3.0", "{}.{}".format(*sys.version_info)))
    monkeypatch.setattr(environment, "describe", lambda python: "this" if python == sys.executable else "another")
    return commands


def test_another_pythons_venv_is_kept_until_one_is_chosen_and_then_set_aside(made):
    Path(".venv-old-1").mkdir()
    environment.keep_venv()
    assert not made and Path(".venv/mine.txt").exists()
    environment.choose_venv()
    assert [command[1:] for command in made] == [["-m", "venv", ".venv"]] and Path(".venv-old-2/mine.txt").exists()


def test_the_chosen_pythons_venv_is_kept_unless_it_is_unfinished(made, monkeypatch):
    monkeypatch.setattr(environment, "describe", lambda _: "this")
    environment.choose_venv()
    assert not made
    Path(".venv/bin/pip").unlink()
    environment.keep_venv()
    assert len(made) == 1


@pytest.mark.parametrize(
    ("facts", "message"),
    [
        ({"python_version_tuple": ("3", "10", "4")}, "is 3.10. Name another"),
        ({"python_version_tuple": ("3", "99", "0")}, "is 3.99. Name another"),
        ({"system": "Darwin", "machine": "x86_64"}, "Intel Macs"),
    ],
)
def test_an_unsupported_python_is_refused_before_anything_moves(facts, message, made, monkeypatch):
    for name, value in facts.items():
        monkeypatch.setattr(platform, name, lambda value=value: value)
    with pytest.raises(SystemExit, match=message):
        environment.choose_venv()
    assert not made and Path(".venv/mine.txt").exists()
