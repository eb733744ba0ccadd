"""Monte Carlo simulation of the block error rate of a coded frame."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.analysis.descriptions import describe_channel, describe_code, describe_frame, describe_link
from vocdm.analysis.error_rates.bler_curve import BlerCurve
from vocdm.analysis.error_rates.coded_link import CodedLink
from vocdm.analysis.error_rates.intervals import binomial_interval
from vocdm.analysis.runs.checkpoint import Checkpoint
from vocdm.analysis.runs.parallel import check_n_jobs
from vocdm.analysis.runs.runner import Run
from vocdm.analysis.runs.storage import PathLike
from vocdm.model.channel import Channel
from vocdm.model.constellations import Constellation
from vocdm.model.frame import Frame


def simulate_bler(
    frame: Frame,
    channel: Channel,
    constellation: str | Constellation | ArrayLike,
    snr_db: ArrayLike,
    *,
    payload: int | None = None,
    code: Any = None,
    receiver: str = "turbo",
    known_channel: bool | None = None,
    assume: Channel | None = None,
    min_frame_errors: int = 100,
    max_frames: int = 10**5,
    target_bler: float | None = None,
    seed: int = 0,
    n_jobs: int | None = -1,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> BlerCurve:
    """Send coded frames at each SNR (1/σ², in dB) until ``min_frame_errors`` were wrong or ``max_frames`` were sent.

    A frame carries ``payload`` information bits in 5G's :class:`LDPC` code, split evenly if one codeword cannot hold
    them. Or give a ``code``: any object with ``k``, ``n``, ``encode`` and ``decode`` and, for the turbo receiver,
    ``extrinsic``, batched like those of :class:`LDPC`. The ``receiver`` is "turbo", "lmmse" or "one-tap".

    A frame with pilots has its channel estimated, unless ``known_channel`` is true. The estimator believes the
    statistics of the channel ``assume``, by default the true ones.

    ``target_bler``, ``seed``, ``n_jobs`` and ``checkpoint`` work as their twins in :func:`simulate_ber` do.

    >>> from vocdm import AWGN, OFDM
    >>> frame = Frame(OFDM(64), blocks=4)
    >>> simulate_bler(frame, AWGN(), "qpsk", [-2, 5], payload=256, max_frames=50, n_jobs=1).bler.tolist()
    [1.0, 0.0]
    """
    job = BlerJob(
        frame,
        channel,
        constellation,
        payload,
        code,
        receiver,
        known_channel,
        assume,
        seed,
        n_jobs,
        checkpoint,
        progress,
    )
    return job.curve(snr_db, min_frame_errors, max_frames, target_bler)


class BlerJob:
    """A coded link with its checkpoint, which can be asked for one curve after another without repeating work."""

    def __init__(
        self,
        frame: Frame,
        channel: Channel,
        constellation: str | Constellation | ArrayLike,
        payload: int | None = None,
        code: Any = None,
        receiver: str = "turbo",
        known_channel: bool | None = None,
        assume: Channel | None = None,
        seed: int = 0,
        n_jobs: int | None = -1,
        checkpoint: PathLike | None = None,
        progress: bool = True,
    ) -> None:
        self._link = link = CodedLink(frame, channel, constellation, payload, code, receiver, known_channel, assume)
        self._channel = channel
        self._settings = {
            "payload": None if payload is None else link.code.k,
            "code": code,
            "receiver": receiver,
            "known_channel": link.receiver.assumed is None,
            "assume": assume,
            "seed": _checks.integer("seed", seed, 0),
        }
        check_n_jobs(n_jobs)

        def describe() -> dict[str, Any]:
            parts = {"frame": describe_frame(frame), "code": describe_code(code)}
            parts["assume"] = None if assume is None else describe_channel(assume)
            return {"job": "bler", **describe_link(frame.waveform, channel, link.alphabet), **self._settings, **parts}

        self._running = self._settings["seed"], Checkpoint(checkpoint, describe), n_jobs, progress

    def curve(self, snr_db: ArrayLike, min_errors: int, max_trials: int, target: float | None = None) -> BlerCurve:
        snrs = _checks.snr_points(snr_db)
        min_errors = _checks.integer("min_frame_errors", min_errors, 1)
        max_trials = _checks.integer("max_frames", max_trials, 1)
        rule: dict[str, Any] = {"min_frame_errors": min_errors, "max_frames": max_trials}
        run = Run(self._link, min_errors, max_trials, *self._running)
        if target is not None:
            rule["target_bler"] = _checks.error_rate("target_bler", target)
            snrs = run.up_to(snrs, lambda totals: self._estimate(totals)["bler_high"][0] < rule["target_bler"])
        return BlerCurve(
            frame=self._link.frame,
            channel=self._channel,
            constellation=self._link.alphabet,
            payload=self._link.code.k,
            settings=self._settings | rule,
            snr_db=snrs,
            **self._estimate(run.totals(snrs)),
        )

    def moments(self, snrs: Array, min_errors: int, max_trials: int) -> Array:
        """Return a row for each SNR: the frames, and the sums of their errors and of those squared, which are equal."""
        totals = Run(self._link, min_errors, max_trials, *self._running).totals(snrs)
        return np.column_stack([totals["frames"], totals["frame_errors"], totals["frame_errors"]])

    def _estimate(self, totals: dict[str, Array]) -> dict[str, Any]:
        found = {name: totals[name] for name in ("frames", "frame_errors", "bit_errors")}
        found["bler"] = totals["frame_errors"] / totals["frames"]
        found["bler_low"], found["bler_high"] = binomial_interval(totals["frame_errors"], totals["frames"])
        if self._link.receiver.assumed:
            energy = totals["tap_energy"].clip(min=1e-300)
            found["estimate_error"] = totals["last_misfit"] / energy
            found["first_estimate_error"] = totals["first_misfit"] / energy
        return found
