import struct
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import fourier

from vocdm import OFDM, VOCDM, BEMChannel, MatrixWaveform
from vocdm.companion.chapter import Chapter
from vocdm.companion.parameters import parameter_files, path_files, waveform_lists
from vocdm.companion.sources import ROOT, Parameter

PATHS = [[0, 310e-9, 1090e-9], [0, -1.5, -10]]
DECLARED = dict.fromkeys(["paths", "waveforms"], Parameter("auto", "a file"))


@pytest.fixture
def load(tmp_path):
    def run(text, encoding="utf-8", newline="\n"):
        (tmp_path / "p.csv").write_text(text, encoding, newline=newline)
        return path_files.load(tmp_path / "p.csv")

    return run


@pytest.mark.parametrize(
    "text",
    [
        "delay_ns,power_db\n0,0\n310,-1.5\n1090,-10",
        'Power (dB),Tap,Excess delay [ns],note\n0,1,0,\n−1.5,2,310,"wall, east\nside"\n-10,3,1090\n',
        "Delay profile, power in dB;;\n;;\nDelay (µs);Power (dB);\n0;0;\n;;\n0,31;-1,5;\n1,090;-10;\n;;a note\n",
        "sep=;\nDelayNs;PowerdB\n0;0\n310;-1,5\n1.090;-10\n",
        'delay_ns,power_db\n0,0\n310,-1.5\n"1,090",-10\n',
        'delay_ns,power_db\n0,0\n"310,0","-1,5"\n"1\xa0090,0",-10\n',
        "Delay\tPower\n(micro-seconds)\t(dBm)\n0\t0\n.31\t-1.5\n1.090\t-10\n",
        "# delays_s gain_db\n0 0\n# the wall\n3.1e-07   -1.5\n1.09E-06 -1e1\n",
        "tau_ms,power_linear,delay_samples\n0,1,0\n0.00031,0.707945784,1\n0.0005,0,2\n0.00109,0.1,3\n",
    ],
)
def test_tables_as_people_save_them(text, load):
    assert_allclose(np.transpose(load(text).paths), PATHS)
    assert load(text)[1:] == (None, [])


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac-roman"])
def test_encodings(encoding, newline, load):
    table = load("Delay (µs);Power (dB)\n0;0\n0,31;-1,5\n1,09;-10\n", encoding, newline)
    assert_allclose(np.transpose(table.paths), PATHS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0\n310,-1.5", "needs a header"),
        ("delay_ns,power_db\n", "one row for each path"),
        ("delay,power_db\n0,0", "delay_ns, delay_us or delay_s; got 'delay'"),
        ("delay (?s),power_db\n0,0", "one plain unit"),
        ("delay (1e-6 s),power_db\n0,0", "one plain unit"),
        ("delay_ns,power\n0,1", "power_db or power_linear; got 'power'"),
        ("delay_ns,power_db,Power 2 (dB)\n0,1,2", "'power_db' and 'Power 2 .dB.'"),
        ("delay_ns,gain_linear\n0,1", "amplitude or power"),
        ("delay_us,power_db\n0,0\n0,31,-1,5", "line 3 has 4 cells"),
        ("delay_ns;power_db\n0;0\n1.090;-10", "line 3: the delay '1.090' may have a decimal mark"),
        ('delay_ns,power_db\n0,0\n"1,090",-10', "line 3: the delay '1,090' may have a decimal mark"),
        ("delay_ns,power_db\n0,0\n310,", "line 3: the power must be a number"),
        ("delay_ns,power_db\nnan,nan\n310,0", "line 2: the delay must be a number"),
        ("delay_ns,power_db\n0,0\n\ndelay_us,power_db\n1,0", "line 4: the delay must be a number"),
        ("path,delay_ns,power_db\n1,0,0\n2,5,-3\nTotal,5,-3", "line 4: 'Total' seems to sum up"),
        ("delay_ns,power_db\n0,1e999", "must be a number"),
        ('delay_ns,power_db,note\n0,0,\n5,0,"open\n310,-1,', "not valid CSV after line 2"),
        ("delay_ns,power_db\n-5,0", "delay cannot be negative"),
        ("delay_ns,power_linear\n0,-3", "linear power cannot be negative"),
        ("delay_ns,power_linear\n0,0", "no path that has power"),
    ],
)
def test_what_is_unclear_is_refused(text, message, load):
    with pytest.raises(ValueError, match=f"p.csv: .*{message}"):
        load(text)


