"""`--jobs` and `--dask`: work in other processes, through joblib."""

import argparse
import importlib
import json
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from estimation_nodes.errors import InputError

_DASK_TIMEOUT = 10  # s
_POLL = 0.2  # s


def add_worker_options(command: argparse.ArgumentParser, what: str) -> None:
    command.add_argument("--jobs", type=int, default=-1, metavar="N", help=f"{what} at once; default: one a core")
    command.add_argument("--dask", metavar="ADDRESS", help="of a Dask scheduler whose workers see the same files")


@contextmanager
def workers(options: argparse.Namespace) -> Iterator[int]:
    """Puts the joblib backend that the options ask for in force, and gives the number of tasks to run at once."""
    from joblib import effective_n_jobs, parallel_backend

    if not options.jobs:
        raise InputError("--jobs must not be 0; give the number of processes, or -1 for one a core")
    with ExitStack() as stack:
        if not options.dask:
            stack.enter_context(parallel_backend("loky", n_jobs=options.jobs))
            yield effective_n_jobs(options.jobs)
            return
        try:
            stack.enter_context(importlib.import_module("distributed").Client(options.dask, timeout=_DASK_TIMEOUT))
            backend, _ = stack.enter_context(parallel_backend("dask", n_jobs=options.jobs))
            threads = effective_n_jobs(options.jobs)
        except (ImportError, OSError, ValueError) as error:
            cause = str(error).partition(". ")[0]
            raise InputError(
                f"--dask {options.dask}: {cause}; it takes the `dask` extra, and a running scheduler with workers"
            ) from None
        # Whenever a cluster has one thread, as while a worker restarts, joblib would do the work in this process.
        backend.effective_n_jobs = lambda n_jobs: max(threads, 2)
        yield options.jobs if options.jobs > 0 else threads


def run_isolated(
    task: Callable[[Any], Any], items: Sequence[Any], jobs: int, folder: Path, progress: Callable[[list[bool]], None]
) -> list[Any]:
    """What `task` gives for each item, which JSON must be able to hold; None where it killed its process.

    A worker's death ends a whole joblib call, and tells neither what was finished nor what was running. So each task
    notes its start and its result in `folder`. Those that were running get a second try alone, which only the
    one that kills its process fails. `progress` hears which are finished.
    """
    from joblib import Parallel, delayed

    def run(indices: Sequence[int]) -> None:
        at_once = min(jobs, len(indices))
        # With n_jobs=1, joblib would use this process; `pre_dispatch` is the true limit.
        parallel = Parallel(n_jobs=max(at_once, 2), pre_dispatch=at_once, batch_size=1)
        with suppress(BrokenExecutor), parallel, _deaf_children():
            parallel(delayed(_noted)(task, items[index], starts[index], results[index]) for index in indices)

    with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as notes:
        starts = [Path(notes, str(index)).absolute() for index in range(len(items))]
        results = [start.with_suffix(".json") for start in starts]
        with _polling(lambda: progress([result.exists() for result in results])):
            while waiting := [index for index, start in enumerate(starts) if not start.exists()]:
                run(waiting)
                if not (started := [index for index in waiting if starts[index].exists()]):
                    raise InputError("the worker processes end before they begin any work; check the free memory")
                for index in started:
                    if not results[index].exists():
                        starts[index].unlink()
                        run([index])
        return [json.loads(result.read_text()) if result.exists() else None for result in results]


def _noted(task: Callable[[Any], Any], item: Any, start: Path, result: Path) -> None:
    try:
        start.touch(exist_ok=False)
    except FileExistsError:  # Dask hands a dead worker's tasks to the next, which they would kill too
        return
    unfinished = start.with_suffix(".part")
    unfinished.write_text(json.dumps(task(item)))
    unfinished.replace(result)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too, and one that is starting would print a traceback.

    They inherit this thread's mask. The signal still arrives here, through the thread of `_polling`, and ends them.
    """
    from multiprocessing import resource_tracker

    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    resource_tracker.ensure_running()  # starting it lifts the mask
    former = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, former)


@contextmanager
def _polling(action: Callable[[], None]) -> Iterator[None]:
    def repeat() -> None:
        while not ended.wait(_POLL):
            action()

    ended, thread = threading.Event(), threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
