"""The holders of a fit's shards: an actor on each worker, or one object in this process."""

import time
from collections.abc import Sequence
from contextlib import suppress
from operator import methodcaller
from typing import Any, NamedTuple, Protocol

import dask
import numpy as np
from dask.delayed import Delayed
from distributed import Actor, Client, Future
from distributed.protocol.pickle import dumps, loads

from maxrm._utils.progress import Progress
from maxrm.dask._running import POLL_SECONDS
from maxrm.dask._watch import Watch
from maxrm.dask.boosting.holder import Holder, HolderActor, Order, finish

_WAIT_SECONDS = 0.2  # Ctrl-C, and the loss of a worker, are noticed within this time
# How long a lost worker's replacement is waited for. Without it the others may lack the memory.
_RESTART_SECONDS = 30
_CONNECT_SECONDS = 5


class WorkerLostError(RuntimeError):
    """A holder is gone, with its shards."""


class Load(NamedTuple):
    """One partition's shards."""

    shards: Delayed
    n_rows: int


class Crew(Protocol):
    most_rows: int  # that any holder has

    def load(self, loads: Sequence[Load], progress: Progress) -> None:
        """Make new holders, and give them the shards."""

    def ask(self, order: Order) -> list[Any]:
        """Each holder's result, in the order of their shards."""

    def close(self) -> None:
        """Free the shards."""


class LocalCrew:
    """For Dask's local scheduler."""

    def __init__(self, n_threads: int) -> None:
        self._n_threads, self.most_rows = n_threads, 0

    def load(self, loads: Sequence[Load], progress: Progress) -> None:
        self._holder, self.most_rows = Holder(self._n_threads), sum(x.n_rows for x in loads)
        for shards in dask.compute(*(each.shards for each in loads)):
            finish(self._holder.keep(shards))

    def ask(self, order: Order) -> list[Any]:
        return [finish(order(self._holder))]

    def close(self) -> None:
        self._holder = Holder(1)


class ClusterCrew:
    """Each worker gets a run of partitions, with rows in proportion to its threads."""

    def __init__(self, client: Client, watch: Watch) -> None:
        self._client, self._watch = client, watch
        self._caller: Client | None = None  # the client that owns the actors
        self._futures: dict[str, Future] = {}  # of the actors, by their workers' addresses
        self._actors: dict[str, Actor] = {}
        self._arriving: dict[Future, str] = {}  # shards on their way, and where to
        self._n_workers, self.most_rows = 1, 0

    def load(self, loads: Sequence[Load], progress: Progress) -> None:
        self.close()
        n_threads = self._find_workers()
        n_rows = np.array([each.n_rows for each in loads])
        owner = _share_out(n_rows, np.array([*n_threads.values()]))
        self.most_rows = int(np.bincount(owner, n_rows).max())
        addresses = [[*n_threads][place] for place in owner]
        self._caller = Client(
            self._client.scheduler.address,
            security=self._client.security,
            set_as_default=False,
            direct_to_workers=_can_reach(self._client, [*n_threads]),
        )
        for address in dict.fromkeys(addresses):
            self._futures[address] = self._caller.submit(
                HolderActor, n_threads[address], actor=True, workers=[address]
            )
        while not all(future.done() for future in self._futures.values()):
            self._pause()
        self._check_workers()
        with self._caller.as_current():  # an actor takes the current client for its own
            for address, future in self._futures.items():
                self._actors[address] = Actor(HolderActor, address, future.key)
        self._deliver([each.shards for each in loads], addresses, progress)

    def ask(self, order: Order) -> list[Any]:
        return self._ask([*self._actors], order)

    def close(self) -> None:
        arriving, caller = [*self._arriving], self._caller
        self._futures, self._actors, self._arriving, self._caller = {}, {}, {}, None
        with suppress(Exception):  # the cluster may be gone, and the first error says more
            if caller is not None:
                caller.close()
            if arriving:
                self._client.cancel(arriving)

    def _find_workers(self) -> dict[str, int]:
        """The threads of each worker, once those that were lost have had time to return."""
        deadline = time.monotonic() + _RESTART_SECONDS
        while True:
            workers = self._watch.look()
            n_threads = {
                address: facts["nthreads"]
                for address, facts in workers.items()
                if facts["status"] in ("running", "paused")
            }
            if len(n_threads) >= (self._n_workers if time.monotonic() < deadline else 1):
                self._n_workers = len(n_threads)
                return n_threads
            time.sleep(_WAIT_SECONDS)

    def _deliver(self, shards: list[Delayed], addresses: list[str], progress: Progress) -> None:
        """Any worker may read a partition. Only its bytes then travel to its holder."""
        self._arriving = {
            self._client.submit(bytes, made, workers=[address], pure=False, priority=1): address
            for made, address in zip(
                self._client.compute([*map(dask.delayed(dumps), shards)]), addresses, strict=True
            )
        }
        while self._arriving:
            self._pause()
            for future in [each for each in self._arriving if each.done()]:
                if future.status != "finished":
                    self._check_workers()
                    future.result()  # raises the task's error
                self._ask([self._arriving[future]], methodcaller("keep_result", future.key))
                del self._arriving[future]
                future.release()
                progress.advance(1)

    def _ask(self, addresses: list[str], order: Order) -> list[Any]:
        results: dict[str, Any] = {}
        message = dumps(order)
        while busy := [address for address in addresses if address not in results]:
            calls = {address: self._call(address, message) for address in busy}
            for address, call in calls.items():
                if (reply := self._reply(address, call)) is not None:
                    results[address] = loads(reply)
            message = None
        return [results[address] for address in addresses]

    def _call(self, address: str, message: bytes | None) -> Any:
        try:
            return self._actors[address].work(message)
        except RuntimeError as error:  # that is how an actor says that its worker is gone
            raise _loss_of(address) from error

    def _reply(self, address: str, call: Any) -> bytes | None:
        deadline = time.monotonic() + self._watch.timeout
        while True:
            was_done = call.done()
            try:
                return call.result(_WAIT_SECONDS)
            except OSError as error:  # a TimeoutError is one too
                if was_done:
                    raise _loss_of(address) from error
            self._check_workers()
            if time.monotonic() > deadline:
                raise self._watch.refusal_of_silence(address)

    def _pause(self) -> None:
        """Wait a moment for tasks that only the holders' workers may run."""
        time.sleep(POLL_SECONDS)
        self._check_workers()
        for address in self._futures:
            self._watch.check_pauses([address])

    def _check_workers(self) -> None:
        workers = self._watch.workers()
        for address, future in self._futures.items():
            if address not in workers or future.status not in ("pending", "finished"):
                cause = future.exception() if future.status == "error" else None
                raise _loss_of(address) from cause


def _can_reach(client: Client, addresses: list[str]) -> bool:
    """Whether to call the workers directly, which a gateway or a firewall may not allow.

    Through the scheduler each call opens a connection, and takes several times as long.
    """
    if client.direct_to_workers is not None:
        return bool(client.direct_to_workers)
    with suppress(OSError):
        client.sync(client.rpc(addresses[0]).identity, callback_timeout=_CONNECT_SECONDS)
        return True
    return False


def _share_out(n_rows: Any, n_threads: Any) -> Any:
    """Each partition goes to the worker in whose share of the rows its middle lies."""
    middles = (np.cumsum(n_rows) - n_rows / 2) / n_rows.sum()
    return (np.cumsum(n_threads) / n_threads.sum()).searchsorted(middles)


def _loss_of(address: str) -> WorkerLostError:
    return WorkerLostError(f"The worker at {address} was lost, with its rows.")
