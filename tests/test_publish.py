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
