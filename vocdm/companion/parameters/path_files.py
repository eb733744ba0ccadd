"""A reader's table of path delays and powers, as spreadsheets save it. What is ambiguous is refused."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from vocdm.companion.parameters import path_fading, text_files

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers", ".mat")
_DELAY_WORDS = "delay|tau|τ"
_POWER_WORDS = "power|gain|level"
_PREFIXES = {"": 1, "m": 1e3, "milli": 1e3, "u": 1e6, "μ": 1e6, "micro": 1e6, "n": 1e9, "nano": 1e9, "p": 1e12}
_PER_SECOND = {
    prefix + second: size for prefix, size in _PREFIXES.items() for second in ("s", "sec", "secs", "second", "seconds")
}
_DECIBELS = ("db", "dbm", "dbw", "dbc")
_LINEAR = ("linear", "lin", "w", "mw")
_SUMMARY = re.compile(r"((grand |sub-?)?totals?|sum(me)?|gesamt|mean|average|rms|m(ax|in)(imum)?)\b", re.IGNORECASE)
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:%s\d{3})+"


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Table(NamedTuple):
    """Paths as pairs of seconds and dB. With a K-factor, the first has a line of sight, whose power it includes."""

    paths: list[path_fading.Pair]
    k_factor_db: float | None
    warnings: list[str]


def is_file(value: object) -> bool:
    """Whether a value of ``paths`` names a file, as "auto" and the names of standard profiles do not."""
    return isinstance(value, PathLike) or (isinstance(value, str) and ("." in value or "/" in value))


def load(path: Path) -> Table:
    """Read the table. A path whose linear power is 0 is left out."""
    try:
        if path.suffix.lower() in _WORKBOOKS:
            raise ValueError(f"a {path.suffix} file cannot be read; save the table as CSV")
        if not path.is_file():
            raise ValueError("there is no such file")
        return _read(unicodedata.normalize("NFKC", text_files.read(path)))
    except (OSError, ValueError) as error:
        raise ValueError(f"paths file {path}: {error.strerror if isinstance(error, OSError) else error}") from None


def _read(text: str) -> Table:
    separator, header, rows = _table(text)
    delay_at, delay_unit = _column(header, _DELAY_WORDS, _PER_SECOND, "delay_ns, delay_us or delay_s")
    power_at, power_unit = _column(header, _POWER_WORDS, _DECIBELS + _LINEAR, "power_db or power_linear")
    if power_unit in _LINEAR and "power" not in header.cells[power_at].lower():
        raise ValueError(f"{header.cells[power_at]!r:.60} may mean amplitude or power; give power_linear or power_db")
    for row in rows:
        is_too_long = separator in ", " and any(row.cells[len(header.cells) :])
        if is_too_long or (separator == " " and len(row.cells) < len(header.cells)):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells, and the header has {len(header.cells)}. "
                "If the numbers hold commas, put semicolons between the cells"
            )
    rows = [row for row in rows if row.cell(delay_at) or row.cell(power_at)]
    numbers = [row.cell(at) for row in rows for at in (delay_at, power_at)]
    marks = set(filter(None, map(_decimal_mark, numbers)))
    if separator in ", " and "," not in "".join(numbers):
        marks = {"."}

    paths = []
    kept = []
    for row in rows:
        if summary := next(filter(_SUMMARY.match, row.cells), None):
            raise ValueError(f"line {row.line}: {summary!r:.60} seems to sum up the table, not to be a path; delete it")
        delay = _number(row, delay_at, "delay", marks)
        power = _number(row, power_at, "power", marks)
        if delay < 0 or (power < 0 and power_unit in _LINEAR):
            raise ValueError(f"line {row.line}: a {'delay' if delay < 0 else 'linear power'} cannot be negative")
        if power_unit in _DECIBELS or power > 0:
            power_db = power if power_unit in _DECIBELS else 10 * math.log10(power)
            paths.append((delay / _PER_SECOND[delay_unit] + 0.0, power_db + 0.0))
            kept.append(row)
    if not paths:
        raise ValueError("it lists no path that has power")
    further = [at for at in range(max(len(row.cells) for row in [header, *kept])) if at not in (delay_at, power_at)]
    table = _with_fading(paths, header, kept, further, marks)
    delays = [delay for delay, _ in paths]
    # 3GPP lists a ray and the fading beside it as two rows at the first delay.
    suggests_a_ray = path_fading.mentions_a_ray(text) or delays.count(min(delays)) > 1
    if table.k_factor_db is None and not table.warnings and suggests_a_ray:
        table.warnings.append("the paths file suggests a line of sight, but no row is marked LOS, so it has none")
    return table


def _with_fading(
    paths: list[path_fading.Pair], header: _Row, rows: list[_Row], columns: list[int], marks: set[str]
) -> Table:
    """Honour one line of sight: a row of its own marked LOS, or a K-factor in dB beside its path."""
    cells = [(index, at) for index, row in enumerate(rows) for at in columns if path_fading.plain(row.cell(at))]
    rays = {index for index, at in cells if path_fading.is_ray(header.cell(at), rows[index].cell(at))}
    rays -= {index for index, at in cells if path_fading.names_a_fading(rows[index].cell(at))}
    has_fading_beside_it = any([delay for delay, _ in paths].count(paths[index][0]) > 1 for index in rays)
    factors = [(index, at) for index, at in cells if path_fading.is_k_factor(header.cell(at))]
    factors = [(index, at) for index, at in factors if re.search(r"\d", rows[index].cell(at))]
    direct = k_factor_db = None
    heeded = []
    if len(factors) == 1 and rays <= {factors[0][0]} and not has_fading_beside_it:
        direct, at = factors[0]
        k_factor_db = _number(rows[direct], at, "K-factor", marks)
        paths = [paths[direct], *paths[:direct], *paths[direct + 1 :]]
        heeded = [at]
    elif len(rays) == 1:
        (direct,) = rays
        paths, k_factor_db = path_fading.with_ray(paths[direct], paths[:direct] + paths[direct + 1 :])
    warnings = []
    for at in (at for at in columns if at not in heeded):
        heading = header.cell(at)
        said = [row.cell(at) for row in rows]
        if direct is not None and (
            path_fading.is_ray(heading, said[direct]) or path_fading.mentions_a_ray(said[direct])
        ):
            del said[direct]
        if path_fading.is_unheeded(heading, said):
            warnings.append(
                f"column {at + 1} of the paths file, {heading!r:.60}, is not honoured: all paths have Rayleigh fading "
                "up to one Doppler shift, but for one line of sight, from a row marked LOS or from k_factor_db"
            )
    return Table(paths, k_factor_db, warnings)


def _table(text: str) -> tuple[str, _Row, list[_Row]]:
    """Find the separator and the header, which is the last row that names delay and power before the numbers."""
    for separator in "\t;,| ":
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True, strict=True)
        header = None
        rows = list[_Row]()
        try:
            for cells in reader:
                row = _Row(reader.line_num, [cell.strip() for cell in cells])
                if not rows and _named(row, _DELAY_WORDS) and _named(row, _POWER_WORDS):
                    header = _Row(row.line, row.cells[1:]) if separator == " " and row.cells[0] == "#" else row
                elif header is None or not any(row.cells) or re.match(r"#(\s|$)", row.cells[0]):
                    continue
                elif not rows and _holds_units(row):
                    header = _Row(header.line, [f"{name} {row.cell(at)}" for at, name in enumerate(header.cells)])
                else:
                    rows.append(row)
        except csv.Error as error:
            if header:
                raise ValueError(f"it is not valid CSV after line {(rows or [header])[-1].line} ({error})") from None
        if header and any(len(row.cells) > 1 for row in rows):
            return separator, header, rows
    raise ValueError("it needs a header with units, such as delay_ns,power_db, and below it one row for each path")


def _holds_units(row: _Row) -> bool:
    text = " ".join(row.cells)
    return not re.search(r"\d", text) and bool({*_PER_SECOND, *_DECIBELS, *_LINEAR}.intersection(_words(text)))


def _words(heading: str) -> list[str]:
    """Split a heading, so that DelayNs gives a unit, and "micro-seconds" or a mangled "?s" does not give seconds."""
    spaced = re.sub(f"({_DELAY_WORDS}|{_POWER_WORDS})(s(?![a-z]))?", r" \1 ", heading.lower())
    joined = re.sub(rf"\b({'|'.join(filter(None, _PREFIXES))})[ -](?=s)", r"\1", spaced.replace("_", " "))
    return re.findall(r"[\w?\ufffd]+", joined)


def _named(row: _Row, names: str) -> list[int]:
    """The columns whose heading names this quantity, and not the other."""
    both = {*_DELAY_WORDS.split("|"), *_POWER_WORDS.split("|"), "spread"}
    found = (both.intersection(_words(cell)) for cell in row.cells)
    return [at for at, words in enumerate(found) if words and words <= set(names.split("|"))]


def _column(header: _Row, names: str, units: Collection[str], examples: str) -> tuple[int, str]:
    named = _named(header, names)
    usable = [(at, word) for at in named for word in _words(header.cells[at]) if word in units]
    if len(usable) == 1 and not re.search(r"\d", header.cells[usable[0][0]]):  # a digit may be a factor, as in 1e-6 s
        return usable[0]
    headings = " and ".join(f"{header.cells[at]!r:.60}" for at in named)
    raise ValueError(
        f"line {header.line}: one column must give the {names.partition('|')[0]} with one plain unit, "
        f"as in {examples}; got {headings or 'none':.200}"
    )


def _bare(cell: str) -> str:
    """Drop the spaces and apostrophes that group thousands, and use the plain minus."""
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", re.sub("[−–]", "-", cell))


def _decimal_mark(cell: str) -> str | None:
    """The mark that this number shows to be the decimal one. 1,250 and 1.250 show none."""
    marks = re.findall("[.,]", cell)
    return marks[-1] if marks and not re.fullmatch(_GROUPED % re.escape(marks[-1]), _bare(cell)) else None


def _number(row: _Row, column: int, name: str, marks: set[str]) -> float:
    cell = row.cell(column)
    mark = _decimal_mark(cell) or (min(marks) if len(marks) == 1 else None)
    if mark is None and re.search("[.,]", cell):
        raise ValueError(
            f"line {row.line}: the {name} {cell!r:.60} may have a decimal mark or a thousands separator. "
            "Drop the separator, or add a fourth decimal"
        )
    whole, point, fraction = _bare(cell).partition(mark or ".")
    whole = re.sub("[.,]", "", whole) if re.fullmatch(_GROUPED % "[.,]", whole) else whole
    plain = f"{whole}{point and '.'}{fraction}"
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", plain) or not math.isfinite(float(plain)):
        raise ValueError(f"line {row.line}: the {name} must be a number, got {cell!r:.60}")
    return float(plain)
