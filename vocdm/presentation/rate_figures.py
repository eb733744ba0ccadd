"""Whole figures of error rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vocdm import _releases
from vocdm._checks import Array
from vocdm.analysis.error_rates.ber_curve import BerCurve
from vocdm.model.waveforms import Waveform
from vocdm.presentation import captions
from vocdm.presentation.names import subject_of
from vocdm.presentation.plots import ber, looks
from vocdm.presentation.style import GREY, Plot, canvas, gather_legends, legend_below
from vocdm.presentation.text import listing

__getattr__ = _releases.moved


_LIMIT: dict[str, Any] = {"color": "#bbbbbb", "linewidth": 4, "zorder": 1}


def _finished(figure: Figure, rows: list[dict[str, Any]], curves: Sequence[Any]) -> Plot:
    gather_legends(figure)
    subjects = dict.fromkeys(str(subject_of(curve)) for curve in curves)
    return Plot(figure, rows, f"Error rates of {listing(subjects)}.")


def ber_curves(curves: Sequence[BerCurve], slopes: Sequence[int] = ()) -> Plot:
    """``slopes`` holds, for each curve, the diversity order of its guide."""
    figure, (ax,) = canvas(4.6)
    ber(curves, ax=ax)
    for order in sorted(set(slopes)):
        # The guide runs under the last stretch of the lowest curve that has this order.
        alike = [curve for curve, slope in zip(curves, slopes, strict=True) if slope == order and len(curve.ber) > 1]
        if points := [point for c in alike for point in zip(c.ber, c.snr_db, strict=True) if point[0] > 0]:
            level, snr = min(points)
            guide = np.array([-3.0, 0.0])
            ax.plot(snr + guide, level / 3 * 10 ** (-order * guide / 10), "k:", label="slope of the diversity bound")
            ax.annotate(f" {order}", (snr, level / 3), va="center")
    return _finished(figure, captions.points(curves), curves)


def slopes(by_waveform: dict[Waveform, Array], ceiling: int) -> Plot:
    """Each array has a row of SNR, slope and standard error for each stretch of a curve."""
    figure, (ax,) = canvas(3.8)
    styles = dict(zip(by_waveform, looks(list(by_waveform)), strict=True))
    handles = []
    rows = []
    for waveform, stretches in by_waveform.items():
        snr, slope, error = stretches.T
        ax.vlines(snr, slope - 1.96 * error, slope + 1.96 * error, color=styles[waveform]["color"], linewidth=1)
        handles += ax.plot(snr, slope, **styles[waveform])
        rows += [{"waveform": waveform, "snr_db": a, "slope": b, "standard_error": c} for a, b, c in stretches]
    handles.append(ax.axhline(ceiling, color=GREY, linestyle=":", label="full diversity"))
    ax.set(xlabel="SNR (dB)", ylabel="decades of BER per 10 dB", ylim=(0, 1.15 * ceiling))
    ax.grid()
    legend_below(figure, handles)
    return Plot(figure, rows, f"The local slope of the error rate against SNR for {listing(by_waveform)}.")


def deep(curves: Sequence[BerCurve], snr_db: Array, analytic: dict[tuple[Waveform, str], Array]) -> Plot:
    """Curves above the lowest of their matched-filter bounds. Each waveform's ``analytic`` curves go to the data."""
    figure, (ax,) = canvas(5.2)
    ber(curves, ax=ax)
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    lowest = np.min([line for (_, method), line in analytic.items() if method == "lower_bound"], axis=0)
    ax.plot(snr_db, lowest, label="matched-filter bound", **_LIMIT)
    rows = [
        {"waveform": waveform, "snr_db": snr, "ber": rate, "method": method}
        for (waveform, method), line in analytic.items()
        for snr, rate in zip(snr_db, line, strict=True)
    ]
    return _finished(figure, captions.points(curves) + rows, curves)
