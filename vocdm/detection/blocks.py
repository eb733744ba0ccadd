"""The shapes of y and H that the detectors accept."""

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array


def flat_blocks(y: ArrayLike, H: ArrayLike) -> tuple[Array, Array, tuple[int, ...]]:
    """Broadcast to y (n, rows) and H (n, rows, K), and give the shape (..., K) of the answer."""
    y, H = _checks.numeric("y", y), _checks.numeric("H", H)
    if H.ndim < 2 or 0 in H.shape[-2:]:
        raise ValueError(f"H must have shape (..., rows, K), got {H.shape}")
    rows, K = H.shape[-2:]
    if y.shape[-1:] != (rows,):
        raise ValueError(f"y must have shape (..., {rows}) to match H of shape {H.shape}, got {y.shape}")
    batch = _checks.batch_shape(y=y.shape[:-1], H=H.shape[:-2])
    y, H = np.broadcast_to(y, (*batch, rows)), np.broadcast_to(H, (*batch, rows, K))
    return y.reshape(-1, rows), H.reshape(-1, rows, K), (*batch, K)
