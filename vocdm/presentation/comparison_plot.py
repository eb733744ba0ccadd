"""A comparison, drawn on a reader's axes."""

import textwrap

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from vocdm import _checks
from vocdm.analysis.comparison.table import Comparison
from vocdm.presentation.style import SKY, VERMILION, WIDTH, label


def comparison(table: Comparison, ax: Axes | None = None) -> Axes:
    """Draw each contestant's total with its 95 % interval, best first. Stars mark ``table.best``.

    A bar leads from the SNR to the total, where there is a back-off. On the right is how far each is behind the
    first. That margin comes from paired outcomes, so two totals can be told apart although their intervals overlap.
    """
    names = _checks.instance("table", table, Comparison)._ranked()
    if ax is None:
        ax = plt.subplots(figsize=(WIDTH, 1.5 + 0.32 * len(names)), layout="constrained")[1]
    _checks.instance("ax", ax, Axes)
    best = table.best
    across = ax.get_yaxis_transform()
    for line, name in enumerate(names):
        row = table[name]
        if row.reason:
            words = label(textwrap.shorten(row.reason, 96, placeholder=" …"))
            ax.text(0.01, line, textwrap.fill(words, 52), transform=across, va="center", size=9)
            continue
        if row.backoff_db:
            ax.barh(line, row.backoff_db, 0.5, row.snr_db, color=SKY, alpha=0.6, label="back-off")
            ax.plot(row.snr_db, line, "o", color="black", markerfacecolor="white", label="SNR")
        ax.hlines(line, *np.clip([row.low, row.high], -_checks.MAX_SNR_DB, _checks.MAX_SNR_DB), color="black")
        if name in best:
            ax.plot(row.total_db, line, "*", color=VERMILION, markersize=13, label="best, or tied with it")
        else:
            ax.plot(row.total_db, line, "o", color="black", label="behind")
        lead = table.lead(names[0], name)
        words = (
            f"+{lead.db:.1f} ± {max(lead.high - lead.db, lead.db - lead.low):.1f}" if line else f"{row.total_db:.1f} dB"
        )
        ax.text(1.02, line, words, transform=across, va="center", size=9)

    ax.set_yticks(
        range(len(names)), [label(textwrap.fill(name, 30, max_lines=2, placeholder=" …")) for name in names], size=10
    )
    ax.use_sticky_edges = False  # Else the first dot would sit on the frame.
    ax.autoscale(axis="x")
    has_backoff = any(row.backoff_db for row in table.values())
    ax.set(xlabel=f"SNR{' plus back-off' * has_backoff} for {table._target()} (dB)", ylim=(len(names) - 0.4, -0.6))
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    ax.grid(axis="x", color="#e4e4e4")
    if handles := {text: handle for handle, text in zip(*ax.get_legend_handles_labels(), strict=True)}:
        ax.legend(
            handles.values(),
            handles,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=4,
            frameon=False,
            fontsize=9,
            columnspacing=1,
            handletextpad=0.3,
        )
    else:
        ax.set_xticks([])
    return ax
