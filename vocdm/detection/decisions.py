"""Hard and soft decisions on many noisy symbols, in loops that the compiler vectorises."""

import numpy as np

from vocdm._checks import Array
from vocdm._jit import inlined, kernel, subroutine
from vocdm.detection.equations import plain
from vocdm.model.constellations import Constellation

_TILE = 256
_NO_REALS = np.empty(0)


def nearest(values: Array, alphabet: Constellation) -> Array:
    """Return the label of the point nearest to each value."""
    return _decided(values, _NO_REALS, alphabet)[0].reshape(values.shape)


def posterior(values: Array, variances: Array, alphabet: Constellation) -> tuple[Array, ...]:
    """Return the nearest labels, and the posterior means and variances, of points seen in circular Gaussian noise."""
    precisions = np.broadcast_to(1 / variances, values.shape)
    return tuple(part.reshape(values.shape) for part in _decided(values, plain(precisions, float).ravel(), alphabet))


def _decided(values: Array, precisions: Array, alphabet: Constellation) -> tuple[Array, Array, Array]:
    points = alphabet.points
    # Equal energies are left out, since their rounding would outweigh a tiny value.
    energies = np.abs(points) ** 2 * (not alphabet.has_constant_modulus)
    found = np.empty(values.size, np.uint8), np.empty(precisions.size, complex), np.empty(precisions.size)
    _decide(plain(values).ravel(), precisions, plain(points), energies, np.zeros((8, _TILE)), found)
    return found


@inlined
def _decay(t: float) -> float:
    """Return exp(−t) for t ≥ 0, to within 1e-8, with no call that would stop a loop from vectorising."""
    u = min(t, 80.0) / 256
    value = 1 - u * (1 - u * (0.5 - u * (1 / 6)))
    for _ in range(8):
        value *= value
    return value


@subroutine
def _keep_closer(x: Array, y: Array, point: complex, energy: float, label: float, best: Array, labels: Array) -> None:
    for k in range(_TILE):
        closeness, so_far, chosen = 2 * (x[k] * point.real + y[k] * point.imag) - energy, best[k], labels[k]
        best[k], labels[k] = max(so_far, closeness), max(chosen, label * (closeness > so_far))


@subroutine
def _weigh(x: Array, y: Array, point: complex, energy: float, best: Array, precision: Array, weights: Array) -> None:
    for k in range(len(precision)):
        weights[k] = _decay((best[k] - (2 * (x[k] * point.real + y[k] * point.imag) - energy)) * precision[k])


@subroutine
def _add_multiple(target: Array, factor: float, source: Array) -> None:
    for k in range(_TILE):
        target[k] += factor * source[k]


@kernel
def _decide(values: Array, precisions: Array, points: Array, energies: Array, work: Array, found: tuple) -> None:
    (labels, means, variances), x, y, best, weights = found, work[0], work[1], work[2], work[3]
    total, real, imag, energy = work[4], work[5], work[6], work[7]
    for start in range(0, len(values), _TILE):
        tile = values[start : start + _TILE]
        for k in range(len(tile)):
            x[k], y[k], best[k], weights[k] = tile[k].real, tile[k].imag, -np.inf, 0.0
        for label in range(len(points)):
            _keep_closer(x, y, points[label], energies[label], float(label), best, weights)
        for k in range(len(tile)):
            labels[start + k] = np.int32(weights[k])
        if len(precisions) == 0:
            continue
        for k in range(_TILE):
            total[k] = real[k] = imag[k] = energy[k] = 0.0
        for label in range(len(points)):
            point = points[label]
            _weigh(x, y, point, energies[label], best, precisions[start : start + _TILE], weights)
            _add_multiple(total, 1.0, weights)
            _add_multiple(real, point.real, weights)
            _add_multiple(imag, point.imag, weights)
            _add_multiple(energy, point.real**2 + point.imag**2, weights)
        tile_means, tile_variances = means[start : start + _TILE], variances[start : start + _TILE]
        for k in range(len(tile_means)):
            share = 1 / total[k]
            mean = tile_means[k] = complex(real[k] * share, imag[k] * share)
            tile_variances[k] = max(energy[k] * share - mean.real**2 - mean.imag**2, 0.0)
