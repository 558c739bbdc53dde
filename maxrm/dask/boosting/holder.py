"""The shards of one worker, and the work that the recipe asks of them."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Collection, Coroutine, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from operator import methodcaller
from typing import Any

import numpy as np
import pyarrow as pa

from maxrm._boosting.rows.protocol import Grown, Task
from maxrm._boosting.rows.shard import Shard
from maxrm._boosting.rows.steps import Exchange, Growth, ShardGroup, Sums
from maxrm.dask.boosting.pairwise import PairwiseSum, Subtotal
from maxrm.engine.chains import MOST_SHARD_ROWS

Change = Callable[[Shard], None]
Job = Coroutine[Any, Any, Any]
Order = Callable[["Holder"], Job]
# Gives an order to this holder and all others, and returns their results in their shards' order.
AskAll = Callable[[Order], Job]

_TURN_SECONDS = 0.02
_GROUP_SHARDS = 32  # the most that one thread searches between two pauses


class Holder:
    """Shards with consecutive numbers, and the threads that work on them.

    Its jobs run on the worker's event loop, because most are too short to be worth handing to
    another thread. So they pause often, which lets in the worker's heartbeats and other fits.
    """

    def __init__(self, n_threads: int) -> None:
        self._unchanged: dict[int, Shard] = {}  # by their numbers
        self._shards: list[Shard] = []
        self._guides: list[Shard] = []  # the first holder has one
        self._groups: list[ShardGroup] = []
        self._n_threads, self._turn_end = n_threads, 0.0
        self._map: Callable[..., Iterator[Any]] = map
        if n_threads > 1:  # the threads end when this object is freed
            self._map = ThreadPoolExecutor(n_threads, "maxrm").map
        self._ones = np.ones(MOST_SHARD_ROWS, np.float32)

    def hand_over(self) -> "Holder":
        """A successor gets the rows. What an unfinished job still does here is harmless."""
        successor = Holder(self._n_threads)
        successor._unchanged, self._unchanged = self._unchanged, {}
        self._shards, self._guides, self._groups = [], [], []
        return successor

    async def keep(self, shards: list[Shard]) -> None:
        self._unchanged |= {shard.number: self._slim(shard) for shard in shards}

    async def retain(self, wanted: Collection[int]) -> list[int]:
        """Drop the shards of all other numbers, and say which of these are here."""
        self._unchanged = {at: each for at, each in self._unchanged.items() if at in wanted}
        return [*self._unchanged]

    async def start(self, guides: Sequence[Shard]) -> None:
        """All shards have arrived."""
        pa.default_memory_pool().release_unused()  # about 100 MB, if Parquet was read
        shards = [self._unchanged[number] for number in sorted(self._unchanged)]
        self._shards, self._guides = [*map(without_scores, shards)], [*map(without_scores, guides)]
        n_turns = -(-len(shards) // (self._n_threads * _GROUP_SHARDS))
        runs = np.array_split(np.arange(len(shards)), min(n_turns * self._n_threads, len(shards)))
        self._groups = [ShardGroup(self._shards[run[0] : run[-1] + 1], []) for run in runs]

    async def after(self, changes: Sequence[Change], order: Order) -> Any:
        """Apply the changes, and then carry out the order.

        Each shard gets all changes before the next gets any. So new scores never take their memory
        for all rows while the old ones that they replace still have theirs.
        """
        for group in self._groups:  # or the last chains would keep old scores and weights alive
            group.turn_to([])
        for shards in self._in_turns(self._guides + self._shards):
            for change in changes:
                list(self._map(change, shards))
                await self._pause()
        return await order(self)

    async def total(self, question: Callable[[Shard], Any]) -> list[Subtotal]:
        total = PairwiseSum()
        async for shard, answer in self._on_each(question, self._shards):
            total.add(Subtotal(shard.number, 1, answer))
        return total.subtotals

    async def lead(
        self, changes: Sequence[Change], tasks: Sequence[Task], ask_all: AskAll
    ) -> list[Grown]:
        """Grow the trees from the sums of all holders, which first apply the changes."""
        await ask_all(methodcaller("after", changes, methodcaller("prepare", tasks)))
        (guide,) = self._guides
        growth = Growth([task.grower(guide, guide_counts=False) for task in tasks], self._map)
        while growth.exchange.steps:
            growth.take(await ask_all(methodcaller("answer", growth.exchange)))
        return growth.grown()

    async def prepare(self, tasks: Sequence[Task]) -> None:
        async for _ in self._on_each(methodcaller("turn_to", tasks), self._groups):
            pass

    async def answer(self, exchange: Exchange) -> Sums:
        """As `ShardGroup.answer`. The whole numbers take half the bytes if they fit."""
        by_group = self._on_each(methodcaller("answer", exchange), self._groups)
        exact, by_shard = Sums.join([sums async for _, sums in by_group])
        is_small = np.abs(exact).max(initial=0) < 2**31
        return Sums(exact.astype(np.int32) if is_small else exact, by_shard)

    async def _on_each(self, work: Callable[[Any], Any], items: list[Any]) -> AsyncIterator[Any]:
        for some in self._in_turns(items):
            await self._pause()
            for pair in [*zip(some, self._map(work, some), strict=True)]:
                yield pair

    def _in_turns(self, items: list[Any]) -> list[list[Any]]:
        """One item for each thread."""
        return [items[at : at + self._n_threads] for at in range(0, len(items), self._n_threads)]

    async def _pause(self) -> None:
        if time.monotonic() > self._turn_end:
            await asyncio.sleep(0)
            self._turn_end = time.monotonic() + _TURN_SECONDS

    def _slim(self, shard: Shard) -> Shard:
        """Equal weights need no memory for each row."""
        if (given := shard.given_weight).min() == given.max():
            shard.given_weight = np.broadcast_to(given[0], given.shape)
        if (shard.weight == 1).all():
            shard.weight = self._ones[: len(given)]
        return shard


def without_scores(shard: Shard) -> Shard:
    """A shard that shares the rows of this one, but not its changes."""
    return replace(shard, scores={}, tilts={})
