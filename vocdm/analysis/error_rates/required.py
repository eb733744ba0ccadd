"""The SNR that a link needs for an error rate, found with trials only where they decide it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import softmax

from vocdm import _checks
from vocdm._checks import Array
from vocdm.analysis.error_rates.curve import RequiredSnr, margin_of
from vocdm.analysis.error_rates.simulation import Job, coded_link, uncoded_link, warn_of_leak
from vocdm.link.link import Link
from vocdm.model.channel import Channel
from vocdm.model.constellations import Constellation
from vocdm.model.frame import Frame
from vocdm.model.waveforms import Waveform

_SCORE = 2.15  # above the usual 1.96 standard errors, since the search stops when the interval happens to be narrow
_FIRST_ERRORS = 5  # at each SNR; every later round asks for more
_GROWTH = 1.25
_MOST_ERRORS = 10_000
_LEAST_EVIDENCE = 20  # independent errors, below which no interval is believed
_MOST_FALL = 12.0  # of the rate across a bracket; a steeper curve could bend too much within it
_SHORTEST_STEP_DB = 1 / 128
_LONGEST_STEP_DB = 1.5


class _Line(NamedTuple):
    """The logarithm of the error rate, fitted as a straight line in the SNR."""

    centre_db: float
    level: float  # at the centre, where its error is independent of the slope's
    slope: float
    evidence: float  # the number of independent errors that would fix the level as well
    spread: float  # the variance of the SNRs at which the errors fell

    def crossing(self, rate: float) -> RequiredSnr:
        """Return where the line meets the rate, with Fieller's 95 % interval."""
        gap = math.log(rate) - self.level
        margin = _SCORE**2 / self.evidence
        steepness = self.slope**2 - margin / self.spread
        snr_db = self.centre_db + gap / self.slope
        if steepness <= 0:  # the line might as well be flat
            return RequiredSnr(snr_db, -math.inf, math.inf)
        middle = self.centre_db + gap * self.slope / steepness
        reach = math.sqrt(margin * (steepness + gap**2 / self.spread)) / steepness
        return RequiredSnr(snr_db, middle - reach, middle + reach)


def required_snr(
    link: Waveform | Frame,
    channel: Channel,
    constellation: str | Constellation | ArrayLike,
    rate: float,
    *,
    within_db: float = 0.25,
    guess_db: float = 10,
    highest_db: float = 40,
    **options: Any,
) -> RequiredSnr:
    """Find the SNR for this bit error rate of a waveform, or block error rate of a frame: ``(snr_db, low, high)``.

    A few trials bracket the answer, starting from ``guess_db``. Each further round simulates one SNR on either side of
    the estimate, and fits a line to the logarithm of all the rates near it. The rounds end when the 95 % interval
    reaches no further than ``within_db`` from the estimate. If the rate is not reached by ``highest_db``, the answer
    is ``(inf, highest_db, inf)``.

    The ``options`` are the keywords of :func:`simulate_ber` or :func:`simulate_bler`, but for their stopping rules.

    >>> from vocdm import AWGN, SC
    >>> round(required_snr(SC(16), AWGN(), "bpsk", 1e-3, within_db=0.1, n_jobs=1).snr_db)
    7
    """
    is_coded = isinstance(link, Frame)
    parts = ("payload", "code", "receiver", "known_channel", "assume") if is_coded else ("detector",)
    running = ("seed", "n_jobs", "checkpoint", "progress", *["work_limit"] * (not is_coded))
    for name in options:
        _checks.choice(f"an option of required_snr for a {'frame' if is_coded else 'waveform'}", name, parts + running)
    given = {name: options.pop(name) for name in parts if name in options}
    make: Any = coded_link if is_coded else uncoded_link
    return search(make(link, channel, constellation, **given), rate, within_db, guess_db, highest_db, **options)


