"""Error rates and PAPR distributions, drawn on a reader's axes."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, cycle, islice
from typing import Any, TypeVar

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from vocdm import _checks
from vocdm.analysis.error_rates.ber_curve import BerCurve
from vocdm.analysis.error_rates.bler_curve import BlerCurve
from vocdm.analysis.error_rates.curve import Saved
from vocdm.analysis.papr import PaprCcdf
from vocdm.presentation.names import names, subject_of
from vocdm.presentation.style import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, WIDTH, family_look, label

Result = TypeVar("Result", BerCurve, BlerCurve, PaprCcdf)

_MARKS: dict[str, dict[str, Any]] = {
    "importance sampling": {
        "marker": "o",
        "markersize": 2.6,
        "color": "white",
        "markeredgecolor": "black",
        "markeredgewidth": 0.5,
    },
    "untrusted estimate": {"marker": "$?$", "markersize": 12},
    "no errors: upper bound": {"marker": r"$\downarrow$", "markersize": 11},
}


def ber(
    curves: BerCurve | Iterable[BerCurve],
    *,
    ax: Axes | None = None,
    x: str = "snr",
    labels: Sequence[str] | None = None,
) -> Axes:
    """Draw one curve or many with their 95 % intervals, against SNR or, with ``x="ebn0"``, against Eb/N0.

    A curve is labelled with its waveform, and with whatever else sets it apart from the others. A dot in a marker
    stands for importance sampling, and an arrow is the upper limit of a point that had no errors. Of the list
    that :func:`~vocdm.load` gives for a folder, only the curves of this kind are drawn.
    """
    return _error_rates(_listed("curves", curves, BerCurve), ax, x, labels, "bit error rate")


def bler(
    curves: BlerCurve | Iterable[BlerCurve],
    *,
    ax: Axes | None = None,
    x: str = "snr",
    labels: Sequence[str] | None = None,
) -> Axes:
    """Draw block error rates, as :func:`ber` draws bit error rates."""
    return _error_rates(_listed("curves", curves, BlerCurve), ax, x, labels, "block error rate")


def _error_rates(curves: list[Any], ax: Axes | None, x: str, labels: Sequence[str] | None, quantity: str) -> Axes:
    axis = {"snr": "SNR (dB)", "ebn0": "$E_b/N_0$ (dB)"}[_checks.choice("x", x, ("snr", "ebn0"))]
    styles = looks(curves, labels)
    ax = _prepared(ax, axis, quantity)
    marked = set()
    for curve, style in zip(curves, styles, strict=True):
        snr = curve.snr_db if x == "snr" else curve.ebn0_db
        rate, low, high = curve._rates()
        has_errors = ~curve.is_upper_bound
        marks = {"no errors: upper bound": (~has_errors, high)}
        if (trusted := getattr(curve, "trusted", None)) is not None:
            marks["importance sampling"] = (has_errors & trusted, rate)
            marks["untrusted estimate"] = (has_errors & ~trusted, rate)
        order = np.argsort(snr)
        ax.plot(snr[order], np.where(has_errors, rate, np.nan)[order], **style)
        ax.vlines(snr[has_errors], low[has_errors], high[has_errors], color=style["color"], linewidth=1)
        for name, (where, level) in marks.items():
            if where.any():
                shared = {key: style[key] for key in ("color", "zorder") if key in style}
                ax.plot(snr[where], level[where], linestyle="", **shared | _MARKS[name])
                marked.add(name)
    for name in sorted(marked - set(ax.get_legend_handles_labels()[1])):
        key: dict[str, Any] = {"color": GREY, **_MARKS[name]}
        ax.plot([], [], linestyle="", label=name, **key)
    ax.legend(loc="lower left", frameon=False, fontsize="small")
    return ax


def ccdf(ccdfs: PaprCcdf | Iterable[PaprCcdf], *, ax: Axes | None = None, labels: Sequence[str] | None = None) -> Axes:
    """Draw the share of blocks whose PAPR exceeds each level, for one distribution or many."""
    listed = _listed("ccdfs", ccdfs, PaprCcdf)
    styles = looks(listed, labels)
    ax = _prepared(ax, "PAPR γ (dB)", "share of blocks above γ")
    floor = min(max(2 / max(result.blocks for result in listed), 1e-4), 0.01)
    if ax.lines:  # what was drawn before stays in view
        floor = min(floor, ax.get_ylim()[0])
    for index, (result, style) in enumerate(zip(listed, styles, strict=True)):
        shown = slice(max(int(np.argmax(result.ccdf <= 0.99)) - 1, 0), int(np.argmax(result.ccdf < floor)) + 1 or None)
        spacing = (0.1 * index / len(listed), 0.1)  # staggered, so that curves that coincide show all their markers
        levels = result.papr_db[shown]
        shares = np.maximum(result.ccdf[shown], floor / 10)
        drop = np.geomspace(shares[-2:][0], shares[-1], 30)  # points for the markers on a last, vertical stretch
        ax.plot(np.r_[levels[:-1], [levels[-1]] * 30], np.r_[shares[:-1], drop], **style, markevery=spacing)
    ax.set_ylim(floor, 1.3)
    ax.legend(loc="best", frameon=False, fontsize="small")
    return ax


def _listed(name: str, results: Any, kind: type[Result]) -> list[Result]:
    many = results.values() if isinstance(results, Mapping) else results
    listed = list(many) if isinstance(many, Iterable) else [many]
    if any(isinstance(result, kind) for result in listed):  # A loaded folder holds results of other kinds too.
        listed = [result for result in listed if isinstance(result, kind) or not isinstance(result, Saved)]
    if not listed or not all(isinstance(result, kind) for result in listed):
        raise ValueError(f"{name} must be a {kind.__name__} or a non-empty list of them, got {results!r:.80}")
    return listed


def _prepared(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        ax = plt.subplots(figsize=(WIDTH, 4.6), layout="constrained")[1]
    _checks.instance("ax", ax, Axes).set(xlabel=xlabel, ylabel=ylabel, yscale="log", axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.locator_params("x", steps=[1, 2, 5, 10])
    ax.grid(color="#e4e4e4")
    return ax


def looks(results: Sequence[Any], labels: Sequence[str] | None = None) -> list[dict[str, Any]]:
    """Give each result, waveform or frame a look of its own. One that continues another shares its legend entry."""
    if labels is None:
        texts = [label(name) for name in names(results)]
    else:  # a reader's label may hold mathematics on purpose
        texts = [
            f" {text}" if str(text).startswith("_") else text
            for text in ([labels] if isinstance(labels, str) else labels)
        ]
    if len(texts) != len(results):
        raise ValueError(f"labels must hold one label for each of the {len(results)} results, got {len(texts)}")

    usual = [family_look(subject_of(result)) for result in results]
    taken = {(style["color"], style["marker"]) for style in usual}
    colours = (VERMILION, GREEN, ORANGE, PURPLE, SKY, BLUE, GREY)
    pairs = zip(cycle(colours), cycle("v<>PXh^*"), strict=False)  # 7 and 8 have no common factor, so 56 pairs differ
    spare = chain((pair for pair in islice(pairs, 56) if pair not in taken), pairs)
    named: dict[str, dict[str, Any]] = {}
    found = []
    for index, (text, style) in enumerate(zip(texts, usual, strict=True)):
        if text in named:
            found.append(named[text] | {"label": None})
            continue
        if style in usual[:index]:
            colour, marker = next(spare)
            style = style | {"color": colour, "marker": marker}
        named[text] = style | {"label": text, "linewidth": 1.4}
        found.append(named[text].copy())
    return found
