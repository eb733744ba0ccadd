"""Monte Carlo simulation of a link's error rate."""

import math
import warnings
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.analysis.error_rates.ber_curve import BerCurve
from vocdm.analysis.error_rates.bler_curve import BlerCurve
from vocdm.analysis.error_rates.intervals import binomial_interval, bursty_estimate
from vocdm.analysis.runs.checkpoint import Checkpoint
from vocdm.analysis.runs.parallel import check_n_jobs
from vocdm.analysis.runs.runner import Run
from vocdm.analysis.runs.storage import PathLike
from vocdm.detection.ml import WORK_LIMIT
from vocdm.link.description import describe
from vocdm.link.link import Link
from vocdm.link.rules import check_receiver
from vocdm.link.trials import trial_of
from vocdm.model.channel import Channel, noise_variance_at
from vocdm.model.constellations import Constellation
from vocdm.model.frame import Frame, check_frame
from vocdm.model.waveforms import Waveform, check_waveform

_LEAK_THAT_MATTERS = 0.1  # beside the noise, where it costs 0.4 dB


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

    This is :meth:`Link.simulate` for the paper's uncoded block, whose ``receiver`` is called ``detector`` here.

    >>> from vocdm import VOCDM, BEMChannel
    >>> curve = simulate_ber(VOCDM(2, 6), BEMChannel(1, 1), "qpsk", 10)
    >>> bool(0.008 < curve.ber[0] < 0.011)
    True
    """
    link = uncoded_link(waveform, channel, constellation, detector)
    min_errors = _checks.integer("min_block_errors", min_block_errors, 1)
    max_blocks = _checks.integer("max_blocks", max_blocks, 1)
    target = None if target_ber is None else _checks.error_rate("target_ber", target_ber)
    return Job(link, seed, n_jobs, checkpoint, progress, work_limit).curve(snr_db, min_errors, max_blocks, target)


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

    This is :meth:`Link.simulate` for a coded frame.

    >>> from vocdm import AWGN, OFDM
    >>> frame = Frame(OFDM(64), blocks=4)
    >>> simulate_bler(frame, AWGN(), "qpsk", [-2, 5], payload=256, max_frames=50, n_jobs=1).bler.tolist()
    [1.0, 0.0]
    """
    link = coded_link(frame, channel, constellation, payload, code, receiver, known_channel, assume)
    min_errors = _checks.integer("min_frame_errors", min_frame_errors, 1)
    target = None if target_bler is None else _checks.error_rate("target_bler", target_bler)
    return Job(link, seed, n_jobs, checkpoint, progress).curve(snr_db, min_errors, max_frames, target)


def uncoded_link(waveform: Waveform, channel: Channel, constellation: Any, detector: Any = "ml") -> Link:
    check_waveform(waveform)
    check_receiver("detector", detector, waveform.K)
    return Link(waveform, channel, constellation, receiver=detector)


def coded_link(
    frame: Frame, channel: Channel, constellation: Any, payload: Any = None, code: Any = None, *more: Any, **named: Any
) -> Link:
    check_frame(frame)
    if payload is None and code is None:
        raise ValueError("give either payload, the information bits in a frame, or code; a Link may have neither")
    return Link(frame, channel, constellation, payload, code, *more, **named)


def warn_of_leak(link: Link, snr_db: float) -> None:
    """Say so if a short prefix lets through enough interference to matter at this SNR."""
    if isinstance(link.frame, Frame) and link._chain.leak > _LEAK_THAT_MATTERS * noise_variance_at(snr_db):
        effect = f"matters at an SNR of {snr_db:.3g} dB" if snr_db < math.inf else "adds to its error floor"
        warnings.warn(
            f"the prefix of {link.frame.prefix} samples is shorter than the longest delay, "
            f"{link._chain.fading.longest_delay}, so the blocks of {link.frame} interfere at "
            f"{10 * math.log10(link._chain.leak):.0f} dB, which {effect}",
            stacklevel=4,
        )


class Job:
    """A link, with its checkpoint and the workers that simulate it."""

    def __init__(
        self,
        link: Link,
        seed: int = 0,
        n_jobs: int | None = -1,
        checkpoint: PathLike | None = None,
        progress: bool = True,
        work_limit: int = WORK_LIMIT,
    ) -> None:
        self._link = link
        self._seed = _checks.integer("seed", seed, 0)
        self._work_limit = _checks.integer("work_limit", work_limit, 1)
        check_n_jobs(n_jobs)
        self._trial = trial_of(link, work_limit=self._work_limit)
        saved = Checkpoint(checkpoint, lambda: {"job": "error rate", "seed": self._seed, **describe(link)})
        self._running = self._seed, saved, n_jobs, progress

    def curve(self, snr_db: ArrayLike, min_errors: int, max_frames: int, target: float | None = None) -> Any:
        link = self._link
        snrs = _checks.snr_points(snr_db)
        min_errors = _checks.integer("min_errors", min_errors, 1)
        max_frames = _checks.integer("max_frames", max_frames, 1)
        run = Run(self._trial, min_errors, max_frames, *self._running)
        rate, unit = ("bler", "frame") if link.is_coded else ("ber", "block")
        settings = self._settings() | {f"min_{unit}_errors": min_errors, f"max_{unit}s": max_frames}
        if target is not None:
            settings[f"target_{rate}"] = target = _checks.error_rate("target", target)
            snrs = run.up_to(snrs, lambda totals: self._estimate(totals)[f"{rate}_high"][0] < target)
        warn_of_leak(link, snrs.max())
        found: dict[str, Any] = self._estimate(run.totals(snrs)) | {"snr_db": snrs, "settings": settings}
        found["constellation"] = link.constellation
        if link.is_coded:
            return BlerCurve(frame=link._layout, channel=link.channel, payload=link.message_bits, **found)
        channel = link._block_trial.channel if link._block_trial else link.channel
        return BerCurve(waveform=link.waveform, channel=channel, method="simulate_ber", **found)

    def _settings(self) -> dict[str, Any]:
        """Return the keywords of simulate_bler or simulate_ber, and whatever else the link has."""
        link = self._link
        plain = {field.name: field.default for field in fields(Link)[3:]}
        if not isinstance(link.frame, Frame) and not link.estimator:  # such a link has no other choice
            plain["known_channel"] = True
        settings = {name: getattr(link, name) for name in plain if getattr(link, name) != plain[name]}
        if isinstance(link.frame, Frame) != link.is_coded:  # the curve's own field holds the other kind
            settings["frame"] = link.frame
        if link.is_coded:
            settings = {name: getattr(link, name) for name in ("payload", "code", "known_channel", "assume")} | settings
        else:
            settings |= {"detector": settings.pop("receiver"), "work_limit": self._work_limit}
        return settings | {"seed": self._seed}

    def _estimate(self, totals: dict[str, Array]) -> dict[str, Any]:
        trials, wrong, bit_errors, squares, *_ = totals.values()
        found = {"bit_errors": bit_errors}
        if self._link.is_coded:
            found |= {"frames": trials, "frame_errors": wrong, "bler": wrong / trials}
            found["bler_low"], found["bler_high"] = binomial_interval(wrong, trials)
        else:
            found |= {"blocks": trials, "block_errors": wrong}
            found |= bursty_estimate(trials, wrong, bit_errors, squares, self._link.message_bits)
        if not self._link.known_channel:
            energy = totals["tap_energy"].clip(min=1e-300)
            found["estimate_error"] = totals["last_misfit"] / energy
            found["first_estimate_error"] = totals["first_misfit"] / energy
        return found
