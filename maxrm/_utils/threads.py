"""Work spread over this process's threads, which all stop when one fails or on Ctrl-C."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from joblib import cpu_count
from joblib.parallel import get_active_backend

Item = TypeVar("Item")
Result = TypeVar("Result")

# Called once in each thread, with the event that asks it to stop; returns what does one item.
MakeWorker = Callable[[threading.Event | None], Callable[[Item], Result]]

# On Windows only a timed wait lets Ctrl-C in.
_WAIT_SECONDS = 0.2

# The pools of the open `shared_threads` block, by their number of threads.
_pools: ContextVar[dict[int, ThreadPoolExecutor] | None] = ContextVar("pools", default=None)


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
    """The threads to run on this machine for ``n_jobs``.

    joblib's own count is one of processes. It is 1 inside a daemon process, such as a worker of
    Dask or of ``multiprocessing.Pool``, and the whole cluster's size under the Dask backend.
    """
    if n_jobs is not None and n_jobs > 0:
        return n_jobs
    backend, configured = get_active_backend()
    wanted: int = n_jobs or configured or backend.default_n_jobs
    if wanted == 1:
        return 1
    return min(wanted, cpu_count()) if wanted > 0 else max(1, cpu_count() + 1 + wanted)


@contextmanager
def shared_threads() -> Iterator[dict[int, ThreadPoolExecutor]]:
    """Let all the maps inside the block use the same threads, which end with the block.

    A fit is such a block, because it may map hundreds of jobs of less than a millisecond each.
    """
    if (pools := _pools.get()) is not None:
        yield pools
        return
    token = _pools.set(pools := {})
    try:
        yield pools
    finally:
        _pools.reset(token)
        for pool in pools.values():
            pool.shutdown()


def thread_map(
    work: Callable[[Item], Result], items: Sequence[Item], n_threads: int
) -> list[Result]:
    """``work(item)`` for each item, in order, from the calling thread and its helpers.

    After an error or Ctrl-C no further item is begun, and those under way are waited for.
    """
    return worker_map(lambda stop: work, items, n_threads)


def worker_map(
    make_worker: MakeWorker[Item, Result], items: Sequence[Item], n_threads: int
) -> list[Result]:
    """`thread_map` for work that keeps memory for each thread, or can stop within an item.

    The calling thread does the first item.
    """
    n_helpers = min(n_threads, len(items)) - 1
    if n_helpers <= 0:
        work = make_worker(None)
        return [work(item) for item in items]

    results: list[Any] = [None] * len(items)
    errors: list[BaseException] = []
    stop, lock, places = threading.Event(), threading.Lock(), iter(range(1, len(items)))

    def run(place: int | None = None) -> None:
        work = None
        try:
            while not stop.is_set():
                with lock:
                    place = next(places, None) if place is None else place
                if place is None:
                    return
                work = work or make_worker(stop)
                results[place], place = work(items[place]), None
        except BaseException as error:
            if not (isinstance(error, CancelledError) and stop.is_set()):
                errors.append(error)
            stop.set()

    helpers: list[Future[None]] = []
    with shared_threads() as pools:
        if n_threads not in pools:
            pools[n_threads] = ThreadPoolExecutor(n_threads - 1, "maxrm")
        try:
            helpers += (pools[n_threads].submit(run) for _ in range(n_helpers))
            run(0)
            _wait_for(helpers)
        except BaseException:
            stop.set()
            _wait_for(helpers)
            raise
    if errors:
        raise errors[0]
    return results


def alongside(
    own: Callable[[], None], other: Callable[[threading.Event | None], Result], n_threads: int
) -> Result:
    """Do the first in this thread and the second in a helper, which then joins the first's maps."""
    jobs: list[Callable[[Any], Any]] = [lambda stop: own(), other]
    result: Result = worker_map(lambda stop: lambda job: job(stop), jobs, n_threads)[1]
    return result


def _wait_for(helpers: Sequence[Future[None]]) -> None:
    """Those that have not begun are dropped, since no item is left for them."""
    running = {helper for helper in helpers if not (helper.cancel() or helper.done())}
    while running:
        running = wait(running, _WAIT_SECONDS).not_done
