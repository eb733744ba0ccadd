"""A modem that sends a file as sound, by VOCDM.

    python examples/modem.py send message.txt out.wav
    python examples/modem.py receive in.wav

A vocdm.Link does the coding, the modulation and the channel's estimation. This file adds what a simulation takes for
granted: a pulse, a carrier, synchronisation and a checksum. Each frame lies between two known markers:

    marker | frame | marker | frame | marker
"""

import argparse
import sys
import zlib
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import signal
from scipy.io import wavfile

import vocdm

SYMBOL_RATE = 2000  # Hz
CARRIER = 4000  # Hz
OVERSAMPLING = 8  # samples a symbol
RATE = SYMBOL_RATE * OVERSAMPLING
ROLL_OFF = 0.22
ECHO_WINDOW = 24  # symbols: 10 ms of echoes, and a margin on either side
LARGEST_OFFSET = 60  # Hz, of the carrier
NOISE_VARIANCE = 0.25  # about the most that the code survives; assuming it does no harm when there is less

# The estimator knows only that the echoes are this short, and that they change slowly.
DELAYS = np.arange(ECHO_WINDOW + 1) / SYMBOL_RATE
ROOM = vocdm.TDLChannel(DELAYS, np.zeros(len(DELAYS)), max_doppler=0.5, sampling_rate=SYMBOL_RATE, roll_off=ROLL_OFF)
FRAME = vocdm.Frame(vocdm.VOCDM(128, 8), prefix=32).with_superimposed_pilots(0.25)
LINK = vocdm.Link(FRAME, ROOM, "qpsk", payload=768)

# A maximum-length sequence matches itself only at the right time and the right frequency.
MARKER = 1.0 - 2 * signal.max_len_seq(8)[0]
MARKER_TIMES = OVERSAMPLING * np.arange(len(MARKER))
PERIOD = len(MARKER) + LINK.samples  # symbols from one marker to the next
# Scrambled, even a file of zeros looks like noise, as the estimator assumes of the data.
SCRAMBLER = signal.max_len_seq(10, length=LINK.message_bits)[0].astype(np.uint8)


def root_raised_cosine() -> np.ndarray:
    """The pulse of the transmitter, and the matched filter of the receiver."""
    frequencies = np.linspace(0, OVERSAMPLING / 2, 513)  # in cycles a symbol
    into_the_edge = np.clip((frequencies - 0.5) / ROLL_OFF + 0.5, 0, 1)
    return signal.firwin2(
        16 * OVERSAMPLING + 1, frequencies, np.cos(np.pi / 2 * into_the_edge), fs=OVERSAMPLING, window=None
    )


def tone(frequency: float, times: np.ndarray) -> np.ndarray:
    """A complex tone of this frequency in Hz, at times that are counted in samples."""
    return np.exp(2j * np.pi * frequency * times / RATE)


def pack(message: bytes) -> bytes:
    """Put the length in front of the message, and a checksum of both behind it."""
    if len(message) >= 2**16:
        raise ValueError(f"the message must be shorter than 65,536 bytes, but it has {len(message):,}")
    packet = len(message).to_bytes(2) + message
    return packet + zlib.crc32(packet).to_bytes(4)


def unpack(packet: bytes) -> bytes:
    message = packet[2 : 2 + int.from_bytes(packet[:2])]
    if not packet.startswith(pack(message)):
        raise ValueError("the checksum fails, so a part of the message is missing or damaged")
    return message


def modulate(message: bytes) -> np.ndarray:
    """Return the complex baseband samples of a message, with a peak below 1."""
    bits = np.unpackbits(np.frombuffer(pack(message), np.uint8))
    bits = np.pad(bits, (0, -len(bits) % LINK.message_bits)).reshape(-1, LINK.message_bits)
    frames = LINK.transmit(bits ^ SCRAMBLER)
    symbols = np.concatenate([MARKER, *(np.concatenate([frame, MARKER]) for frame in frames)])
    samples = signal.upfirdn(root_raised_cosine(), symbols, OVERSAMPLING)
    return 0.9 * samples / np.abs(samples).max()


def find_markers(samples: np.ndarray) -> np.ndarray:
    """Coarse timing: correlate with the marker at each carrier offset, and return where it starts."""
    template = signal.upfirdn([1], MARKER, OVERSAMPLING)
    match = np.zeros(len(samples) - len(template) + 1)
    for offset in range(-LARGEST_OFFSET, LARGEST_OFFSET + 1, 4):
        shifted = template * tone(offset, np.arange(len(template)))
        match = np.maximum(match, np.abs(signal.correlate(samples, shifted, "valid")) ** 2)
    energy = signal.correlate(np.abs(samples) ** 2, template**2, "valid")
    match /= len(MARKER) * (energy + 1e-9 * energy.max())  # a perfect match is now 1, whatever the gain
    return signal.find_peaks(match, height=0.1, distance=0.9 * PERIOD * OVERSAMPLING)[0]


