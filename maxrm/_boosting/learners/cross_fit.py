"""Chains that run in step, each without one fold of the rows."""

import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from maxrm._data.splits import deal_folds
from maxrm._forest.evaluation.risk import RiskMeasure
from maxrm._risk.losses.base import Loss
from maxrm._utils.threads import worker_map
from maxrm._utils.types import Floats
from maxrm.engine.chains import ByteTable, SmallTrees, TreeShape, add_trees, grow_chain


class Folds:
    """The rows of a fit in folds, which share out each environment and class, and keep clusters.

    The chains' predictions are their *scores*: on the link's scale, of shape (n_folds, n_outputs,
    n_rows).
    """

    def __init__(self, measure: RiskMeasure, n_folds: int, rng: np.random.Generator) -> None:
        assert isinstance(measure.loss, Loss)
        rows, self.loss, self.y = measure.rows, measure.loss, measure.y
        stratum = rows.env
        if rows.n_classes:
            stratum = (stratum * rows.n_classes + rows.y).astype(np.int32)
        fold = deal_folds(rng.permutation(len(self.y)), stratum, rows.cluster, n_folds)
        self.held = [np.flatnonzero(fold == each) for each in range(n_folds)]
        self.weight = measure.weight / measure.weight.mean()  # so the ridge is one row's worth

    def __len__(self) -> int:
        return len(self.held)

    def scores_of(self, constant: Floats) -> Floats:
        return np.broadcast_to(constant.reshape(-1, 1), (len(self), constant.size, len(self.y)))

    def out_of_fold(self, scores: Floats) -> Floats:
        """Each row's score by the chain that did not see it, in the shape that the loss takes."""
        own = np.empty(scores.shape[1:])
        for fold, held in enumerate(self.held):
            own[:, held] = scores[fold].take(held, axis=1)
        return self._as_raw(own)

    def held_loss(self, fold: int, scores: Floats) -> float:
        """What one fold adds to the pooled loss, given its chain's scores."""
        held = self.held[fold]
        losses = self.loss.raw_losses(self.y[held], self._as_raw(scores.take(held, axis=1)))
        return float(np.sum(self.weight[held] * losses)) / len(self.y)

    def _as_raw(self, scores: Floats) -> Floats:
        return scores.T if self.loss.link_name == "softmax" else scores[0]


class _Grown(NamedTuple):
    """Some rounds of one chain."""

    trees: SmallTrees
    gains: Floats
    held_loss: float


Task = Callable[[threading.Event | None], _Grown]


class CrossFit:
    """A chain for each fold, all of one shape of tree. They grow in batches of rounds."""

    def __init__(
        self,
        folds: Folds,
        table: ByteTable,
        shape: TreeShape,
        start: Floats,
        rng: np.random.Generator,
    ) -> None:
        self.folds, self.table, self.shape, self._start, self._rng = folds, table, shape, start, rng
        self.scores = start.copy()
        self.n_rounds = self.n_grown = 0  # those that are kept, and all
        self._batches: dict[int, list[_Grown]] = {}  # by their first round, then by fold

    def plan(self, n_rounds: int, weight: Floats, shape: TreeShape) -> list[Task]:
        """The tasks of a further batch, one for each fold. Their results go to `record`."""
        seeds = self._rng.integers(2**63, size=len(self.folds))
        return [partial(self._grow, n_rounds, weight, shape, *each) for each in enumerate(seeds)]

    def record(self, batch: list[_Grown]) -> None:
        self._batches[self.n_rounds] = batch
        self.n_rounds += len(batch[0].trees.n_splits) // self.scores.shape[1]
        self.n_grown = self.n_rounds

    def pooled_loss(self) -> float:
        """The mean out-of-fold loss."""
        if not self._batches:
            return sum(self.folds.held_loss(*each) for each in enumerate(self.scores))
        return sum(each.held_loss for each in self._batches[max(self._batches)])

    def keep(self, n_rounds: int, n_threads: int) -> None:
        """Drop the batches that begin after that many rounds."""
        dropped = [first for first in self._batches if first >= n_rounds]
        if not dropped:
            return
        self._batches = {first: each for first, each in self._batches.items() if first < n_rounds}
        self.n_rounds, self.scores[:] = dropped[0], self._start

        def replay(stop: threading.Event | None, fold: int) -> None:
            for batch in self._batches.values():
                add_trees(batch[fold].trees, self.table.by_column, self.scores[fold], stop)

        worker_map(lambda stop: partial(replay, stop), range(len(self.folds)), n_threads)

    def drop_scores(self) -> None:
        """Free their memory. The chains cannot grow after that."""
        self.scores = self._start

    def trees(self) -> SmallTrees:
        """The chains' mean. They must have a round."""
        parts = [each.trees for batch in self._batches.values() for each in batch]
        return SmallTrees.join(parts).times(1 / len(self.folds))

    def gains(self) -> Floats:
        """By feature, in a unit that all chains of a fit share."""
        none = np.zeros(len(self.table.by_column))
        return np.asarray(sum((x.gains for batch in self._batches.values() for x in batch), none))

    def _grow(
        self,
        n_rounds: int,
        weight: Floats,
        shape: TreeShape,
        fold: int,
        seed: int,
        stop: threading.Event | None,
    ) -> _Grown:
        folds, scores, own_weight = self.folds, self.scores[fold], weight.astype(np.float32)
        own_weight[folds.held[fold]] = 0
        link = folds.loss.link_name
        trees, gains = grow_chain(
            self.table, link, folds.y, own_weight, scores, shape, n_rounds, seed, stop
        )
        return _Grown(trees, gains * shape.step, folds.held_loss(fold, scores))


def grow_side_by_side(plans: Mapping[CrossFit, list[Task]], n_threads: int) -> int:
    """Grow and record a batch of each. Returns the number of trees."""
    tasks = [task for plan in plans.values() for task in plan]
    grown = worker_map(lambda stop: lambda task: task(stop), tasks, n_threads)
    results = iter(grown)
    for chains, plan in plans.items():
        chains.record([next(results) for _ in plan])
    return sum(len(each.trees.n_splits) for each in grown)
