"""Running many small jobs, in this process or through joblib, with a progress bar.

Jobs are sent in batches, and workers outlive them, so each worker compiles its kernel once. joblib's
default workers are started afresh, never forked, and have their BLAS threads limited to their share.
"""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from typing import Any

from calibmodels.common.errors import InputError

_QUIET_SECONDS = 2.0  # shorter work shows no bar


def workers(n_jobs: int | None) -> int:
    """How many jobs will run at once, by joblib's rules and its active backend."""
    if n_jobs is not None and (isinstance(n_jobs, bool) or not hasattr(n_jobs, "__index__") or n_jobs == 0):
        raise InputError(f"n_jobs={n_jobs!r} must be a number of processes, or -1 for one per core.")
    if n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):
        return 1
    import joblib

    return max(int(joblib.effective_n_jobs(n_jobs)), 1)


def _run_batch(job: Callable[[Any], Any], first: int, items: Sequence[Any]) -> tuple[int, list[Any]]:
    if multiprocessing.parent_process() is not None:
        os.environ.setdefault("PJRT_NPROC", "1")  # XLA's threads in a worker, if it has not started yet
        import_module("jax")  # joblib takes 300 MB gained after the first job for a leak, warns, and ends the worker
    return first, [job(item) for item in items]


def _batches(job: Callable[[Any], Any], items: Sequence[Any], n_jobs: int | None) -> Iterator[tuple[int, list[Any]]]:
    count = workers(n_jobs)
    if count == 1 or len(items) < 2:
        yield from ((i, [job(item)]) for i, item in enumerate(items))
        return
    import joblib

    # Small enough that progress shows and an interrupt loses little; large enough to hide the sending.
    size = min(max(len(items) // (8 * count), 1), 50)
    try:
        parallel = joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    except ValueError:  # only the "multiprocessing" backend refuses, and it would fork a running JAX
        parallel = joblib.Parallel(count, "loky", return_as="generator_unordered", batch_size=1, max_nbytes=None)
    yield from parallel(joblib.delayed(_run_batch)(job, i, items[i : i + size]) for i in range(0, len(items), size))


def _watched() -> bool:
    """Whether stderr is a terminal or a notebook. Anywhere else each redrawing of a bar would be kept."""
    ipython, marimo = sys.modules.get("IPython"), sys.modules.get("marimo")
    if (ipython and hasattr(ipython.get_ipython(), "kernel")) or (marimo and marimo.running_in_notebook()):
        return True
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


def run_all(
    job: Callable[[Any], Any], items: Sequence[Any], n_jobs: int | None, progress: bool, unit: str
) -> dict[int, Any]:
    """``job`` of each item, by position and in order. After an interrupt, those that had finished."""
    from tqdm import tqdm

    done: dict[int, Any] = {}
    shown = progress and _watched()
    with tqdm(total=len(items), unit=unit, delay=_QUIET_SECONDS, leave=False, disable=not shown) as bar:
        try:
            for first, values in _batches(job, items, n_jobs):
                done.update(enumerate(values, first))
                bar.update(len(values))
        except KeyboardInterrupt:
            if not done:
                raise
    return dict(sorted(done.items()))


def reason(error: Exception) -> str:
    """An exception as the reason for a failure."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
