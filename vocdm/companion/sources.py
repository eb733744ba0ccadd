"""Where the notebooks and the book's sources are, and which parameters the notebooks declare."""

import ast
import difflib
import json
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

_PACKAGE = Path(__file__).parent.parent
# A wheel carries the sources inside the package; a checkout has them beside it.
ROOT = _PACKAGE / "_sources" if (_PACKAGE / "_sources").is_dir() else _PACKAGE.parent

NOTEBOOKS = tuple(re.findall(r"file: notebooks/(\w+)", (ROOT / "_toc.yml").read_text("utf-8")))
# Under the vocdm command, --out sets these two.
LOCATIONS = ("output_dir", "checkpoint_dir")
# What people call the parameters whose spelling would not suggest them.
_SYNONYMS = {
    **dict.fromkeys(("sampling_rate", "sample_rate", "symbol_rate", "fs", "bw"), "bandwidth"),
    **dict.fromkeys(("speed", "velocity"), "speed_kmh"),
    **dict.fromkeys(("doppler", "doppler_shift", "doppler_spread", "doppler_hz", "fd"), "max_doppler"),
    **dict.fromkeys(("carrier", "frequency", "fc"), "carrier_frequency"),
    **dict.fromkeys(("modulation", "symbols"), "constellation"),
    **dict.fromkeys(("cp", "cyclic_prefix"), "prefix"),
    **dict.fromkeys(("rice_factor", "rician_k", "los"), "k_factor_db"),
    "receiver": "detector",
}


class Parameter(NamedTuple):
    default: Any
    meaning: str = ""

    @property
    def comment(self) -> str:
        return f"  # {self.meaning}" if self.meaning else ""


def notebook_path(notebook: str) -> Path:
    return ROOT / "notebooks" / f"{notebook}.ipynb"


def code_cells(notebook: str) -> list[tuple[str, list[str]]]:
    """Return the source and the tags of each code cell."""
    cells = json.loads(notebook_path(notebook).read_bytes())["cells"]
    return [("".join(c["source"]), c["metadata"].get("tags", [])) for c in cells if c["cell_type"] == "code"]


@cache
def declared(notebook: str) -> dict[str, Parameter]:
    """Read the notebook's parameters cell, which has one ``name = default  # meaning`` on each line."""
    (source,) = (source for source, tags in code_cells(notebook) if "parameters" in tags)
    parameters = {}
    for line in (line for line in source.splitlines() if " = " in line):
        assignment, _, meaning = line.partition("  # ")
        name, _, default = assignment.partition(" = ")
        parameters[name] = Parameter(ast.literal_eval(default), meaning)
    return parameters


def settable(notebook: str) -> list[str]:
    return [name for name in declared(notebook) if name not in LOCATIONS]


def unknown(kind: str, name: str, known: Iterable[str]) -> ValueError:
    """Return the error for a name that is not among the known ones, with the likeliest of them."""
    by_lower = {option.lower(): option for option in known}
    longer = [option for option in by_lower if len(name) > 2 and name.lower() in option]
    meant = [synonym] if (synonym := _SYNONYMS.get(name.lower())) in by_lower else []
    starting = [option for option in longer if option.startswith(f"{name.lower()}_")]
    close = meant or starting or difflib.get_close_matches(name.lower(), by_lower, 1) or longer
    advice = f"Did you mean {by_lower[close[0]]}?" if close else f"Choose from {', '.join(by_lower.values())}."
    return ValueError(f"unknown {kind} {name!r:.60}. {advice}")
