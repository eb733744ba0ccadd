"""Time the coded link on one core: against Sionna, against uncoded EP, with pilots, and against the frame's size.

`make bench` runs this. Times are the processor's, the least of a few runs. Sionna is optional: SIONNA_PYTHON names an
interpreter that has it, by default this one.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from bench import peak_megabytes, row, table
from receivers import milliseconds

import vocdm
from vocdm import LDPC, OFDM, VOCDM, Frame, TDLChannel
from vocdm.coding.graphs import LiftedGraph

EVA = TDLChannel.standard("EVA", max_doppler=1853, sampling_rate=960e3)
OURS = Frame(VOCDM(64, 16), prefix=4)


def least_seconds(job: Callable[[], object], runs: int = 3) -> float:
    return min(timeit.repeat(job, timer=time.process_time, repeat=runs, number=1))


def simulate(frame: Frame, channel: TDLChannel, snr_db: float, frames: int, **options: Any) -> vocdm.BlerCurve:
    options = {"constellation": "qpsk", "payload": frame.samples, "n_jobs": 1, "progress": False} | options
    return vocdm.simulate_bler(frame, channel, snr_db=snr_db, min_frame_errors=10**9, max_frames=frames, **options)


def timed(frame: Frame, channel: TDLChannel, snr_db: float, frames: int, **options: Any) -> tuple[float, float]:
    """Return the milliseconds for a frame of a whole simulation, with its set-up, and the BLER."""
    job = partial(simulate, frame, channel, snr_db, frames, **options)
    bler = job().bler[0]
    return 1e3 * least_seconds(job) / frames, bler


def without_early_stopping() -> Any:
    decode = LiftedGraph.decode
    return patch.object(LiftedGraph, "decode", lambda graph, llr, iterations, _: decode(graph, llr, iterations, False))


def run_sionna(llr: np.ndarray) -> tuple[dict[str, float], list[np.ndarray]] | None:
    python = os.environ.get("SIONNA_PYTHON", sys.executable)
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder) / "llr.npy", llr)
        done = subprocess.run(
            [python, Path(__file__).with_name("sionna_peer.py"), file], capture_output=True, text=True
        )
        if done.returncode:
            print(f"\nSionna is left out; set SIONNA_PYTHON to a Python that has it. {done.stderr.splitlines()[-1]}")
            return None
        decisions = [np.load(file.with_name(name)) for name in ("decisions.npy", "layered.npy")]
        return json.loads(done.stdout.splitlines()[-1]), decisions


def against_sionna() -> None:
    rng = np.random.default_rng(0)
    code = LDPC(1024, 2048)
    variance = 10**-0.15
    message = rng.integers(2, size=(1024, code.k))
    received = 1 - 2.0 * code.encode(message) + np.sqrt(variance) * rng.standard_normal((len(message), code.n))
    llr = np.float32(2 * received / variance)
    peer = run_sionna(llr)

    def bler(decisions: np.ndarray) -> float:
        return (decisions != message).any(axis=1).mean()

    def decoding() -> tuple[float, float]:
        return 1e3 * least_seconds(partial(code.decode, llr)) / len(llr), bler(code.decode(llr))

    channel = TDLChannel.standard("TDL-A", delay_spread=300e-9, max_doppler=1853, sampling_rate=960e3)
    whole = partial(timed, Frame(OFDM(64), 14, 16), channel, 7, 2000, payload=896, receiver="one-tap")
    jobs = {"decoding (1024, 2048) at 1.5 dB": decoding, "a frame of 14 × OFDM(64) at 7 dB, one-tap": whole}
    theirs = [(peer[0]["decode"], bler(peer[1][0])), (peer[0]["frame"], peer[0]["bler"])] if peer else []
    table("job", "stops early", "ms", "BLER", *["Sionna (ms)", "its BLER", "ratio"] * bool(peer))
    for index, (name, job) in enumerate(jobs.items()):
        found = {"yes": job()}
        with without_early_stopping():
            found["no"] = job()
        for stops, (cost, rate) in found.items():
            seconds, their_rate = theirs[index] if peer else (0, 0)
            row(name, stops, cost, rate, *[1e3 * seconds, their_rate, 1e3 * seconds / cost] * bool(peer))

    table("decoder", "schedule", "iterations", "BLER")
    for iterations in (10, 20):
        row("ours", "layered", iterations, bler(code.decode(llr, iterations)))
    for schedule, decisions in zip(("flooding", "layered"), peer[1] if peer else [], strict=False):
        row("Sionna", schedule, 20, bler(decisions))


def receivers() -> None:
    table("VOCDM(64,16) on EVA, QPSK", "SNR (dB)", "BLER", "ms a frame", "ratio")
    uncoded = milliseconds(OURS.waveform, EVA, "qpsk", 15, "ep", 512)
    row("uncoded EP", 15, "", uncoded, "")
    cost, bler = timed(OURS, EVA, 7, 1000)
    row("turbo, against that", 7, bler, cost, cost / uncoded)
    known, bler = timed(OURS, EVA, 4.7, 1000)
    row("turbo, known channel", 4.7, bler, known, "")
    for frame in (OURS.with_pilots(np.arange(1024)[None] % 8 == 0), OURS.with_superimposed_pilots(0.15)):
        options = {"payload": frame.samples, "n_jobs": 1, "progress": False}
        snr_db = round(vocdm.required_snr(frame, EVA, "qpsk", bler, guess_db=6, **options).snr_db, 1)
        cost, found = timed(frame, EVA, snr_db, 1000)
        row(f"turbo, {str(frame).partition(', ')[2]}, against that", snr_db, found, cost, cost / known)


def between_the_ends() -> None:
    table("turbo VOCDM(64,16) on EVA, at 10 % BLER", "SNR (dB)", "BLER", "ms a frame", "ratio")
    plain = vocdm.Link(OURS, EVA, "qpsk", OURS.samples)
    links = {
        "nothing added": plain,
        "two antennas": plain.replace(antennas=2),
        "an amplifier": plain.replace(amplifier=vocdm.Amplifier(aclr_db=30)),
    }
    costs = []
    for name, link in links.items():
        snr_db = round(link.required_snr(0.1, n_jobs=1, progress=False).snr_db, 1)
        job = partial(link.simulate, snr_db, min_errors=10**9, max_frames=1000, n_jobs=1, progress=False)
        costs.append(least_seconds(job))
        row(name, snr_db, job().bler[0], costs[-1], costs[-1] / costs[0])


def lattice(frame: Frame) -> Frame:
    block, symbol = np.indices(frame.pilots.shape)
    return frame.with_pilots((symbol + 4 * block) % 8 == 0)


def with_pilots(frame: Frame, doppler: float, frames: int) -> tuple[float, float, float, int, float | str]:
    """Return the ms for the first frame and each further one, the BLER, the memory and the estimate's error."""
    channel = TDLChannel.standard("EVA", max_doppler=doppler, sampling_rate=960e3)
    job = partial(simulate, lattice(frame), channel, 10)
    first = timed(lattice(frame), channel, 10, 1)[0]
    cost, bler = timed(lattice(frame), channel, 10, frames)
    memory = peak_megabytes()
    with patch("vocdm.detection.segments._margin_cycles", return_value=10**6):  # One window then sees the whole frame.
        exact = job(4, receiver="one-tap").estimate_error[0] if frame.blocks <= 320 else None
    further = (cost * frames - first) / (frames - 1)
    return first, further, bler, memory, job(4, receiver="one-tap").estimate_error[0] / exact if exact else ""


