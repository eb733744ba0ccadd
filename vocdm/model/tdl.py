"""The physical channel: paths at any delays, with Jakes fading, seen through a raised-cosine pulse."""

import copy
import math
import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logsumexp

from vocdm import _checks
from vocdm._checks import Array
from vocdm.model.channel import GaussianChannel, white_gaussian
from vocdm.model.components import MAX_TONE_SAMPLES, Components, decompose, sampled_pulses, tone_count
from vocdm.model.delay_profiles import IN_NANOSECONDS, IN_RMS_SPREADS, WITH_LINE_OF_SIGHT
from vocdm.model.pulse import check_roll_off
from vocdm.model.subclasses import built_in, replaced

STANDARD_PROFILES = (*IN_NANOSECONDS, *IN_RMS_SPREADS)
_LOG_PER_DB = math.log(10) / 10  # turns a power ratio in dB into its natural logarithm


def _shares(powers_db: Array) -> Array:
    powers = 10 ** ((powers_db - powers_db.max()) / 10)
    return powers / powers.sum()


def _rms_spread(delays: Array, powers_db: Array) -> float:
    shares = _shares(powers_db)
    return math.sqrt(shares @ (delays - shares @ delays) ** 2)


def _add_ray(powers_db: Array, k_factor_db: float | None, overall_db: float) -> tuple[Array, float]:
    """Add a ray to the first of these Rayleigh paths. Return the paths' new powers, and that path's own K-factor."""
    if k_factor_db is not None:
        raise ValueError("give either k_factor_db or overall_k_factor_db, but not both")
    if abs(_checks.number("overall_k_factor_db", overall_db)) > 100:
        raise ValueError(f"overall_k_factor_db must lie within ±100 dB, got {overall_db!r}")
    logs = powers_db * _LOG_PER_DB
    ray = logsumexp(logs) + float(overall_db) * _LOG_PER_DB
    first_db = np.logaddexp(ray, logs[0]) / _LOG_PER_DB
    return _checks.frozen(np.r_[first_db, powers_db[1:]]), float((ray - logs[0]) / _LOG_PER_DB)


