"""Every vector over a small alphabet. The notebooks of release 1.0 import it from here."""

import numpy as np

from vocdm._checks import Array


def all_digits(length: int, base: int) -> Array:
    """List every pattern, the last digit running fastest: (base ** length, length)."""
    digits = np.indices((base,) * length, np.min_scalar_type(base - 1))
    return np.ascontiguousarray(digits.reshape(length, base**length).T)
