"""Tasks on joblib, their random streams and their progress bars."""

import struct
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from numbers import Integral
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm


def check_n_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or isinstance(n_jobs, bool) or n_jobs == 0):
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all cores; got {n_jobs!r}")


@contextmanager
def results_in_order(
    function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[Iterator[Any]]:
    """Call the function on each tuple of arguments, which are drawn only as workers need them."""
    tasks = iter(tasks)
    opening = list(islice(tasks, 2))
    if len(opening) < 2:  # not worth starting workers
        yield (function(*task) for task in opening)
        return
    pool = Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1, max_nbytes=None)
    results = pool(delayed(function)(*task) for task in chain(opening, tasks))
    try:
        yield results
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # after an error, joblib would add that results went unused
            results.close()


def random_stream(seed: int, chunk: int, snr_db: float = 0.0) -> np.random.Generator:
    """Give each chunk of each SNR its own stream, whichever worker runs it and whatever else is asked for."""
    key = (*struct.unpack("<II", struct.pack("<d", snr_db)), chunk)
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def progress_bar(shown: bool, label: str, unit: str, total: float | None = None) -> tqdm:
    """Draw a text bar on standard error, which terminals and Jupyter both show. Quick work draws none."""
    return tqdm(
        desc=label,
        total=total,
        unit=f" {unit}",
        unit_scale=True,
        disable=not shown,
        delay=1,
        mininterval=1,
        leave=False,
    )