def slot(has_pilots: bool, receiver: str, frames: int) -> tuple[float, float, int]:
    channel = TDLChannel.standard("TDL-C", delay_spread=300e-9, max_doppler=389, sampling_rate=15.36e6)
    frame = Frame(OFDM(1024), 14, 72)
    block, symbol = np.indices(frame.pilots.shape)
    frame = frame.with_pilots((block % 4 == 1) & (symbol % 2 == 0)) if has_pilots else frame
    options = {"constellation": "64qam", "payload": 3 * frame.samples, "receiver": receiver}
    return *timed(frame, channel, 15, frames, **options), peak_megabytes()


def in_a_fresh_process(job: Callable[..., tuple[Any, ...]], *arguments: Any) -> tuple[Any, ...]:
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return fresh.submit(job, *arguments).result()


def against_size() -> None:
    table(
        "turbo with pilots, 10 dB",
        "Doppler (Hz)",
        "first frame (ms)",
        "each further (ms)",
        "BLER",
        "peak MB",
        "error over exact",
    )
    cases = [(Frame(OFDM(64), blocks, 4), 1853, 6400 // blocks) for blocks in (16, 80, 160, 320, 800)]
    for frame, doppler, frames in [*cases, (OURS, 1853, 400), (OURS, 18530, 8)]:
        row(frame, doppler, *in_a_fresh_process(with_pilots, frame, doppler, frames))

    table("14 × OFDM(1024), 64-QAM, TDL-C", "pilots", "frames", "ms a frame", "BLER", "peak MB")
    for receiver, frames in (("one-tap", 20), ("turbo", 6)):
        for has_pilots in (False, True):
            row(
                receiver, "yes" if has_pilots else "no", frames, *in_a_fresh_process(slot, has_pilots, receiver, frames)
            )


if __name__ == "__main__":
    against_sionna()
    receivers()
    between_the_ends()
    against_size()
