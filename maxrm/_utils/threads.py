"""Work spread over this process's threads, which all stop when one fails or on Ctrl-C."""

import _thread
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, TypeVar

from joblib import cpu_count, effective_n_jobs
from joblib.parallel import get_active_backend

Item = TypeVar("Item")
Result = TypeVar("Result")

# Called once in each thread, with the event that asks it to stop; returns what does one item.
MakeWorker = Callable[[threading.Event | None], Callable[[Item], Result]]

# On Windows only a timed wait lets Ctrl-C in.
_WAIT_SECONDS = 0.2


def joblib_uses_threads() -> bool:
    """False where the user has chosen processes or a cluster with ``joblib.parallel_config``."""
    backend, _ = get_active_backend(prefer="threads")
    return bool(getattr(backend, "uses_threads", False))


def count_threads(n_jobs: int | None) -> int:
    """The threads for ``n_jobs``. A cluster's count of workers says nothing about this machine."""
    n_threads: int = effective_n_jobs(n_jobs)
    return n_threads if n_threads == 1 or n_threads == n_jobs else min(n_threads, cpu_count())


def thread_map(
    make_worker: MakeWorker[Item, Result],
    items: Sequence[Item],
    n_threads: int,
    *,
    heeds_stop: bool = True,
) -> list[Result]:
    """The results in the order of the items, from the calling thread and its helpers.

    No work is still running when it returns or raises, unless the work does not heed the event:
    then Ctrl-C leaves the helpers to finish the items that they hold.

    Where memory is short a thread can die before its first line, and ``threading.Thread.start``
    then waits for ever. So a helper is waited for only once it has begun, and the work gets done
    whether it does or not.
    """
    n_threads = min(n_threads, len(items))
    if n_threads <= 1:
        work = make_worker(None)
        return [work(item) for item in items]

    results: list[Any] = [None] * len(items)
    errors: list[BaseException | None] = [None] * (n_threads - 1)
    # A helper holds its lock while it works. The caller then takes it for good.
    busy = [threading.RLock() for _ in errors]
    stop, lock, places = threading.Event(), threading.Lock(), iter(range(len(items)))

    def run() -> None:
        work = None
        while not stop.is_set():
            with lock:
                place = next(places, None)
            if place is None:
                return
            work = work or make_worker(stop)
            results[place] = work(items[place])

    def assist(helper: int) -> None:
        if not busy[helper].acquire(blocking=False):
            return
        try:
            run()
        except BaseException as error:
            errors[helper] = error
            stop.set()
        finally:
            busy[helper].release()

    def wait() -> None:
        for each in busy:
            while not each.acquire(timeout=_WAIT_SECONDS):
                pass

    try:
        with suppress(RuntimeError):  # the system has no thread to spare
            for helper in range(len(busy)):
                _thread.start_new_thread(assist, (helper,))
        try:
            run()
        except CancelledError:
            if not stop.is_set():
                raise
        wait()
        for error in errors:
            if error is not None:
                raise error
    except BaseException:
        stop.set()
        if heeds_stop:
            wait()
        raise
    return results
