"""A tapped delay line as a sum of independent components, each a profile over the lags times a mode in time."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vocdm._checks import Array

PULSE_REACH = 6  # lags kept before 0 and after the longest delay
POWER_LEFT_OUT = 1e-10
RAY_DOPPLER = 0.7  # of the largest shift, as in 3GPP TR 38.901
MAX_TONE_SAMPLES = 2**24
_MAX_SVD_WORK = 1e10
_QUICK_SVD_WORK = 1e7


@dataclass(frozen=True, eq=False)
class Components:
    """Coefficient p weighs the lag mode ``lag_mode_of[p]`` times the time mode ``time_mode_of[p]``."""

    lags: range
    lag_modes: Array  # (lags, modes), real
    time_modes: Array  # (modes, samples), real unless there is a steady ray
    lag_mode_of: Array
    time_mode_of: Array
    deviations: Array

    @cached_property
    def late_modes(self) -> Array:
        """The time modes as a receiver meets them that is −lags[0] samples late."""
        return np.roll(self.time_modes, -self.lags[0], axis=1).astype(complex, order="C")

    def taps(self, h: Array, time_modes: Array) -> Array:
        """Map coefficients (..., ρ) to taps (..., lags, samples)."""
        weights = (self.lag_modes @ self._grid(h).view(float)).view(complex)
        return (weights.reshape(-1, len(time_modes)) @ time_modes).reshape(*weights.shape[:-1], time_modes.shape[1])

    def fades(self, h: Array) -> Array:
        """Map coefficients (..., ρ) to the gain of each lag mode at each sample: (..., lag modes, samples)."""
        grid = self._grid(h).reshape(-1, len(self.time_modes))
        if np.iscomplexobj(self.time_modes):
            fades = grid @ self.time_modes
        else:  # Two real products take half the work of a complex one.
            fades = np.empty((len(grid), self.time_modes.shape[1]), complex)
            fades.real, fades.imag = np.split(np.vstack([grid.real, grid.imag]) @ self.time_modes, 2)
        return fades.reshape(*h.shape[:-1], self.lag_modes.shape[1], self.time_modes.shape[1])

    def lag_powers(self) -> Array:
        """Return the mean power at each lag."""
        return self.lag_modes[:, self.lag_mode_of] ** 2 @ self.deviations**2

    def only(self, kept: Array) -> "Components":
        """Keep some of the coefficients, and the modes that they use."""
        lag_modes, lag_mode_of = np.unique(self.lag_mode_of[kept], return_inverse=True)
        time_modes, time_mode_of = np.unique(self.time_mode_of[kept], return_inverse=True)
        modes = self.lag_modes[:, lag_modes], self.time_modes[time_modes]
        return Components(self.lags, *modes, lag_mode_of, time_mode_of, self.deviations[kept])

    def _grid(self, h: Array) -> Array:
        grid = np.zeros((*h.shape[:-1], self.lag_modes.shape[1], len(self.time_modes)), complex)
        grid[..., self.lag_mode_of, self.time_mode_of] = h
        return grid


def decompose(lags: range, pulses: Array, cycles: float, samples: int, ray_share: float | None) -> Components:
    """Take each path's amplitude at each lag (lags, paths), and the share of the first path's power in a steady ray."""
    scattered = pulses if ray_share is None else pulses * np.sqrt(1 - ray_share * np.eye(1, pulses.shape[1]))
    lag_modes, by_lag = _principal_components(scattered if scattered.any() else pulses)
    time_modes, by_time = _jakes_modes(cycles, samples)
    powers = np.outer(by_lag / by_lag.sum(), by_time / by_time.sum())
    weakest_first = np.argsort(powers, axis=None, kind="stable")
    kept = weakest_first[np.cumsum(powers.flat[weakest_first]) > POWER_LEFT_OUT][::-1]
    lag_mode_of, time_mode_of = np.unravel_index(kept, powers.shape)
    lag_modes = lag_modes[:, : lag_mode_of.max() + 1]
    time_modes = time_modes[: time_mode_of.max() + 1]
    powers = powers.flat[kept] / powers.flat[kept].sum()

    if ray_share is not None:
        ray = pulses[:, 0]
        powers = np.append(powers * np.sum(scattered**2), ray_share * (ray @ ray)) / np.sum(pulses**2)
        lag_mode_of = np.append(lag_mode_of, lag_modes.shape[1])
        time_mode_of = np.append(time_mode_of, len(time_modes))
        lag_modes = np.column_stack([lag_modes, ray / (np.linalg.norm(ray) or 1)])
        time_modes = np.vstack([time_modes, np.exp(2j * np.pi * RAY_DOPPLER * cycles * np.arange(samples) / samples)])
    return Components(lags, lag_modes.copy(), time_modes, lag_mode_of, time_mode_of, np.sqrt(powers))


def raised_cosine(t: Array, roll_off: float) -> Array:
    """Return sinc(t) cos(πβt)/(1 − 4β²t²), in a form that has no 0/0."""
    return np.sinc(t) * np.pi / 4 * (np.sinc(roll_off * t + 0.5) + np.sinc(roll_off * t - 0.5))


def sampled_pulses(delays: Array, roll_off: float, K: int) -> tuple[range, Array]:
    """Return the lags, and each path's share in each of them (lags, paths), for delays in samples."""
    # A delay that is whole on paper must not spread over other lags by rounding.
    delays = np.where(np.abs(delays - delays.round()) < 1e-9, delays.round(), delays)
    last = math.ceil(delays.max())
    if (last + 1) * len(delays) * min(last + 1, len(delays)) > _MAX_SVD_WORK:
        raise ValueError(
            f"{len(delays):,} paths over {last + 1:,} samples of delay are too many: their product, times the "
            f"smaller of the two, must stay below {_MAX_SVD_WORK:.0e}"
        )
    lags = np.arange(-PULSE_REACH, last + PULSE_REACH + 1)
    pulses = raised_cosine(lags[:, None] - delays, roll_off)
    pulses[np.abs(pulses) < 1e-14] = 0
    start, stop = lags[pulses.any(axis=1)][[0, -1]] + [0, 1]
    if stop - start > K:  # fold them into K lags around the paths
        start = -max((K - 1 - last) // 2, 0)
        stop = start + K
    folded = np.zeros((stop - start, len(delays)))
    heard = pulses.any(axis=1)
    np.add.at(folded, (lags[heard] - start) % K, pulses[heard])
    return range(start, stop), folded


def _principal_components(factor: Array) -> tuple[Array, Array]:
    """Return the eigenvectors and eigenvalues of F Fᵀ, with signs that do not depend on the LAPACK at hand."""
    rows, columns = factor.shape
    if rows > columns and rows * columns**2 > _QUICK_SVD_WORK:
        # FᵀF is far quicker to decompose. It resolves eigenvalues down to 1e-14 of the largest, and none below counts.
        powers, mixtures = (part[..., ::-1] for part in np.linalg.eigh(factor.T @ factor))
        values = np.sqrt(powers[powers > 1e-14 * powers[0]])
        vectors = ((mixtures[:, : len(values)] / values).T @ factor.T).T
    else:
        vectors, values, _ = np.linalg.svd(factor, full_matrices=False)
    for vector in vectors.T:
        sizes = np.abs(vector)
        vector *= np.sign(vector[np.argmax(sizes > 0.7 * sizes.max())])
    return vectors, values**2


def tone_count(cycles: float) -> int:
    """With n tones the midpoint rule for J0(x) errs by 2 J_4n(x), which this keeps below 1e-14 for x ≤ 2π cycles."""
    x = 2 * math.pi * cycles
    return math.ceil((x + 11 * x ** (1 / 3) + 8) / 4)


def _jakes_modes(cycles: float, K: int) -> tuple[Array, Array]:
    """Return the eigenvectors (T, K) of the J0 matrix at unit mean power, and numbers in the ratio of its eigenvalues.

    J0(x) is the mean of cos(x cos θ), so a few tones factor the matrix. About the block's middle, their cosines give
    the even eigenvectors and their sines the odd ones.
    """
    tones = tone_count(cycles)
    shifts = cycles * np.cos(np.pi / 2 * (np.arange(tones) + 0.5) / tones)
    # cos(a + b) and sin(a + b), for times a on a coarse grid and b on a fine one, take few calls of cos and sin.
    step = math.isqrt(K)
    a, b = (2 * np.pi / K * np.outer(shifts, times) for times in (np.arange(0, K, step) - (K - 1) / 2, range(step)))
    fine = np.stack([np.cos(b), np.sin(b)], axis=1)
    (even, even_powers), (odd, odd_powers) = (
        _principal_components((np.stack(coarse, axis=2) @ fine).reshape(tones, -1)[:, :K].T)
        for coarse in ((np.cos(a), -np.sin(a)), (np.sin(a), np.cos(a)))
    )
    powers = np.concatenate([even_powers, odd_powers])
    order = np.argsort(-powers, kind="stable")
    unsorted = [*even.T, *odd.T]
    modes = np.array([unsorted[index] for index in order])
    modes *= math.sqrt(K)
    return modes, powers[order]
