"""A notebook's parameters, checked as a whole and turned into the library's objects."""

import math
import warnings
from typing import Any

from vocdm.analysis.diversity.error_patterns import pattern_count
from vocdm.analysis.diversity.spectrum import PATTERN_LIMIT, affordable
from vocdm.companion.chapters import Outline, outline
from vocdm.companion.parameters import automatic, cautions, defaults, frames, links, values, waveform_lists
from vocdm.companion.parameters.values import AUTO, WAVEFORM_LISTS, is_auto
from vocdm.companion.sources import LOCATIONS, Parameter, declared
from vocdm.link.rules import MAX_ML_K
from vocdm.model.bem import BEMChannel, orders_from_spreads
from vocdm.model.channel import AWGN, Channel
from vocdm.model.constellations import constellation
from vocdm.model.waveforms import OTFS, Waveform, check_link, unrotated
from vocdm.presentation.names import identity

MAX_RHO = 128
THE_PAPERS = {"K", "L", "Q", "constellation", "delay_profile", "doppler_profile", "channel"}


class Settings:
    """Each parameter in force is an attribute, as is the ``channel``. A mistake raises ValueError.

    ``given`` holds the parameters in their plain forms, with "auto" still standing.
    """

    def __init__(self, notebook: str, typed: dict[str, Any]) -> None:
        self.notebook = notebook
        self.outline = self.outline_of(notebook)
        self.declared = self.declared_by(notebook)
        self.given = {
            name: values.read(name, typed.get(name, default), default) for name, (default, _) in self.declared.items()
        }
        known: dict[str, Any] = {"constellation": "qpsk", **self.given}
        self._in_force = known
        self.not_taken = [name for name in typed if name not in self.given and name != "profile"]
        self.warnings = cautions.implausible(self.given, typed) + cautions.read_as_lists(typed)
        if known.get("K", 0) > self.outline.largest_K:
            raise ValueError(
                f"K must be at most {self.outline.largest_K:,} in the {notebook} notebook, got {self.K}. "
                "For error rates of long blocks, set large_K in the lmmse or physical notebook"
            )
        for name in {"constellation", "second_constellation"} & known.keys():
            if not is_auto(known[name]):
                known[name] = constellation(known[name])
        self._settle_channels()
        if "efficiency" in known or known.get("payload"):
            frames.settle(known, self.link, self._fill)
        if "detector" in known:
            self._fill("detector", defaults.detector(self))
        if known.get("detector") == "ml" and self.K > MAX_ML_K:
            raise ValueError(f"K must be at most {MAX_ML_K} for exact ML, got {self.K}. Set detector to ep or lmmse")
        for name in known:
            if name in WAVEFORM_LISTS:
                known[name] = self._waveforms(name)
            elif is_auto(known[name]) and name not in ("checkpoint_dir", "paths"):
                known[name] = self.outline.auto[name](self) if name in self.outline.auto else defaults.usual(name, self)
        if known.get("samples") == 1:
            raise ValueError("samples must be at least 2, or 0 to leave out importance sampling; got 1")
        if "samples" in known and (known.get("detector", "ml") != "ml" or type(self.channel) is not BEMChannel):
            known["samples"] = 0  # importance sampling is for ML on the paper's channel

    @classmethod
    def outline_of(cls, notebook: str) -> Outline:
        return outline(notebook)

    @classmethod
    def declared_by(cls, notebook: str) -> dict[str, Parameter]:
        return declared(notebook)

    def get(self, name: str, default: Any = None) -> Any:
        return self._in_force.get(name, default)

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__dict__["_in_force"][name]
        except KeyError:
            raise AttributeError(name) from None

    @property
    def changed(self) -> list[str]:
        """The parameters that differ from their defaults."""
        differing = (name for name, (default, _) in self.declared.items() if self.given[name] != default)
        return [name for name in differing if name not in LOCATIONS]

    @property
    def unused(self) -> dict[str, str]:
        """The parameters that the reader changed to no effect, each with the reason."""
        rules = cautions.anywhere(self) + self.outline.unused(self)
        return {name: why for names, applies, why in rules if applies for name in names if name in self.changed}

    @property
    def are_the_papers(self) -> bool:
        """Whether the link is the one in the paper's figure, whatever the sample sizes."""
        return not THE_PAPERS.intersection(self.changed) and self.get("detector", "ml") == "ml"

    @property
    def doppler_spread(self) -> float:
        return links.doppler_spread(self._in_force)

    @property
    def _longest_delay(self) -> float:
        return self.link.longest_delay

    def _fill(self, name: str, usual: Any) -> None:
        if is_auto(self.get(name)):
            self._in_force[name] = self.outline.auto[name](self) if name in self.outline.auto else usual

    def _settle_channels(self) -> None:
        """Find the physical ``link`` if the notebook has one, and the paper's ``model`` of the channel, or None."""
        known = self._in_force
        size_name = "large_K" if "large_K" in known else "K"
        if "paths" in known:
            with warnings.catch_warnings(record=True, action="always") as caught:  # they belong on the page
                known["link"] = links.channel(known, size_name)
            self.warnings += [str(each.message) for each in caught]
        self.model: BEMChannel | None = None
        if "cycles" in known:
            links.check_doppler(max(self.cycles), f"cycles = {max(self.cycles):g}", self.K, self.K, "K", "K")
            self.model = self._papers_channel(self.L, math.ceil(max(self.cycles)), self.K, "cycles")
        elif "Q" in known:  # the PAPR notebook has a Q for AFDM's chirp rate, and no L
            self.model = self._papers_channel(known.get("L", 0), self.Q, min(self.K, known[size_name]))
        elif "K" in known:
            L, Q = orders_from_spreads(self._longest_delay, self.doppler_spread, 1 / self.bandwidth, self.K)
            if (L + 1) * (2 * Q + 1) <= MAX_RHO:
                self.model = self._papers_channel(L, Q, self.K)
        given = known.get("channel", AUTO)
        usual = self.model or BEMChannel(0, 0)
        known["channel"] = usual if is_auto(given) else AWGN() if isinstance(given, str) else given

    def _papers_channel(self, L: int, Q: int, K: int, doppler_name: str = "Q") -> BEMChannel:
        if L >= K:
            raise ValueError(f"the delay L = {L} must be shorter than the block, K = {K}")
        if (rho := (L + 1) * (2 * Q + 1)) > MAX_RHO:
            raise ValueError(
                f"L = {L} and {doppler_name} = {Q} give ρ = {rho:,} coefficients, and the limit is {MAX_RHO}"
            )
        delay, doppler = (self.given.get(name, "uniform") for name in ("delay_profile", "doppler_profile"))
        if "Q" in self.given and "paths" in self.given:  # delay_profile then belongs to the physical link
            delay = "uniform"
        for name, powers, count in (("delay_profile", delay, L + 1), ("doppler_profile", doppler, 2 * Q + 1)):
            if isinstance(powers, list) and len(powers) != count:
                raise ValueError(f"{name} must list {count} powers for L = {L} and Q = {Q}, got {len(powers)}")
        return BEMChannel.from_profiles(L, Q, delay, doppler, self.given.get("decay_db", 0))

    def _waveforms(self, name: str) -> list[Waveform]:
        K = self.large_K if name == "long_waveforms" else self.K
        is_on_the_link = name == "long_waveforms" and "paths" in self.given
        model: Channel = self.get("link", self.channel) if is_on_the_link or self.model is None else self.model
        items = [AUTO] if is_auto(self.given[name]) else self.given[name]
        built = [None if is_auto(item) else waveform_lists.build(item, K, model) for item in items]
        identify = self._identify
        own = {}
        for waveform in filter(None, built):
            if identify(waveform) in own:
                raise ValueError(f"{name} lists {waveform} twice")
            own[identify(waveform)] = waveform
        usual = [own.get(identify(w), w) for w in self._usual(name)] if None in built else []
        listed = list({identify(w): w for item in built for w in (usual if item is None else [item])}.values())
        for waveform in listed:
            check_link(waveform, self.channel if name == "waveforms" else model)
            if name == "enumerated" and pattern_count(K, self.constellation) > PATTERN_LIMIT:
                raise ValueError(f"enumerated lists {waveform}, which has too many error patterns at K = {K}")
        return listed

    def _identify(self, waveform: Waveform) -> str:
        return identity(waveform)

    def _usual(self, name: str) -> list[Waveform]:
        if name == "enumerated":
            wanted = automatic.surveyed(self.waveforms, self.K, self.channel)
            return affordable(wanted, self.channel, self.constellation, self.enumeration_budget)
        listed = self.outline.auto[name](self)
        return automatic.distinct([w for w in listed if not _is_single_carrier_again(w)])


def _is_single_carrier_again(waveform: Waveform) -> bool:
    return isinstance(bare := unrotated(waveform), OTFS) and bare.N == 1
