"""One contestant's search for the SNR that it needs, with frames only where they decide it."""

import math
from collections.abc import Generator
from typing import NamedTuple, TypeAlias, TypeVar

from vocdm._checks import MAX_SNR_DB, Array
from vocdm.analysis.comparison.batches import CHOOSING, SCORING, Batches, Entrant, Point
from vocdm.analysis.comparison.crossing import SCORE, Crossing, Tally, fit, tally
from vocdm.analysis.error_rates.curve import RequiredSnr, raised

T = TypeVar("T")
Steps: TypeAlias = Generator[list[tuple[Entrant, Point]], None, T]  # It yields what is to be sent before it goes on.

_LEAST_EVIDENCE = 10  # independent errors, below which no line is believed
_MOST_FALL = 12.0  # of the rate across a bracket; a steeper curve could bend too much within it
_MOST_CLARITY = 100  # of the slope across a bracket; with less scatter, even a slight bend would show
_CLEAR_SLOPE = 20  # its square over its variance
_SHORTEST_STEP_DB = 1 / 128
_LONGEST_STEP_DB = 1.5
_ENOUGH_FRAMES = 1000
_WIDE_EVIDENCE = 16  # independent errors, beyond which the two SNRs of a round move closer together


class Goal(NamedTuple):
    """What is sought, in the terms of :func:`compare` and :func:`required_snr`."""

    rate: float
    within_db: float
    rough_beyond_db: float = math.inf
    highest_db: float = MAX_SNR_DB
    bound_best: bool = False


