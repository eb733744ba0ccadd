import errno
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from reference import counts

import vocdm
from vocdm import VOCDM, BEMChannel, simulate_ber
from vocdm.analysis.runs import checkpoint
from vocdm.link.block_trial import BlockTrial

ARGUMENTS = {"waveform": VOCDM(2, 6), "channel": BEMChannel(1, 1), "constellation": "qpsk", "snr_db": 14, "n_jobs": 1}


def run(**changes):
    return counts(simulate_ber(**ARGUMENTS | changes))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved é.json"


@pytest.fixture
def simulated(monkeypatch):
    """The size of each chunk simulated, leaving out the single block that warms the compiler."""
    sizes, original = [], BlockTrial.count

    def spy(link, blocks, *arguments):
        sizes.extend([blocks] * (blocks > 1))
        return original(link, blocks, *arguments)

    monkeypatch.setattr(BlockTrial, "count", spy)
    return sizes


def test_a_killed_run_resumes_to_the_same_counts(path, simulated):
    program = f"""
import vocdm
vocdm.analysis.runs.checkpoint.SECONDS_BETWEEN_SAVES = 0
vocdm.simulate_ber(vocdm.VOCDM(2, 6), vocdm.BEMChannel(1, 1), "qpsk", 14, min_block_errors=10**9,
                   max_blocks=10**12, n_jobs=1, checkpoint={str(path)!a})
"""
    with subprocess.Popen([sys.executable, "-c", program]) as child:
        try:
            while child.poll() is None and not (path.exists() and '"3:' in path.read_text()):
                time.sleep(0.005)
        finally:
            child.kill()
    resumed = run(min_block_errors=5000, checkpoint=path)
    assert sum(simulated) < resumed[0][0]
    assert resumed == run(min_block_errors=5000)


def test_more_errors_continue_and_fewer_replay(path, simulated):
    first = run(checkpoint=path)
    simulated.clear()
    assert run(checkpoint=path) == first and not simulated
    longer = run(min_block_errors=1000, checkpoint=path)
    assert simulated[0] >= first[0][0] / 8  # it does not start again from the small chunks
    simulated.clear()
    assert run(checkpoint=path) == first and not simulated
    assert longer == run(min_block_errors=1000)


def test_a_block_cap_can_be_moved(path):
    for cap in (5000, 30_000, 9000):
        assert run(max_blocks=cap, checkpoint=path) == run(max_blocks=cap)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"detector": "lmmse"},
        {"constellation": "bpsk", "snr_db": 10},
        {"waveform": vocdm.Rotated(VOCDM(2, 6))},
        {"waveform": vocdm.OTFS(2, 6)},
        {"channel": BEMChannel.from_profiles(1, 1, "exponential")},
    ],
)
def test_other_parameters_neither_use_nor_lose_saved_work(change, path, simulated):
    run(snr_db=[10, 14], checkpoint=path)
    assert run(**change, checkpoint=path) == run(**change)
    simulated.clear()
    run(checkpoint=path)
    assert not simulated


def test_other_numerical_code_starts_afresh(path, simulated, monkeypatch):
    run(checkpoint=path)
    first = list(simulated)
    simulated.clear()
    monkeypatch.setattr(checkpoint, "NUMERICAL_CODE", "edited")
    run(checkpoint=path)
    assert simulated == first != []


def test_every_file_that_the_library_loads_counts_as_numerical_code(tmp_path):
    package = Path(vocdm.__file__).parent
    copy = shutil.copytree(package, tmp_path / "vocdm", ignore=shutil.ignore_patterns("__pycache__"))
    program = (
        "import sys, vocdm; print(*(m.__file__ for n, m in sys.modules.items() if n.startswith('vocdm')), sep=';')"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).strip().split(";")
    files = [copy / Path(file).relative_to(package) for file in loaded]
    assert copy / "_kernels" / "complex_lanes.py" in files

    digests = [checkpoint._numerical_code(copy)]
    assert digests == [checkpoint.NUMERICAL_CODE]
    for file in [*files, copy / "new.py", copy / "model" / "new.csv", copy / "presentation" / "style.py"]:
        with file.open("a") as opened:
            opened.write("# edited\n")
        digests.append(checkpoint._numerical_code(copy))
    assert digests.pop() == digests[-1]  # a figure's style changes no count
    assert len(set(digests)) == len(digests)


@pytest.mark.parametrize(
    "damage", [lambda text: text[:100], lambda text: "", lambda text: text.replace('"whole": ', '"whole": 9')]
)
def test_damage_is_reported_and_recomputed(damage, path):
    expected = run(checkpoint=path)
    path.write_text(damage(path.read_text()))
    with pytest.warns(UserWarning, match="is damaged"):
        assert run(checkpoint=path) == expected
    assert path.with_name(path.name + ".damaged").exists()


def test_a_full_disk_spoils_nothing(path, monkeypatch):
    run(checkpoint=path)
    before = path.read_bytes()

    def no_space(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", no_space)
    with pytest.raises(OSError, match=r"could not save .*No space left"):
        run(min_block_errors=500, checkpoint=path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("content", "message"),
    [({"mine": 1}, "other than a checkpoint"), ({"format": "vocdm-checkpoint", "version": 99}, "upgrade")],
)
def test_foreign_and_newer_files_are_left_alone(content, message, path):
    path.write_text(json.dumps(content))
    with pytest.raises(ValueError, match=message):
        run(checkpoint=path)
    assert json.loads(path.read_text()) == content


def test_a_version_1_file_opens_and_keeps_its_runs(path):
    shutil.copy(Path(__file__).parent / "data" / "checkpoint-v1.json", path)
    stored = json.loads(path.read_text())["runs"]
    run(seed=5, checkpoint=path)
    assert stored and stored.items() < json.loads(path.read_text())["runs"].items()
