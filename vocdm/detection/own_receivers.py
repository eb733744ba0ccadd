"""Calling a reader's own detector or equaliser, and checking its answer."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np

from vocdm import _checks
from vocdm._checks import Array
from vocdm.detection.decisions import nearest
from vocdm.model.constellations import Constellation

MAX_OWN_K = 4096  # where one H takes 270 MB


def check_arguments(name: str, function: Any, *arguments: str) -> None:
    if not callable(function):
        raise ValueError(f"{name} must be a function of ({', '.join(arguments)}), got {function!r:.80}")
    try:
        signature(function).bind(*arguments)
    except ValueError:  # a compiled function may not tell its arguments
        pass
    except TypeError:
        given = f"{getattr(function, '__name__', 'a function')}{signature(function)}"
        raise ValueError(f"{name} must take ({', '.join(arguments)}), got {given}") from None


def name_of(function: Any) -> str:
    return getattr(function, "__name__", None) or f"{function!r:.80}"


def own_labels(
    detector: Callable[..., Any], alphabet: Constellation, variance: float, y: Array, H: Array, is_data: Any = True
) -> Array:
    """Return the labels of the detector's points. Its answers count only where a symbol ``is_data``."""
    name = f"the detector {name_of(detector)}"
    answer = _one_a_symbol(name, "points", detector(y, H, alphabet, variance), H)
    answer = _checks.finite(f"the answer of {name}", np.where(is_data, answer, alphabet.points[0]))
    labels = nearest(answer, alphabet)
    misses = np.abs(answer - alphabet.points[labels])
    if misses.max() > 1e-6:  # single precision passes
        raise ValueError(
            f"{name} must return points of {alphabet}, got {answer.flat[misses.argmax()]:.6g}; "
            "constellation.points[constellation.nearest(estimates)] turns estimates into points"
        )
    return labels


def own_estimates(
    equaliser: Callable[..., Any], alphabet: Constellation, variance: float, y: Array, H: Array, is_data: Array
) -> Array:
    """Return the equaliser's estimates and their variances, along a last axis."""
    name = f"the receiver {name_of(equaliser)}"
    answer = equaliser(y, H, alphabet, variance)
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise ValueError(f"on a coded link, {name} must return (estimates, variances), got {answer!r:.80}")
    estimates = np.where(is_data, _one_a_symbol(name, "estimates", answer[0], H), 0)
    variances = _checks.numeric(f"the variances of {name}", answer[1], float)
    _checks.batch_shape(estimates=estimates.shape, variances=variances.shape)
    variances = np.where(is_data, variances, 1)
    if variances.shape != estimates.shape or not (variances >= 0).all():
        raise ValueError(f"{name} must return a variance of at least 0 for each estimate, and no NaN")
    return np.stack([_checks.finite(f"the estimates of {name}", estimates), variances.clip(1e-12, 1e12)], axis=-1)


def _one_a_symbol(name: str, what: str, answer: Any, H: Array) -> Array:
    shape = len(H), H.shape[2]
    if answer is None:
        raise ValueError(f"{name} must return {what} of shape {shape}, got None")
    answer = _checks.numeric(f"the answer of {name}", answer)
    if answer.shape != shape:
        raise ValueError(
            f"{name} must return shape {shape}, {what} for each block and symbol, got {answer.shape}; "
            f"it is given many blocks at once, as y {H.shape[:2]} and H {H.shape}"
        )
    return answer
