"""Pictures of error patterns and their ranks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from vocdm._checks import Array
from vocdm.analysis.diversity.error_matrices import error_matrix, error_rank
from vocdm.analysis.error_rates.pairwise import PairwiseError
from vocdm.model.bem import BEMChannel
from vocdm.model.waveforms import Waveform
from vocdm.presentation.style import BLUE, GREY, VERMILION, Plot, canvas, label, legend_below
from vocdm.presentation.text import percent


def error_matrices(waveform: Waveform, channel: BEMChannel, errors: dict[str, Array]) -> Plot:
    figure, axes = canvas(3.5, 1, len(errors), sharey=True)
    rows = []
    for ax, (name, e) in zip(axes, errors.items(), strict=True):
        C = error_matrix(waveform, channel, e)
        phases = np.ma.masked_where(np.abs(C) < 1e-9, np.angle(C * np.exp(-1e-6j), deg=True))
        image = ax.imshow(phases, "twilight", vmin=-180, vmax=180, aspect="auto", interpolation="nearest")
        ax.set(title=f"{name}\nrank {error_rank(waveform, channel, e)}", xlabel="coefficient l,q", xticks=[], yticks=[])
        ax.vlines(np.arange(1, channel.rho) - 0.5, -0.5, len(C) - 0.5, color="white", linewidth=12 / channel.rho)
        if channel.rho <= 6:
            ax.set_xticks(range(channel.rho), [f"{l},{q}".replace("-", "−") for l, q in channel.paths], size=9)
        ax.spines[:].set(visible=True, color="#999999")
        rows += [
            {"error": name, "row": r, "column": c, "real": z.real, "imag": z.imag} for (r, c), z in np.ndenumerate(C)
        ]
    axes[0].set_ylabel("received symbol")
    figure.colorbar(image, ax=axes, label="phase (degrees)", ticks=[-180, -90, 0, 90, 180])
    return Plot(figure, rows, "The matrix C of each error, with one column for each channel coefficient, and its rank.")


def pairwise_errors(snr_db: Array, by_error: dict[str, PairwiseError]) -> Plot:
    figure, (ax,) = canvas(4.0)
    dashes: dict[str, Any] = {"exact": "-", "Chernoff bound": "--", "high-SNR bound": ":"}
    handles = []
    rows = []
    for (name, curves), colour, marker in zip(by_error.items(), (BLUE, VERMILION), "os", strict=True):
        handles += ax.semilogy(snr_db, curves.exact, color=colour, marker=marker, markevery=5, label=name)
        for bound, dash in zip(curves[1:], list(dashes.values())[1:], strict=True):
            ax.semilogy(snr_db, bound, dash, color=colour)
        rows += [
            {"error": name, "snr_db": snr, **dict(zip(curves._fields, values, strict=True))}
            for snr, *values in zip(snr_db, *curves, strict=True)
        ]
    ax.set(xlabel="SNR (dB)", ylabel="pairwise error probability", ylim=(None, 1))
    ax.grid()
    legend_below(figure, handles + [Line2D([], [], color=GREY, linestyle=d, label=name) for name, d in dashes.items()])
    return Plot(
        figure, rows, "The exact pairwise error probability of two errors against SNR, each under its two bounds."
    )


def data_diversity(shares: dict[Waveform, dict[int, int]], bounds: Sequence[int]) -> Plot:
    """One row for each waveform's ``data_counts``, with its bound framed."""
    figure, (ax,) = canvas(0.48 * len(shares) + 0.75)
    lowest = min(min(counts) for counts in shares.values())
    rows = []
    for line, ((waveform, counts), bound) in enumerate(zip(shares.items(), bounds, strict=True)):
        for order, count in counts.items():
            share = count / sum(counts.values())
            ax.add_patch(Rectangle((order - 0.5, line - 0.5), 1, 1, color=BLUE, alpha=0.1 + 0.9 * share, linewidth=0))
            size = min(10, 56 / (max(bounds) - lowest + 1))
            ax.text(
                order,
                line,
                percent(share),
                ha="center",
                va="center",
                size=size,
                color="white" if share > 0.6 else "black",
            )
            rows.append({"waveform": waveform, "bound": bound, "diversity": order, "data_vectors": count})
        ax.add_patch(Rectangle((bound - 0.47, line - 0.44), 0.94, 0.88, fill=False, edgecolor="black", linewidth=2))
    ax.set_yticks(range(len(shares)), [label(waveform) for waveform in shares])
    ax.set(
        xticks=range(lowest, max(bounds) + 1),
        xlim=(lowest - 0.55, max(bounds) + 0.55),
        ylim=(len(shares) - 0.45, -0.55),
    )
    ax.set_xlabel("diversity order $G_d(s)$")
    frame: Any = Patch(fill=False, edgecolor="black", linewidth=2, label="diversity bound")
    legend_below(figure, [Patch(color=BLUE, label="share of data vectors"), frame])
    return Plot(
        figure, rows, "For each shape, the share of data vectors with each diversity order, beside the paper's bound."
    )
