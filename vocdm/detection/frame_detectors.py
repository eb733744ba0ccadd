"""The detectors of single blocks, applied to frames with pilots and several antennas.

Samples are (frames × antennas, blocks, K), with a frame's antennas next to one another.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from vocdm._checks import Array
from vocdm.detection.decisions import nearest
from vocdm.detection.ep import dense_ep_labels, ep_labels
from vocdm.detection.equalisers import MAX_DENSE_K, late_equations
from vocdm.detection.lmmse import lmmse_labels, zero_forced
from vocdm.detection.ml import WORK_LIMIT, MLDetector
from vocdm.detection.own_receivers import own_labels
from vocdm.detection.transforms import Transform, interleaved, transform_of
from vocdm.model.constellations import Constellation
from vocdm.model.fading import Taps
from vocdm.model.frame import Frame

_ENTRIES_AT_ONCE = 2**18
_MAX_PRODUCT_K = 24  # Up to here, one matrix product is faster than many short FFTs.


def can_detect(detector: Any, frame: Frame) -> bool:
    """The banded LMMSE and EP know nothing of pilots, so those frames are left to the turbo receiver's equaliser."""
    is_banded = detector == "lmmse" or (detector == "ep" and frame.waveform.K > MAX_DENSE_K)
    return detector != "one-tap" and not (is_banded and frame.pilots.any())


def frame_labels(
    detector: Any, frame: Frame, alphabet: Constellation, antennas: int, taps: Taps, r: Array, noise_variance: float
) -> Array:
    """Return the labels (frames, blocks, K), of which those without data mean nothing."""
    K = frame.waveform.K
    if callable(detector):
        return by_matrices(partial(own_labels, detector, alphabet, noise_variance), frame, antennas, taps, r)
    if detector == "ml" or (detector == "ep" and K <= MAX_DENSE_K):
        return by_matrices(partial(_dense_labels, detector, alphabet, noise_variance), frame, antennas, taps, r)

    shape = -1, frame.blocks, K
    equations = late_equations(taps, r, antennas)
    transform = transform_of(frame.waveform)
    if detector == "zf":
        data = zero_forced(equations, transform).reshape(shape) - frame.pilots
        return nearest(data / np.where(frame.amplitudes > 0, frame.amplitudes, 1), alphabet)
    if detector == "lmmse":
        return lmmse_labels(equations, transform, alphabet, noise_variance).reshape(shape)
    transform, order = interleaved(transform, K)
    return ep_labels(equations, transform, alphabet, noise_variance)[:, np.argsort(order)].reshape(shape)


def by_matrices(decide: Callable[..., Array], frame: Frame, antennas: int, taps: Taps, r: Array) -> Array:
    """Call ``decide(y, H, is_data)`` on some blocks at a time, and return its answers as (frames, blocks, K, ...).

    Here y = H·data + noise: the pilots are taken out, and the column of a symbol without data is 0.
    """
    K = frame.waveform.K
    transform = transform_of(frame.waveform)
    if K <= _MAX_PRODUCT_K:
        inverse = transform.invert(np.eye(K, dtype=complex))
        transform = transform._replace(invert=lambda x: (x.reshape(-1, K) @ inverse).reshape(x.shape))
    gains, samples = (
        x.reshape(-1, antennas, *x.shape[1:]).swapaxes(1, 2).reshape(-1, antennas, *x.shape[2:])
        for x in (taps.gains, r)
    )
    step = max(_ENTRIES_AT_ONCE // (antennas * K**2), 1)
    answers = []
    for start in range(0, len(samples), step):
        H = _effective(gains[start : start + step], taps.first, transform).reshape(-1, antennas * K, K)
        y = transform.invert(samples[start : start + step]).reshape(len(H), -1)
        in_frame = np.arange(start, start + len(H)) % frame.blocks
        if frame.pilots.any():
            y = y - np.matvec(H, frame.pilots[in_frame])
            H = H * frame.amplitudes[in_frame, None]
        with np.errstate(divide="ignore", invalid="ignore"):  # a reader's function may divide by an empty column
            answers.append(decide(y, H, frame.amplitudes[in_frame] > 0))
    return np.concatenate(answers).reshape(-1, frame.blocks, *answers[0].shape[1:])


def _effective(gains: Array, first: int, transform: Transform) -> Array:
    """Map taps (..., lags, K) to Uᴴ H U."""
    lags, K = gains.shape[-2:]
    k = np.arange(K)
    conjugate = np.zeros((*gains.shape[:-2], K, K), complex)
    conjugate[..., k, (k - first - np.arange(lags)[:, None]) % K] = gains.conj()
    return transform.invert(transform.invert(conjugate).conj().swapaxes(-1, -2)).swapaxes(-1, -2)


def _dense_labels(
    detector: str, alphabet: Constellation, noise_variance: float, y: Array, H: Array, is_data: Array
) -> Array:
    """Detect with ML or EP, on the data's columns alone."""
    labels = np.zeros(is_data.shape, np.uint8)
    for columns in is_data[:1] if is_data.all() else np.unique(is_data, axis=0):
        if columns.any():
            blocks = (is_data == columns).all(axis=1)
            narrow = H if is_data.all() else H[blocks][..., columns]
            if detector == "ml":
                _, rows, K = narrow.shape
                found = MLDetector(rows, K, alphabet, noise_variance, WORK_LIMIT).labels(y[blocks], narrow)
            else:
                found = dense_ep_labels(y[blocks], narrow, alphabet, noise_variance)
            labels[np.ix_(blocks, columns)] = found
    return labels
