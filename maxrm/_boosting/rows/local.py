"""Shards in this process's memory, which its threads share."""

import operator
import threading
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np

from maxrm._boosting.rows.protocol import Grown, Task
from maxrm._boosting.rows.shard import Shard
from maxrm._boosting.rows.steps import Growth, ShardGroup
from maxrm._utils.threads import thread_map, worker_map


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
        n_turns = -(-len(tasks) // self._n_threads)
        is_busy = len(tasks) >= 0.8 * n_turns * self._n_threads
        if is_busy or len(self.shards) <= self._n_threads:
            return worker_map(lambda stop: partial(self._grow, stop), tasks, self._n_threads)
        runs = np.array_split(np.arange(1, len(self.shards)), self._n_threads)
        groups = [ShardGroup(self.shards[run[0] : run[-1] + 1], tasks) for run in runs]
        growth = Growth([task.grower(self.guide, guide_counts=True) for task in tasks], self._map)
        while growth.exchange.steps:
            growth.take(self._map(lambda group: group.answer(growth.exchange), groups))
        return growth.grown()

    def _grow(self, stop: threading.Event | None, task: Task) -> Grown:
        grower = task.grower(self.guide, guide_counts=True)
        grower.grow([task.on(shard) for shard in self.shards[1:]], stop)
        return Grown(grower.trees(), grower.gains)

    def _map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return thread_map(work, items, self._n_threads)
