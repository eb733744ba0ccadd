"""The outage probability: the error rate that no waveform, code or receiver can beat on long codewords."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.analysis.runs.checkpoint import Checkpoint
from vocdm.analysis.runs.parallel import check_n_jobs
from vocdm.analysis.runs.runner import Run
from vocdm.analysis.runs.storage import PathLike
from vocdm.detection.equalisers import late_equations
from vocdm.detection.equations import check_band
from vocdm.link import trials
from vocdm.link.rules import check_antennas
from vocdm.link.stored_parts import describe_channel
from vocdm.model.channel import Channel, noise_variance_at
from vocdm.model.fading import FrameFading
from vocdm.model.frame import Frame, check_frame


def outage_probability(
    frame: Frame,
    channel: Channel,
    snr_db: ArrayLike,
    *,
    payload: int,
    antennas: int = 1,
    min_frame_errors: int = 100,
    max_frames: int = 10**5,
    seed: int = 0,
    n_jobs: int | None = -1,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> Array:
    """Estimate, at each SNR, the share of frames whose Σ log2 det(I + HᴴH/σ²) over the blocks is below the payload.

    That sum is the frame's mutual information for Gaussian symbols of equal power and a known channel. It is the same
    for every unitary waveform, and it ignores the frame's pilots and what a short prefix lets through. With several
    ``antennas``, H holds the rows of all. Each point ends as one of :func:`simulate_bler` does.

    >>> from vocdm import AWGN, SC
    >>> outage_probability(Frame(SC(100)), AWGN(), [-0.1, 0.1], payload=100, max_frames=8, n_jobs=1).tolist()
    [1.0, 0.0]
    """
    trial = _Outage(frame, channel, _checks.integer("payload", payload, 1), check_antennas(antennas))
    snrs = _checks.snr_points(snr_db)
    min_errors = _checks.integer("min_frame_errors", min_frame_errors, 1)
    max_frames = _checks.integer("max_frames", max_frames, 1)
    seed = _checks.integer("seed", seed, 0)
    check_n_jobs(n_jobs)
    sizes = [frame.waveform.K, frame.blocks, frame.prefix, trial.payload, trial.antennas, seed]
    saved = Checkpoint(checkpoint, lambda: {"job": "outage", "channel": describe_channel(channel), "sizes": sizes})
    totals = Run(trial, min_errors, max_frames, seed, saved, n_jobs, progress).totals(snrs)
    return totals["outages"] / totals["frames"]


class _Outage:
    unit: ClassVar = "frames"
    sums: ClassVar[tuple[str, ...]] = ("outages",)
    refusals: ClassVar[tuple[type[Exception], ...]] = ()

    def __init__(self, frame: Frame, channel: Channel, payload: int, antennas: int) -> None:
        self.frame = check_frame(frame)
        self.fading = FrameFading(frame, channel)
        check_band(frame.waveform.K, len(self.fading.lags))
        self.payload = payload
        self.antennas = antennas
        self.label = str(frame)
        self.largest_chunk = trials.largest_chunk(frame)

    def count(self, frames: int, snr_db: float, rng: np.random.Generator) -> list[Any]:
        noise_variance = float(noise_variance_at(snr_db))
        shape = self.frame.pilots.shape
        outages = 0
        for n in trials.batches(frames, self.frame, len(self.fading.lags), self.antennas):
            taps = self.fading.taps(self.fading.sample(n * self.antennas, rng))
            equations = late_equations(taps, np.zeros((n * self.antennas, *shape), complex), self.antennas)
            nats = equations.log_determinant(noise_variance) - shape[1] * math.log(noise_variance)
            outages += int(np.count_nonzero(nats.reshape(n, -1).sum(axis=1) < self.payload * math.log(2)))
        return [outages]
