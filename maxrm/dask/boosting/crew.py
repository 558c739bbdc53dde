"""The holders of a fit's shards: an actor on each worker, or one object in this process."""

import asyncio
import math
import time
from collections.abc import Sequence
from concurrent import futures
from contextlib import suppress
from functools import partial
from itertools import groupby
from operator import methodcaller
from typing import Any, NamedTuple, Protocol

import dask
import numpy as np
from dask.delayed import Delayed
from distributed import Client, Future
from distributed.actor import ProxyRPC
from distributed.protocol.pickle import dumps

from maxrm._boosting.rows.protocol import Grown, Task
from maxrm._boosting.rows.shard import Shard
from maxrm._utils.progress import Progress
from maxrm.dask._running import POLL_SECONDS
from maxrm.dask._watch import Watch
from maxrm.dask.boosting.actor import Batch, Contact, HolderActor, loss_of
from maxrm.dask.boosting.holder import Change, Holder, Job, Order

_WAIT_SECONDS = 0.2  # Ctrl-C, and the loss of a worker, are noticed within this time
# How long a lost worker's replacement is waited for. Without it the others may lack the memory.
_RESTART_SECONDS = 30


class Load(NamedTuple):
    """One partition's shards."""

    shards: Delayed
    numbers: range
    n_rows: int


class _Parcel(NamedTuple):
    """Those of a partition's shards that go to one worker."""

    source: Delayed
    numbers: set[int]
    address: str


class Crew(Protocol):
    most_rows: int  # that any holder has

    def load(self, loads: Sequence[Load], guide: Shard, progress: Progress) -> None:
        """See that the holders have all shards, as they are before any change."""

    def ask(self, order: Order) -> list[Any]:
        """Each holder's result, in the order of their shards."""

    def grow(self, changes: Sequence[Change], tasks: Sequence[Task]) -> list[Grown]:
        """Have the first holder `lead` the others."""

    def close(self) -> None:
        """Free the shards."""


class LocalCrew:
    """For Dask's local scheduler."""

    def __init__(self, n_threads: int) -> None:
        self._holder, self.most_rows = Holder(n_threads), 0

    def load(self, loads: Sequence[Load], guide: Shard, progress: Progress) -> None:
        self.most_rows = sum(each.n_rows for each in loads)
        for shards in dask.compute(*(each.shards for each in loads)):
            _finish(self._holder.keep(shards))
        _finish(self._holder.start([guide]))

    def ask(self, order: Order) -> list[Any]:
        return [_finish(order(self._holder))]

    def grow(self, changes: Sequence[Change], tasks: Sequence[Task]) -> list[Grown]:
        return [*_finish(self._holder.lead(changes, tasks, self._ask_all))]

    def close(self) -> None:
        self._holder = Holder(1)

    async def _ask_all(self, order: Order) -> list[Any]:
        return [await order(self._holder)]


