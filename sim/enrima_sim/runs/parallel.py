"""Independent runs on all cores."""

import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context, parent_process
from typing import TypeVar

Result = TypeVar("Result")
_NICENESS = 5


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _end_with_parent(gives_way: bool) -> None:
    """A worker must neither print a traceback at Ctrl-C nor outlive a parent that was killed."""
    if gives_way and hasattr(os, "nice"):
        os.nice(_NICENESS)
    signal.signal(signal.SIGINT, signal.SIG_DFL)

    def watch() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def in_background(
    jobs: Sequence[Callable[[], Result]], worthwhile: bool = True, is_busy: bool = False
) -> Iterator[Callable[[], list[Result]]]:
    """Start picklable jobs on the other cores, and give a function that collects their results.

    That function runs in this process whatever has not begun by then. Jobs that are not
    ``worthwhile`` take less time than starting a process does. If this process ``is_busy`` with a
    long job of its own, there is a worker for its core too, and all give way to it.
    """
    if not worthwhile or _cores() == 1 or not jobs:
        yield lambda: [job() for job in jobs]
        return
    workers = min(_cores() - (not is_busy), len(jobs))
    pool = ProcessPoolExecutor(workers, get_context("spawn"), _end_with_parent, (is_busy,))
    futures = [pool.submit(job) for job in jobs]

    def collect() -> list[Result]:
        here = {k: jobs[k]() for k in reversed(range(len(jobs))) if futures[k].cancel()}
        return [here[k] if k in here else futures[k].result() for k in range(len(jobs))]

    try:
        yield collect
    finally:
        pool.shutdown(cancel_futures=True)
