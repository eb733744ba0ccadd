"""Running notebooks through papermill, two at a time."""

import logging
import os
import re
import signal
import sys
from collections.abc import Collection, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import nbformat
import papermill
from joblib import effective_n_jobs
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

from vocdm.companion.building.progress import Progress, without_bars
from vocdm.companion.parameters.settings import Settings
from vocdm.companion.sources import notebook_path

_INTERRUPTS = 3
_TUNING = {
    "OPENBLAS_NUM_THREADS": "1",  # more would spin on the cores that the workers need
    # glibc would hand each batch's arrays back to the system, and then fault their pages in again.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
}


class BuildError(Exception):
    """A notebook or Sphinx failed. The message says where."""


def execute(
    chapters: Sequence[Settings], folder: Path, progress: Progress, **locations: str
) -> dict[str, NotebookNode]:
    """Run the notebooks in the folder. While one compiles or draws, the other has the cores.

    papermill runs in threads, since in the main one it would take over Ctrl-C and report a dead kernel.
    """
    logging.getLogger("papermill").setLevel(logging.ERROR)
    at_once = min(2, *(effective_n_jobs(chapter.given.get("n_jobs", -1)) for chapter in chapters))
    waiting = {c.notebook: c for c in sorted(chapters, key=lambda chapter: chapter.outline.build_order)}
    running: dict[Future[NotebookNode], str] = {}
    executed = {}
    kernels = list[AsyncKernelManager]()
    with ThreadPoolExecutor(at_once) as pool:
        try:
            while waiting or running:
                for name in list(waiting):
                    if len(running) < at_once and waiting[name].outline.waits_for not in {*waiting, *running.values()}:
                        running[pool.submit(_run, waiting.pop(name), folder, locations, progress, kernels)] = name
                for job in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                    executed[name := running.pop(job)] = job.result()
                    progress.step(name, "done", is_last=True)
                progress.refresh()
        finally:
            _stop(running, kernels)
    return {chapter.notebook: executed[chapter.notebook] for chapter in chapters}


def _stop(jobs: Collection[Future[NotebookNode]], kernels: list[AsyncKernelManager]) -> None:
    """Interrupt the kernels, and then kill them: an interrupt between two cells can leave papermill waiting."""
    attempts = 0
    while not all(job.done() for job in jobs):
        attempts += 1
        for process in filter(None, (getattr(kernel.provisioner, "process", None) for kernel in kernels)):
            if os.name != "posix":
                process.terminate()
            elif attempts <= _INTERRUPTS:
                process.send_signal(signal.SIGINT)
            elif process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)  # with its workers
        wait(jobs, timeout=2)


def _run(
    settings: Settings, folder: Path, locations: dict[str, str], progress: Progress, kernels: list[AsyncKernelManager]
) -> NotebookNode:
    class OwnKernel(AsyncKernelManager):
        """Starts this very Python, whatever kernels the user has installed."""

        def __init__(self, **options: Any) -> None:
            super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
            kernels.append(self)

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            # papermill's own cwd is the whole process's.
            environment = {**_TUNING, **os.environ, "MPLBACKEND": "inline"}
            await super().start_kernel(**options | {"cwd": str(folder), "env": environment})

    name = settings.notebook
    try:
        executed = papermill.execute_notebook(
            nbformat.read(notebook_path(name), 4),
            None,
            {parameter: locations.get(parameter, value) for parameter, value in settings.given.items()},
            progress_bar=False,
            stderr_file=SimpleNamespace(write=partial(progress.hear, name), flush=sys.stderr.flush),
            on_cell_start=lambda cell, **_: progress.passed(name, cell),
            kernel_manager_class=OwnKernel,
            extra_arguments=["--IPKernelApp.log_level=CRITICAL"],  # it can log its own shutdown as an error
        )
    except papermill.PapermillExecutionError as error:
        failing = "\n".join(f"    {line}" for line in error.source.splitlines()[:4])
        where = f"the notebook {name} failed in code cell {error.exec_count}, which begins"
        raise BuildError(f"{where}\n{failing}\n{error.ename}: {error.evalue}") from None
    except DeadKernelError:
        raise BuildError(f"the kernel of the notebook {name} was stopped, or ran out of memory") from None
    del executed.metadata["papermill"]  # it holds a second copy of the notebook
    for cell in executed.cells:
        if cell.cell_type == "code":
            cell.outputs = _without_progress(cell.outputs)
    return executed


def _without_progress(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """Drop the bars and the word of compiling, and keep the warnings."""
    errors = "".join(output.text for output in outputs if output.get("name") == "stderr")
    kept = re.sub(r"(vocdm: compiling|Matplotlib is building).*\n?", "", without_bars(errors))
    remarks = [nbformat.v4.new_output("stream", name="stderr", text=kept)] if kept.strip() else []
    return remarks + [output for output in outputs if output.get("name") != "stderr"]
