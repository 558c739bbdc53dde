"""The recipe's `Rows`, with shards that others hold and that are rebuilt if they are lost."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import methodcaller
from typing import Any, TypeVar

import dask
import numpy as np

from maxrm._boosting.model.parts import TreePart
from maxrm._boosting.rows.protocol import Grown, Task
from maxrm._boosting.rows.shard import Shard
from maxrm._boosting.rows.steps import Step, grow_in_steps
from maxrm._utils.progress import Progress
from maxrm._utils.types import Floats
from maxrm.dask.boosting.crew import Crew, Load, WorkerLostError
from maxrm.dask.boosting.holder import Order
from maxrm.dask.boosting.pairwise import PairwiseSum

Result = TypeVar("Result")

# Chains grow together, which saves exchanges, as long as a holder's gradients number at most this.
_MOST_GRADIENTS = 2**24


class RemoteRows:
    """A shard's state follows from its partition and from the changes so far, which are logged.

    After the loss of a worker all shards are made anew, since the others may hold part of a batch
    of trees. The step that failed is then repeated from its start.
    """

    def __init__(self, crew: Crew, loads: Sequence[Load], guide: Shard, verbose: bool) -> None:
        self.guide, self.n_rows = guide, sum(each.n_rows for each in loads)
        self._crew, self._loads = crew, loads
        self._progress = Progress(verbose, "partition", "Binning the rows")
        self._log: list[Callable[[Shard], None]] = []
        self._n_applied: int | None = None  # of the changes, by the holders; None without holders

    def load(self) -> None:
        """Read the partitions, and give their shards to the holders."""
        self._persevere(lambda: None)

    def run(self, change: Callable[[Shard], None]) -> None:
        """The holders get the change with their next order, which saves an exchange."""
        change(self.guide)
        self._log.append(change)

    def total(self, question: Callable[[Shard], Any]) -> Any:
        total = PairwiseSum()
        for subtotals in self._persevere(lambda: self._ask(methodcaller("total", question))):
            for subtotal in subtotals:
                total.add(subtotal)
        return total.total()

    def grow(self, tasks: Sequence[Task]) -> list[Grown]:
        n_gradients = self._crew.most_rows * len(self.guide.loss.constant)
        size, grown = max(_MOST_GRADIENTS // n_gradients, 1), []
        for first in range(0, len(tasks), size):
            some = tasks[first : first + size]
            before = [self.guide.scores[task.name][task.fold].copy() for task in some]
            new = self._persevere(partial(self._grow, some, before))
            for task, (trees, gains) in zip(some, new, strict=True):
                part = TreePart(trees, len(gains), trees.value.shape[1])
                self._log.append(partial(_add_trees, task.name, task.fold, part))
            self._n_applied = len(self._log)  # the holders have added the trees as they grew
            grown += new
        return grown

    def _grow(self, tasks: Sequence[Task], guide_scores: list[Any]) -> list[Grown]:
        for task, scores in zip(tasks, guide_scores, strict=True):
            self.guide.scores[task.name][task.fold] = scores
        unsent = [tasks]

        def ask(steps: list[Step]) -> list[Floats]:
            order = methodcaller("answer", steps, unsent.pop() if unsent else None)
            by_step = zip(*self._ask(order), strict=True)
            return [np.concatenate(sums, dtype=np.float64) for sums in by_step]

        return grow_in_steps([task.grower(self.guide, guide_counts=False) for task in tasks], ask)

    def _ask(self, order: Order) -> list[Any]:
        changes, self._n_applied = self._log[self._n_applied :], len(self._log)
        return self._crew.ask(methodcaller("after", changes, order))

    def _persevere(self, step: Callable[[], Result]) -> Result:
        """A step may cost as many workers as Dask allows one of its own tasks to."""
        n_left = dask.config.get("distributed.scheduler.allowed-failures")
        while True:
            try:
                if self._n_applied is None:
                    self._load()
                return step()
            except WorkerLostError as error:
                self._n_applied = None
                if (n_left := n_left - 1) < 0:
                    error.add_note(
                        "Every attempt at this step lost a worker, so the workers may be running "
                        "out of memory. Use more of them, or smaller partitions."
                    )
                    raise

    def _load(self) -> None:
        with self._progress.showing(len(self._loads)):
            self._crew.load(self._loads, self._progress)
        self._n_applied = 0


def _add_trees(name: str, fold: int, trees: TreePart, shard: Shard) -> None:
    trees.add(shard.table.by_column, shard.scores[name][fold])
