"""A notebook's parameters, checked as a whole and turned into the library's objects."""

import math
from typing import Any

from vocdm.analysis.diversity.error_patterns import pattern_count
from vocdm.analysis.diversity.spectrum import PATTERN_LIMIT, affordable
from vocdm.analysis.error_rates.link import MAX_ML_K
from vocdm.companion import automatic
from vocdm.companion.parameters import cautions, defaults, frames, links, values, waveform_lists
from vocdm.companion.parameters.values import AUTO, WAVEFORM_LISTS, is_auto
from vocdm.companion.sources import declared, settable
from vocdm.model.bem import BEMChannel, orders_from_spreads
from vocdm.model.channel import AWGN, Channel
from vocdm.model.constellations import constellation
from vocdm.model.waveforms import OTFS, Rotated, Waveform, check_link
from vocdm.presentation.names import identity

MAX_K = {
    "system_model": 128,
    "diversity": MAX_ML_K,
    "papr": 16_384,
    "exact_diversity": 32,
    "physical": 32,
    "choosing": 4096,
    "lmmse": 32,
    "pilots": 240,
}
MAX_RHO = 128
EDITION = "1.2"  # of today's notebooks
_THE_PAPERS = {"K", "L", "Q", "constellation", "delay_profile", "doppler_profile", "channel"}


