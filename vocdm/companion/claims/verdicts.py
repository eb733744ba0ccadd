"""What a claim is, and how its verdict reads."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, TypeAlias, TypeVar

from vocdm.presentation.text import escape

T = TypeVar("T")


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    QUALIFIED = "holds with a qualification"
    NOT_REPRODUCED = "not reproduced"
    UNDECIDED = "undecided at this sample size"
    NOT_TESTED = "not tested"


Judgement: TypeAlias = tuple[Verdict, str]


class NotTested(Exception):
    """This run lacks what the claim is about."""


@dataclass(frozen=True)
class Claim:
    place: str
    statement: str
    needs_the_papers_settings: bool
    rule: Callable[..., Judgement]

    def judge(self, has_the_papers_settings: bool, *evidence: Any) -> dict[str, str]:
        try:
            if self.needs_the_papers_settings and not has_the_papers_settings:
                raise NotTested("The claim is about the paper's settings, and this run has others.")
            verdict, reasons = self.rule(*evidence)
        except NotTested as reason:
            verdict = Verdict.NOT_TESTED
            reasons = str(reason)
        judged = {"place": self.place, "statement": self.statement, "verdict": verdict.value, "evidence": reasons}
        return judged | {"name": self.rule.__name__}


def claim(
    place: str, words: str, reading: str, *, general: bool = False
) -> Callable[[Callable[..., Judgement]], Claim]:
    """Declare a claim by the paper's own words, and the reading most favourable to them, which is what we test.

    Unless it is ``general``, it is tested at the paper's settings alone.
    """
    return lambda rule: Claim(f"{place}: “{words}”", reading, not general, rule)


def holds(is_true: Any, *, fully: Any = True) -> Verdict:
    return Verdict.NOT_REPRODUCED if not is_true else Verdict.REPRODUCED if fully else Verdict.QUALIFIED


def from_comparisons(outcomes: list[int]) -> Verdict:
    """Each outcome is 1 if the evidence is for the claim, −1 if against, and 0 if the intervals overlap."""
    return Verdict.NOT_REPRODUCED if -1 in outcomes else Verdict.UNDECIDED if 0 in outcomes else Verdict.REPRODUCED


def pick(results: dict[str, T], *names: str) -> list[T]:
    if missing := [name for name in names if name not in results]:
        raise NotTested(f"This run does not include {missing[0]}.")
    return [results[name] for name in names]


def badge(verdict: str) -> str:
    return f'<strong class="verdict {Verdict(verdict).name.lower()}">{verdict}</strong>'


def outcome(judged: dict[str, str]) -> str:
    return f"{badge(judged['verdict'])} {escape(judged['evidence'])}"


def as_markdown(judged: dict[str, str]) -> str:
    quoted = f'<span class="quoted">{escape(judged["place"])}</span>'
    return f"{quoted}<br>**{escape(judged['statement'])}**<br>{outcome(judged)}"
