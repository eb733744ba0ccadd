"""A notebook's parameters, checked as a whole and turned into the library's objects."""

from typing import Any

from vocdm.analysis.error_rates.link import MAX_ML_K
from vocdm.companion import automatic
from vocdm.companion.parameters import values, waveform_lists
from vocdm.companion.parameters.values import AUTO
from vocdm.companion.sources import declared
from vocdm.model.channel import BEMChannel, orders_from_spreads
from vocdm.model.constellations import constellation
from vocdm.model.waveforms import Waveform

MAX_K = {
    "system_model": 128,
    "diversity": MAX_ML_K,
    "papr": 16_384,
    "exact_diversity": 32,
    "choosing": 4096,
    "lmmse": 32,
}
MAX_RHO = 128
_THE_PAPERS = ("K", "L", "Q", "constellation", "delay_profile", "doppler_profile")


class Settings:
    """Each parameter in force is an attribute, as is the ``channel``. A mistake raises ValueError.

    ``given`` holds the parameters in their plain forms, with "auto" still standing.
    """

    def __init__(self, notebook: str, typed: dict[str, Any]) -> None:
        self.notebook = notebook
        self.given = {
            name: values.read(name, typed.get(name, default), default)
            for name, (default, _) in declared(notebook).items()
        }
        self._in_force = known = dict(self.given)
        if MAX_K[notebook] < self.K:
            raise ValueError(
                f"K must be at most {MAX_K[notebook]:,} in the {notebook} notebook, got {self.K}. "
                "For error rates of long blocks, set large_K in the lmmse notebook"
            )
        self.channel = self._channel()
        known["constellation"] = alphabet = constellation(known.get("constellation", "qpsk"))
        for name in known:
            if known[name] == AUTO and name not in ("waveforms", "checkpoint_dir"):
                known[name] = automatic.value(name, notebook, self.K, alphabet, known)
        if "waveforms" in known:
            known["waveforms"] = self._waveforms()
        if known.get("samples") == 1:
            raise ValueError("samples must be at least 2, or 0 to leave out importance sampling; got 1")
        if known.get("detector") == "ml" and self.K > MAX_ML_K:
            raise ValueError(f"K must be at most {MAX_ML_K} for exact ML, got {self.K}. Set detector to lmmse")

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__dict__["_in_force"][name]
        except KeyError:
            raise AttributeError(name) from None

    @property
    def are_the_papers(self) -> bool:
        """Whether the link is the one in the paper's figure, whatever the sample sizes."""
        defaults = declared(self.notebook)
        is_same = all(self.given[name] == defaults[name].default for name in _THE_PAPERS if name in defaults)
        return is_same and self._in_force.get("detector", "ml") == "ml"

    @property
    def doppler_spread(self) -> float:
        return self.carrier_frequency * self.speed_kmh / 3.6 / self.wave_speed

    def _channel(self) -> BEMChannel:
        if "delay_profile" not in self.given:  # the PAPR notebook needs a channel only for AFDM's chirp rate
            L, Q = 0, self.Q
        elif "L" in self.given:
            L, Q = self.L, self.Q
        else:
            L, Q = orders_from_spreads(self.delay_spread, self.doppler_spread, 1 / self.bandwidth, self.K)
        for K in (self.K, self.given.get("large_K", self.K)):
            if L >= K:
                raise ValueError(f"the delay L = {L} must be shorter than the block, K = {K}")
        if (rho := (L + 1) * (2 * Q + 1)) > MAX_RHO:
            raise ValueError(f"L = {L} and Q = {Q} give ρ = {rho:,} coefficients, and the limit is {MAX_RHO}")
        if "delay_profile" not in self.given:
            return BEMChannel(L, Q)
        return BEMChannel.from_profiles(L, Q, self.delay_profile, self.doppler_profile, self.decay_db)

    def _waveforms(self) -> list[Waveform]:
        items = [AUTO] if self.given["waveforms"] == AUTO else self.given["waveforms"]
        named = {item: waveform_lists.build(item, self.K, self.channel) for item in items if item != AUTO}
        labels = [str(named[item]) for item in items if item != AUTO]
        if repeated := [label for label in labels if labels.count(label) > 1]:
            raise ValueError(f"waveforms lists {repeated[0]} twice")
        defaults = automatic.waveforms(self.notebook, self.K, self.channel)
        return automatic.distinct([w for item in items for w in (defaults if item == AUTO else [named[item]])])
