"""The parameters, limits and "auto" rules of earlier releases. Nothing here reads today's notebooks or outlines."""

import json
import math
from pathlib import Path
from typing import Any

from vocdm._releases import automatic
from vocdm.companion.chapters import EVERY_SETTING, Outline, Rule
from vocdm.companion.parameters import cautions, defaults
from vocdm.companion.parameters.automatic import rivals
from vocdm.companion.parameters.settings import MAX_RHO, Settings
from vocdm.companion.sources import Parameter
from vocdm.model.waveforms import OTFS, Rotated, Waveform

# By release and notebook: its largest K, the default of each parameter, and for some the checksums of its cells.
NOTEBOOKS = json.loads(Path(__file__).with_name("notebooks.json").read_bytes())


def _snrs_above_capacity(run: Any) -> list[float]:
    return [float(round(10 * math.log10(2**run.efficiency - 1)) + step) for step in range(3, 8)]


def _errors_for_a_table(run: Any) -> int:
    usual = defaults.effort(run).min_block_errors
    return 2 * usual if run.detector == "ml" else usual // 2


_AUTO_1_0: dict[str, dict[str, Rule]] = {
    "diversity": {"snr_db": lambda run: defaults.snrs(run, 22), "max_blocks": lambda run: defaults.max_blocks(run, 1)},
    "exact_diversity": {
        "samples": lambda run: defaults.samples(run, 1),
        "max_blocks": lambda run: defaults.max_blocks(run, 1),
    },
}
_AUTO_1_1: dict[str, dict[str, Rule]] = _AUTO_1_0 | {
    "physical": {
        "snr_db": lambda run: [defaults.shift_db(run) + 2.5 * step for step in range(2, 8)],
        "min_block_errors": lambda run: defaults.effort(run).cheap_block_errors,
        "max_blocks": lambda run: defaults.max_blocks(run, 0.1 if run.profile == "quick" else 0.006),
    },
    "choosing": {
        "rivals": lambda run: rivals(run.K, run.model or run.link, run.constellation),
        "detector": lambda run: defaults.detector(run, "ep"),
        "min_block_errors": lambda run: defaults.effort(run).cheap_block_errors,
        "max_blocks": lambda run: defaults.max_blocks(run, 0.1 if run.profile == "quick" else 0.012),
    },
}
_AUTO_1_2: dict[str, dict[str, Rule]] = _AUTO_1_1 | {
    "physical": {
        **_AUTO_1_1["physical"],
        "snr_db": lambda run: [defaults.shift_db(run) + 6.0 + 2 * step for step in range(6)],
    },
    "coded": {"snr_db": _snrs_above_capacity},
    "choosing": {
        **_AUTO_1_1["choosing"],
        "design_snr_db": lambda run: None,
        "min_block_errors": _errors_for_a_table,
        "max_blocks": defaults.blocks_for_a_table,
    },
}
_UNUSED = {"choosing": cautions.by_payload, **dict.fromkeys(("coded", "pilots"), cautions.without_delay_spread)}


class Settings12(Settings):
    edition = "1.2"
    _auto = _AUTO_1_2
    _listed = staticmethod(automatic.waveforms_1_2)

    @classmethod
    def outline_of(cls, notebook: str) -> Outline:
        lists: dict[str, Rule] = {
            "waveforms": lambda run: cls._listed(notebook, run.K, run.model),
            "long_waveforms": lambda run: cls._listed(f"{notebook}, long", run.large_K, run.get("link", run.model)),
        }
        return Outline(
            largest_K=NOTEBOOKS[cls.edition][notebook]["largest_K"],
            auto=lists | cls._auto.get(notebook, {}),
            unused=_UNUSED.get(notebook, lambda run: []),
            fixed=EVERY_SETTING if notebook == "diversity" else (),  # the others go by their cells
        )

    @classmethod
    def declared_by(cls, notebook: str) -> dict[str, Parameter]:
        return {name: Parameter(default) for name, default in NOTEBOOKS[cls.edition][notebook]["defaults"].items()}


class Settings11(Settings12):
    edition = "1.1"
    _auto = _AUTO_1_1
    _listed = staticmethod(automatic.waveforms)

    def _settle_channels(self) -> None:
        super()._settle_channels()
        if self.model is None:
            raise ValueError(f"the paper's model of this link has over {MAX_RHO} coefficients; take today's notebook")
        if self.get("k_factor_db") is not None:
            self.warnings.append("this notebook leaves out the line of sight in the paths file; take today's")

    def _identify(self, waveform: Waveform) -> str:
        return str(waveform)  # these notebooks file their results under the waveforms' names

    def _usual(self, name: str) -> list[Waveform]:
        return super()._usual(name) if name == "enumerated" else automatic.distinct(self.outline.auto[name](self))


class Settings10(Settings11):
    edition = "1.0"
    _auto = _AUTO_1_0

    def __init__(self, notebook: str, typed: dict[str, Any]) -> None:
        super().__init__(notebook, typed)
        if self.get("detector", "ml") not in ("ml", "lmmse"):  # its captions know no other
            raise ValueError("detector must be ml or lmmse in a notebook of release 1.0; download today's for others")

    @property
    def _longest_delay(self) -> float:
        return self.delay_spread

    def _usual(self, name: str) -> list[Waveform]:
        return [w for w in super()._usual(name) if not (isinstance(w, Rotated) and isinstance(w.waveform, OTFS))]