class Settings:
    """Each parameter in force is an attribute, as is the ``channel``. A mistake raises ValueError.

    ``given`` holds the parameters in their plain forms, with "auto" still standing. For the notebooks of an
    earlier ``edition``, "auto" means what it did in that release.
    """

    def __init__(self, notebook: str, typed: dict[str, Any], edition: str = EDITION) -> None:
        self.notebook = notebook
        self._edition = edition
        self.given = {
            name: values.read(name, typed.get(name, default), default)
            for name, (default, _) in declared(notebook).items()
        }
        known: dict[str, Any] = {"constellation": "qpsk", **self.given}
        self._in_force = known
        self.not_taken = [name for name in typed if name not in self.given and name != "profile"]
        self.implausible = cautions.implausible(self.given, typed)
        if known.get("K", 0) > MAX_K.get(notebook, 0):
            raise ValueError(
                f"K must be at most {MAX_K[notebook]:,} in the {notebook} notebook, got {self.K}. "
                "For error rates of long blocks, set large_K in the lmmse or physical notebook"
            )
        for name in {"constellation", "second_constellation"} & known.keys():
            if not is_auto(known[name]):
                known[name] = constellation(known[name])
        self._settle_channels()
        if "efficiency" in known or known.get("payload"):
            frames.settle(known, self.link)
        if is_auto(known.get("detector")):
            known["detector"] = defaults.detector(notebook, self.K, self.constellation, edition)
        if edition == "1.0" and known.get("detector", "ml") not in ("ml", "lmmse"):  # its captions know no other
            raise ValueError("detector must be ml or lmmse in a notebook of release 1.0; download today's for others")
        if known.get("detector") == "ml" and self.K > MAX_ML_K:
            raise ValueError(f"K must be at most {MAX_ML_K} for exact ML, got {self.K}. Set detector to ep or lmmse")
        for name in known:
            if name in WAVEFORM_LISTS:
                known[name] = self._waveforms(name)
            elif is_auto(known[name]) and name not in ("checkpoint_dir", "paths"):
                known[name] = defaults.value(name, notebook, known, edition)
        if known.get("samples") == 1:
            raise ValueError("samples must be at least 2, or 0 to leave out importance sampling; got 1")
        if "samples" in known and (known.get("detector", "ml") != "ml" or type(self.channel) is not BEMChannel):
            known["samples"] = 0  # importance sampling is for ML on the paper's channel

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__dict__["_in_force"][name]
        except KeyError:
            raise AttributeError(name) from None

    @property
    def changed(self) -> list[str]:
        """The parameters that differ from their defaults."""
        return [name for name in settable(self.notebook) if self.given[name] != declared(self.notebook)[name].default]

    @property
    def are_the_papers(self) -> bool:
        """Whether the link is the one in the paper's figure, whatever the sample sizes."""
        return not _THE_PAPERS.intersection(self.changed) and self._in_force.get("detector", "ml") == "ml"

    @property
    def doppler_spread(self) -> float:
        return links.doppler_spread(self._in_force)

    def _settle_channels(self) -> None:
        """Find the physical ``link`` if the notebook has one, and the paper's model for each block length."""
        known = self._in_force
        size_name = "large_K" if "large_K" in known else "K"
        short_K = known.get("K", known[size_name])
        self._long_channel: Channel
        if "paths" in known and self._edition != "1.0":
            self.link = self._long_channel = links.channel(known, size_name)
        if self.notebook == "choosing":
            longest = known["delay_spread"] if self._edition == "1.0" else self.link.longest_delay
            L, Q = orders_from_spreads(longest, self.doppler_spread, 1 / self.bandwidth, self.K)
            if self._edition == EDITION and (L + 1) * (2 * Q + 1) > MAX_RHO:  # the chapter leaves that model out
                known["model"] = None
                self._model = BEMChannel(0, 0)
            else:
                known["model"] = self._model = self._papers_channel(L, Q, self.K)
        elif self.notebook == "coded":
            self._model = BEMChannel(0, 0)
        elif "cycles" in known:
            links.check_doppler(max(self.cycles), f"cycles = {max(self.cycles):g}", self.K, self.K, "K", "K")
            self._model = self._papers_channel(self.L, math.ceil(max(self.cycles)), self.K, "cycles")
        else:  # the PAPR notebook has a Q for AFDM's chirp rate, and no L
            self._model = self._papers_channel(known.get("L", 0), self.Q, min(short_K, known[size_name]))
        if "paths" not in known:
            self._long_channel = self._model
        given = known.get("channel", AUTO)
        known["channel"] = self._model if is_auto(given) else AWGN() if isinstance(given, str) else given

    def _papers_channel(self, L: int, Q: int, K: int, doppler_name: str = "Q") -> BEMChannel:
        if L >= K:
            raise ValueError(f"the delay L = {L} must be shorter than the block, K = {K}")
        if (rho := (L + 1) * (2 * Q + 1)) > MAX_RHO:
            raise ValueError(
                f"L = {L} and {doppler_name} = {Q} give ρ = {rho:,} coefficients, and the limit is {MAX_RHO}"
            )
        delay, doppler = (self.given.get(name, "uniform") for name in ("delay_profile", "doppler_profile"))
        if self.notebook == "pilots":  # there, delay_profile belongs to the physical link
            delay = "uniform"
        for name, powers, count in (("delay_profile", delay, L + 1), ("doppler_profile", doppler, 2 * Q + 1)):
            if isinstance(powers, list) and len(powers) != count:
                raise ValueError(f"{name} must list {count} powers for L = {L} and Q = {Q}, got {len(powers)}")
        return BEMChannel.from_profiles(L, Q, delay, doppler, self.given.get("decay_db", 0))

    def _waveforms(self, name: str) -> list[Waveform]:
        K = self.large_K if name == "long_waveforms" else self.K
        model: Channel = self._long_channel if name == "long_waveforms" else self._model
        if name == "rivals" and self.model is None:
            model = self.link
        items = [AUTO] if is_auto(self.given[name]) else self.given[name]
        built = [None if is_auto(item) else waveform_lists.build(item, K, model) for item in items]
        # The notebooks of earlier releases file their results under the waveforms' names.
        identify = identity if self._edition == EDITION else str
        own = {}
        for waveform in filter(None, built):
            if identify(waveform) in own:
                raise ValueError(f"{name} lists {waveform} twice")
            own[identify(waveform)] = waveform
        usual = [own.get(identify(w), w) for w in self._usual(name, K, model)] if None in built else []
        listed = list({identify(w): w for item in built for w in (usual if item is None else [item])}.values())
        for waveform in listed:
            check_link(waveform, self.channel if name == "waveforms" else model)
            if name == "enumerated" and pattern_count(K, self.constellation) > PATTERN_LIMIT:
                raise ValueError(f"enumerated lists {waveform}, which has too many error patterns at K = {K}")
        return listed

    def _usual(self, name: str, K: int, model: Channel) -> list[Waveform]:
        if name == "enumerated":
            wanted = [] if self._edition == "1.0" else automatic.surveyed(self.waveforms, K, self._model)
            return affordable(wanted, self._model, self.constellation, self.enumeration_budget)
        subject = self.notebook + ", long" * (name == "long_waveforms")
        usual = (automatic.contestants if self._edition == EDITION else automatic.waveforms)(subject, K, model)
        if name == "rivals" and not self.constellation.points.imag.any():
            usual.append(automatic.quarter_turned(K))
        if self._edition == "1.0":
            return [w for w in usual if not (isinstance(w, Rotated) and isinstance(w.waveform, OTFS))]
        return usual
