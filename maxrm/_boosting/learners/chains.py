"""Cross-fitted gradient boosting: a chain of small trees for each fold, all grown in step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import Any

import numpy as np

from maxrm._boosting.learners.stopping import Stopping
from maxrm._boosting.model.parts import Part, TreePart
from maxrm._boosting.plan import Plan, Shape
from maxrm._boosting.prepare.layout import Layout
from maxrm._boosting.prepare.new_levels import route_gaps, stand_in_codes
from maxrm._boosting.rows.protocol import Grown, Rows, Task
from maxrm._boosting.rows.shard import Blend
from maxrm._boosting.scaled_loss import ScaledLoss
from maxrm._utils.caching import cached_property
from maxrm._utils.progress import Progress
from maxrm._utils.types import Floats, Mask
from maxrm.engine.chains import Bytes, Search, SmallTrees

# The loss is looked at after this many rounds at least, and later this part of those so far.
_LEAST_BATCH, _BATCH_FRACTION = 10, 0.25


@dataclass(frozen=True, eq=False)
class Context:
    """What all the learners of a fit share."""

    rows: Rows
    layout: Layout
    plan: Plan
    progress: Progress
    n_threads: int = 1  # for work on the guide alone

    @property
    def loss(self) -> ScaledLoss:
        return self.rows.guide.loss

    @cached_property
    def stand_ins(self) -> Bytes:
        layout = self.layout
        return stand_in_codes(
            layout.n_levels, layout.features, layout.known_edges, self.plan.n_folds
        )

    def run(self, change: str, *arguments: Any) -> None:
        """Call that method of every shard."""
        self.rows.run(methodcaller(change, *arguments))

    def add_parts(self, name: str, by_fold: Sequence[Part]) -> None:
        """Add to each fold's scores of that name."""
        self.rows.run(*(methodcaller("add_part", name, *own) for own in enumerate(by_fold)))

    def total(self, question: str, *arguments: Any, **options: Any) -> Any:
        """The sum of what that method of each shard returns."""
        return self.rows.total(methodcaller(question, *arguments, **options))

    def pooled_loss(self, name: str) -> float:
        """The mean out-of-fold loss of the scores of that name."""
        return float(self.total("pooled_loss", name)) / self.rows.n_rows


class Chains:
    """The chains of one shape. The shards keep their scores under their ``name``."""

    def __init__(
        self,
        context: Context,
        name: str,
        shape: Shape,
        start: Blend,
        features: Mask,
        rng: np.random.Generator,
    ) -> None:
        self.name, self.shape, self._context, self._rng = name, shape, context, rng
        self.n_rounds = self.n_grown = 0  # those that are kept, and all
        self.is_growing = True
        self.stopping = Stopping(context.plan, shape.most_rounds, context.loss.least_size)
        self._batches: dict[int, list[Grown]] = {}  # by their first round, then by fold
        self._lanes, n_groups = context.layout.lanes_for(features, shape)
        self._search = Search(
            shape.most_leaves,
            shape.least_rows,
            n_groups,
            row_fraction=shape.row_fraction,
            wave_fraction=shape.wave_fraction,
            sharp_gain=shape.sharp_gain,
            usual_curvature=context.loss.usual_curvature,
            most_depth=context.plan.most_depth,
        )
        context.run("begin", name, start)

    def tasks(self, n_rounds: int, size: float, heaviness: float = 1.0) -> list[Task]:
        """A further batch, with a task for each fold. ``size`` is the present mean loss.

        ``heaviness`` is the weight of the rows that matter most, which leaves are measured in.
        """
        plan, shape = self._context.plan, self.shape
        rate = shape.learning_rate * (1 + self.n_rounds / plan.rounds_per_rise)
        rate = min(rate, max(plan.most_learning_rate, shape.learning_rate))
        rule = self._context.loss.leaf_rule(rate, shape.ridge * heaviness)
        search = self._search._replace(least_rows=shape.least_rows * heaviness)
        return [
            Task(self.name, fold, size, self._lanes, search, rule, n_rounds, seed)
            for fold, seed in enumerate(self._rng.bit_generator.random_raw(plan.n_folds).tolist())
        ]

    def record(self, by_fold: list[Grown]) -> None:
        self._batches[self.n_rounds] = by_fold
        n_rounds = len(by_fold[0].trees.n_splits)
        self.n_grown = self.n_rounds = self.n_rounds + n_rounds
        self._context.progress.advance(n_rounds * len(by_fold))

    def finish(self) -> None:
        """Stop, and take the batches that began after the best rounds out of the scores again."""
        self.is_growing = False
        firsts = [first for first in self._batches if first >= self.stopping.rounds_to_keep]
        if not firsts:
            return
        dropped, self.n_rounds = [self._batches.pop(first) for first in firsts], firsts[0]
        by_fold = [self._join(grown, -1.0) for grown in zip(*dropped, strict=True)]
        self._context.add_parts(self.name, by_fold)

    def part(self) -> TreePart | None:
        """The mean of the chains."""
        if not self._batches:
            return None
        by_fold = [*zip(*self._batches.values(), strict=True)]
        part = self._join([each for grown in by_fold for each in grown], 1 / len(by_fold))
        if not self._context.layout.n_levels:
            return part
        sizes = [sum(len(each.trees.cut) for each in grown) for grown in by_fold]
        codes = self._context.stand_ins[np.repeat(range(len(sizes)), sizes), part.trees.feature]
        return replace(part, trees=route_gaps(part.trees, codes))

    def gains(self) -> Floats:
        """How much loss each feature's splits took off."""
        gains = [each.gains for by_fold in self._batches.values() for each in by_fold]
        total = sum(gains, np.zeros(self._context.layout.n_features))
        return np.asarray(total * self.shape.learning_rate * (2 - self.shape.learning_rate))

    def _join(self, grown: Sequence[Grown], factor: float) -> TreePart:
        trees = SmallTrees.join([each.trees for each in grown])
        trees = trees._replace(value=trees.value * np.float32(factor))
        return TreePart(trees, self._context.layout.n_features, trees.value.shape[1])


def grow_pooled(context: Context, all_chains: Sequence[Chains], until: float = math.inf) -> None:
    """Grow each until its pooled loss stops falling, or until it has that many rounds.

    Those that are behind catch up first. Then they run together, to fill the threads.
    """
    while growing := [each for each in all_chains if each.is_growing and each.n_rounds < until]:
        done = min(each.n_rounds for each in growing)
        n_rounds = max(_LEAST_BATCH, math.floor(_BATCH_FRACTION * done))
        tasks: dict[Chains, list[Task]] = {}
        for chains in (each for each in growing if each.n_rounds < done + n_rounds):
            loss = context.pooled_loss(chains.name)
            size = context.rows.guide.typical_loss(chains.name, loss)
            n_left = chains.stopping.rounds_left(chains.n_rounds, loss, size)
            if n_left and not any(chains.stopping.is_outrun_by(x.stopping) for x in all_chains):
                tasks[chains] = chains.tasks(min(n_rounds, n_left), size)
            else:
                chains.finish()
        if tasks:
            grown = iter(context.rows.grow([task for own in tasks.values() for task in own]))
            for chains, own in tasks.items():
                chains.record([next(grown) for _ in own])
