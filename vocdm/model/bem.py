"""The paper's doubly selective channel: the complex-exponential basis expansion model (CE-BEM)."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.model.channel import Channel, GaussianChannel, white_gaussian
from vocdm.model.subclasses import built_in, identify, is_built_in

DELAY_PROFILES = ("uniform", "exponential")
DOPPLER_PROFILES = ("uniform", "jakes")
MAX_COEFFICIENTS = 2**13  # where the covariance takes 1 GB


@built_in
class BEMChannel(GaussianChannel):
    """A channel of L + 1 delays and 2Q + 1 Doppler shifts: H = Σ h[l, q] D^q Π^l.

    The ρ coefficients h are ordered as in the paper: l runs fastest, and q from −Q to Q. They are circular
    Gaussian with the given covariance, by default I/ρ, so that the total power is 1. A row and column of zeros
    leave a path out; among the other paths the covariance must be positive definite.

    >>> BEMChannel(L=1, Q=1).rho
    6
    """

    def __init__(self, L: int, Q: int, covariance: ArrayLike | None = None) -> None:
        self._L = _checks.integer("L", L, 0)
        self._Q = _checks.integer("Q", Q, 0)
        rho = self.rho
        _check_size(self.L, self.Q)
        R = np.eye(rho, dtype=complex) / rho if covariance is None else _checks.finite("covariance", covariance)
        if R.shape != (rho, rho):
            raise ValueError(f"covariance must be {rho} × {rho} for L = {L} and Q = {Q}, got shape {R.shape}")
        is_single = _checks.is_single(covariance)
        if np.abs(R - R.conj().T).max() > (10 * _checks.SINGLE_ROUNDING if is_single else 1e-12) * np.abs(R).max():
            raise ValueError("covariance must be Hermitian and positive definite, but it is not Hermitian")
        R = (R + R.conj().T) / 2 if is_single else R
        exists = R.any(axis=0) if R.any() else np.ones(rho, bool)
        among = np.ix_(exists, exists)
        root = np.zeros_like(R)
        smallest, largest = np.linalg.eigvalsh(R[among])[[0, -1]]
        if smallest <= 1e-14 * abs(largest):
            raise ValueError(
                f"covariance must be positive definite, but its eigenvalues run from {smallest:.3g} to {largest:.3g}"
            )
        root[among] = np.linalg.cholesky(R[among])
        self._covariance = _checks.frozen(R)
        self._root = _checks.frozen(root)

    def __repr__(self) -> str:
        return f"BEMChannel(L={self.L}, Q={self.Q}{'' if self._is_uniform() else ', covariance=...'})"

    def _title(self) -> str:
        is_diagonal = np.count_nonzero(self.covariance) == self.has_power.sum()
        powers = "" if self._is_uniform() else ", weighted paths" if is_diagonal else ", correlated paths"
        return f"L = {self.L}, Q = {self.Q}{powers}"

    def _value(self) -> tuple[Any, ...]:
        return self.L, self.Q, self.covariance

    def _is_uniform(self) -> bool:
        return np.array_equal(self.covariance, np.eye(self.rho) / self.rho)

    @classmethod
    def from_spreads(cls, delay_spread: float, doppler_spread: float, sampling_period: float, K: int) -> "BEMChannel":
        """Take L = ⌊τ/Ts⌋ and Q = ⌈f K Ts⌉ from the largest delay τ (s) and Doppler shift f (Hz).

        >>> BEMChannel.from_spreads(2.5e-6, 1000, 1e-6, K=1200)
        BEMChannel(L=2, Q=2)
        """
        return cls(*orders_from_spreads(delay_spread, doppler_spread, sampling_period, K))

    @classmethod
    def from_profiles(
        cls,
        L: int,
        Q: int,
        delay: str | ArrayLike = "uniform",
        doppler: str | ArrayLike = "uniform",
        decay_db: float = 3.0,
    ) -> "BEMChannel":
        """Give independent coefficients unequal powers that sum to 1.

        With ``delay="exponential"`` each tap is ``decay_db`` weaker than the one before. With
        ``doppler="jakes"`` each Doppler bin gets its share of a Jakes spectrum that spans all 2Q + 1 bins.
        Either may be a list of linear powers, zeros included: L + 1 by delay, or 2Q + 1 from −Q to Q.

        >>> BEMChannel.from_profiles(3, 0, delay=[0.6, 0, 0, 0.4]).has_power.tolist()
        [True, False, False, True]
        """
        L, Q = _checks.integer("L", L, 0), _checks.integer("Q", Q, 0)
        _check_size(L, Q)
        by_delay = delay_powers(L, delay, decay_db)
        by_doppler = np.ones(2 * Q + 1)
        if not isinstance(doppler, str):
            by_doppler = _listed_powers("doppler", doppler, "2Q + 1", 2 * Q + 1)
        elif _checks.choice("doppler", doppler, DOPPLER_PROFILES) == "jakes":
            by_doppler = np.diff(np.arcsin(np.linspace(-1, 1, 2 * Q + 2)))
        powers = np.outer(by_doppler, by_delay).ravel()
        return cls(L, Q, np.diag(powers / powers.sum()))

    @property
    def L(self) -> int:
        """The largest delay, in samples."""
        return self._L

    @property
    def Q(self) -> int:
        """The largest Doppler shift, in cycles a block."""
        return self._Q

    @property
    def rho(self) -> int:
        """The number of coefficients, (L + 1)(2Q + 1)."""
        return (self.L + 1) * (2 * self.Q + 1)

    @property
    def lags(self) -> range:
        return range(self.L + 1)

    @property
    def cycles(self) -> float:
        return float(self.Q)

    @property
    def covariance(self) -> Array:
        """R = E[h hᴴ]."""
        return self._covariance

    @property
    def covariance_root(self) -> Array:
        """The lower triangular B with R = B Bᴴ."""
        return self._root

    @property
    def paths(self) -> list[tuple[int, int]]:
        """The (l, q) of each coefficient, in order."""
        return [(l, q) for q in range(-self.Q, self.Q + 1) for l in range(self.L + 1)]

    @property
    def has_power(self) -> Array:
        """Whether each of the :attr:`paths` exists."""
        return self.covariance.diagonal() != 0

    def sample(self, n: int, rng: np.random.Generator | int | None = None) -> Array:
        """Draw the coefficients of n independent blocks: (n, ρ)."""
        white = white_gaussian((_checks.integer("n", n, 0), self.rho), np.random.default_rng(rng))
        return white @ self.covariance_root.T

    def taps(self, h: ArrayLike, K: int) -> Array:
        """Return the gain h(l, k) of each delay at each time: (..., L + 1, K)."""
        K = self._check_block(K)
        h = _checks.vectors("h", h, self.rho)
        return h.reshape(*h.shape[:-1], 2 * self.Q + 1, self.L + 1).swapaxes(-1, -2) @ self._tones(K)

    def _tones(self, K: int) -> Array:
        return np.exp(2j * np.pi * np.outer(np.arange(-self.Q, self.Q + 1), np.arange(K)) / K)

    def _expansion(self, K: int) -> tuple[Array, Array]:
        return self.covariance_root.reshape(2 * self.Q + 1, self.L + 1, -1).swapaxes(0, 1), self._tones(K)

    def convolve(self, h: ArrayLike, x: ArrayLike, K: int) -> Array:
        """Pass a prefix and a block of K samples through the time-varying linear convolution.

        Time 0 is the first sample after the prefix, and silence precedes x. The result has the length of x.
        """
        taps = self.taps(h, K)
        x = _checks.vectors("x", x)
        K = taps.shape[-1]
        length = x.shape[-1]
        if length < K:
            raise ValueError(f"x must hold at least K = {K} samples, got {length}")
        _checks.batch_shape(h=taps.shape[:-2], x=x.shape[:-1])
        taps = taps[..., np.arange(K - length, K) % K]
        padded = np.concatenate([np.zeros((*x.shape[:-1], self.L)), x], axis=-1)
        return np.sum([taps[..., l, :] * padded[..., self.L - l :][..., :length] for l in range(self.L + 1)], 0)

    def _check_block(self, K: int) -> int:
        K = _checks.integer("K", K, 1)
        if self.L >= K:
            raise ValueError(f"the delay L = {self.L} must be shorter than the block, K = {K}")
        return K


def delay_powers(L: int, delay: str | ArrayLike, decay_db: float) -> Array:
    if not isinstance(delay, str):
        return _listed_powers("delay", delay, "L + 1", L + 1)
    if _checks.choice("delay", delay, DELAY_PROFILES) == "uniform":
        return np.ones(L + 1)
    if L * _checks.number("decay_db", decay_db, 0) > 100:
        raise ValueError(f"decay_db × L must be at most 100 dB, got {decay_db:g} × {L}")
    return 10 ** (-decay_db * np.arange(L + 1) / 10)


def _check_size(L: int, Q: int) -> None:
    _checks.at_most(f"for L = {L:,} and Q = {Q:,}, the number of coefficients", (L + 1) * (2 * Q + 1), MAX_COEFFICIENTS)


def _listed_powers(name: str, value: ArrayLike, rule: str, length: int) -> Array:
    powers = _checks.flat(name, value, float)
    if len(powers) != length:
        raise ValueError(f"{name} must list {rule} = {length} powers, got {len(powers)}")
    if powers.min() < 0 or not powers.any():
        raise ValueError(f"{name} must list linear powers (not dB), none below 0 and not all 0; got {value!r:.80}")
    return powers / powers.max()


def require_bem(channel: Channel, function: str, ignoring: Collection[str] = ()) -> BEMChannel:
    if not (isinstance(channel, BEMChannel) and is_built_in(channel, Channel, ignoring)):
        raise ValueError(
            f"{function} has a meaning only in the paper's model: channel must be a BEMChannel as built in, "
            f"got {identify(channel)}"
        )
    return channel


def orders_from_spreads(delay_spread: float, doppler_spread: float, sampling_period: float, K: int) -> tuple[int, int]:
    period = _checks.positive("sampling_period", sampling_period)
    K = _checks.integer("K", K, 1)
    delays = _checks.number("delay_spread", delay_spread, 0) / period
    shifts = _checks.number("doppler_spread", doppler_spread, 0) * K * period
    # A ratio that is whole on paper must not slip past the integer by rounding.
    is_single = any(map(_checks.is_single, (delay_spread, doppler_spread, sampling_period)))
    rounding = _checks.SINGLE_ROUNDING if is_single else 1e-12
    delays = delays * (1 + rounding)
    shifts = shifts * (1 - rounding)
    if delays >= K:
        raise ValueError(f"delay_spread is {delays:.4g} samples; it must be shorter than the block, K = {K}")
    if shifts > K:
        raise ValueError(f"doppler_spread must be below the sampling rate, got {doppler_spread:g} Hz")
    return math.floor(delays), math.ceil(shifts)
