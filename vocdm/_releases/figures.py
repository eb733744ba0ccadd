"""Figures that the notebooks of release 1.2 take from `rate_figures` and `model_figures`."""

from collections.abc import Sequence

import numpy as np

from vocdm._checks import Array
from vocdm.analysis.error_rates.ber_curve import BerCurve
from vocdm.analysis.error_rates.bler_curve import BlerCurve
from vocdm.presentation import captions
from vocdm.presentation.captions import drawn
from vocdm.presentation.names import names
from vocdm.presentation.plots import ber, bler, looks
from vocdm.presentation.rate_figures import _LIMIT, _finished
from vocdm.presentation.style import GREY, Plot, canvas, label


def by_receiver(panels: Sequence[Sequence[BerCurve]]) -> Plot:
    """One panel for each receiver's curves."""
    figure, axes = canvas(4.2, 1, len(panels), sharex=True, sharey=True)
    for ax, curves in zip(axes, panels, strict=True):
        ber(curves, ax=ax).set_title(label(curves[0].receiver))
        ax.label_outer()
    curves = [curve for panel in panels for curve in panel]
    return _finished(figure, captions.points(curves, always=["receiver"]), curves)


def against_doppler(sweeps: Sequence[Sequence[BerCurve]], promise: BerCurve) -> Plot:
    """Each sweep has one point for each channel. The ``promise`` is a point on the paper's channel."""
    figure, (ax,) = canvas(4.0)
    for sweep, style in zip(sweeps, looks([sweep[0].waveform for sweep in sweeps]), strict=True):
        cycles = [curve.channel.cycles for curve in sweep]
        rate, low, high = np.hstack([curve._rates() for curve in sweep])
        ax.semilogy(cycles, np.where(rate > 0, rate, np.nan), **style)
        ax.vlines(cycles, low, high, color=style["color"], linewidth=1)
    Q = promise.channel.cycles
    level = promise.ber[0] or np.nan
    ax.plot([max(Q - 1, 0), Q], [level, level], label=label(f"{promise.waveform} on the paper's channel"), **_LIMIT)
    ax.set(xlabel="largest Doppler shift ν (cycles a block)", ylabel=f"bit error rate at {promise.snr_db[0]:g} dB")
    ax.grid()
    ax.legend()
    curves = [curve for sweep in sweeps for curve in sweep]
    points = zip(curves, captions.points(curves), strict=True)
    rows = [
        {"cycles": curve.channel.cycles} | {k: v for k, v in row.items() if k != "channel"} for curve, row in points
    ]
    return _finished(figure, rows, curves)


def coded_race(curves: Sequence[BlerCurve], outage: Array, target: float) -> Plot:
    """Block error rates above the outage probability, which is given at the first curve's SNRs."""
    figure, (ax,) = canvas(4.6)
    labels = [label(name.replace(", turbo", "")) for name in names(curves)]
    bler(curves, ax=ax, labels=labels)
    ax.plot(curves[0].snr_db, np.where(outage > 0, outage, np.nan), label="outage limit", **_LIMIT)
    ax.axhline(target, color=GREY, linewidth=0.8)
    rows = [{"frame": "outage limit", "snr_db": x, "bler": y} for x, y in zip(curves[0].snr_db, outage, strict=True)]
    return _finished(figure, captions.points(curves, always=["receiver"]) + rows, curves)


def smearing(powers: dict[str, Array]) -> Plot:
    """The mean power of each entry of some effective channels."""
    figure, axes = canvas(3.2, 1, len(powers), sharey=True)
    for ax, (title, power) in zip(axes, powers.items(), strict=True):
        image = ax.imshow(10 * np.log10(power + 1e-12), "Blues", vmin=-35, vmax=0, aspect="auto")
        ax.set(title=title, xlabel="sent symbol", ylabel="received symbol")
        ax.label_outer()
    rows = drawn(figure)
    figure.colorbar(image, ax=axes, label="mean power (dB)", shrink=0.8)
    return Plot(figure, rows, "Effective channels: sharp diagonals on the paper's channel, smeared ones off its grid.")
