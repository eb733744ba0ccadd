"""Rapp's model of a solid-state power amplifier: y = x / (1 + |x|^2p)^(1/2p), where p is the smoothness."""

import numpy as np

from vocdm._checks import Array


def rapp_log_gain(input_db: Array, smoothness: float) -> Array:
    """Return ln |y/x| for input powers in dB above saturation. It keeps its digits however small it is."""
    return -np.logaddexp(0, smoothness * np.log(10) / 10 * input_db) / (2 * smoothness)
