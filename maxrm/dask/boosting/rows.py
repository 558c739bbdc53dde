"""The recipe's `Rows`, with shards that others hold and that are rebuilt if they are lost."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import methodcaller
from typing import Any, TypeVar

import dask

from maxrm._boosting.model.parts import TreePart
from maxrm._boosting.rows.protocol import Grown, Task
from maxrm._boosting.rows.shard import Shard
from maxrm._utils.progress import Progress
from maxrm.dask.boosting.actor import WorkerLostError
from maxrm.dask.boosting.crew import Crew, Load
from maxrm.dask.boosting.holder import Change, Order, without_scores
from maxrm.dask.boosting.pairwise import PairwiseSum

Result = TypeVar("Result")

# Chains grow together, which saves exchanges, as long as a holder's gradients number at most this.
_MOST_GRADIENTS = 2**24


class RemoteRows:
    """A shard's state follows from its partition and from the changes so far, which are logged.

    After the loss of a worker its partitions are read again. All shards then get all changes anew,
    since the others may hold part of a batch of trees, and the step that failed is repeated.
    """

    def __init__(self, crew: Crew, loads: Sequence[Load], guide: Shard, verbose: bool) -> None:
        self.guide, self.n_rows = guide, sum(each.n_rows for each in loads)
        self._crew, self._loads, self._first_guide = crew, loads, without_scores(guide)
        self._progress = Progress(verbose, "shard", "Binning the rows")
        self._log: list[Change] = []
        self._n_applied: int | None = None  # of the changes, by the holders; None without holders

    def load(self) -> None:
        """Read the partitions, and give their shards to the holders."""
        self._persevere(lambda: None)

    def run(self, *changes: Change) -> None:
        """The holders get the changes with their next order, which saves an exchange."""
        for change in changes:
            change(self.guide)
        self._log += changes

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
            new = self._persevere(partial(self._grow, some))
            for task, (trees, gains) in zip(some, new, strict=True):
                part = TreePart(trees, len(gains), trees.value.shape[1])
                self.run(methodcaller("add_part", task.name, task.fold, part))
            self._n_applied = len(self._log)  # the holders have added the trees as they grew
            grown += new
        return grown

    def _grow(self, tasks: Sequence[Task]) -> list[Grown]:
        return self._crew.grow(self._take_changes(), tasks)

    def _ask(self, order: Order) -> list[Any]:
        return self._crew.ask(methodcaller("after", self._take_changes(), order))

    def _take_changes(self) -> list[Change]:
        """Those that the holders have yet to apply."""
        changes, self._n_applied = self._log[self._n_applied :], len(self._log)
        return changes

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
        with self._progress.showing(self._loads[-1].numbers.stop):
            self._crew.load(self._loads, self._first_guide, self._progress)
        self._n_applied = 0
