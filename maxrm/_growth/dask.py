"""Batches of work on a Dask cluster. Imported only when joblib's backend is Dask.

Left to joblib, the data would be sent again for every batch, and a fit would hang if the only
worker that held it died. So this module talks to the backend's client itself.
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

# The cluster keeps its copy for as long as the data lives here, which is one fit.
_sent: WeakKeyDictionary[Any, Future] = WeakKeyDictionary()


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
    task = partial(_run_batch, work, type(data), stop_name)
    results: dict[int, Result] = {}
    running: dict[Future, int] = {}
    cause: OSError | None = None
    # Inside a worker, as under a grid search, this frees the thread's slot while it waits.
    with backend.retrieval_context():
        try:
            for _ in range(_MAX_SENDS):
                places = [place for place in range(len(batches)) if place not in results]
                # If there are no workers, this wakes an adaptive cluster and waits as joblib does.
                backend.effective_n_jobs(-1)
                try:
                    held = _send(client, data)
                except OSError as error:
                    if not client.nthreads():
                        raise TimeoutError(_NO_WORKERS) from error
                    cause = error  # the worker died while it was receiving, or all are paused
                    continue
                futures = client.map(
                    task,
                    [held] * len(places),
                    [batches[place] for place in places],
                    key=f"maxrm-batch-{uuid4().hex}",
                    pure=False,
                    **backend.submit_kwargs,
                )
                running = dict(zip(futures, places, strict=True))
                _collect(running, results, report)
                if len(results) == len(batches):
                    return [results[place] for place in range(len(batches))]
                del _sent[data]
        except BaseException:
            # Cancelling drops the batches that wait, and the data that a traceback would keep.
            # The event ends the batches that run.
            with suppress(Exception):
                Event(stop_name, client).set()
                client.cancel([*running, _sent.pop(data)])
            raise
    raise RuntimeError(
        f"The Dask cluster lost the training data {_MAX_SENDS} times. Its workers may be running "
        "out of memory: each must hold the whole of X."
    ) from cause


def _send(client: Client, data: object) -> Future:
    held = _sent.get(data)
    if held is None or held.client is not client or held.status != "finished":
        # As a dict, whose size Dask can measure. The other workers fetch it from the first.
        (held,) = client.scatter([dict(vars(data))], hash=False)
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
            try:
                results[place] = future.result()
            except CancelledError:
                continue
            report(results[place])


def _run_batch(
    work: Callable[[Data, Batch, Any], Result],
    kind: Callable[..., Data],
    stop_name: str,
    fields: dict[str, Any],
    batch: Batch,
) -> Result:
    # Arrays that came over the wire may lie at any address.
    aligned: dict[str, Any] = {
        name: np.require(value, requirements="A") if isinstance(value, np.ndarray) else value
        for name, value in fields.items()
    }
    return work(kind(**aligned), batch, _RemoteStop(stop_name))


class _RemoteStop:
    """An event on the scheduler, which is asked far less often than the engine looks."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.last_look = time.monotonic()

    def is_set(self) -> bool:
        if time.monotonic() - self.last_look < _POLL_SECONDS:
            return False
        self.last_look = time.monotonic()
        return bool(Event(self.name).is_set())
