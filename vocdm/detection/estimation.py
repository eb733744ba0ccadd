"""LMMSE estimation of the channel, from whatever is known of the symbols.

What a segment receives is y = A h + interference + noise, where column p of A is what the known part of the symbols
becomes under coefficient p alone. The unknown part is the interference, and counts as noise of its mean power.
"""

from typing import NamedTuple

import numpy as np

from vocdm._checks import Array
from vocdm.detection.interference import Interference
from vocdm.detection.transforms import Transform
from vocdm.model.fading import Taps

_HOPELESS = 0.02  # A coefficient with less energy than this in a whole window, beside σ², is estimated as 0.
_LEEWAY = 2.0  # how far chance may take a refined estimate's squared step beyond its mean


class Estimate(NamedTuple):
    taps: Taps
    error_power: Array  # (frames, blocks, 1): the expected squared error of the taps, summed over the lags


class _Filter(NamedTuple):
    matched: Array  # AᴴD⁻¹ for each segment, where D is the noise and the interference
    gains: list[Array]  # for each window: from its matched filter's output to the coefficients that it estimates
    error_power: Array


class Estimator:
    """The estimator at one SNR, given the ``known`` part of the symbols (blocks, K)."""

    def __init__(self, interference: Interference, transform: Transform, known: Array, noise_variance: float) -> None:
        self.noise_variance = noise_variance
        self._segments = segments = interference.segments
        self._transform = transform
        self._interference = interference
        parts, root = segments.prior
        least_power = _HOPELESS * noise_variance / (segments.window * segments.length)
        powers = np.mean(np.abs(root) ** 2, axis=0)
        rows, columns = (np.flatnonzero(x >= min(least_power, x.max())) for x in (powers.sum(1), powers.sum(0)))
        self._power_left_out = max(powers.sum() - powers[np.ix_(rows, columns)].sum(), 0)
        self._parts = parts.only(rows)
        self._root = np.ascontiguousarray(root[:, rows[:, None], columns], complex)
        self._conjugate_root = self._root.conj()
        by_lag = self._parts.lag_modes[:, self._parts.lag_mode_of]
        by_time = self._parts.time_modes[self._parts.time_mode_of]
        overlaps = (by_lag.T @ by_lag) * (by_time.conj() @ by_time.T) / segments.length  # of the coefficients' taps
        self._overlapped_root = overlaps @ self._root
        self._pilot_filter = self._filter(known, interference(np.ones(known.shape)))

    def from_pilots(self, r: Array) -> Estimate:
        """Estimate from the samples (frames, blocks, K), with all the data unknown."""
        h = self._apply(self._pilot_filter, self._observed(r))
        return Estimate(self._taps(h), np.tile(self._pilot_filter.error_power, (len(r), 1, 1)))

    def refined(self, r: Array, symbols: Array, unknown_share: Array) -> Estimate:
        """Estimate with soft symbols as further pilots, given the share of each one's variance that is left."""
        y = self._observed(r)
        first = self._apply(self._pilot_filter, y)
        h = np.empty_like(first)
        error_power = np.empty((*r.shape[:2], 1))
        for frame, interference in enumerate(self._interference(unknown_share)):
            its_filter = self._filter(symbols[frame], interference)
            h[frame] = self._apply(its_filter, y[frame, None])[0]
            error_power[frame] = its_filter.error_power
        # Further pilots move an LMMSE estimate, in mean square, by as much as they lower its error. Soft symbols that
        # move it much further have been led by the noise, or by the estimate's own error, so the step is cut short.
        step = h - first
        moved = np.vecdot(step, step).real.mean(axis=1)
        allowed = _LEEWAY * np.maximum(self._pilot_filter.error_power - error_power, 0).mean(axis=(1, 2))
        step *= np.sqrt(allowed / np.maximum(moved, allowed + 1e-300))[:, None, None]
        return Estimate(self._taps(first + step), error_power)

    def _taps(self, h: Array) -> Taps:
        return Taps.of_fades(self._parts, self._segments.join(self._parts.fades(h).swapaxes(1, 2)))

    def _observed(self, samples: Array) -> Array:
        return self._segments.cut(samples) if self._segments.splits_blocks else self._transform.invert(samples)

    def _filter(self, symbols: Array, interference: Array) -> _Filter:
        segments = self._segments
        A = segments.responses(self._parts, self._transform.apply(symbols))
        A = A if segments.splits_blocks else self._transform.invert(A)
        matched = A.conj()
        matched *= 1 / (self.noise_variance + self._power_left_out + segments.cut(interference)[:, None])
        gram = (matched @ A.mT).reshape(segments.draws, segments.count, A.shape[1], -1)

        size = self._root.shape[2]
        gains = []
        errors = []
        for seen, estimated in segments.windows():
            weighted = (gram[:, seen] @ self._root).reshape(segments.draws, -1, size)
            covariance = np.linalg.inv(self._conjugate_root.reshape(-1, size).T @ weighted + np.eye(size))
            gains.append(self._root[estimated].reshape(-1, size) @ covariance)
            errors.append(np.vecdot(self._overlapped_root[estimated].reshape(-1, size), gains[-1]).real)
        by_segment = np.maximum(np.hstack(errors).reshape(len(A), -1).sum(axis=1, keepdims=True), 0)
        by_block = segments.join(np.repeat(by_segment, segments.length, axis=1)).mean(axis=1, keepdims=True)
        return _Filter(matched, gains, by_block + self._power_left_out)

    def _apply(self, its_filter: _Filter, y: Array) -> Array:
        segments = self._segments
        frames = len(y)
        outputs = (its_filter.matched @ y.transpose(1, 2, 0)).reshape(segments.draws, segments.count, -1, frames)
        to_window = self._conjugate_root.reshape(-1, self._root.shape[2]).T
        h = [
            gain @ (to_window @ outputs[:, seen].reshape(segments.draws, -1, frames))
            for (seen, _), gain in zip(segments.windows(), its_filter.gains, strict=True)
        ]
        return np.hstack(h).reshape(y.shape[1], -1, frames).transpose(2, 0, 1)
