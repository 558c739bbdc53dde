"""A `Holder` as a Dask actor, and how the client and the first holder call one."""

import asyncio
import pickle
from collections.abc import Callable, Sequence
from functools import partial
from operator import methodcaller
from types import MethodType
from typing import Any, NamedTuple

from distributed import Worker, get_worker
from distributed.core import clean_exception, error_message
from distributed.protocol.pickle import dumps, loads

from maxrm._boosting.rows.protocol import Task
from maxrm.dask.boosting.allocator import returning_memory, reuse_memory
from maxrm.dask.boosting.holder import Change, Holder, Order
from maxrm.dask.boosting.vigil import Vigil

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

    async def call(self, connect: Callable[[str], Any], method: str, argument: bytes) -> Any:
        """Call a method of the `HolderActor`, with a pickled argument."""
        try:
            reply = await connect(self.address).maxrm_call(
                key=self.key, attempt=self.attempt, method=method, argument=argument
            )
        except OSError as error:
            raise loss_of(self.address) from error
        if reply is None:
            raise loss_of(self.address)
        if isinstance(reply, dict):
            raised, traceback = clean_exception(**reply)[1:]
            raise (raised or RuntimeError(reply["exception_text"])).with_traceback(traceback)
        return loads(reply)


class Batch(NamedTuple):
    """What the first holder needs to grow some rounds."""

    changes: Sequence[Change]
    tasks: Sequence[Task]
    others: Sequence[Contact]


async def _serve(worker: Worker, key: Any, attempt: int, method: str, argument: bytes) -> Any:
    """The worker's side of `Contact.call`. It gives None if the shards of that attempt are gone.

    A `distributed.Actor` would make the same call with several more hand-offs and copies, open a
    `Client` on the calling worker, and deliver arrays unaligned.
    """
    actor: Any = worker.state.actors.get(key)
    if actor is None or not actor.enter(attempt):
        return None
    try:
        return pickle.dumps(await getattr(actor, method)(loads(argument)), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        return error_message(error)


class HolderActor:
    """Dask frees it when the client lets go of it, or disconnects."""

    def __init__(self, n_threads: int) -> None:
        self._holder, self._attempt, self._worker = Holder(n_threads), 0, get_worker()
        self._worker.handlers.setdefault("maxrm_call", MethodType(_serve, self._worker))
        self._vigil = Vigil()
        reuse_memory()

    def __del__(self) -> None:
        with returning_memory():
            vars(self).clear()

    def enter(self, attempt: int) -> bool:
        """Whether this attempt is the latest. A new one finds the shards without any change."""
        if attempt > self._attempt:
            self._holder, self._attempt = self._holder.hand_over(), attempt
        return attempt == self._attempt

    async def keep_result(self, key: Any) -> None:
        """Keep the pickled shards that a task has left on this worker."""
        await self._holder.keep(loads(self._worker.data[key]))

    async def step(self, order: Order) -> Any:
        return await self._step_on(self._holder, order)

    async def work(self, order: Order) -> Any:
        """As `step`, but it gives up once the client has released this actor or begun anew."""
        reuse_memory()  # the end of another fit may have undone it
        job, attempt = asyncio.create_task(order(self._holder)), self._attempt
        try:
            while not (await asyncio.wait([job], timeout=_LOOK_SECONDS))[0]:
                if attempt < self._attempt or self not in self._worker.state.actors.values():
                    raise loss_of(self._worker.address)
            return job.result()
        finally:
            job.cancel()
            del job  # or its error would keep the shards until a garbage collection

    async def lead(self, batch: Batch) -> Any:
        # This attempt's holder is bound now, so that a stale job cannot reach its successor.
        ask_all = partial(self._ask_all, batch.others, self._holder)
        return await self.work(methodcaller("lead", batch.changes, batch.tasks, ask_all))

    async def _ask_all(self, others: Sequence[Contact], holder: Holder, order: Order) -> list[Any]:
        """The first holder does its own part once the calls have gone out."""
        argument = dumps(order)
        calls = [other.call(self._worker.rpc, "step", argument) for other in others]
        *theirs, own = await asyncio.gather(*calls, self._step_on(holder, order))
        return [own, *theirs]

    async def _step_on(self, holder: Holder, order: Order) -> Any:
        result = await order(holder)
        self._vigil.prolong()
        return result
