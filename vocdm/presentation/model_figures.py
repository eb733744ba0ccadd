"""Pictures of the waveform and the channel."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from vocdm import _releases
from vocdm._checks import Array
from vocdm.model.bem import BEMChannel
from vocdm.model.effective import diversity_bound, occupied_diagonals
from vocdm.model.waveforms import VOCDM
from vocdm.presentation.style import BLUE, GREY, SKY, WIDTH, Plot, canvas, label, legend_below, look

__getattr__ = _releases.moved


def chirps(waveforms: Sequence[VOCDM]) -> Plot:
    figure, axes = canvas(0.85 * len(waveforms) + 0.6, len(waveforms), sharex=True, sharey=True)
    rows = []
    for ax, waveform in zip(axes, waveforms, strict=True):
        K, M, N = waveform.K, waveform.M, waveform.N
        samples = waveform.matrix()[:, K // 2] * np.sqrt(N)
        style = look(waveform)
        used = np.flatnonzero(np.abs(samples) > 1e-9)
        if N > 1:
            time = np.linspace(0, K - 1, 2000)
            chirp = np.cos(np.pi / 4 - np.pi / N * ((K // 2 - time) / M + N % 2 / 2) ** 2)
            ax.plot(time, chirp, color=style["color"], linewidth=0.9, alpha=0.55)
        ax.axhline(0, color="#cccccc", linewidth=0.8)
        ax.plot(np.delete(np.arange(K), used), np.zeros(K - N), ".", color="#999999", markersize=4)
        ax.vlines(used, 0, samples[used].real, color=style["color"])
        ax.plot(used, samples[used].real, **style | {"linestyle": ""})
        ax.set_ylabel(f"{label(waveform)}\nN = {N}", rotation=0, ha="right", va="center")
        ax.set(ylim=(-1.3, 1.3), yticks=[])
        ax.spines["left"].set_visible(False)
        rows += [{"waveform": waveform, "sample": k, "real": u.real, "imag": u.imag} for k, u in enumerate(samples)]
    axes[-1].set_xlabel("sample k")
    axes[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    alt = "The samples that one symbol sends: a single pulse for SC, a sparse chirp for VOCDM, a full chirp for OCDM."
    return Plot(figure, rows, alt)


def channel_draw(channel: BEMChannel, h: Array, K: int) -> Plot:
    figure, (grid, course) = canvas(2.9, 1, 2, width_ratios=[1, 1.3])
    L = channel.L
    Q = channel.Q
    gains = np.abs(channel.taps(h, K))
    image = grid.imshow(
        np.abs(h).reshape(-1, L + 1),
        "Blues",
        vmin=0,
        origin="lower",
        aspect="auto",
        extent=(-0.5, L + 0.5, -Q - 0.5, Q + 0.5),
    )
    figure.colorbar(image)
    grid.set(xlabel="delay $l$", ylabel="Doppler shift $q$", title="coefficients $|h_{l,q}|$")
    for l, gain in enumerate(gains[:4]):
        course.plot(gain, color=BLUE, linestyle=["-", "--", ":", "-."][l], label=f"$l$ = {l}")
    course.set(xlabel="sample k", title="gain of each delay, $|h(l, k)|$", ylim=(0, 1.45 * gains.max()))
    course.legend(loc="upper center", ncols=2, borderaxespad=0)
    for axis in (grid.xaxis, grid.yaxis, course.xaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    rows = [{"l": l, "q": q, "real": z.real, "imag": z.imag} for (l, q), z in zip(channel.paths, h, strict=True)]
    return Plot(
        figure, rows, "A grid of channel coefficients by delay and Doppler shift, and each delay's gain over time."
    )


def prefix_fold(channel: BEMChannel, h: Array, K: int) -> Plot:
    L = channel.L
    figure, axes = canvas(3.1, 1, 2, width_ratios=[K + L, K])
    matrices = {"convolution": channel.convolve(h, np.eye(K + L), K)[:, L:].T, "H": channel.matrix(h, K)}
    rows = []
    for ax, (name, matrix), first in zip(axes, matrices.items(), (-L, 0), strict=True):
        extent = (first - 0.5, K - 0.5, K - 0.5, -0.5)
        ax.imshow(np.ma.masked_less(np.abs(matrix), 1e-12), "Blues", vmin=-np.abs(matrix).max() / 2, extent=extent)
        ax.set(xlabel="sent sample", ylabel="received sample")
        _frame(ax)
        cells = zip(*np.nonzero(matrix), strict=True)
        rows += [{"matrix": name, "row": r, "column": c + first, "modulus": abs(matrix[r, c])} for r, c in cells]
    axes[0].set_title("convolution, with the prefix")
    axes[1].set_title("the same, folded into H")
    axes[0].axvline(-0.5, color=GREY, linestyle="--")
    axes[1].axvline(K - L - 0.5, color=GREY, linestyle="--")
    return Plot(
        figure, rows, "A banded convolution matrix, and the square matrix H with the prefix columns in its corner."
    )


def _frame(ax: Any) -> None:
    ax.spines[:].set(visible=True, color="#999999")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(4, integer=True))


def diagonals(waveforms: Sequence[VOCDM], channel: BEMChannel) -> Plot:
    columns = min(len(waveforms), 3)
    rho = channel.rho
    lines = -(-len(waveforms) // columns)
    figure, axes = canvas((WIDTH / max(columns, 2) + 0.6) * lines, lines, columns)
    colours = ListedColormap(mpl.colormaps["viridis"](np.linspace(0.28, 1, rho))).with_extremes(over="black")
    rows = []
    for ax, waveform in zip(axes, waveforms, strict=False):
        K = waveform.K
        k = np.arange(waveform.K)
        occupied = occupied_diagonals(waveform, channel)
        cells = np.full((K, K), np.nan)
        for offset, paths in occupied.items():
            cells[(k + offset) % K, k] = channel.paths.index(paths[0]) if len(paths) == 1 else rho
            if len(paths) > 1 and K <= 32:
                ax.plot(k, (k + offset) % K, "x", color="white", markersize=50 / max(K, 8))
            rows += [{"waveform": waveform, "diagonal": offset, "l": l, "q": q} for l, q in paths]
        ax.imshow(cells, colours, vmin=-0.5, vmax=rho - 0.5, interpolation="nearest")
        _frame(ax)
        ax.set(xticks=[], yticks=[], title=f"{label(waveform)}\n|O| = {len(occupied)} of {rho}")
    for ax in axes[len(waveforms) :]:
        ax.remove()
    handles: list[Any] = [Patch(color=colours(i), label=f"$h_{{{l},{q}}}$") for i, (l, q) in enumerate(channel.paths)]
    if rho > 15:
        handles = []
        figure.colorbar(ScalarMappable(Normalize(0, rho - 1), colours), ax=figure.axes, label="index in h", shrink=0.7)
    collision = Line2D([], [], marker="X", linestyle="", markersize=9, color="black", label="collision")
    legend_below(figure, [*handles, collision], 4)
    alt = "The effective channel of each shape. Diagonals are coloured by coefficient, and black where several collide."
    return Plot(figure, rows, alt)


def bounds_by_shape(waveforms: Sequence[VOCDM], channel: BEMChannel) -> Plot:
    figure, (ax,) = canvas(2.9)
    rows = [
        {
            "M": w.M,
            "N": w.N,
            "occupied_diagonals": diversity_bound(w, channel),
            "meets_condition": w.M >= channel.L + 1 and w.N >= 2 * channel.Q + 1,
        }
        for w in waveforms
    ]
    looks: dict[Any, Any] = {
        True: {"facecolor": SKY, "edgecolor": BLUE, "label": "M ≥ L + 1 and N ≥ 2Q + 1"},
        False: {"facecolor": "white", "edgecolor": GREY, "hatch": "//", "label": "otherwise"},
    }
    for row in rows:
        ax.bar(f"{row['M']}\n{row['N']}", row["occupied_diagonals"], 0.6, **looks[row["meets_condition"]])
    ceiling = ax.axhline(channel.rho, color="black", linestyle=":", label=f"ρ = {channel.rho}")
    ax.set(xlabel="M (above) and N (below)", ylabel="occupied diagonals |O|", ylim=(0, 1.1 * channel.rho))
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    legend_below(figure, [*(Patch(**style) for style in looks.values()), ceiling])
    return Plot(
        figure,
        rows,
        "Bars of the number of occupied diagonals for each shape, under a line at the number of coefficients.",
    )
