"""Monte Carlo simulation of the bit error rate.

Each SNR point is a fixed sequence of chunks, each with its own random stream, and it ends with the first chunk
that meets the stopping rule. So the counts depend on neither the workers nor any interruption.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm.analysis.descriptions import describe_detector, describe_link
from vocdm.analysis.error_rates.curve import BerCurve
from vocdm.analysis.error_rates.intervals import bursty_estimate
from vocdm.analysis.error_rates.link import Link
from vocdm.analysis.runs.checkpoint import Checkpoint
from vocdm.analysis.runs.files import PathLike
from vocdm.analysis.runs.parallel import check_n_jobs, progress_bar, random_stream, results_in_order
from vocdm.detection.ml import WORK_LIMIT, WorkLimitError
from vocdm.model.channel import Channel, noise_variance_at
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
    link = Link.checked(waveform, channel, constellation, detector, work_limit)
    snrs, seed = _checks.snr_points(snr_db), _checks.integer("seed", seed, 0)
    rule = {
        "min_block_errors": _checks.integer("min_block_errors", min_block_errors, 1),
        "max_blocks": _checks.integer("max_blocks", max_blocks, 1),
    }
    target = {} if target_ber is None else {"target_ber": _checks.positive("target_ber", target_ber)}
    if target and target["target_ber"] >= 1:
        raise ValueError(f"target_ber must be an error rate between 0 and 1, such as 1e-6; got {target_ber!r}")
    check_n_jobs(n_jobs)
    saved = Checkpoint(
        checkpoint,
        lambda: {
            "job": "ber",
            **describe_link(waveform, channel, link.alphabet),
            "seed": seed,
            "detector": describe_detector(detector),
        },
    )

    def finish(snrs: list[float]) -> dict[str, Any]:
        ledgers = {snr: saved.state.setdefault(repr(snr), {"whole": 0, "counts": {}}) for snr in snrs}
        points = {snr: _Point(snr, ledger, link.largest_chunk, **rule) for snr, ledger in ledgers.items()}
        if not all(point.is_done for point in points.values()):
            _simulate(link, points, seed, saved, n_jobs, progress)
        blocks, block_errors, bit_errors, squared = np.array([points[snr].totals for snr in snrs]).T
        estimate = bursty_estimate(blocks, block_errors, bit_errors, squared, link.bits_per_block)
        return {"blocks": blocks, "bit_errors": bit_errors, "block_errors": block_errors, **estimate}

    if target:
        for snr in np.unique(snrs).tolist():
            if finish([snr])["ber_high"][0] < target["target_ber"]:
                snrs = snrs[snrs <= snr]
                break
    return BerCurve(
        waveform=waveform,
        channel=channel,
        constellation=link.alphabet,
        method="simulate_ber",
        settings=rule | {"seed": seed, "detector": detector, "work_limit": link.work_limit} | target,
        snr_db=snrs,
        **finish(snrs.tolist()),
    )


class _Point:
    """The totals of one SNR so far.

    Its ledger, which the checkpoint holds, has the number of whole chunks done and the counts of those that had
    errors or were cut short. That is enough to replay any stopping rule, and does not grow with the blocks.
    """

    def __init__(
        self, snr: float, ledger: dict[str, Any], largest: int, min_block_errors: int, max_blocks: int
    ) -> None:
        self.snr, self._ledger, self._largest = snr, ledger, largest
        self._min_block_errors, self._max_blocks = min_block_errors, max_blocks
        self._chunks, self.totals = 0, [0, 0, 0, 0]  # blocks, then the three counts of Link.count_errors
        self._replay()

    @property
    def is_done(self) -> bool:
        return self.totals[1] >= self._min_block_errors or self.totals[0] >= self._max_blocks

    @property
    def share_done(self) -> float:
        return min(max(self.totals[1] / self._min_block_errors, self.totals[0] / self._max_blocks), 1)

    def _whole_size(self, chunk: int) -> int:
        return max(self._largest >> max(5 - chunk // 2, 0), 1)  # small at first, since low SNRs end early

    def _replay(self) -> None:
        while not self.is_done:
            whole = self._whole_size(self._chunks)
            size = min(whole, self._max_blocks - self.totals[0])
            is_known = size == whole and self._chunks < self._ledger["whole"]
            counts = self._ledger["counts"].get(f"{self._chunks}:{size}", [0, 0, 0] if is_known else None)
            if counts is None:
                return
            self._chunks += 1
            self.totals = [total + more for total, more in zip(self.totals, [size, *counts], strict=True)]

    def record(self, size: int, counts: list[int]) -> None:
        is_whole = size == self._whole_size(self._chunks)
        if counts[0] or not is_whole:
            self._ledger["counts"][f"{self._chunks}:{size}"] = counts
        if is_whole:
            self._ledger["whole"] = self._chunks + 1
        self._replay()

    def next_chunks(self, at_least: int) -> Iterator[tuple[int, int]]:
        """Yield the index and size of the chunks that are likely to be needed next."""
        (blocks, errors), first = self.totals[:2], self._chunks
        goal, chunk = blocks * min(1.1 * self._min_block_errors / max(errors, 0.1), 8), first
        while not self.is_done and blocks < self._max_blocks and (blocks < goal or chunk < first + at_least):
            size = min(self._whole_size(chunk), self._max_blocks - blocks)
            yield chunk, size
            chunk, blocks = chunk + 1, blocks + size


def _run_chunk(link: Link, seed: int, snr: float, chunk: int, size: int) -> tuple[float, int, Any]:
    try:
        return (snr, size, link.count_errors(size, float(noise_variance_at(snr)), random_stream(seed, chunk, snr)))
    except WorkLimitError as error:  # it matters only if the point turns out to need this chunk
        return snr, size, error


def _simulate(
    link: Link, points: dict[float, _Point], seed: int, saved: Checkpoint, n_jobs: int | None, progress: bool
) -> None:
    saved.save()  # a path that cannot be written fails before the work
    link.count_errors(1, 1e-6, random_stream(seed, 0))  # compiles once here, not in every worker
    workers = effective_n_jobs(n_jobs)
    with progress_bar(progress, str(link.waveform), "blocks") as bar:
        try:
            while waiting := [point for point in points.values() if not point.is_done]:
                tasks = (
                    (link, seed, point.snr, *chunk)
                    for point in waiting
                    for chunk in point.next_chunks(max(workers // len(waiting), 1) if point.totals[0] else 1)
                )
                with results_in_order(_run_chunk, tasks, n_jobs) as results:
                    for snr, size, outcome in results:
                        if points[snr].is_done:
                            continue
                        if isinstance(outcome, WorkLimitError):
                            raise outcome
                        points[snr].record(size, outcome)
                        saved.save_now_and_then()
                        bar.set_postfix_str(f"{snr:g} dB is {points[snr].share_done:.0%} done", refresh=False)
                        bar.update(size)
        finally:
            saved.save()
