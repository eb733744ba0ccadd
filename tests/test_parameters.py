import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from reference import fourier

from vocdm.companion.building import build
from vocdm.companion.cli import book_settings, main
from vocdm.companion.parameters import parameter_files, values
from vocdm.companion.parameters.settings import Settings
from vocdm.companion.sources import NOTEBOOKS, ROOT, declared, settable


@pytest.fixture
def accepted(monkeypatch, tmp_path):
    """Run the command up to the point where it would simulate, and return what it would run."""
    jobs = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(build, "run_notebook", lambda settings, _: jobs.append(settings))
    monkeypatch.setattr(build, "build_book", lambda chapters, _: jobs.append({c.notebook: c for c in chapters}))

    def run(*arguments):
        assert main([str(argument) for argument in arguments]) == 0
        return jobs.pop()

    return run


@pytest.fixture
def refused(accepted, capsys):
    def run(*arguments):
        assert main([str(argument) for argument in arguments]) == 2
        message = capsys.readouterr().err
        assert message.count("\n") == 1
        return message

    return run


def names(settings):
    return [str(waveform) for waveform in settings.waveforms]


FORMS = [
    ("max_blocks", "1e5", 100_000),
    ("max_blocks", "1.0e5", 100_000),
    ("max_blocks", "100,000", 100_000),
    ("K", "012", 12),
    ("constellation", "QPSK", "qpsk"),
    ("constellation", "16-QAM", "16qam"),
    ("detector", "LMMSE", "lmmse"),
    ("doppler_profile", "Jakes", "jakes"),
    ("snr_db", "7.5", [7.5]),
    ("snr_db", "[0, 5]", [0, 5]),
    ("snr_db", "[0 5]", [0, 5]),
    ("snr_db", "0,5,10", [0, 5, 10]),
    ("snr_db", "10:5:20", [10, 15, 20]),
    ("snr_db", "-5:5:7", [-5, 0, 5]),
    ("snr_db", "0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
    ("snr_db", "10:-5:0", [0, 5, 10]),
    ("snr_db", "10:12", [10, 11, 12]),
    ("snr_db", "[0:5:10, 12]", [0, 5, 10, 12]),
    ("waveforms", "VOCDM (2, 6)", ["vocdm(2,6)"]),
    ("waveforms", "[vocdm(2,6), OTFS(4, 3), afdm]", ["vocdm(2,6)", "otfs(4,3)", "afdm"]),
    ("waveforms", "['ocdm', \"vocdm(2,6)\"]", ["ocdm", "vocdm(2,6)"]),
    ("waveforms", "sc, Rotated(VOCDM(3,4)), rotated ocdm", ["sc", "rotated(vocdm(3,4))", "rotated(ocdm)"]),
]


@pytest.mark.parametrize(("name", "typed", "meant"), FORMS)
def test_values_as_people_type_them(name, typed, meant, accepted):
    assert accepted("run", "diversity", "-p", name, typed).given[name] == meant
    Path("p.yaml").write_text(f"{name}: {typed}\n")
    assert accepted("run", "diversity", "-f", "p.yaml").given[name] == meant
    Path("p.json").write_text(json.dumps({name: meant}, indent="\t"))
    assert accepted("run", "diversity", "-f", "p.json").given[name] == meant


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text", ["# café\nK: 4\nwaveforms:\n  - mon été.npy\n", '{\n"K": 4,\n"waveforms": ["mon été.npy"]\n}']
)
def test_files_as_editors_save_them(text, encoding, newline, accepted):
    (folder := Path("dossier é")).mkdir()
    np.save(folder / "mon été.npy", fourier(4))
    (folder / "mes réglages.txt").write_text(text, encoding, newline=newline)
    assert names(accepted("run", "diversity", "-f", folder / "mes réglages.txt")) == ["mon été.npy"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run diversity -p snr 5", "Did you mean snr_db?"),
        ("run diversity -p k 5", "Did you mean K?"),
        ("run diversty", "Did you mean diversity?"),
        ("book -p constelation qpsk", "Did you mean constellation?"),
        ("run diversity -p waveforms odcm", "Did you mean o"),
        ("run diversity -p K 4 -p K 6", "'K' is given twice"),
        ("run diversity -p waveforms ocdm,vocdm(1,12)", "OCDM twice"),
        (
            "run diversity -p snr_db 0:20:2",
            "start:step:stop, and 0:20:2 would go from 0 to 2 in steps of 20. Did you mean 0:2:20?",
        ),
        ("run diversity -p snr_db 0:0:2", "start:step:stop"),
        ("run diversity -p snr_db 0:1e-9:2", "at most 200 points"),
        ("run diversity -p snr_db nan", "must be a number"),
        ("run diversity -p waveforms vocdm(4,4)", "M·N = 16, but K = 12"),
        ("run diversity -p L 12", "shorter than the block"),
        ("run choosing -p bandwidth 1e7", "shorter than the block"),
        ("run lmmse -p large_K 2 -p L 2", "shorter than the block"),
        ("run diversity -p Q -1", "Q must be a whole number from 0"),
        ("run diversity -p K 4.5", "K must be a whole number"),
        ("run diversity -p K 1e999999", "must be a number"),
        ("run diversity -p K 400", "at most 128"),
        ("run diversity -p Q 500", "the limit is 128"),
        ("run choosing -p K 400 -p bandwidth 4e6 -p detector ml", "at most 128 for exact ML"),
        ("book -p K 64", "in the chapter exact_diversity: K must be at most 32"),
        ("book --profile fast", "one of quick, paper, full"),
        ("run diversity -p K", "lacks a value"),
        ("run diversity -p output_dir x", "use --out"),
        ("run diversity -f missing.yaml", "cannot read missing.yaml"),
        ("run diversity -p waveforms missing.npy", "no such file"),
    ],
)
def test_mistakes_on_the_command_line(arguments, message, refused):
    assert message in refused(*arguments.split())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("K: 4\nK: 6", "'K' is given twice"),
        ('{"K": 4, "K": 6}', "'K' is given twice"),
        ("papr:\n  K: 4\n  K: 6", "'K' is given twice"),
        ("max_block: 5", "Did you mean max_blocks?"),
        ("paper:\n  K: 4", "Did you mean papr?"),
        ("papr:\n  L: 1", "unknown papr parameter 'L'"),
        ("snr_db: 0:20:2", "start:step:stop"),
        ("", "the file is empty"),
        ("K:", "K must be a number"),
        ("K: true", "K must be a number"),
        ("K = 4", "'name: value'"),
        ("L: 1\nK: [4", "line 2"),
        ("a: &a [1]\nsnr_db: [*a, *a]", "flat list"),
        pytest.param("[" * 5000, "nested too deeply", id="deep"),
        pytest.param("#" * 1_000_001, "at most 1 MB", id="large"),
    ],
)
def test_mistakes_in_a_file(text, message, refused):
    Path("p.yaml").write_text(text)
    assert message in refused("book", "-f", "p.yaml")


