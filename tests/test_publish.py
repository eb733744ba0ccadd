import os
import subprocess
import sys
from pathlib import Path

import pytest

from vocdm.companion.building.publish import staged


def publish(out, failure=None, **files):
    with staged(out, "run") as (ready, _):
        for name, text in files.items():
            (ready / name).write_text(text)
        if failure:
            raise failure


def visible(out):
    return {path.name: path.read_text() for path in out.iterdir() if path.name != ".vocdm-run.json"}


def test_a_run_replaces_its_own_results_and_keeps_the_users(tmp_path):
    publish(tmp_path, same="1", stale="1", edited="1")
    for name in ("edited", "notes", "clash"):
        (tmp_path / name).write_text("mine")
    publish(tmp_path, same="2", edited="2", clash="2")
    assert visible(tmp_path) == dict.fromkeys(("same", "edited", "clash"), "2") | dict.fromkeys(
        ("notes", "edited.bak", "clash.bak"), "mine"
    )


@pytest.mark.parametrize("failure", [RuntimeError, KeyboardInterrupt])
def test_a_failed_run_changes_nothing(failure, tmp_path):
    publish(tmp_path, a="1")
    with pytest.raises(failure):
        publish(tmp_path, failure, a="2", b="2")
    assert visible(tmp_path) == {"a": "1"}


def test_a_failure_halfway_through_the_swap_is_undone(tmp_path, monkeypatch):
    publish(tmp_path, a="1", b="1")
    replace = Path.replace

    def locked(source, target):
        if source.parts[-2:] == ("ready", "b"):
            raise PermissionError
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(PermissionError):
        publish(tmp_path, a="2", b="2")
    assert visible(tmp_path) == {"a": "1", "b": "1"}


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX locks")
def test_the_folder_of_a_killed_run_goes_and_that_of_a_live_one_stays(tmp_path):
    program = (
        "import pathlib, sys; from vocdm.companion.building.publish import staged\n"
        "with staged(pathlib.Path(sys.argv[1]), 'other'): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program, tmp_path], **pipes) as run:
        run.stdout.readline()
        (folder,) = tmp_path.glob(".staging-*")
        for path in folder.rglob("*"):
            os.utime(path, (0, 0))
        publish(tmp_path, a="1")
        assert (folder / "ready").is_dir()
        run.kill()
    publish(tmp_path, a="2")
    assert visible(tmp_path) == {"a": "2"}


def test_a_folder_with_no_lock_goes_only_once_it_is_old(tmp_path):
    for name in ("old/ready", "recent/ready", "users/notes"):
        (tmp_path / f".staging-{name}").mkdir(parents=True)
        if "recent" not in name:
            os.utime(tmp_path / f".staging-{name}", (0, 0))
    publish(tmp_path, a="1")
    assert {path.name for path in tmp_path.glob(".staging-*")} == {".staging-recent", ".staging-users"}
