"""What all channels share, the channel with no fading, the cyclic prefix and the noise."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.model.subclasses import ByValue, built_in, identify, is_built_in, own_name, replaced

_WHAT_TO_REPLACE = (
    "For fading that the receiver knows, replace taps alone. What it is not told of, such as a carrier offset, goes "
    "into Link(..., impairments=[...])"
)


class Channel(ByValue, ABC):
    """A block's ρ coefficients h give its taps, and r[k] = Σ tap_l(k) u[(k − l) mod K] over the lags l.

    A subclass may replace :meth:`sample` and :meth:`taps`, and simulations honour both.
    """

    def __str__(self) -> str:
        return self._title() if is_built_in(self, Channel) else own_name(self)

    @property
    @abstractmethod
    def rho(self) -> int:
        """The number of coefficients."""

    @property
    @abstractmethod
    def lags(self) -> range:
        """The delay of each tap, in samples."""

    @property
    @abstractmethod
    def cycles(self) -> float:
        """The largest Doppler shift, in cycles a block."""

    @abstractmethod
    def sample(self, n: int, rng: np.random.Generator | int | None = None) -> Array:
        """Draw the coefficients of n independent blocks: (n, ρ)."""

    @abstractmethod
    def taps(self, h: ArrayLike, K: int) -> Array:
        """Return the gain of each lag at each time: (..., ρ) to (..., lags, K)."""

    def apply(self, h: ArrayLike, u: ArrayLike) -> Array:
        """Return H u without forming H: (..., ρ) and (..., K) to (..., K)."""
        u = _checks.vectors("u", u)
        taps = self.taps(h, u.shape[-1])
        _checks.batch_shape(h=taps.shape[:-2], u=u.shape[:-1])
        return apply_taps(taps, np.roll(u, self.lags[0], axis=-1))

    def matrix(self, h: ArrayLike, K: int) -> Array:
        """Return H: (..., ρ) to (..., K, K)."""
        taps = self.taps(h, K)
        k = np.arange(taps.shape[-1])
        H = np.zeros((*taps.shape[:-2], len(k), len(k)), complex)
        for index, l in enumerate(self.lags):
            H[..., k, (k - l) % len(k)] = taps[..., index, :]
        return H

    def _title(self) -> str:
        return type(self).__name__

    def _check_block(self, K: int) -> int:
        return _checks.integer("K", K, 1)

    def _fitted(self, K: int) -> "Channel":
        """Return the channel for blocks of K samples."""
        self._check_block(K)
        return self

    def _unfitted(self) -> "Channel":
        """Return the channel for blocks of any length."""
        return self

    def _causal_taps(self, h: ArrayLike, K: int) -> Array:
        taps = np.asarray(self.taps(h, K), complex)
        return np.roll(taps, -self.lags[0], axis=-1) if self.lags[0] else taps

    def _responses(self, u: Array) -> Array:
        """Return H u for each coefficient alone: (..., K) to (..., ρ, K)."""
        return self.apply(np.eye(self.rho), u[..., None, :])


class GaussianChannel(Channel):
    """A channel whose coefficients are circular Gaussian, and whose taps are linear in them."""

    @property
    @abstractmethod
    def covariance(self) -> Array:
        """R = E[h hᴴ]."""

    @property
    @abstractmethod
    def covariance_root(self) -> Array:
        """The lower triangular B with R = B Bᴴ."""

    @property
    def _is_rayleigh(self) -> bool:
        return True

    @abstractmethod
    def _expansion(self, K: int) -> tuple[Array, Array]:
        """Return A (lags, T, ρ) and the time modes φ (T, K): the taps are (A w) φ for white coefficients w."""


@built_in
class AWGN(Channel):
    """No fading: H = I, so that only the noise is left. Its one coefficient is always 1.

    >>> AWGN().sample(2).real.tolist()
    [[1.0], [1.0]]
    """

    def __repr__(self) -> str:
        return "AWGN()"

    @property
    def rho(self) -> int:
        return 1

    @property
    def lags(self) -> range:
        return range(1)

    @property
    def cycles(self) -> float:
        return 0.0

    def sample(self, n: int, rng: np.random.Generator | int | None = None) -> Array:
        return np.ones((_checks.integer("n", n, 0), 1), complex)

    def taps(self, h: ArrayLike, K: int) -> Array:
        return np.repeat(_checks.vectors("h", h, 1)[..., None], self._check_block(K), axis=-1)


def causal_taps(channel: Channel, h: ArrayLike, K: int) -> Array:
    """Return the taps (..., D, K) at lags 0 to D − 1 < K, for a receiver that is −lags[0] samples late.

    That shifts r cyclically, which changes no error rate.
    """
    return channel._causal_taps(h, K) if is_built_in(channel, Channel) else Channel._causal_taps(channel, h, K)


def is_linear_gaussian(channel: Channel) -> bool:
    """Whether h is CN(0, covariance) and the taps are the built-in linear ones."""
    return isinstance(channel, GaussianChannel) and is_built_in(channel, Channel) and channel._is_rayleigh


def require_linear_gaussian(channel: Channel, function: str, ignoring: Collection[str] = ()) -> GaussianChannel:
    if not (isinstance(channel, GaussianChannel) and is_built_in(channel, Channel, ignoring)):
        raise ValueError(
            f"{function} needs Rayleigh fading: channel must be a BEMChannel or a TDLChannel as built in, "
            f"got {identify(channel)}. simulate_ber takes any channel"
        )
    if not channel._is_rayleigh:
        raise ValueError(
            f"{function} needs Rayleigh fading, and {channel} has a line of sight (k_factor_db). "
            "simulate_ber takes any channel"
        )
    return channel


def check_channel(channel: Channel, K: int) -> Channel:
    """Return the channel fitted to the block. A reader's own must be consistent with itself."""
    if not isinstance(channel, Channel):
        raise ValueError(f"channel must be a BEMChannel, a TDLChannel or AWGN(), got {channel!r}")
    channel = channel._fitted(K)
    if not is_built_in(channel, Channel) and (fault := _fault(channel, K)):
        raise ValueError(f"channel is {identify(channel)}, but {fault}")
    return channel