class Search:
    """A search that its owner advances round by round, for as long as its answer is not close enough.

    It brackets the answer. Each round then sends a batch on either side of the estimate, and fits a line to the
    rates near it. Several options do so together, at equal totals, and drop out as they are beaten. The search's SNRs
    are those of the option with the least back-off.
    """

    def __init__(self, options: list[Entrant], batches: Batches, goal: Goal, guess_db: float) -> None:
        self.options = options  # those still in the race, with the leader first
        self.stream = CHOOSING if len(options) > 1 else SCORING
        self.backoff_db = min(option.backoff_db for option in options)
        self.centre_db = guess_db
        self.needed: RequiredSnr | None = None  # once there is an answer to believe
        self.line: Crossing | None = None
        self.reason: str | None = None  # why there is no answer
        self.next_batch = batches.opening
        self._far: set[Point] = set()  # those that serve only the slope
        self._sizes = batches.sizes
        self._rate = goal.rate
        self._goal = goal
        self._steps = self._run()
        self.wanted = next(self._steps)

    def answer(self) -> RequiredSnr:
        """Return the SNR needed. Its interval is open while there is no line to believe."""
        return self.needed or RequiredSnr(self.centre_db, -math.inf, math.inf)

    @property
    def total(self) -> RequiredSnr:
        return raised(self.answer(), self.backoff_db)

    @property
    def has_clear_slope(self) -> bool:
        return self.line is not None and self.line.clarity >= _CLEAR_SLOPE

    @property
    def may_lack_deep_fades(self) -> bool:
        """A few long blocks hold many wrong bits, and so can look like a sure answer before a rare fade has come."""
        return sum(self._sizes[: self.next_batch]) < min(1 / self._rate, _ENOUGH_FRAMES)

    def advance(self) -> None:
        """Go on, now that what was ``wanted`` has been sent. A search that has ended wants nothing."""
        self.wanted = next(self._steps, [])

    def _run(self) -> Steps[None]:
        """A bracket that rests on few errors can mislead. It is then made again, from all the batches so far."""
        depth = self.next_batch
        while True:
            self.needed = self.line = None
            low, high = yield from self._bracket(depth)
            if low < high:
                yield from self._refine(low, high)
                if self.next_batch + 2 > len(self._sizes):
                    return
                depth = max(depth, self.next_batch)
            elif high == -MAX_SNR_DB:
                self.needed = RequiredSnr(-math.inf, -math.inf, high)
                self.reason = f"the error rate is below {self._rate:g} even at {high:g} dB"
                return
            else:
                depth = yield from self._check_floor(depth)
                if self.needed:
                    return

    def _bracket(self, depth: int) -> Steps[tuple[float, float]]:
        """Return near SNRs on either side of the rate, by the first batches, or twice the end of the range.

        They lie on a fixed grid. So where the search starts seldom changes what follows, and saved work is found again.
        """
        self._far.clear()
        self._seen: dict[Entrant, dict[Point, Array]] = {option: {} for option in self.options}
        low = high = 2.0 * (min(self.centre_db, self._goal.highest_db) // 2)
        upper = lower = yield from self._probe(low, depth)
        stride = 2
        while upper < self._rate or lower >= self._rate:
            if upper < self._rate:
                high, lower = low, upper
                low = max(low - min(stride, 8), -MAX_SNR_DB)
                upper = yield from self._probe(low, depth)
            else:
                low, upper = high, lower
                high = min(high + stride, self._goal.highest_db)
                lower = yield from self._probe(high, depth)
            if low == high:
                return low, high
            stride *= 2

        def may_bend() -> bool:
            return upper > _MOST_FALL * lower or self._fit(low, high).clarity > _MOST_CLARITY

        while high - low > 2 or (high - low > 2 * _SHORTEST_STEP_DB and may_bend()):
            middle = 2.0 * round((low + high) / 4) if high - low > 2 else (low + high) / 2
            if (found := (yield from self._probe(middle, depth))) >= self._rate:
                low, upper = middle, found
            else:
                high, lower = middle, found
        return low, high

    def _probe(self, snr_db: float, depth: int) -> Steps[float]:
        """Return the lowest error rate of any option. One that has too many errors already is sent no further."""
        points = [Point(self.stream, batch, snr_db) for batch in range(depth)]
        allowed = self._rate * sum(self._sizes[:depth])
        hopeful = self.options
        for point in points:
            yield from self._send(hopeful, [point])
            hopeful = [option for option in hopeful if self._tally(option, points).errors < allowed]
            if not hopeful:
                break
        self.options = sorted(self.options, key=lambda option: self._tally(option, points).rate)
        if hopeful:
            self.options = [each for each in self.options if each in hopeful or not self._is_beaten(each, points, 0)]
        return self._tally(self.options[0], points).rate

    def _check_floor(self, depth: int) -> Steps[int]:
        """Send more batches at the highest SNR, until some option is below the rate or all are plainly above it."""
        top = self._goal.highest_db
        while True:
            points = [Point(self.stream, batch, top) for batch in range(depth)]
            tallies = [self._tally(option, points) for option in self.options]
            # A floor that is within a few per cent of the rate is not worth telling from it.
            if all(
                each.errors - 0.95 * self._rate * each.frames > SCORE * math.hypot(each.scatter, each.burst)
                for each in tallies
            ):
                self.needed = RequiredSnr(math.inf, top, math.inf)
                self.reason = f"an error floor: the rate is still {tallies[0].rate:.2g} at {top:g} dB"
                return depth
            depth = min(depth + 2, len(self._sizes))
            if (yield from self._probe(top, depth)) < self._rate:
                return depth

    def _refine(self, low: float, high: float) -> Steps[None]:
        """Close in on the answer. Return without one if it turns out to lie far from this bracket."""
        self._seen = {option: self._between(low, high, option) for option in self.options}
        line = self._fit(low, high)
        centre = self.centre_db = min(max(line.needed.snr_db, low), high)
        step = (high - low) / 2
        fall = min(0.7, -0.35 * math.log(self._rate))  # of the rate's logarithm over a step
        judged: list[Point] = []
        strays = 0
        while strays < 2 and self.next_batch + 2 <= len(self._sizes):
            step = min(max(fall / -line.slope, step / 1.5, _SHORTEST_STEP_DB), 1.5 * step, _LONGEST_STEP_DB)
            # Far SNRs show the slope. Nearer ones keep the curve's bend below the scatter, as that shrinks.
            reach = step * min(math.sqrt(_WIDE_EVIDENCE / line.evidence), 1)
            pair = [
                Point(self.stream, self.next_batch, round(centre - reach, 4)),
                Point(self.stream, self.next_batch + 1, round(centre + reach, 4)),
            ]
            # If those are too near to show a faint slope, as above a floor, the same fades are met far apart as well.
            is_faint = line.clarity < _CLEAR_SLOPE and reach < step / 1.5
            far = [pair[0]._replace(snr_db=round(centre + side * step, 4)) for side in (-1, 1) if is_faint]
            self._far.update(far)
            yield from self._send(self.options, pair + far)
            self.next_batch += 2
            self.needed = None

            low, high = centre - 2 * step, centre + 2 * step
            judged = [point for point in judged + pair if low <= point.snr_db <= high]
            leader, *others = self.options = sorted(self.options, key=lambda option: self._tally(option, judged).errors)
            if not any(errors.any() for errors in self._between(low, high, leader).values()):
                return
            line = self.line = self._fit(low, high)
            centre = self.centre_db = min(max(line.needed.snr_db, low), high, self._goal.highest_db)
            strays = 0 if centre == line.needed.snr_db else strays + 1
            if not strays and line.evidence >= _LEAST_EVIDENCE:
                self.needed = line.needed
            # An option may go once it is surely not ahead of the leader by more than the tolerance.
            slack = -math.expm1(line.slope * self._goal.within_db) if self.needed else 0
            self.options = [leader, *(option for option in others if not self._is_beaten(option, judged, slack))]

    def _send(self, options: list[Entrant], points: list[Point]) -> Steps[None]:
        wanted = {
            (option, point): point._replace(snr_db=round(point.snr_db - option.backoff_db + self.backoff_db, 9))
            for option in options
            for point in points
        }
        yield [(option, own) for (option, _), own in wanted.items()]
        for (option, point), own in wanted.items():
            self._seen[option][point] = option.errors(own)

    def _between(self, low: float, high: float, option: Entrant) -> dict[Point, Array]:
        return {point: errors for point, errors in self._seen[option].items() if low <= point.snr_db <= high}

    def _fit(self, low: float, high: float) -> Crossing:
        return fit(self._between(low, high, self.options[0]), self._sizes, self._rate, self._far)

    def _tally(self, option: Entrant, points: list[Point]) -> Tally:
        seen = self._seen[option]
        return tally({point: seen[point] for point in points if point in seen}, self._sizes)

    def _is_beaten(self, option: Entrant, points: list[Point], slack: float) -> bool:
        """Whether the option surely has more errors on the same fades than the leader has, less this share of them."""
        own = self._seen[option]
        leaders = self._seen[self.options[0]]
        excess = tally({at: own[at] - (1 - slack) * leaders[at] for at in points if at in own}, self._sizes)
        return excess.errors > SCORE * math.hypot(excess.scatter, self._tally(option, points).burst)