WITH_A_RAY = "Tap,Delay [ns],Power [dB],Fading\n1,0,-0.2,LOS\n1,0,-12.4,Rayleigh\n2,20,-21,Rayleigh\n"
FIRST_DB = 10 * np.log10(10**-0.02 + 10**-1.24)


@pytest.mark.parametrize(
    "text",
    [
        WITH_A_RAY,
        "delay_ns;power_db;\n20;-21;NLOS\n0;-12,4;NLOS\n0;-0,2;LOS path\n",
        "delay_ns,power_db,LoS?,Doppler spectrum\n0,-0.2,yes,\n0,-12.4,no,Jakes\n20,-21,no,Jakes\n",
        "delay_ns,power_db,isLOS\n0,-0.2,TRUE\n0,-12.4,FALSE\n20,-21,FALSE\n",
        WITH_A_RAY.replace("LOS", "L.O.S."),
        f"delay_ns,power_db,K1 (dB)\n0,{FIRST_DB},12.2\n20,-21,\n",
        f"delay_ns,power_db,K-factor (dB),Fading\n0,{FIRST_DB},12.2,Rician\n20,-21,-,Rayleigh\n",
    ],
)
def test_a_line_of_sight_is_read(text, load):
    paths, k_factor_db, warnings = load(text)
    assert_allclose(paths, [(0, FIRST_DB), (20e-9, -21)])
    assert (k_factor_db, warnings) == (pytest.approx(12.2), [])


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("delay_ns,power_db,Doppler (Hz)\n0,0,100\n20,-3,-50", "'Doppler (Hz)'"),
        ("delay_ns,power_db,Fading\n0,0,Rician\n20,-3,Rayleigh", "'Fading'"),
        ("delay_ns,power_db,Fading\n0,0,LOS\n20,-3,Nakagami", "'Fading'"),
        ("delay_ns,power_db,kind\n0,0,LOS\n20,-3,LOS", "'kind'"),
        ("path,delay_ns,power_db,Fading\nLOS,0,0,Rayleigh\nwall,20,-3,Rayleigh", "'path'"),
        ("delay_ns,power_db,nu_hz\n0,0,100\n20,-3,-50", "'nu_hz'"),
        ("delay_ns,power_db,Type\n0,0,Direct\n0,-12,Rayleigh\n20,-21,Rayleigh", "no row is marked LOS"),
        ("delay_ns,power_db,K\n0,0,10\n20,-3,0", "'K'"),
        ("delay_ns,power_db,K_dB\n0,0,10\n20,-3,4", "'K_dB'"),
        ("Rician, K-factor 9 dB\ndelay_ns,power_db\n0,0\n20,-3", "no row is marked LOS"),
    ],
)
def test_what_the_channel_cannot_honour_is_named(text, named, load):
    (warning,) = load(text).warnings
    assert named in warning


@pytest.mark.parametrize("edition", ["1.2", "1.3"])
@pytest.mark.parametrize("typed", [{}, {"k_factor_db": "3 dB"}, {"overall_k_factor_db": 10}])
def test_the_ray_reaches_the_channel_and_its_printed_code(typed, edition, tmp_path):
    (tmp_path / "p.csv").write_text(WITH_A_RAY)
    page = Chapter("choosing", {"paths": str(tmp_path / "p.csv"), "output_dir": tmp_path} | typed, edition)
    listed = {}
    exec("\n".join(page._as_code()), listed)
    expected = [12.2, 3, 10 + 10 * np.log10(1 + 10**-0.86)][len(typed) + ("overall_k_factor_db" in typed)]
    for channel in (page.settings.link, listed["channel"]):
        assert channel.k_factor_db == pytest.approx(expected if edition == "1.3" else 12.2)