class ClusterCrew:
    """Each worker gets a run of shards, with rows in proportion to its threads."""

    def __init__(self, client: Client, watch: Watch) -> None:
        self._client, self._watch = client, watch
        self._connect = (
            client.rpc if client.direct_to_workers else partial(ProxyRPC, client.scheduler)
        )
        self._lineup: list[str] = []  # the workers' addresses, in the order of their rows
        self._futures: dict[str, Future] = {}  # of the actors, in that order
        self._arriving: dict[Future, _Parcel] = {}
        self._attempt, self.most_rows = 0, 0

    def load(self, loads: Sequence[Load], guide: Shard, progress: Progress) -> None:
        """After the loss of a worker, the others keep the shards that are still theirs."""
        self._cancel_deliveries()
        n_threads, self._attempt = self._find_workers(), self._attempt + 1
        self._lineup = _line_up(self._lineup, [*n_threads])
        n_rows = np.array([x.n_rows / len(x.numbers) for x in loads for _ in x.numbers])
        owner = _share_out(n_rows, np.array([n_threads[address] for address in self._lineup]))
        self.most_rows = math.ceil(np.bincount(owner, n_rows).max())
        missing = {number: self._lineup[place] for number, place in enumerate(owner)}
        for address in self._hire({address: n_threads[address] for address in missing.values()}):
            own = {number for number in missing if missing[number] == address}
            for number in self._ask([address], "work", methodcaller("retain", own))[0]:
                del missing[number]
        progress.advance(len(owner) - len(missing))
        self._deliver(loads, missing, progress)
        first, *others = self._futures
        self._ask([first], "work", methodcaller("start", [guide]))
        self._ask(others, "work", methodcaller("start", []))

    def ask(self, order: Order) -> list[Any]:
        return self._ask([*self._futures], "work", order)

    def grow(self, changes: Sequence[Change], tasks: Sequence[Task]) -> list[Grown]:
        first, *others = self._futures
        batch = Batch(changes, tasks, [*map(self._contact, others)])
        return [*self._ask([first], "lead", batch)[0]]

    def close(self) -> None:
        actors, self._futures = [*self._futures.values()], {}
        with suppress(Exception):  # the cluster may be gone, and the first error says more
            self._cancel_deliveries()
            self._client.cancel(actors)

    def _find_workers(self) -> dict[str, int]:
        """The threads of each worker, once those that were lost have had time to return."""
        deadline = time.monotonic() + _RESTART_SECONDS
        if self._attempt:  # the scheduler may not have noticed the loss yet
            time.sleep(_WAIT_SECONDS)
        while True:
            workers = self._watch.look()
            n_threads = {
                address: facts["nthreads"]
                for address, facts in workers.items()
                if facts["status"] in ("running", "paused")
            }
            if n_threads and (len(n_threads) >= len(self._lineup) or time.monotonic() > deadline):
                return n_threads
            time.sleep(_WAIT_SECONDS)

    def _hire(self, n_threads: dict[str, int]) -> list[str]:
        """Have an actor on each of these workers. Returns those that had one already."""
        old = self._futures
        kept = [at for at in n_threads if at in old and old[at].status == "finished"]
        self._client.cancel([future for address, future in old.items() if address not in kept])
        self._futures = {
            at: old[at]
            if at in kept
            else self._client.submit(HolderActor, count, actor=True, workers=[at])
            for at, count in n_threads.items()
        }
        while waiting := {at for at, future in self._futures.items() if not future.done()}:
            self._pause(waiting)
        self._check_workers()
        return kept

    def _deliver(self, loads: Sequence[Load], to: dict[int, str], progress: Progress) -> None:
        """Any worker may read a partition. Only its bytes then travel to their holders."""
        parcels = [
            _Parcel(load.shards, {*numbers}, address)
            for load in loads
            for address, numbers in groupby(load.numbers, to.get)
            if address is not None
        ]
        packed = [dask.delayed(partial(_pack, each.numbers))(each.source) for each in parcels]
        self._arriving = {
            self._client.submit(bytes, made, workers=[each.address], pure=False, priority=1): each
            for made, each in zip(self._client.compute(packed), parcels, strict=True)
        }
        while self._arriving:
            self._pause({each.address for each in self._arriving.values()})
            for future in [each for each in self._arriving if each.done()]:
                if future.status != "finished":
                    self._check_workers()
                    future.result()  # raises the task's error
                self._ask([self._arriving[future].address], "keep_result", future.key)
                progress.advance(len(self._arriving.pop(future).numbers))
                future.release()

    def _cancel_deliveries(self) -> None:
        arriving, self._arriving = [*self._arriving], {}
        if arriving:
            self._client.cancel(arriving)

    def _contact(self, address: str) -> Contact:
        return Contact(address, self._futures[address].key, self._attempt)

    def _ask(self, addresses: list[str], method: str, argument: Any) -> list[Any]:
        """A worker that is stuck in a job misses its heartbeats too, which the watch notices."""
        contacts, pickled = [*map(self._contact, addresses)], dumps(argument)

        async def call_all() -> list[Any]:
            return await asyncio.gather(*(x.call(self._connect, method, pickled) for x in contacts))

        loop: Any = self._client.loop
        calls = asyncio.run_coroutine_threadsafe(call_all(), loop.asyncio_loop)
        try:
            while not futures.wait([calls], _WAIT_SECONDS).done:
                self._check_workers()
            return calls.result()
        finally:
            calls.cancel()

    def _pause(self, addresses: set[str]) -> None:
        """Wait a moment for tasks that only these workers may run."""
        time.sleep(POLL_SECONDS)
        self._check_workers()
        for address in addresses:
            self._watch.check_pauses([address])

    def _check_workers(self) -> None:
        workers = self._watch.workers()
        for address, future in self._futures.items():
            if address not in workers or future.status not in ("pending", "finished"):
                cause = future.exception() if future.status == "error" else None
                raise loss_of(address) from cause


def _share_out(n_rows: Any, n_threads: Any) -> Any:
    """Each shard goes to the worker in whose share of the rows its middle lies."""
    middles = (np.cumsum(n_rows) - n_rows / 2) / n_rows.sum()
    return (np.cumsum(n_threads) / n_threads.sum()).searchsorted(middles)


def _line_up(before: list[str], now: list[str]) -> list[str]:
    """New workers take the places of those that were lost, so that few shards must move."""
    new = (address for address in now if address not in before)
    places = [address if address in now else next(new, None) for address in before]
    return [*filter(None, places), *new]


def _pack(numbers: set[int], shards: list[Shard]) -> bytes:
    return bytes(dumps([shard for shard in shards if shard.number in numbers]))


def _finish(job: Job) -> Any:
    """Do a job that only pauses, and waits for nothing, without an event loop."""
    try:
        while True:
            job.send(None)
    except StopIteration as done:
        return done.value
