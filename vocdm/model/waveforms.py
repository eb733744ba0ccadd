"""Waveforms: unitary maps from K symbols s to K samples u = U s."""

import math
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from vocdm import _checks
from vocdm._checks import Array
from vocdm.model.bem import BEMChannel
from vocdm.model.channel import Channel, check_channel, white_gaussian
from vocdm.model.subclasses import ByValue, built_in, identify, is_built_in, own_name, replaced

# Rotated turns symbol k by this many radians times k. benchmarks/choose_rotation.py finds it.
ROTATION_RATE = 0.1
# A matrix whose singular values are this close to 1 is taken for a unitary one that was rounded.
ROUNDING_ALLOWED = 0.01
MAX_K = 2**24
MAX_MATRIX_K = 2**14  # where U takes 4 GB


class FourierFactors(NamedTuple):
    """U = diag(outer) (F_Nᴴ ⊗ I_M) diag(inner): the form that every built-in waveform takes."""

    outer: Array
    M: int
    inner: Array

    def _along_n(self, x: Array) -> Array:
        return x.reshape(*x.shape[:-1], len(self.inner) // self.M, self.M)

    def apply(self, s: Array) -> Array:
        u = fft.ifft(self._along_n(s * self.inner), axis=-2, norm="ortho", overwrite_x=True)
        return u.reshape(s.shape) * self.outer

    def invert(self, r: Array) -> Array:
        y = fft.fft(self._along_n(r * self.outer.conj()), axis=-2, norm="ortho", overwrite_x=True)
        return y.reshape(r.shape) * self.inner.conj()


class Waveform(ByValue, ABC):
    """What all waveforms share.

    For one of your own, use :class:`MatrixWaveform`, or a subclass with ``K``, :meth:`modulate` and
    :meth:`demodulate`. Both act along the last axis, and must be unitary in double precision.
    """

    K: int

    def __str__(self) -> str:
        if is_built_in(self, Waveform):
            return self._title()
        return own_name(self) if replaced(self) or type(self).__repr__ is object.__repr__ else repr(self)

    def _title(self) -> str:
        return repr(self)

    @abstractmethod
    def modulate(self, s: ArrayLike) -> Array:
        """Map symbols (..., K) to samples (..., K)."""

    @abstractmethod
    def demodulate(self, r: ArrayLike) -> Array:
        """Undo :meth:`modulate`: samples (..., K) to (..., K)."""

    def matrix(self) -> Array:
        """Return the K × K unitary matrix U, with u = U s."""
        _checks.at_most("K, for a dense K × K matrix,", self.K, MAX_MATRIX_K)
        return self.modulate(np.eye(self.K, dtype=complex)).T


class _FourierWaveform(Waveform):
    @property
    @abstractmethod
    def _factors(self) -> FourierFactors: ...

    def modulate(self, s: ArrayLike) -> Array:
        return self._factors.apply(_checks.vectors("s", s, self.K))

    def demodulate(self, r: ArrayLike) -> Array:
        return self._factors.invert(_checks.vectors("r", r, self.K))


@dataclass(frozen=True, eq=False)
class _GridWaveform(_FourierWaveform):
    """M interleaved transforms of size N."""

    M: int
    N: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "M", _checks.integer("M", self.M, 1))
        object.__setattr__(self, "N", _checks.integer("N", self.N, 1))
        object.__setattr__(self, "K", self.M * self.N)

    def _value(self) -> tuple[Any, ...]:
        return self.M, self.N

    def _own_key(self) -> Any:
        return type(self), self.M, self.N


@built_in
class VOCDM(_GridWaveform):
    """Vector OCDM, U = Φ_Nᴴ ⊗ I_M, where Φ_N is the discrete Fresnel transform of even or odd size.

    >>> VOCDM(M=2, N=6).modulate(np.ones((5, 12))).shape
    (5, 12)
    """

    def _title(self) -> str:
        return "SC" if self.N == 1 else "OCDM" if self.M == 1 else f"VOCDM({self.M},{self.N})"

    @cached_property
    def _factors(self) -> FourierFactors:
        N = self.N
        odd = self.N % 2
        n = np.arange(self.K) // self.M
        # The phases are reduced as integers, which keeps them accurate at large N.
        inner = np.exp(-1j * np.pi * ((2 * n + odd) ** 2 % (8 * N)) / (4 * N))
        outer = np.exp(1j * np.pi * (0.25 - n * (n - odd) % (2 * N) / N))
        return FourierFactors(outer, self.M, inner)


class SC(VOCDM):
    """Single carrier: VOCDM with N = 1, so U = I."""

    def __init__(self, K: int) -> None:
        super().__init__(_checks.integer("K", K, 1), 1)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.K})"


