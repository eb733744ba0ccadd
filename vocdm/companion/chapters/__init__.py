"""One small module for each chapter, named after its notebook. Its ``OUTLINE`` is all that the package knows of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import Any

Rule = Callable[[Any], Any]  # takes the run's Settings
# A link that keeps all of these is the paper's: one antenna, exact ML, and no code, amplifier or impairment.
EVERY_SETTING = ("block", "symbols", "channel", "receiver", "pulse", "rate", "antennas", "amplifier", "impairments")


@dataclass(frozen=True, kw_only=True)
class Outline:
    """What is particular to a chapter. The names and defaults of its parameters are in the notebook's own cell."""

    title: str = ""  # the words of a link to it
    build_order: float = 0  # long chapters start first, and those that fill all the cores alone come last
    waits_for: str = ""  # the chapter whose checkpoints it shares
    advice_order: int = 1  # on the closing page; equals follow the table of contents
    largest_K: int = 4096
    # What "auto" stands for, ahead of `defaults` and `frames`. A rule may use the parameters above its own.
    auto: Mapping[str, Rule] = field(default_factory=dict)
    # Returns triples, as in `cautions`: parameters, whether this run has no use for them, and why.
    unused: Rule = lambda run: []
    # The chapter from whose section of a parameter file a value comes, if this one's section has none.
    inherits: Mapping[str, str] = field(default_factory=dict)
    not_shared: tuple[str, ...] = ()  # parameters that a value for the whole book does not reach
    # Its results keep these settings as the parameters gave them. One that has others withholds the conclusions.
    fixed: tuple[str, ...] = ("block", "symbols", "channel")
    claims: ModuleType | None = None  # those that the notebook judges, if `chapter` has no name for them


def outline(notebook: str) -> Outline:
    return import_module(f"{__name__}.{notebook}").OUTLINE
