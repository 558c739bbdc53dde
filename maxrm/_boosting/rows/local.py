"""Shards in this process's memory, which its threads share."""

import operator
import threading
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from maxrm._boosting.rows.protocol import Grown, Task
from maxrm._boosting.rows.shard import Shard
from maxrm._boosting.rows.steps import Growth, ShardGroup
from maxrm._utils.threads import thread_map, worker_map

# In rows times rounds times the root of the leaves. Below it a task is over before a thread wakes.
_LEAST_WORK = 16_000
_BUSY_PART = 0.8  # of the threads
_MOST_TURNS, _LEAST_TURN_ROWS = 6, 40_000  # of a chain; and a turn's rounds times the rows


class LocalRows:
    """`Rows` whose first shard is also the guide."""

    def __init__(self, shards: Sequence[Shard], n_threads: int) -> None:
        self.shards, self.guide, self._n_threads = shards, shards[0], n_threads
        self.n_rows = sum(len(shard.y) for shard in shards)

    def run(self, *changes: Callable[[Shard], None]) -> None:
        self._map(lambda pair: pair[1](pair[0]), [*product(self.shards, changes)])

    def total(self, question: Callable[[Shard], Any]) -> Any:
        return reduce(operator.add, self._map(question, self.shards))

    def grow(self, tasks: Sequence[Task]) -> list[Grown]:
        """Threads take whole chains if that keeps them busy, and else they share each tree."""
        if len(tasks) >= _BUSY_PART * self._n_threads or len(self.shards) <= self._n_threads:
            return self._grow_by_turns(tasks)
        runs = np.array_split(np.arange(1, len(self.shards)), self._n_threads)
        groups = [ShardGroup(self.shards[run[0] : run[-1] + 1], tasks) for run in runs]
        growth = Growth([task.grower(self.guide, guide_counts=True) for task in tasks], self._map)
        while growth.exchange.steps:
            growth.take(self._map(lambda group: group.answer(growth.exchange), groups))
        return growth.grown()

    def _grow_by_turns(self, tasks: Sequence[Task]) -> list[Grown]:
        """The last few chains are grown in short turns, so that the threads end together."""
        chains = [_Chain(task, self.shards) for task in tasks]
        turns = [(0, chain, chain.task.n_rounds) for chain in chains]
        work = self.n_rows * max(task.n_rounds * task.search.most_leaves**0.5 for task in tasks)
        n_threads = self._n_threads if work >= _LEAST_WORK else 1
        if 1 < n_threads < len(tasks):
            del turns[-n_threads - 1 :]
            for chain in chains[len(turns) :]:
                n_rounds = chain.task.n_rounds
                size = max(-(-n_rounds // _MOST_TURNS), -(-_LEAST_TURN_ROWS // self.n_rows))
                turns += [(at, chain, size) for at in range(-(-n_rounds // size))]
            turns.sort(key=operator.itemgetter(0))
        worker_map(lambda stop: lambda turn: turn[1].grow(turn[2], stop), turns, n_threads)
        return [chain.grown for chain in chains]

    def _map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return thread_map(work, items, self._n_threads)


class _Chain:
    """A task that any thread may go on with. It has buffers only while it is under way."""

    grown: Grown

    def __init__(self, task: Task, shards: Sequence[Shard]) -> None:
        self.task, self._shards = task, shards
        self._lock, self._n_left = threading.Lock(), task.n_rounds

    def grow(self, n_rounds: int, stop: threading.Event | None) -> None:
        with self._lock:
            if self._n_left == self.task.n_rounds:
                self._grower = self.task.grower(self._shards[0], guide_counts=True)
                self._others = [self.task.on(shard) for shard in self._shards[1:]]
            self._grower.grow(self._others, stop, n_rounds)
            self._n_left -= n_rounds
            if self._n_left <= 0:
                self.grown = Grown(self._grower.trees(), self._grower.gains)
                del self._grower, self._others
