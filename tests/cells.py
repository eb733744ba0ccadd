"""Running a notebook's cells in this process, which is much quicker than starting a kernel."""

import contextlib
import io
from unittest import mock

import matplotlib.pyplot as plt
import nbformat
import numpy as np
from matplotlib.figure import Figure

from vocdm.companion import record

FEW = {
    **{"profile": "quick", "n_jobs": 1, "max_blocks": 1000, "long_blocks": 32, "samples": 1000, "blocks": 1000},
    **{"sir_db": 30, "max_N": 8, "large_K": 35, "snr_db": "0:10:20", "high_snr_db": "20,30", "cycles": "0,0.5"},
    **{"within_db": 3, "max_frames": 8, "trial_frames": 4, "dopplers": "2 kHz"},
}


def code_cells(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def tags(cell):
    return cell.metadata.get("tags", [])


def run(path, folder, parameters, edit=lambda source: [source]):
    """Return the namespace, and all that the cells said. ``edit`` gives what a reader runs in place of a cell."""
    namespace, said = {"In": []}, io.StringIO()

    def display(shown, **_):
        print(getattr(shown, "data", ""))

    def save(figure, target, **_):  # drawing is slow, and the book's tests look at real pictures
        for ax in figure.axes:
            points = [point for line in ax.lines for point in line.get_xydata() if np.isfinite(point).all()]
            assert not points or any(ax.viewLim.contains(*point) for point in points), f"{target} shows no data"
        target.write_bytes(b"picture")

    with (
        contextlib.chdir(folder),
        contextlib.redirect_stdout(said),
        mock.patch.object(record, "display", display),
        mock.patch.object(Figure, "savefig", save),
        plt.rc_context(),
    ):
        for cell in code_cells(path):
            for source in edit(cell.source):
                namespace["In"].append(source)
                exec(source, namespace)
            plt.close("all")
            if "parameters" in tags(cell):
                namespace |= {name: value for name, value in parameters.items() if name in namespace}
    return namespace, said.getvalue()
