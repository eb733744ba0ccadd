"""Physical parameters as people type them, and what the command says of them before it simulates."""

import json
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from vocdm.companion.cli import main
from vocdm.companion.parameters import units
from vocdm.companion.sources import NOTEBOOKS, ROOT


@pytest.fixture
def check(capsys, monkeypatch, tmp_path):
    """Run the command with --check, and return its exit code, its YAML and its messages."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = main([*map(str, arguments), "--check"])
        shown = capsys.readouterr()
        return code, yaml.safe_load(shown.out), shown.err

    return run


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("carrier_frequency", "3.5 GHz", 3.5e9),
        ("carrier_frequency", "3500MHz", 3.5e9),
        ("speed_kmh", "120 km/h", 120),
        ("speed_kmh", "25 m/s", 90),
        ("wave_speed", "300000 km/s", 3e8),
        ("bandwidth", "0.36 MHz", 360e3),
        ("bandwidth", "360 kS/s", 360e3),
        ("delay_spread", "5 us", 5e-6),
        ("delay_spread", "5 µs", 5e-6),
        ("max_doppler", "1.2 kHz", 1200),
        ("design_snr_db", "15 dB", 15),
        ("aclr_db", "45dB", 45),
        ("aclr_db", "30 dBc", 30),
        ("speed_kmh", "120 km / h", 120),
        ("k_factor_db", "-3 dB", -3),
        ("constellation", "QAM16", "16qam"),
        ("constellation", "4-QAM", "qpsk"),
    ],
)
def test_a_unit_is_read_on_the_command_line_and_in_files(name, typed, meant, check):
    Path("p.yaml").write_text(f"{name}: {typed}\n", "utf-8")
    Path("p.json").write_text(json.dumps({name: typed}))
    for source in (["-p", name, typed], ["-f", "p.yaml"], ["-f", "p.json"]):
        code, settled, said = check("run", "choosing", *source)
        assert (code, settled[name], said) == (0, meant, "")


@given(st.floats(1e-3, 1e3), st.sampled_from([("kHz", 1e3), ("MHz", 1e6), ("GHz", 1e9)]), st.sampled_from(["", " "]))
def test_a_prefix_scales_the_number(number, prefixed, space):
    unit, size = prefixed
    assert units.read(units.FREQUENCY, "f", f"{number!r}{space}{unit}") == pytest.approx(number * size, rel=1e-15)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["choosing", "-p", "carrier_frequency", "5 us"], "in Hz, or one with a unit of that kind"),
        (["choosing", "-p", "carrier_frequency", "3,5 GHz"], "as in 3.5 GHz"),
        (["choosing", "-p", "speed_kmh", "120 km"], "as in 120 km/h"),
        (["choosing", "-p", "bandwidth", "15 mHz"], "millihertz"),
        (["choosing", "-p", "design_snr_db", "15 dBm"], "must be in dB"),
        (["physical", "-p", "speed_kmh", "1e9"], "speed_kmh = 1e+09 at carrier_frequency"),
        (["physical", "-p", "speed", "120"], "Did you mean speed_kmh?"),
        (["physical", "-p", "sampling_rate", "1e6"], "Did you mean bandwidth?"),
        (["diversity", "-p", "K", "20000"], "at most 128 in the diversity notebook"),
        (["physical", "-p", "large_K", "16384", "-p", "delay_spread", "1e-2"], "delay_spread = 0.01 s reaches 9600"),
        (["physical", "-p", "large_K", "4096", "-p", "delay_spread", "4e-3"], "the receivers can afford"),
        (["coded", "-p", "prefix", "2000"], "at most the block's 1024 samples"),
        (["coded", "-p", "efficiency", "2.5"], "would fit"),
        (["coded", "-p", "dopplers", "1,853"], "1,853 may be one number or two"),
        (["coded", "-p", "dopplers", "463, 12,000"], "12,000 may be one number or two"),
        (["physical", "-p", "cycles", "0,05"], "0,05 may be one number or two"),
        (["coded", "-p", "k_factor_db", "3", "-p", "overall_k_factor_db", "3"], "not both"),
    ],
)
def test_a_refusal_names_what_was_typed(arguments, message, check):
    code, _, said = check("run", *arguments)
    assert code == 2 and message in said and "max_doppler" not in said


@pytest.mark.parametrize("arguments", ["coded", "pilots", "choosing -p payload 8"])
def test_a_prefix_may_be_shorter_than_the_longest_delay(arguments, check):
    code, settled, _ = check("run", *arguments.split(), "-p", "prefix", 0)
    assert (code, settled["prefix"]) == (0, 0)


def test_a_table_of_too_many_paths_is_refused(check):
    Path("many.csv").write_text("delay_ns,power_db\n" + "".join(f"{n / 10},-3\n" for n in range(50_000)))
    code, _, said = check("run", "choosing", "-p", "paths", "many.csv")
    assert code == 2 and "at most 5,000" in said


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ("-p carrier_frequency 3.5", "carrier_frequency = 3.5 is read in Hz"),
        ("-p paths EVA -p rms_delay_spread 1e-6", "rms_delay_spread is not used"),
        ("-p paths EVA -p delay_spread 1e-6", "delay_spread is not used"),
        ("-p max_doppler 300 -p speed_kmh 3", "speed_kmh is not used: max_doppler is set"),
        ("-p pilots 0.1", "pilots is not used: no payload is set"),
    ],
)
def test_a_parameter_that_is_implausible_or_unused_gets_a_warning(arguments, warning, check):
    code, _, said = check("run", "choosing", *arguments.split())
    assert code == 0 and f"warning: {warning}" in said


def test_a_comma_that_could_be_within_a_number(check):
    _, settled, said = check("run", "coded", "-p", "dopplers", "12,500", "-p", "efficiencies", "1,5")
    assert settled["dopplers"] == [12, 500] and said.count("is read as two numbers") == 2
    Path("p.yaml").write_text("# To repeat the run: vocdm run coded -f p.yaml\ndopplers: 5,300  # as 1.2 stored it\n")
    _, settled, said = check("run", "coded", "-f", "p.yaml")
    assert (settled["dopplers"], said) == ([5, 300], "")


def test_a_column_that_is_not_honoured_gets_a_warning(check):
    Path("p.csv").write_text("delay_ns,power_db,doppler_hz\n0,0,10\n50,-3,-70\n")
    code, _, said = check("run", "choosing", "-p", "paths", "p.csv")
    assert code == 0 and said.startswith("vocdm: warning: column 3 of the paths file, 'doppler_hz'")


@pytest.mark.parametrize("notebook", NOTEBOOKS)
def test_a_books_file_means_the_same_to_one_notebook(notebook, check):
    file = ROOT / "examples" / "underwater.yaml"
    assert check("run", notebook, "-f", file) == (0, check("book", "-f", file)[1][notebook], "")


def test_a_chapter_inherits_its_frame_in_a_run_too(check):
    Path("p.yaml").write_text("physical:\n  large_K: 128\n")
    assert check("run", "coded", "-f", "p.yaml")[1]["large_K"] == 128


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.yaml")), ids=lambda path: path.stem)
def test_the_examples_are_quiet_and_a_check_writes_nothing(example, check):
    code, settled, said = check("book", "-f", example)
    assert (code, said, list(settled), list(Path().iterdir())) == (0, "", list(NOTEBOOKS), [])


@pytest.mark.parametrize("notebook", NOTEBOOKS)
def test_settled_parameters_settle_to_themselves(notebook, check):
    _, settled, _ = check("run", notebook)
    Path("p.yaml").write_text(yaml.safe_dump(settled))
    assert check("run", notebook, "-f", "p.yaml")[:2] == (0, settled)
