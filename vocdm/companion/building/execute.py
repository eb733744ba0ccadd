"""Running a notebook through papermill."""

import logging
import os
import re
import signal
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

from vocdm.companion.parameters.settings import Settings
from vocdm.companion.sources import notebook_path


class BuildError(Exception):
    """A notebook or Sphinx failed. The message says where."""


def _run_interruptibly(notebook: NotebookNode, parameters: dict[str, Any], folder: Path) -> NotebookNode:
    """Run papermill in a thread. In the main one it would take over Ctrl-C, and report a dead kernel."""
    managers = []

    class OwnKernel(AsyncKernelManager):
        """Starts this very Python, whatever kernels the user has installed."""

        def __init__(self, **options: Any) -> None:
            super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
            managers.append(self)

    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(
            papermill.execute_notebook,
            notebook,
            None,
            parameters,
            cwd=str(folder),
            progress_bar=False,
            stderr_file=sys.stderr,
            kernel_manager_class=OwnKernel,
            extra_arguments=["--IPKernelApp.log_level=ERROR"],
        )
        try:
            return job.result()
        finally:
            while not job.done():  # an interrupt that falls between two cells is lost, so it is repeated
                if process := managers and getattr(managers[0].provisioner, "process", None):
                    process.send_signal(signal.SIGINT if os.name == "posix" else signal.SIGTERM)
                wait([job], timeout=2)


def execute(settings: Settings, folder: Path, **locations: str) -> NotebookNode:
    """Run the notebook in the folder, with its progress and warnings on standard error."""
    logging.getLogger("papermill").setLevel(logging.ERROR)
    try:
        notebook = nbformat.read(notebook_path(settings.notebook), 4)
        parameters = {name: locations.get(name, value) for name, value in settings.given.items()}
        executed = _run_interruptibly(notebook, parameters, folder)
    except papermill.PapermillExecutionError as error:
        failing = "\n".join(f"    {line}" for line in error.source.splitlines()[:4])
        where = f"the notebook {settings.notebook} failed in code cell {error.exec_count}, which begins"
        raise BuildError(f"{where}\n{failing}\n{error.ename}: {error.evalue}") from None
    except DeadKernelError:
        raise BuildError(f"the kernel of the notebook {settings.notebook} was stopped, or ran out of memory") from None
    del executed.metadata["papermill"]  # it holds a second copy of the notebook
    for cell in executed.cells:
        if cell.cell_type == "code":
            cell.outputs = _without_progress(cell.outputs)
    return executed


def _without_progress(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """Drop the bars, which carriage returns overwrite, and keep the warnings."""
    errors = [output for output in outputs if output.get("name") == "stderr"]
    kept = re.sub(r"\r[^\r\n]*(?=\r)|\r", "", "".join(output.text for output in errors))
    remarks = [nbformat.v4.new_output("stream", name="stderr", text=kept)] if kept.strip() else []
    return remarks + [output for output in outputs if output.get("name") != "stderr"]