@built_in
class TDLChannel(GaussianChannel):
    """A tapped delay line: ``delays`` in seconds, powers in dB and both rates in Hz.

    Path p has a Rayleigh gain g_p(k) with E[g_p(k) g_p(k′)*] = P_p J0(2π f_D (k − k′)/f_s). The tap at lag l is
    Σ g_p(k) c(l − τ_p f_s), where c is the raised-cosine pulse of both filters together, and l runs from −6 to
    ⌈τ_max f_s⌉ + 6. The prefix is taken to be long enough, so lags that coincide mod K add up. The taps' expected
    powers sum to 1. Paths are independent, and so are blocks, or frames.

    With ``k_factor_db`` the first path is Rician, and keeps its total power: a steady ray, that many dB above the
    Rayleigh part, has the Doppler shift 0.7 f_D and a new phase in each draw. With ``overall_k_factor_db`` instead,
    the ray is added to the first path, that many dB above all the given paths together, as TR 38.901 counts it. The
    attributes ``powers_db`` and ``k_factor_db`` then describe the result.

    Without ``K`` the channel serves any waveform or frame. To draw from it yourself, use :meth:`for_block`.

    The ρ coefficients h are independent. They weigh the taps' principal components in lag and time, strongest
    first, and hold all but 1e-10 of the power. A steady ray is one more coefficient, the last.

    >>> channel = TDLChannel([0, 1e-6], [0, -3], max_doppler=0, sampling_rate=1e6, K=12)
    >>> channel.lags, channel.rho
    (range(0, 2), 2)
    """

    def __init__(
        self,
        delays: ArrayLike,
        powers_db: ArrayLike,
        *,
        max_doppler: float,
        sampling_rate: float,
        K: int | None = None,
        roll_off: float = 0.22,
        k_factor_db: float | None = None,
        overall_k_factor_db: float | None = None,
    ) -> None:
        self._delays = _checks.frozen(_checks.flat("delays", delays, float))
        self._powers_db = _checks.frozen(_checks.flat("powers_db", powers_db, float))
        self._max_doppler = _checks.number("max_doppler", max_doppler, 0)
        self._sampling_rate = _checks.positive("sampling_rate", sampling_rate)
        self._K = None if K is None else _checks.integer("K", K, 1)
        self._roll_off = check_roll_off(roll_off)
        self._k_factor_db = None if k_factor_db is None else _checks.number("k_factor_db", k_factor_db)
        self._profile = f"{len(self._delays)} path{'s' * (len(self._delays) > 1)}"
        self._check_ranges()
        if overall_k_factor_db is not None:
            self._powers_db, self._k_factor_db = _add_ray(self.powers_db, k_factor_db, overall_k_factor_db)
        self._components = None if self._K is None else self._decompose(self._K, self._K)
        self._warn_of_slips()

    def _warn_of_slips(self) -> None:
        if self.k_factor_db is not None and self.delays[0] > self.delays.min():
            warnings.warn(
                f"the line of sight goes on the path that is listed first, at {self.delays[0]:g} seconds, but the "
                f"earliest is at {self.delays.min():g}. List the direct path first",
                stacklevel=3,
            )
        # Sound, and delays that are counted in samples, have low rates too; but only radio has echoes this early.
        is_slow_for_radio = self.sampling_rate < 1e3 and self.longest_delay < 1e-4
        samples = self.longest_delay * self.sampling_rate
        if samples > 0 and (is_slow_for_radio or samples < 1e-6):
            warnings.warn(
                f"sampling_rate = {self.sampling_rate:g} is read in Hz and the longest delay, {self.longest_delay:g}, "
                f"in seconds. That is an implausible {samples:.2g} samples; write 30.72 MHz as 30.72e6, and 30 ns as "
                "30e-9",
                stacklevel=3,
            )

    def _check_ranges(self) -> None:
        if len(self.delays) != len(self.powers_db):
            raise ValueError(
                f"delays and powers_db must have one entry a path, got {len(self.delays)} and {len(self.powers_db)}"
            )
        if self.delays.min() < 0:
            raise ValueError(f"delays must be at least 0 seconds, got {self.delays.min():g}")
        if self.max_doppler > self.sampling_rate / 2:
            raise ValueError(
                f"max_doppler must be at most half the sampling_rate, both in Hz; got {self.max_doppler:g} and "
                f"{self.sampling_rate:g}"
            )

    def _decompose(self, K: int, samples: int) -> Components:
        """Find the components for blocks of K samples, on one draw that lasts so many ``samples``."""
        if self.longest_delay * self.sampling_rate * (1 + 1e-12) >= K:
            raise ValueError(
                f"delays must be in seconds and shorter than the block, but the longest, {self.longest_delay:g} "
                f"seconds, is {self.longest_delay * self.sampling_rate:.4g} samples at {self.sampling_rate:g} Hz, "
                f"and K = {K}"
            )
        cycles = self.max_doppler * samples / self.sampling_rate
        if tone_count(cycles) * samples > MAX_TONE_SAMPLES:
            raise ValueError(
                f"max_doppler = {self.max_doppler:g} Hz is {cycles:.4g} cycles in {samples} samples, which takes too "
                f"much memory: samples × (cycles + 10) must stay below about {MAX_TONE_SAMPLES / 2:.0e}"
            )
        ray_share = None if self.k_factor_db is None else float(expit(self.k_factor_db * _LOG_PER_DB))
        lags, pulses = sampled_pulses(self.delays * self.sampling_rate, self.roll_off, K)
        return decompose(lags, pulses * np.sqrt(_shares(self.powers_db)), cycles, samples, ray_share)

    def for_block(self, K: int) -> "TDLChannel":
        """Return this channel for blocks of K samples."""
        K = _checks.integer("K", K, 1)
        return self if K == self.K else self._spanning(K, K)

    def _spanning(self, K: int, samples: int) -> "TDLChannel":
        twin = copy.copy(self)
        twin._K = samples
        twin._components = self._decompose(K, samples)
        return twin

    @classmethod
    def standard(
        cls,
        name: str,
        *,
        max_doppler: float,
        sampling_rate: float,
        K: int | None = None,
        delay_spread: float | None = None,
        roll_off: float = 0.22,
        k_factor_db: float | None = None,
        overall_k_factor_db: float | None = None,
    ) -> "TDLChannel":
        """Take the paths of EPA, EVA or ETU (3GPP TS 36.104), or of TDL-A to TDL-E (3GPP TR 38.901).

        The TDL profiles need ``delay_spread``, which is the RMS spread in seconds and not the longest delay. TDL-D
        and TDL-E have a line of sight, with a K-factor of 13.3 and 22 dB unless ``k_factor_db`` gives another.

        That K-factor is the first path's alone. ``overall_k_factor_db`` is the one of TR 38.901, section 7.7.6: the
        ray's power over that of all the Rayleigh paths. With it, the delays are scaled back to ``delay_spread``.

        >>> print(TDLChannel.standard("EVA", max_doppler=1853, sampling_rate=960e3, K=1024))
        EVA, 1.98 Doppler cycles a block
        """
        spelt = re.sub(r"^TDL[\s_\-‐‑–]*", "TDL-", name.strip().upper()) if isinstance(name, str) else name
        name = title = _checks.choice("name", spelt, STANDARD_PROFILES)
        if name in IN_NANOSECONDS:
            if delay_spread is not None:
                given = _checks.shown(delay_spread)
                raise ValueError(f"delay_spread must be None for {name}, whose delays are fixed; got {given}")
            delays, powers_db = np.transpose(IN_NANOSECONDS[name])
            delays = delays / 1e9
        else:
            if delay_spread is None:
                raise ValueError(f"{name} needs delay_spread, the RMS delay spread in seconds, such as 300e-9")
            spread = _checks.number("delay_spread (RMS, in seconds)", delay_spread, 0)
            delays, powers_db = np.transpose(IN_RMS_SPREADS[name])
            delays = delays * spread
            title = f"{name} ({spread * 1e9:g} ns RMS)"
        if name in WITH_LINE_OF_SIGHT:
            if overall_k_factor_db is None:  # else a new ray takes the place of the table's
                k_factor_db = round(powers_db[0] - powers_db[1], 9) if k_factor_db is None else k_factor_db
                powers_db[1] = 10 * np.log10(np.sum(10 ** (powers_db[:2] / 10)))
            delays = delays[1:]
            powers_db = powers_db[1:]
        if overall_k_factor_db is not None:
            powers_db, k_factor_db = _add_ray(powers_db, k_factor_db, overall_k_factor_db)
            title += f" with an overall K-factor of {overall_k_factor_db:g} dB"
            if name in IN_RMS_SPREADS and spread > 0:
                delays = delays * spread / _rms_spread(delays, powers_db)
        if name in IN_RMS_SPREADS:
            last = delays.max() * _checks.positive("sampling_rate", sampling_rate)
            if K is not None and last >= _checks.integer("K", K, 1):
                raise ValueError(
                    f"delay_spread must be the RMS spread in seconds, and {name} must fit the block; but "
                    f"{spread:g} puts its last path at {last:.4g} samples, and K = {K}"
                )
        ray = {} if k_factor_db is None else {"k_factor_db": k_factor_db}  # a subclass may not take this keyword
        link: dict[str, Any] = {"max_doppler": max_doppler, "sampling_rate": sampling_rate, "roll_off": roll_off}
        channel = cls(delays, powers_db, K=K, **link, **ray)
        channel._profile = title
        return channel

    def __repr__(self) -> str:
        rates = f"max_doppler={self.max_doppler:g}, sampling_rate={self.sampling_rate:g}"
        ray = "" if self.k_factor_db is None else f", k_factor_db={self.k_factor_db:g}"
        return f"TDLChannel(<{self._profile}>, {rates}, K={self.K}, roll_off={self.roll_off:g}{ray})"

    def _title(self) -> str:
        ray = "" if self.k_factor_db is None or "K-factor" in self._profile else f", K-factor {self.k_factor_db:g} dB"
        if not self.max_doppler:
            return f"{self._profile}{ray}, no Doppler"
        if self.K is None:
            return f"{self._profile}{ray}, {self.max_doppler:.4g} Hz Doppler at {self.sampling_rate / 1e3:g} kHz"
        cycles = f"{self.cycles:.3g}"
        return f"{self._profile}{ray}, {cycles} Doppler cycle{'s' * (cycles != '1')} a block"

    @property
    def delays(self) -> Array:
        """The delay of each path, in seconds."""
        return self._delays

    @property
    def powers_db(self) -> Array:
        """The power of each path, with its ray if it has one; only their differences count."""
        return self._powers_db

    @property
    def max_doppler(self) -> float:
        """The largest Doppler shift f_D, in Hz."""
        return self._max_doppler

    @property
    def sampling_rate(self) -> float:
        """The rate f_s of the samples, in Hz."""
        return self._sampling_rate

    @property
    def K(self) -> int | None:
        """The samples in a block, or None if the channel serves any."""
        return self._K

    @property
    def k_factor_db(self) -> float | None:
        """How far the first path's steady ray lies above its Rayleigh part, or None if there is no ray."""
        return self._k_factor_db

    @property
    def _parts(self) -> Components:
        if self._components is None:
            raise ValueError("this TDLChannel was made without K, so it has no taps yet; use channel.for_block(K)")
        return self._components

    @property
    def _is_rayleigh(self) -> bool:
        return self.k_factor_db is None

    @property
    def roll_off(self) -> float:
        """The excess bandwidth of the pulse."""
        return self._roll_off

    @property
    def cycles(self) -> float:
        return self.max_doppler * self._parts.time_modes.shape[1] / self.sampling_rate

    @property
    def longest_delay(self) -> float:
        """The delay of the last path, in seconds."""
        return float(self.delays.max())

    @property
    def rms_delay_spread(self) -> float:
        """The standard deviation of the paths' delays, weighted by power, in seconds."""
        return _rms_spread(self.delays, self.powers_db)

    @property
    def lags(self) -> range:
        """The delay of each tap, in samples. There are at most K, and silent ones at either end are left out."""
        return self._parts.lags

    @property
    def rho(self) -> int:
        return len(self._parts.deviations)

    @property
    def covariance(self) -> Array:
        """R = E[h hᴴ], which is diagonal."""
        return np.diag(self._parts.deviations**2 + 0j)

    @property
    def covariance_root(self) -> Array:
        """The diagonal B with R = B Bᴴ."""
        return np.diag(self._parts.deviations + 0j)

    def sample(self, n: int, rng: np.random.Generator | int | None = None) -> Array:
        white = white_gaussian((_checks.integer("n", n, 0), self.rho), np.random.default_rng(rng))
        if not self._is_rayleigh:
            white[:, -1] /= np.abs(white[:, -1])  # the ray keeps only a random phase
        return white * self._parts.deviations

    def taps(self, h: ArrayLike, K: int) -> Array:
        return np.roll(self._causal_taps(h, K), self._parts.lags[0], axis=-1)

    def _check_block(self, K: int) -> int:
        K = _checks.integer("K", K, 1)
        if self.K not in (None, K):
            raise ValueError(f"the block must have the K = {self.K} that this TDLChannel was made for, got K = {K}")
        return K

    def _value(self) -> tuple[Any, ...]:
        return (
            self.delays,
            self.powers_db,
            self.max_doppler,
            self.sampling_rate,
            self.K,
            self.roll_off,
            self.k_factor_db,
        )

    def _unfitted(self) -> "TDLChannel":
        if self.K is None or replaced(self):
            return self
        twin = copy.copy(self)
        twin._K = twin._components = None
        return twin

    def _fitted(self, K: int) -> "TDLChannel":
        return self.for_block(self._check_block(K))

    def _causal_taps(self, h: ArrayLike, K: int) -> Array:
        self._check_block(K)
        return self._parts.taps(_checks.vectors("h", h, self.rho), self._parts.late_modes)

    def _responses(self, u: Array) -> Array:
        parts = self._parts
        filtered = parts.lag_modes.T @ np.stack([np.roll(u, l, axis=-1) for l in parts.lags], axis=-2)
        return filtered[..., parts.lag_mode_of, :] * parts.time_modes.real[parts.time_mode_of]

    def _expansion(self, K: int) -> tuple[Array, Array]:
        parts = self._parts
        mixing = np.zeros((len(parts.lags), len(parts.time_modes), self.rho))
        mixing[:, parts.time_mode_of, np.arange(self.rho)] = parts.lag_modes[:, parts.lag_mode_of] * parts.deviations
        return mixing, np.ascontiguousarray(parts.time_modes.real)
