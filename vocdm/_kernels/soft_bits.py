"""Soft bits and soft symbols for any constellation, with a symbol in each vector lane."""

from vocdm._checks import Array
from vocdm._kernels.elementary import exp, greater, log
from vocdm._kernels.jit import kernel
from vocdm._kernels.lanes import WIDTH, bits, load, splat, store, where

_NEGLIGIBLE = 1e-30  # a sum of weights below this has felt the floor of exp
_SHARP = 1e3  # Above this precision, the rounding of a difference of energies could pass for a variance.


@kernel
def weigh_points(symbols: Array, priors: Array, points: Array, work: tuple, llr: Array, moments: Array) -> None:
    """Fill the posterior ``llr`` (bits, n), and the ``moments`` (3, n): the mean's two parts, and the variance.

    ``symbols`` holds each estimate's real part, imaginary part and precision, and ``priors`` its bits' LLRs. With
    priors of 0 the result is ``Constellation.llr``, but that an LLR above 69 counts only the likeliest points.
    """
    metrics, best, sums = work  # the last two have a row for each value of each bit
    size = len(priors)
    for start in range(0, symbols.shape[1], WIDTH):
        x, y = load(symbols, (0, start)), load(symbols, (1, start))
        precision = load(symbols, (2, start))
        store(metrics, 0, 0.0)
        for bit in range(size):  # the log of each label's prior, from its lowest bit up
            prior = load(priors, (size - 1 - bit, start))
            for label in range(1 << bit):
                store(metrics, label + (1 << bit), load(metrics, label) - prior)
        for row in range(2 * size):
            store(best, row, -3e38)
            store(sums, row, 0.0)

        for label in range(len(points)):
            real, imag = points[label, 0], points[label, 1]
            metric = load(metrics, label) + (x * (2 * real) + y * (2 * imag) - points[label, 2]) * precision
            store(metrics, label, metric)
            for bit in range(size):
                row = 2 * bit + (label >> (size - 1 - bit) & 1)
                store(best, row, greater(metric, load(best, row)))

        highest = greater(load(best, 0), load(best, 1))
        mean_real = mean_imag = energy = splat(0.0)
        for label in range(len(points)):
            weight = exp(load(metrics, label) - highest)
            mean_real += weight * points[label, 0]
            mean_imag += weight * points[label, 1]
            energy += weight * points[label, 2]
            store(metrics, label, weight)
            for bit in range(size):
                row = 2 * bit + (label >> (size - 1 - bit) & 1)
                store(sums, row, load(sums, row) + weight)

        for bit in range(size):
            zero = load(sums, 2 * bit)
            one = load(sums, 2 * bit + 1)
            is_resolved = (zero > _NEGLIGIBLE) & (one > _NEGLIGIBLE)
            store(llr, (bit, start), where(is_resolved, log(zero / one), load(best, 2 * bit) - load(best, 2 * bit + 1)))
        scale = 1.0 / (load(sums, 0) + load(sums, 1))
        real, imag = mean_real * scale, mean_imag * scale
        store(moments, (0, start), real)
        store(moments, (1, start), imag)
        variance = greater(energy * scale - real * real - imag * imag, splat(0.0))
        if bits(precision > _SHARP):
            scatter = splat(0.0)
            for label in range(len(points)):
                x, y = real - points[label, 0], imag - points[label, 1]
                scatter += load(metrics, label) * (x * x + y * y)
            variance = where(precision > _SHARP, scatter * scale, variance)
        store(moments, (2, start), variance)
