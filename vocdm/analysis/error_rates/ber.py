"""Monte Carlo simulation of the bit error rate."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.analysis.descriptions import describe_detector, describe_link
from vocdm.analysis.error_rates.ber_curve import BerCurve
from vocdm.analysis.error_rates.intervals import bursty_estimate
from vocdm.analysis.error_rates.link import Link
from vocdm.analysis.runs.checkpoint import Checkpoint
from vocdm.analysis.runs.parallel import check_n_jobs
from vocdm.analysis.runs.runner import Run
from vocdm.analysis.runs.storage import PathLike
from vocdm.detection.ml import WORK_LIMIT
from vocdm.model.channel import Channel
from vocdm.model.constellations import Constellation
from vocdm.model.waveforms import Waveform


def simulate_ber(
    waveform: Waveform,
    channel: Channel,
    constellation: str | Constellation | ArrayLike,
    snr_db: ArrayLike,
    *,
    min_block_errors: int = 100,
    max_blocks: int = 10**7,
    seed: int = 0,
    n_jobs: int | None = -1,
    detector: str | Callable[..., ArrayLike] = "ml",
    target_ber: float | None = None,
    checkpoint: PathLike | None = None,
    work_limit: int = WORK_LIMIT,
    progress: bool = True,
) -> BerCurve:
    """Simulate each SNR (1/σ², in dB) until it has ``min_block_errors`` or ``max_blocks``.

    Each block has its own channel, which the ``detector`` knows. That is "ml", "lmmse", "ep" (approximate), "zf", or a
    function ``f(y, H, constellation, noise_variance)`` that is batched like :func:`detect_lmmse` and returns points.

    With ``target_ber`` the SNRs are taken from the lowest up. The first whose ``ber_high`` ends below the target is
    the last: higher SNRs are not simulated, and the curve leaves them out.

    One seed gives the same counts for any ``n_jobs``. With a ``checkpoint`` file or folder, a later call continues
    from the work done.

    >>> from vocdm import VOCDM, BEMChannel
    >>> curve = simulate_ber(VOCDM(2, 6), BEMChannel(1, 1), "qpsk", 10)
    >>> bool(0.008 < curve.ber[0] < 0.011)
    True
    """
    job = BerJob(waveform, channel, constellation, detector, work_limit, seed, n_jobs, checkpoint, progress)
    return job.curve(snr_db, min_block_errors, max_blocks, target_ber)


class BerJob:
    """An uncoded link with its checkpoint, which can be asked for one curve after another without repeating work."""

    def __init__(
        self,
        waveform: Waveform,
        channel: Channel,
        constellation: str | Constellation | ArrayLike,
        detector: str | Callable[..., ArrayLike] = "ml",
        work_limit: int = WORK_LIMIT,
        seed: int = 0,
        n_jobs: int | None = -1,
        checkpoint: PathLike | None = None,
        progress: bool = True,
    ) -> None:
        self._link = link = Link.checked(waveform, channel, constellation, detector, work_limit)
        seed = _checks.integer("seed", seed, 0)
        self._settings = {"seed": seed, "detector": detector, "work_limit": link.work_limit}
        check_n_jobs(n_jobs)

        def describe() -> dict[str, Any]:
            parts = describe_link(waveform, link.channel, link.alphabet)
            return {"job": "ber", **parts, "seed": seed, "detector": describe_detector(detector)}

        self._running = seed, Checkpoint(checkpoint, describe), n_jobs, progress

    def curve(self, snr_db: ArrayLike, min_errors: int, max_trials: int, target: float | None = None) -> BerCurve:
        snrs = _checks.snr_points(snr_db)
        min_errors = _checks.integer("min_block_errors", min_errors, 1)
        max_trials = _checks.integer("max_blocks", max_trials, 1)
        settings: dict[str, Any] = {"min_block_errors": min_errors, "max_blocks": max_trials, **self._settings}
        run = Run(self._link, min_errors, max_trials, *self._running)
        if target is not None:
            settings["target_ber"] = _checks.error_rate("target_ber", target)
            snrs = run.up_to(snrs, lambda totals: self._estimate(totals)["ber_high"][0] < settings["target_ber"])
        return BerCurve(
            waveform=self._link.waveform,
            channel=self._link.channel,
            constellation=self._link.alphabet,
            method="simulate_ber",
            settings=settings,
            snr_db=snrs,
            **self._estimate(run.totals(snrs)),
        )

    def moments(self, snrs: Array, min_errors: int, max_trials: int) -> Array:
        """Return a row for each SNR: the blocks, and the sums of their shares of wrong bits and of those squared."""
        totals = Run(self._link, min_errors, max_trials, *self._running).totals(snrs)
        bits = self._link.bits_per_block
        return np.column_stack([totals["blocks"], totals["bit_errors"] / bits, totals["squared_errors"] / bits**2])

    def _estimate(self, totals: dict[str, Array]) -> dict[str, Any]:
        counts = {name: totals[name] for name in ("blocks", "bit_errors", "block_errors")}
        return counts | bursty_estimate(**totals, bits_per_block=self._link.bits_per_block)
