"""The shards of one worker, and the work that the recipe asks of them."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from distributed import get_worker
from distributed.protocol.pickle import dumps, loads

from maxrm._boosting.rows.protocol import Task
from maxrm._boosting.rows.shard import Shard
from maxrm._boosting.rows.steps import ShardGroup, Step
from maxrm.dask.boosting.allocator import release_free_pages, returning_memory, reuse_memory
from maxrm.dask.boosting.pairwise import PairwiseSum, Subtotal
from maxrm.engine.chains import MOST_SHARD_ROWS, has_exact_sums

# A job yields wherever it can pause, and then returns its result.
Job = Generator[None, None, Any]

_TURN_SECONDS = 0.5
_MANY_ROWS = 2**22  # from which on memory matters more than page faults
_SHARDS_PER_THREAD = 4  # between two pauses


class Holder:
    """Shards with consecutive numbers, and the threads that work on them."""

    def __init__(self, n_threads: int) -> None:
        self._shards: list[Shard] = []
        self._groups: list[ShardGroup] = []
        self._n_threads = n_threads
        self._map: Callable[..., Iterator[Any]] = map
        if n_threads > 1:  # the threads end when this object is freed
            self._map = ThreadPoolExecutor(n_threads, "maxrm").map
        self._ones = np.ones(MOST_SHARD_ROWS, np.float32)

    def keep(self, shards: list[Shard]) -> Job:
        for shard in shards:
            self._slim(shard)
            yield
        self._shards = sorted(self._shards + shards, key=lambda shard: shard.number)

    def keep_result(self, key: str) -> Job:
        """Keep the pickled shards that a task has left on this worker."""
        return self.keep(loads(get_worker().data[key]))

    def after(self, changes: Sequence[Callable[[Shard], None]], order: "Order") -> Job:
        """Apply the changes, and then carry out the order.

        Each shard gets all changes before the next gets any. So new scores never take their memory
        for all rows while the old ones that they replace still have theirs.
        """
        if changes:
            self._free_chains()
        for first in range(0, len(self._shards) if changes else 0, self._n_threads):
            shards = self._shards[first : first + self._n_threads]
            for change in changes:
                list(self._map(change, shards))
                yield
        return (yield from order(self))

    def total(self, question: Callable[[Shard], Any]) -> Job:
        total = PairwiseSum()
        for shard, answer in zip(self._shards, self._on_each(question), strict=True):
            total.add(Subtotal(shard.number, 1, answer))
            yield
        return total.subtotals

    def answer(self, steps: Sequence[Step], tasks: Sequence[Task] | None) -> Job:
        """As `ShardGroup.answer`. The first steps of a batch bring its tasks."""
        if tasks is not None:
            self._free_chains()
            runs = np.array_split(np.arange(len(self._shards)), self._n_threads)
            self._groups = [
                ShardGroup(self._shards[run[0] : run[-1] + 1], tasks) for run in runs if len(run)
            ]
            yield
        by_group = self._map(lambda group: group.answer(steps), self._groups)
        by_step = zip(steps, zip(*by_group, strict=True), strict=True)
        return [_pack(step, np.concatenate(sums)) for step, sums in by_step]

    def _on_each(self, work: Callable[[Shard], Any]) -> Iterator[Any]:
        self._free_chains()
        size = _SHARDS_PER_THREAD * self._n_threads
        for first in range(0, len(self._shards), size):
            yield from [*self._map(work, self._shards[first : first + size])]

    def _free_chains(self) -> None:
        """A chain writes to under half of its buffers, but each new one to other pages of them."""
        if self._groups:
            self._groups = []
            if sum(len(shard.y) for shard in self._shards) > _MANY_ROWS:
                release_free_pages()

    def _slim(self, shard: Shard) -> None:
        """Equal weights need no memory for each row."""
        if (given := shard.given_weight).min() == given.max():
            shard.given_weight = np.broadcast_to(given[0], given.shape)
        if (shard.weight == 1).all():
            shard.weight = self._ones[: len(given)]


Order = Callable[[Holder], Job]


class HolderActor:
    """A `Holder` on a worker.

    A worker runs all its actors on one thread. So a long job is done in short turns, which lets
    other fits in, shows that the worker is not frozen, and ends soon after Ctrl-C. Messages are
    pickled here, because Dask delivers arrays unaligned, and hangs on a result it cannot pickle.
    """

    def __init__(self, n_threads: int) -> None:
        self._holder = Holder(n_threads)
        reuse_memory()

    def __del__(self) -> None:
        with returning_memory():
            vars(self).clear()

    def work(self, order: bytes | None) -> bytes | None:
        """Begin a job, or go on with the last. Returns its result once there is one."""
        end = time.monotonic() + _TURN_SECONDS
        if order is not None:
            reuse_memory()  # the end of another fit may have undone it
            self._job = loads(order)(self._holder)
        try:
            while time.monotonic() < end:
                next(self._job)
        except StopIteration as done:
            return bytes(dumps(done.value))
        return None


def finish(job: Job) -> Any:
    """Do a job without a pause."""
    try:
        while True:
            next(job)
    except StopIteration as done:
        return done.value


def _pack(step: Step, sums: Any) -> Any:
    """Whole numbers are added up at once, and take half the bytes if they fit."""
    if step.request is None or not has_exact_sums(step.request):
        return sums
    total = sums.sum(axis=0, keepdims=True)
    return total.astype(np.int32) if np.abs(total).max() < 2**31 else total
