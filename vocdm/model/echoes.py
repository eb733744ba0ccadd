"""What a channel's taps do to a frame's samples, and what a prefix that is too short lets through."""

import numpy as np

from vocdm._checks import Array
from vocdm.model.frame import Frame


def convolve_frame(taps: Array, lags: range, x: Array, frame: Frame, is_cyclic: bool) -> Array:
    """Return y[n] = Σ taps[l, n] x[n − l] for taps (..., lags, samples), with silence around the frame.

    If the frame ``is_cyclic``, a block hears only itself: what would come from beyond its prefix or its end, as the
    tails of the pulse do, wraps round.
    """
    K = frame.waveform.K
    times = np.arange(frame.samples)
    place = times % (K + frame.prefix) - frame.prefix  # within the block, and negative in its prefix
    padded = np.concatenate([x, np.zeros((*x.shape[:-1], 1))], axis=-1)
    y = np.zeros((*taps.shape[:-2], frame.samples), complex)
    for index, lag in enumerate(lags):
        source = times - lag
        if is_cyclic:
            wraps = (place >= 0) & ((place - lag < -frame.prefix) | (place - lag >= K))
            source = np.where(wraps, times - place + (place - lag) % K, source)
        is_silent = (source < 0) | (source >= frame.samples)
        y += taps[..., index, :] * padded.take(np.where(is_silent, frame.samples, source), axis=-1)
    return y


def leaked_power(powers: Array, lags: range, frame: Frame) -> float:
    """Return the mean power by which the received blocks differ from cyclic ones, given the power at each lag.

    Each sample that a lag takes from a neighbour counts twice, since the block's own sample is missing too.
    """
    from_neighbours = np.maximum(np.array(lags) - frame.prefix, 0) + np.maximum(-np.array(lags), 0)
    return float(2 * powers @ from_neighbours / frame.waveform.K)
