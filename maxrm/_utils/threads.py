"""Work spread over this process's threads, which all stop when one fails or on Ctrl-C."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from joblib import cpu_count, effective_n_jobs
from joblib.parallel import get_active_backend

from maxrm._utils.spare_threads import start_job

Item = TypeVar("Item")
Result = TypeVar("Result")

# Called once in each thread, with the event that asks it to stop; returns what does one item.
MakeWorker = Callable[[threading.Event | None], Callable[[Item], Result]]

# On Windows only a timed wait lets Ctrl-C in.
_WAIT_SECONDS = 0.2

# The backends of joblib whose workers are on this machine.
_LOCAL_BACKENDS = ("SequentialBackend", "ThreadingBackend", "LokyBackend", "MultiprocessingBackend")


def joblib_uses_threads() -> bool:
    """False where the user has chosen processes or a cluster with ``joblib.parallel_config``."""
    backend, _ = get_active_backend(prefer="threads")
    return bool(getattr(backend, "uses_threads", False))


def dask_backend() -> Any:
    """joblib's active backend if it is Dask's, and otherwise None."""
    backend, _ = get_active_backend()
    on_dask = any(kind.__name__ == "DaskDistributedBackend" for kind in type(backend).__mro__)
    return backend if on_dask else None


def count_threads(n_jobs: int | None) -> int:
    """The threads to run on this machine for ``n_jobs``."""
    backend, configured = get_active_backend()
    if type(backend).__name__ in _LOCAL_BACKENDS:
        n_threads: int = effective_n_jobs(n_jobs)
        return n_threads if n_threads in (1, n_jobs) else min(n_threads, cpu_count())
    # A cluster is not asked: its size says nothing about this machine, and it may have no workers.
    if n_jobs is not None and n_jobs > 0:
        return n_jobs
    wanted = n_jobs or configured or backend.default_n_jobs
    return min(wanted, cpu_count()) if wanted > 0 else max(1, cpu_count() + 1 + wanted)


def thread_map(
    work: Callable[[Item], Result], items: Sequence[Item], n_threads: int, *, waits: bool = True
) -> list[Result]:
    """``work(item)`` for each item, in order, from the calling thread and its helpers.

    After an error or Ctrl-C no further item is begun, and those under way are waited for. Pass
    ``waits=False`` if an item can take long: the helpers then finish theirs in the background.
    """
    return worker_map(lambda stop: work, items, n_threads, waits=waits)


def worker_map(
    make_worker: MakeWorker[Item, Result],
    items: Sequence[Item],
    n_threads: int,
    *,
    waits: bool = True,
) -> list[Result]:
    """`thread_map` for work that keeps memory for each thread, or can stop within an item.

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
                start_job(partial(assist, helper))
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
        if waits:
            wait()
        raise
    return results
