"""A `Holder` as a Dask actor, and how the client and the first holder call one."""

import asyncio
import pickle
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from distributed import get_worker
from distributed.protocol.pickle import dumps, loads

from maxrm.dask.boosting.allocator import returning_memory, reuse_memory
from maxrm.dask.boosting.holder import Holder, Order

_LOOK_SECONDS = 0.1  # a job that is no longer wanted ends within this time


class WorkerLostError(RuntimeError):
    """A holder is gone, with its shards."""


def loss_of(address: str) -> WorkerLostError:
    return WorkerLostError(f"The worker at {address} was lost, with its rows.")


class Contact(NamedTuple):
    """Where an actor is. ``attempt`` counts the times that the fit has shared out its rows."""

    address: str
    key: Any
    attempt: int

    async def call(self, connect: Callable[[str], Any], method: str, message: bytes) -> Any:
        """This is the call that a `distributed.Actor` makes.

        That class would add a `Client` to each calling worker, and two hand-offs to each call.
        """
        try:
            reply = await connect(self.address).actor_execute(
                actor=self.key, function=method, args=(self.attempt, message)
            )
        except (OSError, KeyError) as error:  # the worker is gone, or its actor
            raise loss_of(self.address) from error
        if reply["status"] != "OK":
            raise reply["exception"]
        return loads(reply["result"])


class HolderActor:
    """Orders and results are pickled here, because Dask would deliver their arrays unaligned."""

    def __init__(self, n_threads: int) -> None:
        self._holder, self._attempt, self._worker = Holder(n_threads), 0, get_worker()
        reuse_memory()

    def __del__(self) -> None:
        with returning_memory():
            vars(self).clear()

    async def step(self, attempt: int, message: bytes) -> bytes:
        """Carry out an order. One from a new attempt finds the shards without any change."""
        if attempt < self._attempt:  # the caller has been told to stop, and may not know it yet
            raise loss_of(self._worker.address)
        if attempt > self._attempt:
            self._holder, self._attempt = self._holder.hand_over(), attempt
        return pickle.dumps(await loads(message)(self._holder), pickle.HIGHEST_PROTOCOL)

    async def work(self, attempt: int, message: bytes) -> bytes:
        """As `step`, but it gives up once the client has released this actor or begun anew."""
        reuse_memory()  # the end of another fit may have undone it
        job = asyncio.create_task(self.step(attempt, message))
        try:
            while not (await asyncio.wait([job], timeout=_LOOK_SECONDS))[0]:
                if attempt < self._attempt or self not in self._worker.state.actors.values():
                    raise loss_of(self._worker.address)
            return job.result()
        finally:
            job.cancel()
            del job  # or its error would keep the shards until a garbage collection


async def keep_result(key: Any, holder: Holder) -> None:
    """An order to keep the pickled shards that a task has left on the holder's worker."""
    await holder.keep(loads(get_worker().data[key]))


async def ask_with(others: Sequence[Contact], holder: Holder, order: Order) -> list[Any]:
    """An `AskAll` for the first holder, which does its own part once the calls have gone out."""
    message, connect = dumps(order), get_worker().rpc
    calls = [other.call(connect, "step", message) for other in others]
    *theirs, own = await asyncio.gather(*calls, order(holder))
    return [own, *theirs]
