"""Every vector over a small alphabet. The notebooks of release 1.0 import it from here."""

import numpy as np

from vocdm._checks import Array


def all_digits(length: int, base: int) -> Array:
    """List every pattern, the last digit running fastest: (base ** length, length)."""
    return np.ascontiguousarray(np.indices((base,) * length, np.uint8).reshape(length, base**length).T)
