"""Whole figures of error rates, which the notebooks of release 1.0 call."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vocdm._checks import Array
from vocdm.analysis.error_rates.ber_curve import BerCurve
from vocdm.analysis.error_rates.ranking import RankedShape
from vocdm.model.waveforms import Waveform
from vocdm.presentation import captions
from vocdm.presentation.plots import ber
from vocdm.presentation.rate_figures import ber_curves, slopes
from vocdm.presentation.style import Plot, canvas, gather_legends, look
from vocdm.presentation.text import decibels, listing

__all__ = ["ber_by_detector", "ber_curves", "curve_rows", "deep_ber", "slopes", "trade_off"]


def curve_rows(curve: BerCurve, **leading: Any) -> list[dict[str, Any]]:
    return [{"waveform": curve.waveform, **leading, **row} for row in captions.points([curve])]


def _finished(figure: Figure, rows: list[dict[str, Any]], curves: Sequence[BerCurve]) -> Plot:
    gather_legends(figure)
    return Plot(figure, rows, f"The bit error rates of {listing(dict.fromkeys(str(c.waveform) for c in curves))}.")


def ber_by_detector(ml: Sequence[BerCurve], lmmse: Sequence[BerCurve]) -> Plot:
    figure, axes = canvas(4.2, 1, 2, sharex=True, sharey=True)
    rows = []
    for ax, curves, name in zip(axes, (ml, lmmse), ("ML", "LMMSE"), strict=True):
        ber(curves, ax=ax).set_title(name)
        ax.label_outer()
        rows += [row for curve in curves for row in curve_rows(curve, detector=name)]
    return _finished(figure, rows, ml)


def deep_ber(
    simulated: Sequence[BerCurve],
    weighted: Sequence[BerCurve],
    snr_db: Array,
    lower_bounds: dict[Waveform, Array],
    asymptotes: dict[Waveform, Array],
) -> Plot:
    """Simulation, importance sampling and the analytic curves, which are given at ``snr_db``."""
    figure, (ax,) = canvas(5.6)
    ber([*simulated, *weighted], ax=ax)
    ax.set_ylim(*ax.get_ylim())
    rows = [row for curve in [*simulated, *weighted] for row in curve_rows(curve, method=curve.method)]
    for values in lower_bounds.values():
        ax.plot(snr_db, values, color="#bbbbbb", linewidth=3.5, zorder=1, label="single-error bound")
    high = snr_db >= np.median(snr_db)
    for waveform, values in asymptotes.items():
        ax.plot(snr_db[high], values[high], ":", color=look(waveform)["color"], linewidth=1.1, label="asymptote")
    for method, analytic in {"lower_bound": lower_bounds, "asymptote": asymptotes}.items():
        for waveform, values in analytic.items():
            points = zip(snr_db, values, strict=True)
            rows += [{"waveform": waveform, "method": method, "snr_db": snr, "ber": rate} for snr, rate in points]
    return _finished(figure, rows, simulated)


def trade_off(ranking: Sequence[RankedShape], rival: BerCurve, rival_papr: float) -> Plot:
    figure, (ax,) = canvas(3.9)
    points = [*((row.curve, decibels(row.papr)) for row in ranking), (rival, decibels(rival_papr))]
    curves = [replace(curve, snr_db=np.array([papr])) for curve, papr in points]  # PAPR takes the place of SNR
    ber(curves, ax=ax).set_xlabel("overall PAPR (dB)")
    return _finished(figure, [curve_rows(curve, papr_db=papr)[0] for curve, papr in points], curves)