def test_the_example_and_files_that_are_no_tables(tmp_path):
    delays, powers_db = np.transpose(path_files.load(ROOT / "examples" / "paths.csv").paths)
    assert (len(delays), delays[-1], powers_db[-1]) == (5, pytest.approx(5.4e-6), -14)
    for name, message in {"book.xlsx": "save the table as CSV", "missing.csv": "no such file"}.items():
        with pytest.raises(ValueError, match=message):
            path_files.load(tmp_path / name)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A folder for parameter files, while each notebook takes only paths and waveforms."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parameter_files, "settable", lambda _: list(DECLARED))
        yield tmp_path_factory.mktemp("parameters")


def test_paths_are_found_from_the_parameter_file(folder):
    (folder / "p.yaml").write_text("paths: ~no one.csv\nchoosing:\n  paths: a/b.csv\nlmmse:\n  paths: TDL-A\n")
    assert parameter_files.load(folder / "p.yaml") == {
        "paths": str(folder / "~no one.csv"),
        "choosing": {"paths": str(folder / "a" / "b.csv")},
        "lmmse": {"paths": "TDL-A"},
    }


@given(st.text(st.characters(exclude_characters="/\0") | st.sampled_from("#: '\"\\\t\n\xa0\x85\u2028\udce9😀")))
def test_a_written_path_reads_back(folder, name):
    given = {"paths": str(folder / f"{name}.csv"), "waveforms": [str(folder / "a,\xa0#😀.npy"), "vocdm(2,6)"]}
    (folder / "p.yaml").write_text(parameter_files.dump("choosing", given, DECLARED), "utf-8")
    assert parameter_files.load(folder / "p.yaml") == given


def test_waveform_objects_among_names(folder):
    own, channel = MatrixWaveform(fourier(4), "sc"), BEMChannel(0, 0)
    items = waveform_lists.read(["VOCDM\xa0(2", "2)", own, Path("a,b.npy"), OFDM(4), "rotated\u202fsc"])
    assert items == ["vocdm(2,2)", own, "a,b.npy", OFDM(4), "rotated(sc)"]
    assert waveform_lists.read(own) == [own] and not waveform_lists.is_file(MatrixWaveform(fourier(4), "a.npy"))
    assert waveform_lists.build(own, 4, channel) is own
    with pytest.raises(ValueError, match="has K = 4, but the parameter K is 12"):
        waveform_lists.build(own, 12, channel)
    for mistake, message in [(fourier(4), "MatrixWaveform"), ([VOCDM], "the class VOCDM"), ("a\n.npy", "control")]:
        with pytest.raises(ValueError, match=message):
            waveform_lists.read(mistake)
    (folder / "p.yaml").write_text(parameter_files.dump("choosing", {"paths": "auto", "waveforms": [own]}, DECLARED))
    with pytest.raises(ValueError, match="unknown waveform '<object sc>'"):
        parameter_files.load(folder / "p.yaml")


def matlab_object(name, kind):
    """A variable of class 17, as MATLAB stores a string or a table: three names and a reference, but no shape."""

    def element(code, content):
        return struct.pack("<II", code, len(content)) + content + bytes(-len(content) % 8)

    def words(code, *numbers):
        return element(code, struct.pack(f"<{len(numbers)}I", *numbers))

    reference = element(14, words(6, 13, 0) + words(5, 6, 1) + element(1, b"") + words(6, 0xDD000000, 2, 1, 1, 1, 1))
    return element(14, words(6, 17, 0) + b"".join(element(1, text) for text in (name, b"MCOS", kind)) + reference)


@pytest.mark.parametrize("name", ["U", "W"])
def test_a_mat_file_that_also_holds_a_string_and_a_table(name, tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {name: fourier(4)}, do_compression=name == "U")
    plain = path.read_bytes()
    path.write_bytes(plain[:128] + matlab_object(b"note", b"string") + plain[128:] + matlab_object(b"T", b"table"))
    assert_array_equal(waveform_lists.build(str(path), 4, BEMChannel(0, 0)).matrix(), fourier(4))
    with pytest.raises(ValueError, match=rf"it holds {name} \(4 × 4\)"):
        waveform_lists.build(str(path), 6, BEMChannel(0, 0))
