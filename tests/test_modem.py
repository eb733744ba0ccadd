"""The modem of examples/, through the files that recorders write and the channels that sox makes."""

import re
import runpy
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal
from scipy.io import wavfile

import vocdm
from vocdm.companion.sources import ROOT

SCRIPT = ROOT / "examples" / "modem.py"
MESSAGE = np.random.default_rng(0).bytes(500)
SHORT = "Grüße, 世界\r\n".encode() + b"\x00\xff"
needs_sox = pytest.mark.skipif(not shutil.which("sox"), reason="sox is not installed")


@pytest.fixture(scope="module")
def modem():
    return SimpleNamespace(**runpy.run_path(str(SCRIPT)))


@pytest.fixture
def wav(modem, tmp_path):
    modem.write_sound(tmp_path / "sent.wav", modem.modulate(SHORT))
    return tmp_path / "sent.wav"


def receive(modem, path):
    return modem.demodulate(modem.read_sound(path))


def sox(*arguments):
    subprocess.run(["sox", "-R", *map(str, arguments)], check=True, capture_output=True)  # -R seeds its noise


def command(*arguments):
    return subprocess.run([sys.executable, SCRIPT, *arguments], capture_output=True, check=False)


@needs_sox
@pytest.mark.parametrize("speed", [0.997, 1.003])
def test_500_bytes_pass_a_delay_another_rate_two_echoes_a_speed_and_noise(speed, modem, tmp_path):
    sent, room, noise, heard = (tmp_path / f"{name}.wav" for name in ("sent", "room", "noise", "heard"))
    modem.write_sound(sent, modem.modulate(MESSAGE))
    sox(sent, "-r", 44100, room, "pad", 0.137, 0.3, "echo", 0.8, 0.5, 3.3, 0.6, 8, 0.4, "speed", speed)
    sox(room, noise, "synth", "whitenoise", "vol", 0.25)
    sox("-m", room, noise, heard)
    assert wavfile.read(noise)[1].std() > wavfile.read(room)[1].std()
    assert receive(modem, heard) == MESSAGE


@needs_sox
@pytest.mark.parametrize(
    ("options", "effects"),
    [
        ("-r 96000 -b 24 -c 2", ""),
        ("-r 22050 -e float -b 32", "vol 0.001"),
        ("-r 48000 -b 16", "remix 0 1"),
        ("-r 44100 -b 16", "remix 1 1i"),
        ("-r 32000 -e float -b 64", "dcshift 0.05"),
        ("-r 16001 -b 8", ""),
    ],
)
def test_the_formats_that_recorders_write(options, effects, modem, wav):
    recorded = wav.with_name("recorded.wav")
    sox(wav, *options.split(), recorded, *effects.split())
    assert receive(modem, recorded) == SHORT


def test_a_stereo_float_file_needs_no_sox(modem, wav):
    sound = signal.resample_poly(wavfile.read(wav)[1] / 2**15, 3, 1)
    sound[9] = np.nan
    wavfile.write(wav, 48000, np.stack([0 * sound, sound], axis=1).astype(np.float32))
    assert receive(modem, wav) == SHORT


@pytest.mark.parametrize(
    "message", [b"", SHORT, bytes(90), bytes(91), b"\xff" * 300], ids=["empty", "bytes", "full", "one more", "ones"]
)
def test_any_message_comes_back(message, modem):
    assert modem.demodulate(modem.modulate(message)) == message


@pytest.mark.parametrize(("offset", "speed"), [(-55, 1.004), (31.3, 0.996)])
def test_a_carrier_offset_is_found_apart_from_the_speed_and_under_a_stronger_echo(offset, speed, modem, rng):
    sent = np.pad(modem.modulate(MESSAGE[:150]), 999)
    times = np.arange(len(sent))
    heard = 0.7 * np.interp(speed * times, times, sent) + 1j * np.interp(speed * times - 125, times, sent)
    noise_variance = np.var(heard) * modem.OVERSAMPLING / 10  # an SNR of 10 dB behind the matched filter
    heard = vocdm.add_noise(heard * modem.tone(offset, times), noise_variance, rng)
    assert modem.demodulate(1e-6 * heard) == MESSAGE[:150]


@pytest.mark.parametrize("kind", ["nothing", "one sample", "silence", "noise", "a tone"])
def test_no_signal_is_reported(kind, modem, wav, rng):
    sounds = {
        "nothing": np.zeros(0),
        "one sample": np.ones(1),
        "silence": np.zeros(32000),
        "noise": rng.standard_normal(80000),
        "a tone": np.sin(np.pi / 2 * np.arange(32000)),
    }
    wavfile.write(wav, 16000, sounds[kind])
    with pytest.raises(ValueError, match="no signal found"):
        receive(modem, wav)


@pytest.mark.parametrize("damage", ["start cut", "end cut", "frame cut", "swapped", "dropout", "noise"])
def test_a_damaged_message_is_never_returned(damage, modem, rng):
    sent = modem.modulate(MESSAGE[:250])
    first, second, third, last = np.split(sent, modem.PERIOD * modem.OVERSAMPLING * np.arange(1, 4))
    marker = second[: modem.MARKER_TIMES[-1] + 150]
    gap = len(second) - len(marker)
    pieces = {
        "start cut": [second, third, last],
        "end cut": [first, second, third[:5000]],
        "frame cut": [first, third, last],
        "swapped": [first, third, second, last],
        "dropout": [first, marker, np.zeros(gap), third, last],
        "noise": [first, marker, 0.3 * rng.standard_normal(gap), third, last],
    }
    with pytest.raises(ValueError, match="too damaged" if damage in ("dropout", "noise") else "checksum fails"):
        modem.demodulate(np.concatenate(pieces[damage]))


def test_the_checksum_catches_any_wrong_bit_and_a_packet_of_zeros(modem):
    packet = np.unpackbits(np.frombuffer(modem.pack(SHORT), np.uint8))
    for wrong in [0 * packet, *(packet ^ np.eye(len(packet), dtype=np.uint8))]:
        with pytest.raises(ValueError, match="checksum fails"):
            modem.unpack(np.packbits(wrong).tobytes())


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
@pytest.mark.parametrize("size", [0, 10, 30, 44, 45, 20_001])
def test_a_truncated_file_is_reported(size, modem, wav):
    wav.write_bytes(wav.read_bytes()[:size])
    with pytest.raises(ValueError, match=r"cannot read|no signal found"):
        receive(modem, wav)


def test_what_is_out_of_range_is_refused(modem, wav):
    wavfile.write(wav, 8000, np.ones(100))
    with pytest.raises(ValueError, match="from 16 to 192 kHz"):
        receive(modem, wav)
    with pytest.raises(ValueError, match="shorter than 65,536 bytes"):
        modem.modulate(bytes(2**16))


def test_the_commands_print_the_message_or_fail_in_one_line(tmp_path):
    message, sound = tmp_path / "message.txt", tmp_path / "out.wav"
    message.write_bytes(SHORT)
    assert command("send", message, sound).returncode == 0
    received = command("receive", sound)
    assert (received.returncode, received.stdout) == (0, SHORT)
    failed = command("receive", message)
    assert (failed.returncode, failed.stdout) == (1, b"")
    assert re.fullmatch(rb"modem: cannot read .*\n", failed.stderr)


def test_the_manuals_recipe_for_a_radio(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(SCRIPT.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (recipe,) = re.findall(r"```python\n(.*?)```", (ROOT / "book" / "modem.md").read_text("utf-8"), re.DOTALL)
    exec(recipe, {})
    assert capsys.readouterr().out == "b'Hello'\n"
