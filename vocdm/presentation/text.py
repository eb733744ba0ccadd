"""Numbers, names and tables as Markdown."""

import html
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from vocdm._checks import Array
from vocdm.analysis.comparison.table import Comparison
from vocdm.analysis.error_rates.ber_curve import BerCurve
from vocdm.analysis.error_rates.curve import RequiredSnr, margin_of
from vocdm.model.tdl import TDLChannel

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
SLOWEST_RADIO = 1e7  # m/s
_FASTEST_AIRCRAFT_KMH = 4000


def escape(value: Any) -> str:
    """Return text that neither Markdown, HTML nor TeX will act on."""
    return re.sub(r"[\\`*_\[\]<>&$|{}~#\n]", lambda match: f"&#{ord(match[0])};", str(value))


def scientific(value: float, digits: int = 2) -> str:
    """
    >>> scientific(4.24e-7), scientific(0.25), scientific(0)
    ('4.2×10⁻⁷', '0.25', '0')
    """
    if value == 0 or 0.01 <= abs(value) < 10**digits:
        return f"{value:.{digits}g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa}×10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def percent(share: float) -> str:
    r"""Keep a share that is nearly 0 or nearly 1 apart from one that is exactly so.

    >>> percent(0.000116), percent(0.9633), percent(0.99999), percent(1)
    ('0.012\xa0%', '96.3\xa0%', '>99.9\xa0%', '100\xa0%')
    """
    if 0.9995 <= share < 1:
        return ">99.9\N{NO-BREAK SPACE}%"
    return f"{float(f'{100 * share:.{2 if share < 0.1 else 3}g}'):.12f}".rstrip("0").rstrip(".") + "\N{NO-BREAK SPACE}%"


def decibels(ratio: float) -> float:
    return float(10 * np.log10(ratio))


def snr_with_margin(needed: RequiredSnr) -> str:
    r"""Write an SNR with the wider side of its interval.

    >>> snr_with_margin(RequiredSnr(4.62, 4.46, 4.82)), snr_with_margin(RequiredSnr(np.inf, 40, np.inf))
    ('4.6\xa0±\xa00.2', 'over 40')
    """
    if needed.low == np.inf:
        return "no result"
    if not np.isfinite(needed.snr_db):
        return f"over {needed.low:.3g}" if needed.snr_db > 0 else f"under {needed.high:.3g}"
    value = f"{round(needed.snr_db, 1) + 0.0:.1f}".replace("-", "−")
    if not np.isfinite(margin := margin_of(needed)):
        return f"about {value}"
    return "\N{NO-BREAK SPACE}".join([value, "±", f"{max(margin, 0.1):.1f}"])


def link(channel: TDLChannel, K: int) -> str:
    """Say in a sentence how far a link spreads a block in time and in frequency."""
    delay = channel.longest_delay
    return (
        f"This link is {channel.sampling_rate / 1e3:,.5g} kHz wide. Its last echo comes {delay * 1e6:,.5g} µs late, "
        f"which is {delay * channel.sampling_rate:.3g} samples. Its largest Doppler shift is "
        f"{channel.max_doppler:,.4g} Hz, which is {channel.max_doppler * K / channel.sampling_rate:.2g} cycles "
        f"in a block of {K}."
    )


def pick(table: Comparison) -> str:
    """Name the contestant with the lowest total, those that tie with it, and the next."""
    if not table.best:
        return f"**No candidate reaches {table._target()}.** The chart says why."
    first, *tied = table.best
    row = table[first]
    words = f"**For {table._target()} on this link, take {escape(first)}**, at a back-off of {row.backoff_db:.1f} dB."
    if tied:
        words += f" It ties with {escape(listing(tied))}."
    if behind := [name for name in table._ranked() if name not in table.best and not table[name].reason]:
        lead = snr_with_margin(RequiredSnr(*table.lead(first, behind[0])))
        words += f" Next comes {escape(behind[0])}, {lead} dB behind."
    return words


def left_out(speed_kmh: float, wave_speed: float) -> str:
    """Say what the channel model leaves out for a link that moves so fast, where waves travel at so many m/s."""
    words = "The model takes the timing and the carrier as perfectly tracked."
    if wave_speed < SLOWEST_RADIO and speed_kmh:
        words += (
            f" Motion also stretches sound in time, here by up to {percent(speed_kmh / 3.6 / wave_speed)}. "
            "The model only shifts frequencies, so a real receiver must resample first."
        )
    elif speed_kmh > _FASTEST_AIRCRAFT_KMH:
        words += (
            " A satellite's speed gives mostly one common Doppler shift, which a receiver removes, and not the Jakes "
            "spread simulated here. Set `max_doppler` to the spread that remains."
        )
    return words


def error_rate(curve: BerCurve, point: int = -1) -> str:
    """Write one point of a curve; where no error was seen, its upper limit."""
    return f"< {scientific(curve.ber_high[point])}" if curve.is_upper_bound[point] else scientific(curve.ber[point])


def listing(items: Iterable[Any]) -> str:
    """
    >>> listing([1, 2, 3])
    '1, 2 and 3'
    """
    words = [str(item) for item in items]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def vector(entries: Array) -> str:
    """
    >>> vector(np.array([1j, 0, -1, 1 - 1j]))
    '(j, 0, −1, 1−j)'
    """

    def entry(z: complex) -> str:
        imaginary = re.sub(r"^([+-])1j", r"\1j", f"{z.imag:+g}j") if z.imag else ""
        return ((f"{z.real:g}" if z.real else "") + imaginary).lstrip("+").replace("-", "−") or "0"

    return f"({', '.join(entry(z) for z in entries.round(2))})"


def table(rows: Sequence[dict[str, Any]]) -> str:
    """Lay out rows under their keys. Every cell is plain text."""
    headings = (re.sub(r"\b1e(-\d+)", lambda power: "10" + power[1].translate(_SUPERSCRIPTS), key) for key in rows[0])
    lines = [map(escape, headings), ["---"] * len(rows[0]), *(map(escape, row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def styled(kind: str, markdown: str) -> str:
    return f'<div class="{kind}">\n\n{markdown}\n\n</div>'


def fold_out(summary: str, body: str) -> str:
    return f"<details><summary>{summary}</summary>\n\n{body}\n\n</details>"


def image(address: str, alt: str) -> str:
    """Show a picture that opens at full size when it is pressed."""
    return f'<p class="plot"><a href="{address}"><img src="{address}" alt="{html.escape(alt)}"></a></p>'
