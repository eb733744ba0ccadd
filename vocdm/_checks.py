"""Argument checks. Each error names the argument, its value and what is allowed."""

import math
import sys
from collections.abc import Collection
from numbers import Rational, Real
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
T = TypeVar("T")

MAX_SNR_DB = 100
SINGLE_ROUNDING = 1e-6  # covers the relative error of a few numbers that were stored in single precision


def _is_huge(value: Any) -> bool:
    """Whether an exact number is too large to become a float. Python may refuse even to print it."""
    return isinstance(value, Rational) and abs(int(value.numerator)) // int(value.denominator) > sys.float_info.max


def shown(value: Any) -> str:
    return "a number beyond ±1e308" if _is_huge(value) else repr(value)


def _is_finite_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not _is_huge(value) and math.isfinite(value)


def integer(name: str, value: Any, minimum: int) -> int:
    """Return a whole number as an int; 1e5 counts as one."""
    if _is_huge(value):
        raise ValueError(f"{name} must be of a usable size, got {shown(value)}")
    if not _is_finite_number(value) or value != int(value) or value < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {shown(value)}")
    return int(value)


def at_most(name: str, size: Any, limit: int) -> None:
    """Refuse a size that would exhaust the memory, before anything is allocated."""
    if isinstance(size, Real) and size > limit:  # type: ignore[operator]
        raise ValueError(f"{name} must be at most {limit:,}, got {shown(size) if _is_huge(size) else f'{size:,}'}")


def is_single(value: Any) -> bool:
    """Whether a number or an array is stored with less than double precision."""
    dtype = getattr(value, "dtype", None)
    return isinstance(dtype, np.dtype) and dtype.kind in "fc" and bool(np.finfo(dtype).eps > 1e-10)


def _as_meant(value: Any) -> float:
    """Read a number in single precision as the decimal that it prints as: float(np.float32(5e-6)) is below 5e-6."""
    return float(str(value) if is_single(value) else value)


def number(name: str, value: Any, minimum: float = -math.inf) -> float:
    if not _is_finite_number(value) or value < minimum:
        allowed = f" of at least {minimum:g}" if minimum > -math.inf else ""
        raise ValueError(f"{name} must be a finite number{allowed}, got {shown(value)}")
    return _as_meant(value)


def positive(name: str, value: Any) -> float:
    if not _is_finite_number(value) or value <= 0:
        raise ValueError(f"{name} must be a finite number above 0, got {shown(value)}")
    return _as_meant(value)


def error_rate(name: str, value: Any) -> float:
    if positive(name, value) >= 1:
        raise ValueError(f"{name} must be an error rate between 0 and 1, such as 1e-3; got {shown(value)}")
    return _as_meant(value)


def share(name: str, value: Any) -> float:
    if not _is_finite_number(value) or not 0 < value < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.2 for 20 %; got {shown(value)}")
    return _as_meant(value)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(allowed)}; got {shown(value)}")
    return value


def instance(name: str, value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be a {kind.__name__}, got {shown(value)}")
    return value


def numeric(name: str, value: ArrayLike, dtype: type = complex) -> Array:
    try:
        if dtype is float and np.iscomplexobj(value):
            raise TypeError
        return np.asarray(value, dtype=dtype)
    except OverflowError:
        raise ValueError(f"{name} must not hold a number beyond ±1e308") from None
    except (TypeError, ValueError):
        kind = "real numbers" if dtype is float else "numbers"
        raise ValueError(f"{name} must be an array of {kind}, got {value!r:.80}") from None


def finite(name: str, value: ArrayLike, dtype: type = complex) -> Array:
    array = numeric(name, value, dtype)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but it holds NaN or infinity")
    return array


def flat(name: str, value: ArrayLike, dtype: type = complex) -> Array:
    """Return a number, a list, or a row or column vector as MATLAB has them, as a finite array with one axis."""
    array = finite(name, value, dtype)
    if array.ndim > 2 or array.size == 0 or array.size != max(array.shape, default=1):
        raise ValueError(f"{name} must be a number or a flat, non-empty list, got shape {array.shape}")
    if dtype is float and is_single(value):
        return np.array([_as_meant(entry) for entry in np.ravel(value)])
    return array.ravel()


def vectors(name: str, value: ArrayLike, length: int | None = None) -> Array:
    """Return finite complex vectors of shape (..., length)."""
    array = finite(name, value)
    if array.ndim == 0 or array.shape[-1] == 0 or length not in (None, array.shape[-1]):
        raise ValueError(f"{name} must have shape (..., {length or 'K'}), got {array.shape}")
    return array


def _words(name: str, value: ArrayLike, length: int) -> Array:
    is_real_array = isinstance(value, np.ndarray) and value.dtype.kind in "buif"
    array = np.asarray(value) if is_real_array else numeric(name, value, float)
    if array.shape[-1:] != (length,):
        raise ValueError(f"{name} must have shape (..., {length}), got {array.shape}")
    return array


def bits(name: str, value: ArrayLike, length: int) -> Array:
    array = _words(name, value, length)
    if (is_other := (array != 0) & (array != 1)).any():
        raise ValueError(f"{name} must hold only the bits 0 and 1, got {array[is_other][0]}")
    return array.astype(np.uint8, copy=False)


def llrs(name: str, value: ArrayLike, length: int) -> Array:
    array = _words(name, value, length)
    if np.isnan(array).any():
        raise ValueError(f"{name} must not hold NaN; an LLR of 0 stands for an unknown bit, and ±inf for a certain one")
    is_mix_of_bits = array.size and array.min() == 0 and array.max() == 1 and np.isin(array, (0, 1)).all()
    if is_mix_of_bits or np.asarray(value).dtype.kind in "bu":
        raise ValueError(
            f"{name} must hold LLRs, which are negative for a 1, but it holds bits or unsigned numbers. For hard "
            "decisions, pass np.where(bits, -4.0, 4.0)"
        )
    return array if array.dtype in (np.float32, np.float64) else array.astype(float)


def batch_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = " and ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"the batch axes of {listed} must broadcast together") from None


def snr_points(snr_db: ArrayLike) -> Array:
    points = flat("snr_db", snr_db, float)
    if np.abs(points).max() > MAX_SNR_DB:
        raise ValueError(f"snr_db must lie within ±{MAX_SNR_DB} dB, got {points[np.abs(points).argmax()]:g}")
    return points + 0.0  # a copy, in which -0.0 is 0.0


def agree(found: ArrayLike, expected: Array) -> bool:
    """Whether two arrays are equal but for rounding in double precision."""
    found = np.asarray(found)
    return found.shape == expected.shape and bool(np.linalg.norm(found - expected) <= 1e-8 * np.linalg.norm(expected))


def frozen(array: Array) -> Array:
    """Return a read-only copy, so that a validated array stays valid."""
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy
