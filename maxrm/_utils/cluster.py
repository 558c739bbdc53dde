"""Batches of work on a Dask cluster. Imported only when joblib's backend is Dask.

With joblib's own Dask backend, killing the one worker that held the data ended the work in a
FutureCancelledError; here the data is sent again and the fit finishes.
"""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar
from uuid import uuid4
from weakref import WeakKeyDictionary

import numpy as np
from dask.sizeof import sizeof
from distributed import Client, Event, Future

Data = TypeVar("Data")  # a dataclass of arrays, hashed by identity
Batch = TypeVar("Batch")
Result = TypeVar("Result")

# How often one round sends the data before it gives up on a cluster that keeps losing it.
_MAX_SENDS = 4
# Between two looks at the stop event by a worker, and at the batches by the client.
_POLL_SECONDS = 0.25
_COLLECT_SECONDS = 0.01

_NO_WORKERS = (
    "The Dask cluster has no workers to send the training data to. Scale it up, or wait for them "
    "with parallel_config(backend='dask', wait_for_workers_timeout=...)."
)
_DATA_LOST = (
    f"The Dask cluster lost the training data {_MAX_SENDS} times. Its workers may be running out "
    "of memory: each must hold the whole of X."
)

# The cluster keeps its copy for as long as the data lives here, which is one fit.
_sent: WeakKeyDictionary[Any, Future] = WeakKeyDictionary()


class _Parcel:
    """The data as it lies on the cluster, with its true size.

    Dask places tasks and spills to disk by size. It cannot look into a dataclass, and of a dict it
    measures ten values drawn at random, which may leave out X.
    """

    def __init__(self, data: object) -> None:
        self.kind = type(data)
        self.fields = dict(vars(data))

    def __sizeof__(self) -> int:
        return sum(map(sizeof, self.fields.values()))

    def unpack(self) -> Any:
        return self.kind(**{name: _aligned(value) for name, value in self.fields.items()})


def _aligned(value: Any) -> Any:
    """Arrays that came over the wire may lie at any address, those in named tuples too."""
    if isinstance(value, np.ndarray):
        return np.require(value, requirements="A")
    return value._make(map(_aligned, value)) if hasattr(value, "_make") else value


def cluster_map(
    backend: Any,
    work: Callable[[Data, Batch, Any], Result],
    data: Data,
    batches: Sequence[Batch],
    report: Callable[[Result], object],
) -> list[Result]:
    """``work(data, batch, stop)`` for each batch, in order, each reported as it comes back."""
    client: Client = backend.client
    stop_name = f"maxrm-stop-{uuid4().hex}"
    task = partial(_run_batch, work, stop_name)
    results: dict[int, Result] = {}
    submitted: list[Future] = []
    # Inside a worker, as under a grid search, this frees the thread's slot while it waits.
    with backend.retrieval_context():
        try:
            for sends_left in reversed(range(_MAX_SENDS)):
                places = [place for place in range(len(batches)) if place not in results]
                # If there are no workers, this wakes an adaptive cluster and waits as joblib does.
                backend.effective_n_jobs(-1)
                try:
                    held = _send(client, data)
                except OSError as error:
                    if not client.nthreads():
                        raise TimeoutError(_NO_WORKERS) from error
                    if not sends_left:
                        raise RuntimeError(_DATA_LOST) from error
                    continue  # the worker died while it was receiving, or all are paused
                futures = client.map(
                    task,
                    [held] * len(places),
                    [batches[place] for place in places],
                    key=f"maxrm-batch-{uuid4().hex}",
                    **backend.submit_kwargs | {"pure": False},  # the user may have set it too
                )
                submitted += futures
                _collect(dict(zip(futures, places, strict=True)), results, report)
                if len(results) == len(batches):
                    return [results[place] for place in range(len(batches))]
                _sent.pop(data).release()
        except BaseException:
            # The event ends the batches that run. Cancelling the data drops those that wait, and
            # the copies that a traceback would keep.
            with suppress(Exception):
                Event(stop_name, client).set()
                client.cancel([*submitted, _sent.pop(data)])
            raise
        finally:
            # The client keeps a failed future's error, whose traceback keeps this frame. Left to
            # the garbage collector, the futures and the data would never be freed.
            for future in submitted:
                future.release()
    raise RuntimeError(_DATA_LOST)


def _send(client: Client, data: object) -> Future:
    held = _sent.get(data)
    if held is None or held.client is not client or held.status != "finished":
        # The other workers fetch it from the first.
        (held,) = client.scatter([_Parcel(data)], hash=False)
        _sent[data] = held
    return held


def _collect(
    running: dict[Future, int], results: dict[int, Result], report: Callable[[Result], object]
) -> None:
    """Move batches from ``running`` to ``results``, and drop those that lost their data.

    Dask reruns a dead worker's batches by itself while any other worker has the data.
    """
    while running:
        # Dask's timed wait leaves reference cycles, which would keep the data on the cluster.
        time.sleep(_COLLECT_SECONDS)
        for future in [future for future in running if future.done()]:
            place = running.pop(future)
            if future.cancelled():
                continue  # without raising its error, whose traceback would keep the data
            try:
                results[place] = future.result()
            except CancelledError:  # lost while it was being fetched
                continue
            report(results[place])


def _run_batch(
    work: Callable[[Any, Batch, Any], Result], stop_name: str, parcel: _Parcel, batch: Batch
) -> Result:
    return work(parcel.unpack(), batch, RemoteStop(stop_name))


class RemoteStop:
    """An event on the scheduler, which is asked far less often than the engine looks."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.last_look = time.monotonic()

    def is_set(self) -> bool:
        if time.monotonic() - self.last_look < _POLL_SECONDS:
            return False
        self.last_look = time.monotonic()
        return bool(Event(self.name).is_set())
