"""Work spread over this process's threads, which all stop when one fails or on Ctrl-C."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from joblib import cpu_count, effective_n_jobs

Item = TypeVar("Item")
Result = TypeVar("Result")

# Called once in each thread, with the event that asks it to stop; returns what does one item.
MakeWorker = Callable[[threading.Event | None], Callable[[Item], Result]]

# On Windows only a timed wait lets Ctrl-C in.
_WAIT_SECONDS = 0.2


def count_threads(n_jobs: int | None) -> int:
    """The threads for ``n_jobs``. A cluster's count of workers says nothing about this machine."""
    n_threads: int = effective_n_jobs(n_jobs)
    return n_threads if n_threads == 1 or n_threads == n_jobs else min(n_threads, cpu_count())


def thread_map(
    make_worker: MakeWorker[Item, Result], items: Sequence[Item], n_threads: int
) -> list[Result]:
    """The results in the order of the items. No thread is still running when it returns."""
    n_threads = min(n_threads, len(items))
    if n_threads <= 1:
        work = make_worker(None)
        return [work(item) for item in items]

    results: list[Any] = [None] * len(items)
    stop, lock, places = threading.Event(), threading.Lock(), iter(range(len(items)))

    def run() -> None:
        work = make_worker(stop)
        while not stop.is_set():
            with lock:
                place = next(places, None)
            if place is None:
                return
            results[place] = work(items[place])

    with ThreadPoolExecutor(n_threads, thread_name_prefix="maxrm") as pool:
        try:
            try:
                running = {pool.submit(run) for _ in range(n_threads)}
            except RuntimeError as error:
                if "start new thread" not in str(error):
                    raise
                raise MemoryError(
                    f"There is no room for {n_threads} more threads. Lower n_jobs."
                ) from error
            while running:
                finished, running = wait(running, _WAIT_SECONDS, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
        finally:
            stop.set()
    return results
