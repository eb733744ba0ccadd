"""Compiling the later chapters' kernels into numba's cache, on the core that the first chapter leaves idle."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import vocdm


@contextmanager
def compiling_ahead() -> Iterator[None]:
    # Its output is not needed: a chapter compiles whatever is missing, and reports any failure itself.
    command = [sys.executable, "-m", __name__]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        try:
            yield
        finally:
            child.kill()


def _run_each_kernel() -> None:
    waveform, channel = vocdm.VOCDM(2, 3), vocdm.BEMChannel(1, 1)
    for name in ("qpsk", "8psk"):  # one for each ML decoder
        vocdm.detect_ml([1], [[1]], name)
    vocdm.simulate_ber(waveform, channel, "qpsk", 0, detector="lmmse", max_blocks=1, n_jobs=1)
    vocdm.diversity_spectrum(waveform, channel, "bpsk", n_jobs=1)


if __name__ == "__main__":
    _run_each_kernel()
