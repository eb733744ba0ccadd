"""Impairments: functions of the received samples and a generator, of which the receiver is told only the ``power``.

The samples are (frames, samples), or (frames, antennas, samples). A signal-to-interference ratio (SIR) is against the
interferer's mean power over the frame.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.model.channel import white_gaussian


@dataclass(frozen=True)
class CarrierOffset:
    """Rotates the phase by ``cycles_per_sample``, the offset over the sampling rate. It is 0 at the frame's middle.

    >>> CarrierOffset(0.25)([1, 1, 1]).imag.tolist()
    [-1.0, 0.0, 1.0]
    """

    cycles_per_sample: float

    def __post_init__(self) -> None:
        if abs(offset := _checks.number("cycles_per_sample", self.cycles_per_sample)) > 0.5:
            raise ValueError(f"cycles_per_sample is the offset over the sampling rate, within ±0.5; got {offset:g}")
        object.__setattr__(self, "cycles_per_sample", offset)

    def __str__(self) -> str:
        return f"carrier offset of {self.cycles_per_sample:.3g} cycles a sample"

    def __call__(self, samples: ArrayLike, rng: np.random.Generator | int | None = None) -> Array:
        y = _checks.vectors("samples", samples)
        times = np.arange(y.shape[-1]) - (y.shape[-1] - 1) / 2
        return y * np.exp(2j * np.pi * self.cycles_per_sample * times)


@dataclass(frozen=True)
class _Interferer:
    sir_db: float

    def __post_init__(self) -> None:
        if abs(sir_db := _checks.number("sir_db", self.sir_db)) > _checks.MAX_SNR_DB:
            raise ValueError(f"sir_db must lie within ±{_checks.MAX_SNR_DB} dB, got {sir_db:g}")
        object.__setattr__(self, "sir_db", sir_db)

    @property
    def power(self) -> float:
        """The mean power, which the receiver adds to the noise that it assumes."""
        return 10 ** (-self.sir_db / 10)


@dataclass(frozen=True)
class Tone(_Interferer):
    """Narrow-band interference: a tone at a random frequency in each frame, with a random phase at each antenna."""

    def __str__(self) -> str:
        return f"tone at {self.sir_db:g} dB SIR"

    def __call__(self, samples: ArrayLike, rng: np.random.Generator | int | None = None) -> Array:
        y = _checks.vectors("samples", samples)
        rng = np.random.default_rng(rng)
        frequency = rng.random(_one_a_frame(y))
        phase = rng.random((*y.shape[:-1], 1))
        return y + np.sqrt(self.power) * np.exp(2j * np.pi * (frequency * np.arange(y.shape[-1]) + phase))


@dataclass(frozen=True)
class Burst(_Interferer):
    """Gaussian noise on so many ``samples`` in a row. It starts anywhere, and wraps round the frame's end."""

    samples: int

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "samples", _checks.integer("samples", self.samples, 1))

    def __str__(self) -> str:
        return f"burst of {self.samples} samples at {self.sir_db:g} dB SIR"

    def __call__(self, samples: ArrayLike, rng: np.random.Generator | int | None = None) -> Array:
        y = _checks.vectors("samples", samples)
        length = y.shape[-1]
        self._check_fits(length)
        rng = np.random.default_rng(rng)
        places = ((length * rng.random(_one_a_frame(y))).astype(int) + np.arange(self.samples)) % length
        noise = white_gaussian((*y.shape[:-1], self.samples), rng, self.power * length / self.samples)
        burst = np.zeros_like(y)
        np.put_along_axis(burst, places, noise, axis=-1)
        return y + burst

    def _check_fits(self, length: int) -> None:
        if self.samples > length:
            raise ValueError(f"a burst of {self.samples} samples is longer than the frame, which has {length}")


def _one_a_frame(y: Array) -> tuple[int, ...]:
    """Return the shape of a draw that a frame's antennas and samples share."""
    return (len(y), *[1] * (y.ndim - 1)) if y.ndim > 1 else (1,)
