"""Error rates against SNR and against PAPR."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from vocdm._checks import Array
from vocdm.analysis.error_rates.curve import BerCurve
from vocdm.analysis.error_rates.ranking import RankedShape
from vocdm.model.waveforms import Waveform
from vocdm.presentation.style import GREY, Plot, canvas, legend_below, look
from vocdm.presentation.text import decibels, listing

_COLUMNS = ("snr_db", "ber", "ber_low", "ber_high", "blocks", "bit_errors", "block_errors")
_UPPER_BOUND: dict[str, Any] = {"marker": r"$\downarrow$", "markersize": 11, "linestyle": ""}


def curve_rows(curve: BerCurve, **leading: Any) -> list[dict[str, Any]]:
    points = zip(*(getattr(curve, name).tolist() for name in _COLUMNS), strict=True)
    return [{"waveform": curve.waveform, **leading, **dict(zip(_COLUMNS, point, strict=True))} for point in points]


def _draw(ax: Any, x: Array, curve: BerCurve, **changes: Any) -> Line2D:
    """Draw the points with their intervals, and those with no errors as arrows at their upper limits."""
    style, order, seen = look(curve.waveform) | changes, np.argsort(x), ~curve.is_upper_bound
    ax.vlines(x[seen], curve.ber_low[seen], curve.ber_high[seen], color=style["color"], linewidth=1)
    ax.plot(x[~seen], curve.ber_high[~seen], color=style["color"], **_UPPER_BOUND)
    return ax.plot(x[order], np.where(seen, curve.ber, np.nan)[order], **style)[0]


def _key(label: str, **style: Any) -> Line2D:
    return Line2D([], [], color=style.pop("color", GREY), label=label, **style)


def _bound_key(curves: Sequence[BerCurve]) -> list[Line2D]:
    return [_key("no errors: upper bound", **_UPPER_BOUND)] * any(c.is_upper_bound.any() for c in curves)


def _prepare(ax: Any) -> None:
    ax.set(xlabel="SNR (dB)", ylabel="bit error rate", yscale="log")
    ax.locator_params("x", steps=[1, 2, 5, 10])
    ax.grid()


def _describe(curves: Sequence[BerCurve]) -> str:
    return f"Bit error rate against SNR for {listing(curve.waveform for curve in curves)}."


def ber_curves(curves: Sequence[BerCurve], slopes: Sequence[int] = ()) -> Plot:
    """``slopes`` holds, for each curve, the diversity order of its guide."""
    figure, (ax,) = canvas(4.6)
    _prepare(ax)
    handles = [_draw(ax, curve.snr_db, curve) for curve in curves]
    guides = 0
    for order in sorted(set(slopes)):
        # The guide runs under the last stretch of the lowest curve that has this order.
        seen = [
            (ber, snr)
            for curve, slope in zip(curves, slopes, strict=True)
            for ber, snr in zip(curve.ber, curve.snr_db, strict=True)
            if slope == order and ber > 0 and len(curve.snr_db) > 1
        ]
        if seen:
            ber, snr = min(seen)
            guide = np.array([-3.0, 0.0])
            ax.plot(snr + guide, ber / 3 * 10 ** (-order * guide / 10), ":", color="black")
            ax.annotate(f" {order}", (snr, ber / 3), va="center")
            guides += 1
    legend_below(
        figure, handles + [_key("slope |O|", color="black", linestyle=":")] * bool(guides) + _bound_key(curves)
    )
    return Plot(figure, [row for curve in curves for row in curve_rows(curve)], _describe(curves))


def ber_by_detector(ml: Sequence[BerCurve], lmmse: Sequence[BerCurve]) -> Plot:
    figure, axes = canvas(4.2, 1, 2, sharex=True, sharey=True)
    rows = []
    for ax, curves, name in zip(axes, (ml, lmmse), ("ML", "LMMSE"), strict=True):
        _prepare(ax)
        ax.set_title(name)
        ax.label_outer()
        handles = [_draw(ax, curve.snr_db, curve) for curve in curves]
        rows += [row for curve in curves for row in curve_rows(curve, detector=name)]
    legend_below(figure, handles + _bound_key([*ml, *lmmse]))
    return Plot(figure, rows, f"{_describe(ml)} ML is on the left and LMMSE on the right.")


def deep_ber(
    plain: Sequence[BerCurve],
    weighted: Sequence[BerCurve],
    snr_db: Array,
    lower_bounds: dict[Waveform, Array],
    asymptotes: dict[Waveform, Array],
) -> Plot:
    """Simulation, importance sampling and the analytic curves, which are given at ``snr_db``."""
    figure, (ax,) = canvas(5.6)
    _prepare(ax)
    handles = [_draw(ax, curve.snr_db, curve, markersize=3) for curve in plain]
    for curve in weighted:
        handles = [
            _draw(ax, curve.snr_db, curve) if h.get_label() == look(curve.waveform)["label"] else h for h in handles
        ]
    ax.set_ylim(*ax.get_ylim())
    rows = [row for curve in [*plain, *weighted] for row in curve_rows(curve, method=curve.method)]
    bound: dict[str, Any] = {"color": "#bbbbbb", "linewidth": 3.5, "zorder": 1}
    for values in lower_bounds.values():
        ax.plot(snr_db, values, **bound)
    for waveform, values in asymptotes.items():
        high = snr_db >= np.median(snr_db)
        ax.plot(snr_db[high], values[high], ":", color=look(waveform)["color"], linewidth=1.1)
    for method, analytic in {"lower_bound": lower_bounds, "asymptote": asymptotes}.items():
        for waveform, values in analytic.items():
            points = zip(snr_db, values, strict=True)
            rows += [{"waveform": waveform, "method": method, "snr_db": snr, "ber": ber} for snr, ber in points]
    handles += [_key("single-error bound", **bound), *[_key("asymptote", linestyle=":")] * bool(asymptotes)]
    legend_below(figure, handles + _bound_key([*plain, *weighted]))
    return Plot(figure, rows, f"{_describe(plain)} Importance sampling and analytic curves extend the simulation.")


def slopes(by_waveform: dict[Waveform, Array], ceiling: int) -> Plot:
    """Each array has a row of SNR, slope and standard error for each stretch of a curve."""
    figure, (ax,) = canvas(3.8)
    handles, rows = [], []
    for waveform, stretches in by_waveform.items():
        snr, slope, error = stretches.T
        ax.vlines(snr, slope - 1.96 * error, slope + 1.96 * error, color=look(waveform)["color"], linewidth=1)
        handles += ax.plot(snr, slope, **look(waveform))
        rows += [{"waveform": waveform, "snr_db": a, "slope": b, "standard_error": c} for a, b, c in stretches]
    handles.append(ax.axhline(ceiling, color=GREY, linestyle=":", label="full diversity"))
    ax.set(xlabel="SNR (dB)", ylabel="decades of BER per 10 dB", ylim=(0, 1.15 * ceiling))
    ax.grid()
    legend_below(figure, handles)
    return Plot(figure, rows, f"The local slope of the error rate against SNR for {listing(by_waveform)}.")


def trade_off(ranking: Sequence[RankedShape], rival: BerCurve, rival_papr: float) -> Plot:
    figure, (ax,) = canvas(3.9)
    _prepare(ax)
    ax.set_xlabel("overall PAPR (dB)")
    points = [(row.curve, decibels(row.papr)) for row in sorted(ranking, key=lambda row: row.N)]
    points.append((rival, decibels(rival_papr)))
    handles = [_draw(ax, np.array([papr]), curve, linestyle="", markersize=8) for curve, papr in points]
    legend_below(figure, handles + _bound_key([curve for curve, _ in points]))
    rows = [curve_rows(curve, papr_db=papr)[0] for curve, papr in points]
    return Plot(figure, rows, "Bit error rate against overall PAPR, one point for each waveform. Lower left is best.")
