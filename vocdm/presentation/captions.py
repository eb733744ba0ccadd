"""What results say of themselves: their settings for a caption, and their numbers for a cell or a CSV."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from vocdm.analysis.comparison.table import Lead, total_of
from vocdm.analysis.error_rates.ber_curve import BerCurve
from vocdm.analysis.error_rates.bler_curve import BlerCurve
from vocdm.analysis.error_rates.curve import RequiredSnr, raised
from vocdm.analysis.papr import PaprCcdf
from vocdm.model.frame import Frame
from vocdm.model.waveforms import Waveform
from vocdm.presentation import spectra_tables
from vocdm.presentation.names import differing_keys, names, settings_of, subject_of
from vocdm.presentation.text import error_rate, listing, percent, scientific, snr_with_margin

Row = dict[str, Any]
_BER_COLUMNS = ("snr_db", "ber", "ber_low", "ber_high", "blocks", "bit_errors", "block_errors")
_COLUMNS: dict[type, tuple[str, ...]] = {
    BerCurve: _BER_COLUMNS,
    BlerCurve: ("snr_db", "bler", "bler_low", "bler_high", "frames", "frame_errors"),
    PaprCcdf: ("papr_db", "ccdf"),
}
_DETECTORS = {"exact ML": "ML", "EP (approximate)": "EP"}  # readers' scripts select rows by these values


def flattened(results: Any) -> Iterator[Any]:
    """Yield the results within nested lists and dictionaries. A table that can save itself is one result."""
    is_one_result = isinstance(results, RequiredSnr) or hasattr(results, "save")
    if isinstance(results, Mapping | list | tuple) and not is_one_result:
        for item in results.values() if isinstance(results, Mapping) else results:
            yield from flattened(item)
    else:
        yield results


def describe(results: Any) -> str:
    """List the settings of all these results.

    >>> from vocdm import SC, constellation
    >>> describe([SC(12), SC(16), constellation("qpsk")])
    'K = 12 and K = 16; QPSK.'
    """
    values: dict[str, dict[str, None]] = {}
    for result in flattened(results):
        for key, value in settings_of(result).items():
            values.setdefault(key, {})[value] = None
    parts = [listing(found) if len(found) <= 4 else f"{len(found)} {key}s" for key, found in values.items()]
    return "; ".join(parts) + "." if parts else ""


def shown(heading: str, value: Any) -> str:
    """Write a table's cell. A curve stands for its last point, and the heading tells levels and shares from rates."""
    if isinstance(value, BerCurve):
        # The upper limit of a point with no errors can be far above its neighbours' rates, and would read as the worst.
        return f"no errors in {value.blocks[-1]:,} blocks" if value.is_upper_bound[-1] else error_rate(value)
    if isinstance(value, Lead):
        return snr_with_margin(RequiredSnr(*value)) if np.isfinite(value.db) else "no result"
    if isinstance(value, RequiredSnr):
        return snr_with_margin(value)
    if isinstance(value, spectra_tables.Found):
        return spectra_tables.order_as_text(value)
    if value is None or isinstance(value, bool | np.bool_):
        return "" if value is None else "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if not isinstance(value, Real):
        return str(value)
    number = float(value)
    if not np.isfinite(number):
        return "∞" if number > 0 else ""
    if heading.startswith("SNR (dB)"):
        return f"{number:.4g}"
    if heading.endswith("(dB)"):
        return f"{round(number, 2) + 0.0:.2f}"
    return percent(number) if heading.startswith("share") else scientific(number, 2 if number < 0.01 else 3)


def stored(heading: str, value: Any) -> Row:
    """Like :func:`shown`, but a number keeps all its digits, and an interval gets columns of its own."""
    if isinstance(value, RequiredSnr | Lead):
        return {heading: value[0], f"{heading}, 95 % from": value.low, f"{heading}, up to": value.high}
    if isinstance(value, BerCurve):
        return {heading: value.ber[-1]}
    return {heading: value if isinstance(value, Real) else shown("", value)}


def needs(row: Any) -> tuple[RequiredSnr, RequiredSnr]:
    """Return the SNR and the total of a comparison's row, each with its interval, as cells for a table."""
    total = total_of(row)
    return total if np.isinf(row.backoff_db) else raised(total, -row.backoff_db), total


def told_apart(rows: list[Row]) -> list[Row]:
    """Replace the waveforms and frames in a table by names that no two different ones share."""
    cells = {id(cell): cell for row in rows for cell in row.values() if isinstance(cell, Waveform | Frame)}
    by_id = dict(zip(cells, names(list(cells.values()), with_settings=False), strict=True))
    return [{heading: by_id.get(id(cell), cell) for heading, cell in row.items()} for row in rows]


def points(results: Sequence[Any], always: Sequence[str] = ()) -> list[Row]:
    """Return every point. Settings in which the results differ get columns, and then come those of its link."""
    settings = [settings_of(r) | ({"method": r.method} if isinstance(r, BerCurve) else {}) for r in results]
    keys = list(dict.fromkeys([*always, *differing_keys(settings)]))
    subjects = names([subject_of(result) for result in results], with_settings=False)
    rows = []
    for result, subject, each in zip(results, subjects, settings, strict=True):
        further = {key: each.get(key) for key in keys}
        if isinstance(result, BerCurve) and "receiver" in keys:
            further["detector"] = _DETECTORS.get(result.receiver, result.receiver)
        if not isinstance(result, PaprCcdf):
            further |= {name: entry for name, entry in result._link_entries().items() if name not in further}
        columns = _COLUMNS[type(result)]
        for point in zip(*(getattr(result, name).tolist() for name in columns), strict=True):
            leading = {"frame" if isinstance(result, BlerCurve) else "waveform": subject}
            rows.append(leading | dict(zip(columns, point, strict=True)) | further)
    return rows


def tabulated(results: Any) -> list[Row]:
    """Return the rows of every result that has ``columns()``."""
    tables = (result.columns() for result in flattened(results) if hasattr(result, "columns"))
    return [dict(zip(table, row, strict=True)) for table in tables for row in zip(*table.values(), strict=True)]


def drawn(figure: Any) -> list[Row]:
    """Return the points of a figure's labelled lines and bars, and the cells of its images, with the axes' names."""
    rows: list[Row] = []
    for ax in figure.axes:
        series = [(line.get_label(), line.get_xydata()) for line in ax.lines]
        for group in ax.containers:  # bars, or a line with error bars
            bars = [(bar.get_center()[0], bar.get_height()) for bar in getattr(group, "patches", ())]
            series.append((group.get_label(), bars or group[0].get_xydata() if len(group) else ()))
        panel = ax.get_title().replace("\n", " ")
        axes = {  # a panel may leave its label to a neighbour
            f"{name}_axis": next(filter(None, (getattr(each, f"get_{name}label")() for each in [ax, *figure.axes])), "")
            for name in "xy"
        }
        for name, data in series:
            if name and not name.startswith("_"):
                rows += [{"panel": panel, "series": name.strip(), "x": x, "y": y, **axes} for x, y in data]
        for image in ax.images:
            cells = np.ma.ndenumerate(image.get_array())
            rows += [{"panel": panel, "x": x, "y": y, "value": value, **axes} for (y, x), value in cells]
    return rows
