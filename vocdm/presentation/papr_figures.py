"""Pictures of peak power."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from vocdm._checks import Array
from vocdm.analysis.diversity.error_patterns import all_digits
from vocdm.analysis.papr import PaprCcdf, papr_bound, theoretical_ccdf
from vocdm.model.constellations import Constellation
from vocdm.model.pulse import pulse_shape
from vocdm.model.waveforms import AFDM, OTFS, VOCDM, Waveform
from vocdm.presentation import captions
from vocdm.presentation.plots import ccdf
from vocdm.presentation.style import BLUE, GREY, VERMILION, Plot, canvas, gather_legends, label, legend_below, look
from vocdm.presentation.text import listing


def envelopes(waveforms: Sequence[Waveform], s: Array, oversampling: int, roll_off: float = 0) -> Plot:
    """The power of the samples around each block's highest interpolated peak."""
    figure, axes = canvas(1.55 * len(waveforms) + 0.5, len(waveforms), sharey=True)
    rows = []
    for ax, waveform in zip(axes, waveforms, strict=True):
        u = waveform.modulate(s)
        power = np.abs(pulse_shape(u, oversampling, roll_off)) ** 2
        span = min(waveform.K, 60)
        first = int(np.clip(power.argmax() // oversampling - span // 2, 0, waveform.K - span))
        shown = np.arange(first * oversampling, (first + span) * oversampling)
        time = shown / oversampling
        power = power[shown]
        (between,) = ax.plot(time, power, color="#aaaaaa", linewidth=1, label="after the filter")
        ax.plot(time[::oversampling], np.abs(u[first : first + span]) ** 2, "ko", markersize=4)
        ax.set(title=label(waveform), ylabel="power")
        rows += [{"waveform": waveform, "time": t, "power": p} for t, p in zip(time, power, strict=True)]
    axes[-1].set_xlabel("sample k")
    legend_below(
        figure, [Line2D([], [], color="black", marker="o", linestyle="", markersize=4, label="samples"), between]
    )
    return Plot(figure, rows, f"Power against time for a stretch of one block of {listing(waveforms)}.")


def reachable_samples(waveforms: Sequence[Waveform], alphabet: Constellation) -> Plot:
    """Every value that the first sample can take, within the circle of the bound."""
    figure, axes = canvas(3.3, 1, len(waveforms), sharex=True, sharey=True)
    rows = []
    for ax, waveform in zip(axes, waveforms, strict=True):
        weights = waveform.matrix()[0]
        weights = weights[weights != 0]
        values = np.unique((alphabet.points[all_digits(len(weights), len(alphabet.points))] @ weights).round(9))
        radius = np.sqrt(papr_bound(waveform, alphabet))
        peak = values[np.abs(values).argmax()]
        ax.add_patch(bound := Circle((0, 0), radius, fill=False, color=GREY, linestyle=":", label="power aN"))
        ax.plot(
            values.real, values.imag, **look(waveform) | {"linestyle": "", "markersize": 5 if len(values) < 99 else 2}
        )
        (reach,) = ax.plot([0, peak.real], [0, peak.imag], color="black", label="the farthest value")
        ax.set(aspect="equal", title=f"{label(waveform)}: peak power {abs(peak) ** 2:.2f}", xlabel="real part")
        rows += [{"waveform": waveform, "real": z.real, "imag": z.imag} for z in values]
    axes[0].set_ylabel("imaginary part")
    legend_below(figure, [bound, reach])
    return Plot(figure, rows, "All values of one sample in the complex plane, inside a circle that marks the bound.")


def overall_against_n(sizes: Array, vocdm: Array, otfs: Array) -> Plot:
    figure, (ax,) = canvas(3.5)
    handles = ax.plot(sizes, otfs, "--", color=GREY, label="OTFS: the bound aN")
    handles += ax.plot(sizes, vocdm, "o-", color=BLUE, markersize=4, label="VOCDM")
    if len(dips := np.flatnonzero(np.diff(vocdm) < -1e-9) + 1):
        ring = {"markersize": 11, "markerfacecolor": "none", "color": VERMILION}
        handles += ax.plot(sizes[dips], vocdm[dips], "o", **ring, label="lower than at N − 1")
    ax.set(xlabel="N", ylabel="overall PAPR (linear)", ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid()
    legend_below(figure, handles)
    rows = [{"N": N, "vocdm": a, "otfs": b} for N, a, b in zip(sizes, vocdm, otfs, strict=True)]
    return Plot(figure, rows, "The overall PAPR of VOCDM against N, on or under the straight line of OTFS.")


def ccdfs(results: Sequence[PaprCcdf], floor: float, data: Sequence[PaprCcdf] = ()) -> Plot:
    """One panel for each constellation. The CSV holds the ``data``, if that is more than what is drawn."""
    panels = list(dict.fromkeys(str(result.constellation) for result in results))
    figure, axes = canvas(4.3 if len(panels) == 1 else 3.6, 1, len(panels), sharey=True)
    levels = np.arange(-300, 2000, 5) / 100
    theory = theoretical_ccdf(10 ** (levels / 10), results[0].waveform.K)
    left = min(result.level_db(0.99) for result in results) - 1
    right = max(levels[theory > floor].max(), *(result.level_db(floor) for result in results)) + 0.5
    for ax, panel in zip(axes, panels, strict=True):
        ccdf([result for result in results if str(result.constellation) == panel], ax=ax)
        ax.semilogy(levels, theory, color="#c4c4c4", linewidth=5, zorder=1, label="theory, at the samples")
        ax.set(xlim=(left, right), ylim=(floor, 1.3), title=panel * (len(panels) > 1))
        ax.label_outer()
    gather_legends(figure)
    rows = captions.points(data or results) + [
        {"waveform": "theory", "papr_db": a, "ccdf": b} for a, b in zip(levels, theory, strict=True) if b > floor / 10
    ]
    names = listing(dict.fromkeys(str(result.waveform) for result in results))
    return Plot(figure, rows, f"The share of blocks whose PAPR exceeds each level, for {names} and in theory.")


def one_of_each_n(results: Sequence[PaprCcdf]) -> list[PaprCcdf]:
    """Of the plain built-in waveforms with one N, keep the first. Those with an N over 8 all look alike."""
    kept: dict[Any, PaprCcdf] = {}
    for index, result in enumerate(results):
        is_plain = isinstance(result.waveform, VOCDM | OTFS | AFDM)
        N = getattr(result.waveform, "N", result.waveform.K)
        kept.setdefault((result.constellation, min(N, 9)) if is_plain else index, result)
    return list(kept.values())


def backoff_against_n(rows: Sequence[dict[str, Any]]) -> Plot:
    """Each row has the ``symbols``, ``N``, and the back-off in dB of VOCDM and of OTFS."""
    panels = list(dict.fromkeys(str(row["symbols"]) for row in rows))
    figure, axes = canvas(3.3, 1, len(panels), sharey=True)
    for ax, panel in zip(axes, panels, strict=True):
        own = [row for row in rows if str(row["symbols"]) == panel]
        for name, style in (("VOCDM", "o-"), ("OTFS", "s--")):
            levels = [row[name] for row in own]
            ax.plot(
                [row["N"] for row in own],
                levels,
                style,
                markersize=4,
                label=name,
                color=BLUE if "V" in name else VERMILION,
            )
        ax.set(title=panel, xlabel="N", xscale="log", ylabel="back-off (dB)")
        ax.label_outer()
        ax.grid()
    ax.legend()
    gather_legends(figure)
    return Plot(figure, captions.drawn(figure), "The back-off that VOCDM and OTFS need, against N.")