class OCDM(VOCDM):
    """Orthogonal chirp division multiplexing: VOCDM with M = 1."""

    def __init__(self, K: int) -> None:
        super().__init__(1, _checks.integer("K", K, 1))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.K})"


@built_in
class OTFS(_GridWaveform):
    """OTFS with M delay bins, N Doppler bins and one prefix a block: U = F_Nᴴ ⊗ I_M."""

    def _title(self) -> str:
        return "OFDM" if self.M == 1 else f"OTFS({self.M},{self.N})"

    @cached_property
    def _factors(self) -> FourierFactors:
        return FourierFactors(np.ones(self.K, complex), self.M, np.ones(self.K, complex))


class OFDM(OTFS):
    """OFDM: OTFS with M = 1."""

    def __init__(self, K: int) -> None:
        super().__init__(1, _checks.integer("K", K, 1))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.K})"


@built_in
@dataclass(frozen=True)
class AFDM(_FourierWaveform):
    """Affine FDM, U = Λ(c1)ᴴ Fᴴ Λ(c2)ᴴ with Λ(c) = diag(exp(−j2πcn²)).

    Like every waveform here it is sent with a cyclic prefix. With the c1 of :meth:`for_channel`, that is
    AFDM's own chirp-periodic prefix.
    """

    K: int
    c1: float
    c2: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "K", _checks.integer("K", self.K, 1))
        object.__setattr__(self, "c1", _checks.number("c1", self.c1))
        object.__setattr__(self, "c2", _checks.number("c2", self.c2))

    def _title(self) -> str:
        return "AFDM"

    @classmethod
    def for_channel(cls, K: int, channel: Channel) -> "AFDM":
        """Choose c1 = (2Q + 1)/2K, which separates the channel's paths, and the irrational c2 = 1/πK².

        Q is the channel's Doppler shift in cycles a block, rounded up. For odd K that chirp does not repeat after K
        samples, so c1 is raised by 1/2. This moves the signal by half the band, and makes the chirp periodic.
        """
        K = _checks.integer("K", K, 1)
        if not isinstance(channel, BEMChannel):  # whose Q is the same for every K
            channel = check_channel(channel, K)
        Q = math.ceil(channel.cycles * (1 - 1e-12))
        return cls(K, (2 * Q + 1) / (2 * K) + K % 2 / 2, 1 / (math.pi * K**2))

    @cached_property
    def _factors(self) -> FourierFactors:
        outer, inner = (np.exp(2j * np.pi * (c * np.arange(self.K) ** 2 % 1)) for c in (self.c1, self.c2))
        return FourierFactors(outer, 1, inner)


@built_in
class MatrixWaveform(Waveform):
    """A waveform of your own: any unitary K × K matrix U.

    One that was rounded, so that UᴴU misses I by more than 1e-9, gives way to the nearest unitary matrix, with a
    warning. One with a singular value more than 1 % from 1 is refused.
    """

    def __init__(self, U: ArrayLike, name: str = "own waveform") -> None:
        U = _checks.finite("U", U)
        if U.ndim != 2 or U.shape[0] != U.shape[1] or U.size == 0:
            raise ValueError(f"U must be a square matrix, got shape {U.shape}")
        if not np.abs(U.conj().T @ U - np.eye(len(U))).max() <= 1e-9:
            U = _nearest_unitary(U)
        self.K = len(U)
        self.U = _checks.frozen(U)
        self.name = _checks.instance("name", name, str)

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        entries = self.U.tolist() if self.K <= 16 else f"<{self.K} × {self.K}>"
        return f"MatrixWaveform({entries}, name={self.name!r})"

    def _value(self) -> tuple[Any, ...]:
        return self.U, self.name

    def modulate(self, s: ArrayLike) -> Array:
        return _checks.vectors("s", s, self.K) @ self.U.T

    def demodulate(self, r: ArrayLike) -> Array:
        return _checks.vectors("r", r, self.K) @ self.U.conj()


def _nearest_unitary(U: Array) -> Array:
    left, values, right = np.linalg.svd(U)
    if not np.abs(values - 1).max() <= ROUNDING_ALLOWED:
        raise ValueError(
            f"U must be unitary, but its singular values run from {values[-1]:.4g} to {values[0]:.4g}, and "
            f"1 ± {ROUNDING_ALLOWED} is allowed (give it orthogonal columns of unit length)"
        )
    nearest = left @ right
    warnings.warn(
        f"U is not quite unitary, so the nearest unitary matrix is used; no entry moves by more than "
        f"{np.abs(nearest - U).max():.1e}. Ranks and diversity orders may differ from those of the unrounded matrix",
        stacklevel=3,
    )
    return nearest