def measure(samples: np.ndarray, marker: int, lags: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the carrier offset in Hz at one marker, and the channel's impulse response around it."""
    # With the marker's signs taken out, a tone is left, at the frequency of the offset.
    spectrum = np.fft.fft(samples[marker + MARKER_TIMES] * MARKER, 2**14)
    offset = np.fft.fftfreq(len(spectrum), 1 / SYMBOL_RATE)[np.abs(spectrum).argmax()]
    return offset, samples[marker + lags[:, None] + MARKER_TIMES] @ (MARKER * tone(-offset, MARKER_TIMES))


def synchronise(samples: np.ndarray, before: int, after: int) -> np.ndarray:
    """Return the frame between two markers as the link expects it: one sample a symbol, at unit power."""
    span = ECHO_WINDOW * OVERSAMPLING
    lags = np.arange(-span, span + 1)
    offset_before, response_before = measure(samples, before, lags)
    offset_after, response_after = measure(samples, after, lags)

    # Motion, or unequal clocks, stretch time. Align the whole responses, since the strongest echo may have changed.
    slip = lags[np.abs(signal.correlate(response_after, response_before, "same")).argmax()]
    step = (after + slip - before) / PERIOD

    # Fine timing: start where the delays that the estimator allows for hold the most energy.
    captured = signal.correlate(np.abs(response_before) ** 2, signal.windows.tukey(span, 0.3), "valid")
    start = before + lags[captured.argmax()]

    times = start + step * np.arange(len(MARKER), PERIOD)
    y = np.interp(times, np.arange(len(samples)), samples) * tone(-(offset_before + offset_after) / 2, times)
    return y / np.sqrt(np.mean(np.abs(y) ** 2))


def demodulate(samples: np.ndarray) -> bytes:
    """Return the first message in complex baseband samples, or raise a ValueError."""
    if not np.any(samples):
        raise ValueError("no signal found: the recording is silent")
    samples = signal.convolve(np.pad(samples, 2 * MARKER_TIMES[-1]), root_raised_cosine())
    packet = b""
    for before, after in pairwise(find_markers(samples)):
        if abs((after - before) / (PERIOD * OVERSAMPLING) - 1) > 0.03:
            continue  # no frame lies between these two
        got = LINK.receive(synchronise(samples, before, after), NOISE_VARIANCE)
        if not got.is_decoded:
            raise ValueError(f"the frame at {before / RATE:.1f} s is too damaged to decode")
        packet += np.packbits(got.message ^ SCRAMBLER).tobytes()
    if not packet:
        raise ValueError("no signal found: the recording holds no whole frame")
    return unpack(packet)


def write_sound(path: Path, samples: np.ndarray) -> None:
    sound = (samples * tone(CARRIER, np.arange(len(samples)))).real
    wavfile.write(path, RATE, np.pad(sound * 2**15, RATE // 4).astype(np.int16))  # players may swallow the ends


def read_sound(path: Path) -> np.ndarray:
    """Return the complex baseband samples of a WAV file's loudest channel."""
    try:
        rate, sound = wavfile.read(path)
    except Exception as error:  # SciPy meets a damaged header with errors of many kinds
        raise ValueError(f"cannot read {path} as a WAV file: {error}") from None
    if not RATE <= rate <= 192_000:
        raise ValueError(f"the sampling rate must be from 16 to 192 kHz, but {path} has {rate} Hz")
    sound = np.nan_to_num(sound.astype(float), posinf=0, neginf=0)
    if sound.ndim == 2:
        sound = sound[:, np.square(sound).sum(axis=0).argmax()]
    sound = signal.resample_poly(sound, RATE, rate)
    return sound * tone(-CARRIER, np.arange(len(sound)))


def main() -> None:
    parser = argparse.ArgumentParser(description="Send a file as sound, or print the file that a recording holds.")
    commands = parser.add_subparsers(dest="command", required=True)
    send = commands.add_parser("send")
    send.add_argument("message", type=Path)
    send.add_argument("wav", type=Path)
    commands.add_parser("receive").add_argument("wav", type=Path)
    given = parser.parse_args()
    try:
        if given.command == "send":
            write_sound(given.wav, modulate(given.message.read_bytes()))
        else:
            sys.stdout.buffer.write(demodulate(read_sound(given.wav)))
    except (ValueError, OSError) as error:
        sys.exit(f"modem: {error}")


if __name__ == "__main__":
    main()
