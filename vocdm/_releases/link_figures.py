"""Pictures of frames, of pilots, and of the SNR that each contestant needs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from vocdm._checks import Array
from vocdm._releases import races
from vocdm.analysis.error_rates.curve import RequiredSnr
from vocdm.model.constellations import constellation
from vocdm.model.frame import Frame
from vocdm.model.waveforms import OFDM
from vocdm.presentation import captions
from vocdm.presentation.names import names
from vocdm.presentation.style import BLUE, GREY, ORANGE, SKY, VERMILION, Plot, canvas, family_look, label, legend_below

Row = dict[str, Any]


def _stored(rows: Sequence[Row]) -> list[Row]:
    return [
        {key: value for heading, cell in row.items() for key, value in captions.stored(heading, cell).items()}
        for row in captions.told_apart(list(rows))
    ]


def frame_layouts(frames: Sequence[Frame]) -> Plot:
    figure, (ax,) = canvas(0.7 + 0.5 * len(frames))
    for line, frame in enumerate(frames):
        starts = np.arange(frame.blocks) * (frame.waveform.K + frame.prefix)
        ax.broken_barh([(start + frame.prefix, frame.waveform.K) for start in starts], (line - 0.3, 0.6), color=SKY)
        ax.broken_barh([(start, frame.prefix) for start in starts], (line - 0.3, 0.6), color="black", linewidth=0)
    ax.set_yticks(range(len(frames)), [label(name) for name in names(frames, with_settings=False)])
    ax.set(xlabel="sample", ylim=(len(frames) - 0.5, -0.5))
    legend_below(figure, [Patch(color="black", label="prefix"), Patch(color=SKY, label="block")])
    rows = [{"frame": f, "blocks": f.blocks, "prefix": f.prefix, "samples": f.samples} for f in frames]
    return Plot(figure, rows, "Frames along the time axis: one long block, or many short ones, each behind a prefix.")


def pilot_echoes(frames: Sequence[Frame], echoes: Sequence[Array]) -> Plot:
    """For each frame with an embedded pilot, the number of paths that bring that pilot to each symbol."""
    figure, axes = canvas(0.7 + 1.15 * len(frames), len(frames), sharex=True, sharey=True)
    rows = []
    for ax, frame, paths in zip(axes, frames, echoes, strict=True):
        is_empty = frame.amplitudes[0] == 0
        ax.bar(np.flatnonzero(is_empty), max(map(max, echoes)) + 0.3, 1, color="#e0e0e0")
        for is_chosen, colour in ((paths == 1, BLUE), (paths > 1, VERMILION)):
            ax.bar(np.flatnonzero(is_chosen), paths[is_chosen], 0.7, color=colour)
        ax.plot(np.flatnonzero(frame.pilots[0]), 0, "k^", markersize=8, clip_on=False, zorder=3)
        ax.set(title=label(frame.waveform), ylabel="paths", ylim=(0, None))
        ax.locator_params("y", integer=True)
        rows += [
            {"waveform": frame.waveform, "symbol": k, "paths": count, "is_pilot_or_guard": is_empty[k]}
            for k, count in enumerate(paths)
        ]
    axes[-1].set_xlabel("symbol k")
    handles = [
        Line2D([], [], color="black", marker="^", linestyle="", label="pilot"),
        Patch(color=BLUE, label="echo of one path"),
        Patch(color=VERMILION, label="collision"),
        Patch(color="#e0e0e0", label="no data"),
    ]
    legend_below(figure, handles, 4)
    return Plot(figure, rows, "The symbols that one pilot's echoes reach, and the guards around them, for some shapes.")


def against_efficiency(series: Sequence[tuple[Frame, Any, dict[float, RequiredSnr]]], target: float) -> Plot:
    """For each frame and constellation, a line of the SNR needed against bits a sample."""
    figure, (ax,) = canvas(3.9)
    handles = []
    rows = []
    for frame, symbols, points in series:
        name = f"{frame}, {constellation(symbols)}"
        rows += [{"contestant": name, "bits a sample": bits, "SNR needed (dB)": snr} for bits, snr in points.items()]
        style = family_look(frame) | {"label": label(name)}
        if symbols != series[0][1]:
            style |= {"color": VERMILION, "marker": "^", "linestyle": ":"}
        elif frame.blocks == 1 and frame.waveform == OFDM(frame.waveform.K):
            style |= {"color": "black", "marker": "x", "linestyle": "-."}
        reached = {bits: snr for bits, snr in points.items() if np.isfinite(snr.snr_db)}
        snr, low, high = np.reshape(list(reached.values()), (-1, 3)).T
        handles += ax.plot(list(reached), snr, **style)
        ax.vlines(list(reached), low, high, color=style["color"], linewidth=1)
    ax.set(xlabel="information bits a sample", ylabel=f"SNR for {100 * target:g} % BLER (dB)")
    ax.grid()
    legend_below(figure, handles, 2)
    return Plot(figure, _stored(rows), "The SNR that each contestant needs, as the code gets weaker.")


def coded_map(rows: Sequence[Row]) -> Plot:
    """A cell for each Doppler shift and bits a sample, which lists each contestant's two scores."""
    dopplers = sorted({row["Doppler (Hz)"] for row in rows})
    efficiencies = sorted({row["bits a sample"] for row in rows})
    lines = len({row["contestant"] for row in rows}) + 2.6
    figure, axes = canvas(0.185 * lines * len(dopplers), len(dopplers), len(efficiencies))
    figure.set_figwidth(3.2 * max(len(efficiencies), 2))
    for ax, (doppler, bits) in zip(axes, [(d, b) for d in dopplers for b in efficiencies], strict=True):
        cell = {
            row["contestant"]: row for row in rows if (row["Doppler (Hz)"], row["bits a sample"]) == (doppler, bits)
        }
        ax.set(xlim=(0, 1), ylim=(lines - 1.9, -0.7), xticks=[], yticks=[])
        title = f"Doppler {doppler:.{0 if doppler > 100 else 2}f} Hz, {bits:g} bit{'s' * (bits > 1)} a sample"
        ax.set_title(title, size=9, weight="bold", pad=3)
        ax.spines[:].set(visible=True, color="#999999")
        for line, name in enumerate(cell, 1):
            ax.text(0.02, line, label(name), size=9, va="center")
        for x, column, heading in zip((0.53, 0.82), races.SCORES, ("equal SNR", "same amplifier"), strict=True):
            ax.text(x + 0.01, 0, heading, size=8, ha="center", va="center", color=GREY)
            first = races.leaders({name: row[column] for name, row in cell.items()})
            for line, (name, row) in enumerate(cell.items(), 1):
                snr = row[column].snr_db
                ax.text(x, line, f"{snr:.1f}" if np.isfinite(snr) else "–", size=9, ha="right", va="center")
                if name in first:
                    ax.add_patch(Rectangle((x - 0.12, line - 0.47), 0.26, 0.94, color=SKY, alpha=0.4, linewidth=0))
                    ax.text(x + 0.015, line, "tie" if first[1:] else "best", size=8, weight="bold", va="center")
    alt = "A map over Doppler shift and bits a sample. Each cell lists the SNR that each contestant needs."
    return Plot(figure, _stored(rows), alt)


