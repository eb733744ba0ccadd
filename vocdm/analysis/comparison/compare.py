"""The comparison of links: from a reader's contestants to their table."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from vocdm import _checks
from vocdm.analysis.comparison.batches import Batches, Entrant
from vocdm.analysis.comparison.contest import correlation, settle
from vocdm.analysis.comparison.search import Goal, Search
from vocdm.analysis.comparison.table import Comparison, Row
from vocdm.analysis.error_rates.simulation import warn_of_leak
from vocdm.analysis.runs.checkpoint import Checkpoint
from vocdm.analysis.runs.parallel import check_n_jobs, progress_bar
from vocdm.analysis.runs.storage import PathLike
from vocdm.detection.ml import WORK_LIMIT
from vocdm.link.description import describe
from vocdm.link.link import Link
from vocdm.link.trials import paired_trials

Option: TypeAlias = Link | Callable[[], Link]
_LOWEST_RATE = 1e-12


def compare(
    contestants: Mapping[str, Option | Iterable[Option]],
    rate: float,
    *,
    within_db: float = 0.2,
    rough_beyond_db: float = math.inf,
    bound_best: bool = False,
    seed: int = 0,
    n_jobs: int | None = -1,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> Comparison:
    """Find the SNR that each contestant needs for a block error rate, or if uncoded a bit error rate, and who leads.

    The lowest *total* wins, which is the SNR plus the amplifier's back-off. Links on one channel meet the same fades.

    ``within_db`` bounds the 95 % margin of the best one's lead over each of the others. The totals' own margins are
    mostly wider; the best one's is bounded too if it has no rival, or with ``bound_best``. One that is surely more than
    ``rough_beyond_db`` behind is measured no further, and keeps a wider margin.

    A contestant is a :class:`Link`, or a list of options. These race until the rest are surely no more than
    ``within_db`` better than one, or all are that far behind another contestant. That one is then scored on new draws.
    An option may be a function that returns a link. If it raises a ValueError, the option counts as refused.

    One seed gives the same table for any ``n_jobs``. A ``checkpoint`` file or folder keeps each link's work, for any
    comparison with the same rate, seed and longest frame.

    >>> from vocdm import OFDM, SC, BEMChannel
    >>> link = Link(SC(4), BEMChannel(1, 0), "bpsk")
    >>> compare({"SC": link, "OFDM": link.replace(frame=OFDM(4))}, 0.01, n_jobs=1).best
    ['SC']
    """
    if not isinstance(contestants, Mapping) or not contestants or not all(isinstance(n, str) for n in contestants):
        raise ValueError(f'contestants must map names to links, as in {{"OFDM": link}}; got {contestants!r:.80}')
    if rough_beyond_db != math.inf:
        rough_beyond_db = _checks.number("rough_beyond_db", rough_beyond_db, 0)
    within_db = _checks.positive("within_db", within_db)
    goal = Goal(_checks.error_rate("rate", rate), within_db, rough_beyond_db, bound_best=bool(bound_best))

    offered = {name: [_made(name, option) for option in _listed(given)] for name, given in contestants.items()}
    links = {name: [link for link in options if isinstance(link, Link)] for name, options in offered.items()}
    kinds = {link.is_coded: name for name in links for link in links[name]}
    if len(kinds) > 1:
        raise ValueError(
            f"{kinds[True]!r} is coded and {kinds[False]!r} is not, so rate would be a block error rate for one and a "
            "bit error rate for the other; compare them apart"
        )
    searches, refusals = run(links, goal, None, seed, n_jobs, checkpoint, progress)
    rows = {name: _row(options, searches.get(name), refusals) for name, options in offered.items()}
    correlations = [[correlation(searches.get(one), searches.get(other)) for other in rows] for one in rows]
    return Comparison(rows, goal.rate, correlations, {"within_db": goal.within_db, "seed": int(seed)})


def run(
    links: Mapping[str, list[Link]],
    goal: Goal,
    guess_db: float | None,
    seed: int = 0,
    n_jobs: int | None = -1,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    work_limit: int = WORK_LIMIT,
) -> tuple[dict[str, Search], dict[Link, Exception]]:
    """Return each contestant's finished search, and what each refused link met."""
    seed = _checks.integer("seed", seed, 0)
    work_limit = _checks.integer("work_limit", work_limit, 1)
    check_n_jobs(n_jobs)
    if goal.rate < _LOWEST_RATE:
        raise ValueError(f"rate must be at least {_LOWEST_RATE:g} to be simulated, got {goal.rate:g}")
    if not (distinct := list(dict.fromkeys(link for options in links.values() for link in options))):
        return {}, {}
    first = distinct[0]
    span = max(link.samples for link in distinct)
    trials = paired_trials(distinct, work_limit)
    if guess_db is None:  # Shannon's limit, and a margin. Exact ML is slow where the SNR is far too low.
        guess_db = 10 * math.log10(2 ** (first.message_bits / first.samples) - 1) + (6 if first.is_coded else 12)

    with progress_bar(progress, ", ".join(links)[:40], trials[first].unit) as bar:
        chunk = min(trial.largest_chunk for trial in trials.values())
        batches = Batches(goal.rate * (1 if first.is_coded else span), chunk, seed, n_jobs, bar)

        def enter(link: Link) -> Entrant:
            job = {"job": "search", "span": span, "unit": trials[link].unit, **batches.describe()}
            saved = Checkpoint(checkpoint, lambda: job | describe(link))
            entrant = Entrant(link, trials[link], saved, link.backoff_db)
            if math.isinf(entrant.backoff_db):
                entrant.refusal = ValueError(f"no back-off is enough for the {link.amplifier}")
            return entrant

        entrants = {link: enter(link) for link in distinct}
        entrants[first].saved.save()  # A path that cannot be written fails before the work.
        try:
            entries = {name: [entrants[link] for link in dict.fromkeys(links[name])] for name in links}
            searches = settle(entries, batches, goal, guess_db)
        finally:
            for entrant in entrants.values():
                entrant.saved.save()
    for search in searches.values():
        if search.needed:
            warn_of_leak(search.options[0].link, search.needed.snr_db)
    return searches, {link: entrant.refusal for link, entrant in entrants.items() if entrant.refusal}


def _listed(options: Any) -> list[Any]:
    return list(options) if isinstance(options, Iterable) and not isinstance(options, str | Mapping) else [options]


def _made(name: str, option: Any) -> Link | ValueError:
    try:
        link = option() if callable(option) else option
    except ValueError as refusal:
        return refusal
    if not isinstance(link, Link):
        raise ValueError(f"{name!r} must be a Link, a function that returns one, or a list of those; got {link!r:.80}")
    return link


def _row(options: list[Any], search: Search | None, refusals: dict[Link, Exception]) -> Row:
    errors = (refusals.get(option) if isinstance(option, Link) else option for option in options)
    refused = tuple(dict.fromkeys(str(error) for error in errors if error))
    if search is None:
        link = next((option for option in options if isinstance(option, Link)), None)
        reason = refused[0] if refused else "it has no option"
        return Row(link, math.inf, link.backoff_db if link else 0.0, math.inf, math.inf, math.inf, reason, refused)
    winner = search.options[0]
    total = search.total
    return Row(winner.link, total.snr_db - winner.backoff_db, winner.backoff_db, *total, search.reason, refused)