def test_own_waveforms(accepted, refused):
    U = fourier(4) * 1j ** np.arange(4)
    np.save("a.npy", U)
    scipy.io.savemat("b.mat", {"W": U, "note": 3})
    scipy.io.savemat("c.mat", {"U": scipy.sparse.eye(4, format="csc"), "V": U})
    waveforms = accepted("run", "papr", "-p", "K", 4, "-p", "waveforms", "auto,a.npy,b.mat,c.mat").waveforms
    assert len(waveforms) > 3
    np.testing.assert_array_equal([waveform.matrix() for waveform in waveforms[-3:]], [U, U, np.eye(4)])

    np.save("scaled.npy", 2 * U)
    np.save("pickled.npy", np.array([{}]))
    Path("cut.mat").write_bytes(Path("b.mat").read_bytes()[:150])
    for file, message in {
        "scaled.npy": "unitary",
        "pickled.npy": "not a .npy file of numbers",
        "cut.mat": "damaged",
    }.items():
        assert message in refused("run", "papr", "-p", "K", 4, "-p", "waveforms", file)
    assert "12 × 12 matrix" in refused("run", "diversity", "-p", "waveforms", "a.npy")


def test_default_waveforms_follow_k(accepted):
    assert names(accepted("run", "diversity"))[:4] == ["SC", "OCDM", "VOCDM(2,6)", "VOCDM(4,3)"]
    assert names(accepted("run", "diversity", "-p", "K", 16))[:4] == ["SC", "OCDM", "VOCDM(2,8)", "VOCDM(4,4)"]


@given(st.sampled_from([name for name in NOTEBOOKS if "K" in declared(name)]), st.integers(2, 32))
def test_k_can_be_changed_alone(notebook, K):
    settings = Settings(notebook, {"K": K})
    assert {waveform.K for waveform in getattr(settings, "waveforms", [settings])} == {K}


def test_precedence_in_a_book(accepted):
    Path("p.yaml").write_text("seed: 1\nL: 2\nwaveforms: [vocdm(3,4)]\nlmmse:\n  seed: 2\n  L: 0\n")
    chapters = accepted("book", "-f", "p.yaml", "-p", "L", 3)
    assert [(chapters[name].seed, chapters[name].L) for name in ("diversity", "lmmse")] == [(1, 3), (2, 3)]
    assert names(chapters["diversity"]) == ["VOCDM(3,4)"] and "OFDM" in names(chapters["papr"])


@pytest.mark.parametrize("notebook", NOTEBOOKS)
def test_help_lists_every_parameter(notebook, capsys):
    with pytest.raises(SystemExit):
        main(["run", notebook, "--help"])
    shown = " ".join(capsys.readouterr().out.split())
    for name in settable(notebook):
        default, meaning = declared(notebook)[name]
        assert meaning and f"{name} = {values.write(default)} {meaning}" in shown


@given(
    st.lists(st.floats(-100, 100), min_size=1, max_size=6)
    | st.integers(1, 40).map(lambda n: [k / 10 for k in range(n)])
)
def test_written_snrs_read_back(points):
    plain = values.read("snr_db", points, None)
    assert values.read("snr_db", values.write(plain), None) == plain == sorted(set(points))


def test_default_snrs_start_where_ml_is_affordable():
    assert [Settings("diversity", {"K": K}).snr_db[0] for K in (12, 32, 64)] == [0, 10, 0]


def test_a_stored_parameter_file_opens_whole():
    stored = parameter_files.load(Path(__file__).parent / "data" / "diversity.parameters.yaml")
    settings = Settings("diversity", stored)
    assert stored.keys() <= settings.given.keys()
    assert (settings.K, settings.channel.rho, settings.snr_db) == (16, 9, list(range(0, 21, 2)))


@pytest.mark.parametrize("example", ["fast_train", "underwater"])
def test_an_examples_link_gives_its_own_l_and_q(example):
    chapters = book_settings(parameter_files.load(ROOT / "examples" / f"{example}.yaml"), {})
    others = ("papr", "coded", "interference")
    assert len({(c.channel.L, c.channel.Q) for c in chapters if c.notebook not in others}) == 1


@pytest.mark.parametrize(("cycles", "N"), [(2, 16), (7.5, 32), (20, 64)])
def test_the_default_long_shape_meets_the_papers_rule(cycles, N):
    run = Settings("coded", {"max_doppler": cycles * 960e3 / 1024})
    assert run.long_waveforms[0].N == N
