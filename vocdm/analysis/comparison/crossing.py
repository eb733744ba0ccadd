"""Where a line through the logarithms of measured error rates meets a target, and how sure that is."""

import math
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from vocdm._checks import Array
from vocdm.analysis.comparison.batches import GROUPS, Point
from vocdm.analysis.error_rates.curve import RequiredSnr

SCORE = 2.15  # This is above the usual 1.96 standard errors, since a search stops when its interval is narrow.


class Tally(NamedTuple):
    """The errors at some points together."""

    errors: float
    frames: int
    scatter: float  # the standard error of their number

    @property
    def rate(self) -> float:
        return self.errors / self.frames

    @property
    def burst(self) -> float:
        """How many errors come at a time."""
        return self.scatter**2 / self.errors if self.errors else 0.0


def tally(errors_at: Mapping[Point, Array], sizes: Sequence[int]) -> Tally:
    errors = np.array(list(errors_at.values()))
    frames = np.array([sizes[point.batch] for point in errors_at])
    expected = errors.sum() * frames[:, None] / (GROUPS * frames.sum())
    return Tally(float(errors.sum()), int(frames.sum()), float(np.linalg.norm(errors - expected)))


class Crossing(NamedTuple):
    """A fitted line's answer."""

    needed: RequiredSnr
    slope: float  # of the rate's natural logarithm, for each dB
    clarity: float  # the slope's square over its variance
    evidence: float  # the number of independent errors that would fix the rate at the crossing as well
    pulls: Array  # how far each group of each batch moved the answer, in standard errors


def fit(errors_at: Mapping[Point, Array], sizes: Sequence[int], rate: float, far: Container[Point] = ()) -> Crossing:
    """Fit by quasi-Poisson regression, with the sandwich estimate of the variance.

    A group that was sent at several SNRs counts as one observation, since it met the same fades at all of them.
    The ``far`` points help with the slope alone, so that a bend of the curve does not shift the line.
    """
    _, batches, snrs = map(np.array, zip(*errors_at, strict=True))
    errors = np.array(list(errors_at.values()))
    frames = np.take(sizes, batches)
    total = errors.sum()

    def shares(slope: float) -> Array:
        return softmax(np.log(frames) + slope * snrs)

    def misfit(slope: float) -> float:
        return float((shares(slope) - errors.sum(axis=1) / total) @ (snrs - snrs.mean()))

    # The likeliest line puts the errors at the mean SNR at which they fell. It may neither rise nor fall sheer.
    steepest = -5 / np.ptp(snrs)
    flattest = -1e-3
    slope = (
        steepest if misfit(steepest) >= 0 else flattest if misfit(flattest) <= 0 else brentq(misfit, steepest, flattest)
    )
    fitted = shares(slope)
    offsets = snrs - fitted @ snrs
    spread = fitted @ offsets**2
    is_near = np.array([point not in far for point in errors_at])
    near = fitted * is_near / (fitted @ is_near)
    centre = near @ snrs
    counted = max(errors[is_near].sum(), total / 1000)
    gap = math.log(rate * (frames * is_near) @ np.exp(slope * (snrs - centre)) / counted)

    pulls = np.zeros((2, len(sizes), GROUPS))  # on the line's level at the centre, and on its slope
    np.add.at(pulls[0], batches, errors * is_near[:, None] / counted - near[:, None] / GROUPS)
    np.add.at(pulls[1], batches, (errors / total - fitted[:, None] / GROUPS) * offsets[:, None] / spread)
    # One more error is allowed for, which no other link shares. Else a few errors could look like a sure answer.
    unseen = max((pulls[0] ** 2).sum(), 1 / frames.sum() ** 2) ** 2
    covariance = np.tensordot(pulls, pulls, ([1, 2], [1, 2])) + np.diag([unseen, unseen / spread])

    at_crossing = np.array([1, gap / slope])
    variance = at_crossing @ covariance @ at_crossing
    # As in Fieller's interval, a doubtful slope counts as a flatter one.
    steepness = slope**2 - SCORE**2 * covariance[1, 1]
    margin = SCORE * math.sqrt(variance / steepness) if steepness > 0 else math.inf
    snr_db = float(centre + gap / slope)
    return Crossing(
        needed=RequiredSnr(snr_db, snr_db - margin, snr_db + margin),
        slope=float(slope),
        clarity=float(slope**2 / covariance[1, 1]),
        evidence=float(1 / variance),
        pulls=np.tensordot(at_crossing, pulls, 1) / math.sqrt(variance),
    )


def difference(first: RequiredSnr, second: RequiredSnr, correlation: float) -> RequiredSnr:
    """Return the first less the second. Its interval is recovered from theirs, and from how their errors correlate.

    >>> difference(RequiredSnr(6, 5, 7), RequiredSnr(4, 3, 5), 0.875)
    RequiredSnr(snr_db=2, low=1.5, high=2.5)
    """
    gap = first.snr_db - second.snr_db
    if not math.isfinite(gap):
        return RequiredSnr(gap, first.low - second.high, first.high - second.low)

    def reach(one: float, other: float) -> float:
        if math.isinf(one + other):
            return math.inf
        return math.sqrt((one - other) ** 2 + 2 * max(1 - correlation, 0) * one * other)

    below = reach(first.snr_db - first.low, second.high - second.snr_db)
    above = reach(first.high - first.snr_db, second.snr_db - second.low)
    return RequiredSnr(gap, gap - below, gap + above)
