"""Growing the forests of one fit, which share their sorted data and their bootstrap draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from maxrm._evaluation.held_out import reference_losses
from maxrm._evaluation.out_of_bag import OutOfBagScore, OutOfBagScorer, ever_out_of_bag
from maxrm._evaluation.visits import OutOfBagVisits
from maxrm._growth.grow import Grown, grow_trees
from maxrm._inputs.training import TrainingData
from maxrm._model.trees import Trees
from maxrm._steps.mixable import MIXABLE, MixableForest, partition_config
from maxrm._utils.progress import Progress
from maxrm._utils.threads import count_threads
from maxrm._utils.types import Floats, Mask
from maxrm.engine.records import SortedData, TreeConfig

# A pilot has a quarter of the trees, and never fewer than this; many rows make up for few trees.
_LEAST_PILOT_TREES = 12
_PILOT_ROWS_TIMES_TREES = 1_000_000
# Below this, whole forests are so quick that pilots are not worth their noise.
_LEAST_ROWS_FOR_PILOTS = 2_000


class Forest(NamedTuple):
    """Finished trees, with what was learned in growing them."""

    trees: Trees
    config: TreeConfig  # with the leaf size that was chosen
    oob_prediction: Floats | None  # NaN for a row that every tree drew


@dataclass(frozen=True, eq=False)
class ForestMaker:
    """A maker and judge of forests that differ only in their configs."""

    train: TrainingData
    data: SortedData
    # All have the same risk. An environment's regret is against its best plain forest among them.
    configs: Sequence[TreeConfig]
    seeds: Sequence[int]
    n_jobs: int | None
    progress: Progress = field(default_factory=Progress)
    targets: dict[str, Any] = field(default_factory=dict)  # in the place of those of `data`
    parent: "ForestMaker | None" = None  # the maker that this one works for, and whose risks it has
    wide_X: Floats | None = None  # X with a further column, which only linear leaves read

    @cached_property
    def share(self) -> Floats:
        """Each environment's part of the weight."""
        weight = np.bincount(self.data.env, self.data.weight, self.data.n_envs)
        return np.asarray(weight / weight.sum())

    @cached_property
    def regret_offsets(self) -> Floats | None:
        if self.parent is not None:
            return self.parent.regret_offsets
        if self.configs[0].risk != "regret":
            return None
        references = [
            reference_losses(self.train, None, each, self.seeds, self.n_jobs, self.data.y_unit)
            for each in self.configs
        ]
        return np.asarray(np.min(references, axis=0))

    @cached_property
    def scorer(self) -> OutOfBagScorer:
        return self.scorer_of(ever_out_of_bag(self.seeds, self.data, self.configs[0].n_draws))

    def scorer_of(self, seen: Mask) -> OutOfBagScorer:
        """A scorer of this fit's risks on the ``seen`` rows."""
        return OutOfBagScorer(self.train, self.data, self.configs[0], seen, self.regret_offsets)

    def grow(self, config: TreeConfig, *, out_of_bag: bool = True) -> list[Grown]:
        return grow_trees(
            self.data,
            config,
            self.seeds,
            self.n_jobs,
            out_of_bag=out_of_bag,
            progress=self.progress.advance,
            targets=self.targets,
        )

    def forest(self, config: TreeConfig, *, out_of_bag: bool) -> Forest:
        """The trees with the leaf values that the engine gives them."""
        grown = self.grow(config, out_of_bag=out_of_bag)
        trees = Trees.join([each.tree for each in grown], self.data.X.shape[1], config)
        prediction = self._visits(grown).predict(trees, self.data.X) if out_of_bag else None
        return Forest(trees, config, prediction)

    def mixable(self, config: TreeConfig) -> MixableForest:
        """The trees with their leaf values left open."""
        grown, data = self.grow(partition_config(config)), replace(self.data, **self.targets)
        if self.wide_X is not None:
            data = replace(data, X=self.wide_X)
        scale, n_threads = self.scorer.terms.scale, count_threads(self.n_jobs)
        return MIXABLE[config.leaf_kind](grown, data, config, scale, n_threads)

    def finish(self, config: TreeConfig, forest: MixableForest, mixture: Floats) -> Forest:
        values = forest.mix(mixture)
        prediction = forest.predict(values) * self.data.y_unit
        prediction[forest.visits.count() == 0] = np.nan
        return Forest(forest.finish(mixture, values), config, prediction)

    def score_as_grown(self, config: TreeConfig) -> OutOfBagScore:
        grown, X, y_unit = self.grow(config), self.data.X, self.data.y_unit
        trees = Trees.join([each.tree for each in grown], X.shape[1], config)
        visits = self._visits(grown)
        return self.score(
            lambda some: config.loss.row_losses(
                self.data.y, visits.predict(trees, X, some) / y_unit
            ),
            visits,
        )

    def score_mixed(self, forest: MixableForest, mixture: Floats) -> OutOfBagScore:
        values = forest.mix(mixture)
        return self.score(lambda trees: forest.losses(values, trees), forest.visits)

    def score(
        self, losses: Callable[[range | None], Floats], visits: OutOfBagVisits
    ) -> OutOfBagScore:
        """Judge a forest by ``losses``, which gives the rows' losses under some trees or all."""
        return self.scorer(losses(None))

    def pilot(self) -> "ForestMaker":
        """A maker of smaller forests that stand in for these, or this one if that saves little."""
        n_rows, n_trees = len(self.data.y), len(self.seeds)
        n_pilot = max(min(n_trees // 4, _PILOT_ROWS_TIMES_TREES // n_rows), _LEAST_PILOT_TREES)
        if n_rows < _LEAST_ROWS_FOR_PILOTS or 2 * n_pilot > n_trees:
            return self
        pilot = PilotMaker(
            self.train,
            self.data,
            self.configs,
            self.seeds[:n_pilot],
            self.n_jobs,
            self.progress,
            self.targets,
            parent=self,
            wide_X=self.wide_X,
        )
        # Large draws, or few clusters, can leave it too little to judge by.
        covers = pilot.scorer.seen.mean() > 0.5
        return pilot if covers and (pilot.scorer.present == self.scorer.present).all() else self

    def _visits(self, grown: Sequence[Grown]) -> OutOfBagVisits:
        return OutOfBagVisits(grown, len(self.data.y), count_threads(self.n_jobs))


@dataclass(frozen=True, eq=False)
class PilotMaker(ForestMaker):
    """A maker of the first few trees of another's forests, which scores them as if they had all.

    The trees' variance adds c / k to the loss of a row that is out of bag in k of them, and most
    for small leaves. The two halves of the trees lose 2 c / k on average, so comparing them with
    the whole shows c / k, most of which the further trees would remove.
    """

    @cached_property
    def scorer(self) -> OutOfBagScorer:
        n_draws = self.configs[0].n_draws
        first, second = (
            ever_out_of_bag(self.seeds[half.start : half.stop], self.data, n_draws)
            for half in self._halves()
        )
        return self.scorer_of(first & second)

    def score(
        self, losses: Callable[[range | None], Floats], visits: OutOfBagVisits
    ) -> OutOfBagScore:
        assert self.parent is not None
        whole, by_halves = losses(None), np.zeros(len(self.data.y))
        for half in self._halves():
            by_halves += losses(half) * visits.count(half)
        excess = by_halves / np.maximum(visits.count(), 1) - whole
        return self.scorer(whole - excess * (1 - len(self.seeds) / len(self.parent.seeds)))

    def _halves(self) -> tuple[range, range]:
        return range(len(self.seeds) // 2), range(len(self.seeds) // 2, len(self.seeds))
