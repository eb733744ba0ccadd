"""Searches run side by side, each for as long as the comparison needs it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vocdm.analysis.comparison.batches import CHOOSING, Batches, Entrant
from vocdm.analysis.comparison.crossing import difference
from vocdm.analysis.comparison.search import Goal, Search
from vocdm.analysis.error_rates.curve import RequiredSnr, margin_of


def settle(
    contestants: Mapping[Any, list[Entrant]], batches: Batches, goal: Goal, guess_db: float
) -> dict[Any, Search]:
    """Return the last search of each contestant, but for those whose every option was refused."""
    searches: dict[Any, Search] = {}

    def start(name: Any, options: list[Entrant], guess_db: float) -> None:
        searches.pop(name, None)
        if options := [option for option in options if not option.refusal]:
            searches[name] = Search(options, batches, goal, guess_db)

    def advance(names: list[Any]) -> None:
        batches.send(wanted for name in names for wanted in searches[name].wanted)
        for name in names:
            if any(option.refusal for option in searches[name].options):
                start(name, contestants[name], searches[name].centre_db)
            else:
                searches[name].advance()

    def is_vague(answer: RequiredSnr, *names: Any) -> bool:
        # A slope that is steep by chance makes a margin narrow, and would end a search just when it is wrong.
        is_doubted = not all(searches[name].has_clear_slope for name in names)
        return margin_of(answer) > goal.within_db / (2 if is_doubted else 1)

    waiting = list(contestants)
    while waiting and not any(search.line for search in searches.values()):
        # The first goes ahead, so that the others can start near their answers.
        name = waiting.pop(0)
        start(name, contestants[name], guess_db)
        if name in searches:  # A lone task runs in this process, which so compiles the kernels for all the workers.
            batches.send(searches[name].wanted[:1])
        while name in searches and searches[name].wanted and not searches[name].line:
            advance([name])
    guess_db = next((search.centre_db for search in searches.values() if search.line), guess_db)
    for name in waiting:
        start(name, contestants[name], guess_db)

    while True:
        best, lags = _lags(searches)
        behind = {name for name, lag in lags.items() if lag.low > goal.rough_beyond_db}
        for name, search in list(searches.items()):
            is_decided = len(search.options) == 1 or name in behind or not search.wanted
            if search.stream == CHOOSING and is_decided and not search.reason:
                winner = search.options[0]
                start(name, [winner], search.centre_db + search.backoff_db - winner.backoff_db)
        busy = [name for name, search in searches.items() if not search.needed or search.stream == CHOOSING]
        if not any(searches[name].wanted for name in busy):
            is_bounded = best is not None and (goal.bound_best or not lags)
            if is_bounded and (is_vague(searches[best].total, best) or searches[best].may_lack_deep_fades):
                busy.append(best)
            for name in [name for name in lags if name not in behind and is_vague(lags[name], name, best)]:
                busy += _next_of({each: searches[each] for each in (best, name)})
        if not (busy := [name for name in dict.fromkeys(busy) if searches[name].wanted]):
            return searches
        advance(busy)


def correlation(one: Search | None, other: Search | None) -> float:
    """Return how closely the errors of two answers go together."""
    if not (one and other and one.line and other.line and one.stream == other.stream):
        return 0.0
    return float(np.vdot(one.line.pulls, other.line.pulls))


def _next_of(pair: dict[Any, Search]) -> list[Any]:
    """Return which of two searches should go on, to narrow the lead between them."""
    sharp, vague = sorted(pair, key=lambda name: margin_of(pair[name].total))
    if pair[sharp].has_clear_slope and 2 * margin_of(pair[sharp].total) < margin_of(pair[vague].total):
        return [vague]
    # Errors cancel only in batches that both have met.
    fewest = min(search.next_batch for search in pair.values())
    return [name for name in pair if pair[name].next_batch == fewest]


def _lags(searches: dict[Any, Search]) -> tuple[Any, dict[Any, RequiredSnr]]:
    """Return the name with the lowest total so far, and how far each of the others is behind it."""
    found = {name: search for name, search in searches.items() if search.needed and not search.reason}
    if not found:
        return None, {}
    name = min(found, key=lambda name: found[name].total.snr_db)
    best = found.pop(name)
    return name, {name: difference(each.total, best.total, correlation(each, best)) for name, each in found.items()}