def ladder(rows: Sequence[Row], parts: dict[str, str], total: str, axis: str) -> Plot:
    """A bar for each row, made of its ``parts`` in dB, with the interval of their ``total`` at its end.

    The first part is the SNR at which the bar starts. ``parts`` maps each column to its name in the legend.
    """
    figure, (ax,) = canvas(0.9 + 0.3 * len(rows))
    first, *losses = parts
    fills: list[tuple[str, str]] = [(SKY, ""), (ORANGE, "//"), ("#bbbbbb", "")][-len(losses) :]
    named = captions.told_apart(list(rows))
    for line, row in enumerate(rows):
        left = row[first].snr_db
        if not np.isfinite(row[total].snr_db):
            ax.text(0.99, line, "not reached", transform=ax.get_yaxis_transform(), ha="right", va="center", size=9)
            continue
        ax.plot(left, line, "o", color="black", markerfacecolor="white", zorder=3)
        for column, (colour, hatch) in zip(losses, fills, strict=True):
            loss = row[column].snr_db if isinstance(row[column], RequiredSnr) else row[column] or 0
            ax.barh(line, loss, 0.55, left, color=colour, hatch=hatch, edgecolor="white", linewidth=0)
            left += loss
        ax.hlines(line, row[total].low, row[total].high, color="black")
        ax.plot(row[total].snr_db, line, "o", color="black")
    ax.set_yticks(range(len(rows)), [label(next(iter(row.values()))) for row in named], size=10)
    ax.use_sticky_edges = False  # else the first dot would sit on the frame
    ax.set(xlabel=axis, ylim=(len(rows) - 0.4, -0.6))
    ax.autoscale(axis="x")
    ax.grid(axis="x")
    dot: dict[str, Any] = {"color": "black", "marker": "o", "linestyle": ""}
    handles = [
        Line2D([], [], **dot, markerfacecolor="white", label=parts[first]),
        *(
            Patch(facecolor=c, hatch=h, edgecolor="white", label=parts[n])
            for n, (c, h) in zip(losses, fills, strict=True)
        ),
        Line2D([], [], **dot, label="from the same amplifier"),
    ]
    legend_below(figure, handles)
    return Plot(figure, _stored(rows), "For each contestant, the SNR that it needs and what is added to it.")