def _fault(channel: Channel, K: int) -> str | None:
    rng = np.random.default_rng(0)
    changes = replaced(channel)
    h = channel.sample(3, rng)
    if np.shape(h) != (3, channel.rho) or not np.isfinite(h).all():
        return f"sample(3, rng) must give finite numbers of shape {(3, channel.rho)}, got shape {np.shape(h)}"
    taps = channel.taps(h, K)
    shape = (3, len(channel.lags), K)
    if np.shape(taps) != shape or not np.isfinite(taps).all():
        return f"taps must give finite numbers of shape {shape} for 3 blocks, got shape {np.shape(taps)}"
    if len(channel.lags) > K or np.any(np.diff(channel.lags) != 1):
        return f"lags must be a range of at most K = {K} consecutive delays, got {channel.lags}"
    u = white_gaussian((3, K), rng)
    r = Channel.apply(channel, h, u)
    if "apply" in changes and not _checks.agree(channel.apply(h, u), r):
        return f"its apply disagrees with its taps, which the receivers use. {_WHAT_TO_REPLACE}"
    if "matrix" in changes and not _checks.agree(channel.matrix(h[:1], K) @ u[0], r[:1]):
        return f"its matrix disagrees with its taps, which the receivers use. {_WHAT_TO_REPLACE}"
    if isinstance(channel, GaussianChannel) and "covariance" in changes and "sample" not in changes:
        root = channel.covariance_root
        if not _checks.agree(root @ root.conj().T, channel.covariance):
            return "its draws do not have that covariance. Give it to BEMChannel(L, Q, covariance), or replace sample"
    return None


def apply_taps(taps: Array, u: Array) -> Array:
    r = taps[..., 0, :] * u
    for l in range(1, taps.shape[-2]):
        r += taps[..., l, :] * np.roll(u, l, axis=-1)
    return r


def white_gaussian(shape: tuple[int, ...], rng: np.random.Generator, variance: float = 1.0) -> Array:
    parts = rng.standard_normal((*shape, 2))
    parts *= math.sqrt(variance / 2)
    return parts.view(complex)[..., 0]


def add_noise(x: ArrayLike, noise_variance: float, rng: np.random.Generator | int | None = None) -> Array:
    """Add circular complex Gaussian noise with E|v|² = σ², whether x is real or complex."""
    x = _checks.finite("x", x)
    variance = _checks.number("noise_variance", noise_variance, 0)
    return x + white_gaussian(x.shape, np.random.default_rng(rng), variance)


def add_cyclic_prefix(u: ArrayLike, length: int) -> Array:
    """Put the last ``length`` samples of each block in front of it.

    >>> add_cyclic_prefix([1, 2, 3], 1).real
    array([3., 1., 2., 3.])
    """
    u = _checks.vectors("u", u)
    length = _checks.integer("length", length, 0)
    K = u.shape[-1]
    if length > K:
        raise ValueError(f"length must be at most the block's, K = {K}; got {length}")
    return np.concatenate([u[..., K - length :], u], axis=-1)


def noise_variance_at(snr_db: ArrayLike) -> Array:
    """SNR is 1/σ², as in the paper."""
    return 10 ** (-np.asarray(snr_db, float) / 10)