def search(
    link: Link, rate: float, within_db: float, guess_db: float = 10, highest_db: float = 100, **running: Any
) -> RequiredSnr:
    rate = _checks.error_rate("rate", rate)
    within_db = _checks.positive("within_db", within_db)
    highest_db, guess_db = _checks.snr_points(
        [_checks.number("highest_db", highest_db), _checks.number("guess_db", guess_db)]
    ).tolist()
    job = Job(link, **running)
    points: dict[float, Array] = {}

    def measure(snrs: list[float], errors: float) -> Array:
        moments = job.moments(np.array(snrs), math.ceil(errors), math.ceil(2 * errors / rate))
        points.update(zip(snrs, moments, strict=True))
        return moments[:, 1] / moments[:, 0]

    never = RequiredSnr(math.inf, highest_db, math.inf)
    low, high = _bracket(
        lambda snr: measure([snr], _FIRST_ERRORS)[0], rate, min(round(guess_db), highest_db), highest_db
    )
    if low == highest_db:
        return never
    if high == -_checks.MAX_SNR_DB:
        return RequiredSnr(-math.inf, -math.inf, high)

    centre = (low + high) / 2
    step = (high - low) / 2
    errors: float = _FIRST_ERRORS
    while True:
        line = _fit({snr: sums for snr, sums in points.items() if abs(snr - centre) <= 1.8 * step})
        found = line.crossing(rate)
        is_close = margin_of(found) <= within_db
        if line.evidence >= _LEAST_EVIDENCE:
            if found.snr_db > highest_db and centre == highest_db:
                return never
            if is_close or errors > _MOST_ERRORS:
                warn_of_leak(link, found.snr_db)
                return found
        elif errors > _MOST_ERRORS:
            return RequiredSnr(centre, -math.inf, math.inf)

        centre = min(np.clip(found.snr_db, centre - 2 * step, centre + 2 * step), highest_db)
        fall = min(0.6, -0.25 * math.log(rate))
        step = np.clip(np.clip(fall / -line.slope, step / 1.5, step * 1.5), _SHORTEST_STEP_DB, _LONGEST_STEP_DB)
        # Only the slope needs SNRs this far apart. Once it is clear, nearer ones keep the curve's bend out of the fit.
        has_slope = line.slope**2 * line.spread * line.evidence > 12 + line.evidence / 100
        reach = step / 6 if has_slope else step
        errors *= _GROWTH
        pair = np.clip([centre - reach, centre + reach], -_checks.MAX_SNR_DB, _checks.MAX_SNR_DB)
        measure(pair.round(3).tolist(), errors)


def _bracket(rate_at: Callable[[float], float], rate: float, start: float, highest_db: float) -> tuple[float, float]:
    """Return near SNRs whose rough rates lie on either side of the rate, or twice the end of the range that was met."""
    low = high = float(start)
    upper = lower = rate_at(low)
    stride = 1.0
    while upper < rate or lower >= rate:
        if upper < rate:
            high, lower = low, upper
            low = max(low - stride, -_checks.MAX_SNR_DB)
            upper = rate_at(low)
        else:
            low, upper = high, lower
            high = min(high + stride, highest_db)
            lower = rate_at(high)
        if low == high:
            return low, high
        stride = min(2 * stride, 8)
    while high - low > 2 or (upper > _MOST_FALL * lower and high - low > 2 * _SHORTEST_STEP_DB):
        middle = (low + high) / 2
        if (found := rate_at(middle)) >= rate:
            low, upper = middle, found
        else:
            high, lower = middle, found
    return low, high


def _fit(points: dict[float, Array]) -> _Line:
    """Quasi-Poisson regression. Each SNR has its trials, and the sums of their errors and of their squared errors."""
    snrs = np.array(list(points))
    trials, errors, squares = np.transpose(list(points.values()))
    total = max(errors.sum(), 1e-9)

    def shares(slope: float) -> Array:
        return softmax(np.log(trials) + slope * snrs)

    def misfit(slope: float) -> float:
        return float((shares(slope) - errors / total) @ (snrs - snrs.mean()))

    # The likeliest line puts the errors at the mean SNR at which they fell. It may neither rise nor fall sheer.
    steepest, flattest = -5 / np.ptp(snrs), -1e-3
    slope = (
        steepest if misfit(steepest) >= 0 else flattest if misfit(flattest) <= 0 else brentq(misfit, steepest, flattest)
    )
    centre = shares(slope) @ snrs
    level = math.log(total / (trials @ np.exp(slope * (snrs - centre))))
    variance = max(squares.sum() - errors**2 @ (1 / trials), total**2 / trials.sum() ** 2, 1e-9)
    return _Line(
        float(centre), level, float(slope), float(total**2 / variance), float(shares(slope) @ (snrs - centre) ** 2)
    )