@built_in
class Rotated(Waveform):
    """A waveform whose symbol k is turned by ``phases[k]`` radians before modulation.

    The default is 0.1·k, a rate chosen for coding gain at K = 12, QPSK and L = Q = 1. At other settings,
    check it with :func:`diversity_spectrum`.
    """

    def __init__(self, waveform: Waveform, phases: ArrayLike | None = None) -> None:
        check_waveform(waveform)
        self.waveform = waveform
        self.K = waveform.K
        if phases is None:
            phases = ROTATION_RATE * np.arange(self.K)
        self.phases = _checks.frozen(_checks.finite("phases", phases, float))
        if self.phases.shape != (self.K,):
            raise ValueError(f"phases must have shape ({self.K},), got {self.phases.shape}")

    @property
    def _turns(self) -> Array:
        return np.exp(1j * self.phases)

    @property
    def _has_default_phases(self) -> bool:
        return np.array_equal(self.phases, ROTATION_RATE * np.arange(self.K))

    def _value(self) -> tuple[Any, ...]:
        return self.waveform, self.phases

    def _title(self) -> str:
        return f"rotated {self.waveform}"

    def __repr__(self) -> str:
        return f"Rotated({self.waveform!r}{'' if self._has_default_phases else f', {self.phases.tolist()}'})"

    def modulate(self, s: ArrayLike) -> Array:
        return self.waveform.modulate(_checks.vectors("s", s, self.K) * self._turns)

    def demodulate(self, r: ArrayLike) -> Array:
        return self.waveform.demodulate(r) * self._turns.conj()


def fourier_factors(waveform: Waveform) -> FourierFactors | None:
    """Return the waveform's FFT form, or None if it has none or has replaced the methods that use it."""
    if not is_built_in(waveform, Waveform):
        return None
    if isinstance(waveform, Rotated):
        factors = fourier_factors(waveform.waveform)
        return factors and factors._replace(inner=factors.inner * waveform._turns)
    return waveform._factors if isinstance(waveform, _FourierWaveform) else None


def unrotated(waveform: Waveform) -> Waveform:
    return unrotated(waveform.waveform) if isinstance(waveform, Rotated) and not replaced(waveform) else waveform


def shapes(K: int) -> list[tuple[int, int]]:
    """List every (M, N) with M·N = K, by rising M."""
    return [(M, K // M) for M in range(1, K + 1) if K % M == 0]


def check_waveform(waveform: object) -> None:
    """Check that it is a waveform, and that a reader's own is unitary."""
    if not isinstance(waveform, Waveform):
        raise ValueError(f"waveform must be a waveform such as VOCDM(2, 6), got {waveform!r}")
    _checks.at_most("K", getattr(waveform, "K", None), MAX_K)
    if fourier_factors(waveform) is None and (fault := _fault(waveform)):
        name = identify(waveform) if replaced(waveform) else waveform
        raise ValueError(f"waveform must be unitary, but for {name}, {fault}")


def _fault(waveform: Waveform) -> str | None:
    """Try the waveform on random blocks, on which a map that is not unitary is all but sure to fail."""
    K = _checks.integer(f"K of the waveform {waveform}", getattr(waveform, "K", None), 1)
    s = white_gaussian((2, 2, K), np.random.default_rng(0))
    s[1, 1] = s[0, 0] + (0.6 + 0.3j) * s[0, 1]
    u = np.array(waveform.modulate(s.copy()))
    if u.shape != s.shape:
        return f"modulate turns shape {s.shape} into {u.shape}; it must act along the last axis and keep the shape"
    if not _checks.agree(waveform.modulate(s[:1, 0].copy()), u[:1, 0]):
        return "modulate depends on the other blocks of a batch, or on chance; it must act along the last axis alone"
    gains = np.linalg.norm(u, axis=-1) ** 2 / np.linalg.norm(s, axis=-1) ** 2
    if not _checks.agree(gains, np.ones((2, 2))):
        return f'modulate scales the energy by {gains[0, 0]:.10g} (use norm="ortho" in FFTs, and double precision)'
    if not _checks.agree(u[0, 0] + (0.6 + 0.3j) * u[0, 1], u[1, 1]):
        return "modulate is not linear in double precision"
    if not _checks.agree(waveform.demodulate(u.copy()), s):
        return 'demodulate does not undo modulate (use norm="ortho" in FFTs, and double precision)'
    has_own_matrix = getattr(waveform.matrix, "__func__", None) is not Waveform.matrix
    if has_own_matrix and not _checks.agree(s @ np.transpose(waveform.matrix()), u):
        return "matrix disagrees with modulate (replace modulate and demodulate, or use MatrixWaveform)"
    return None


def check_link(waveform: Waveform, channel: Channel) -> Channel:
    """Check that the two are what they should be, and return the channel fitted to the block."""
    check_waveform(waveform)
    return check_channel(channel, waveform.K)
