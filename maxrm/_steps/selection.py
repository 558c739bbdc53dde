"""A forest's rounds of growth: usually one, and more where something is chosen out of bag."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from maxrm._evaluation.held_out import predict_out_of_bag, reference_mse
from maxrm._evaluation.out_of_bag import OutOfBagScore, OutOfBagScorer, ever_out_of_bag
from maxrm._growth.grow import Grown, grow_trees
from maxrm._growth.presort import sort_data
from maxrm._inputs.training import TrainingData
from maxrm._model.trees import Trees
from maxrm._steps.mixture import MixableForest, boost_toward, choose_mixture, partition_config
from maxrm._utils.progress import tree_bar
from maxrm._utils.threads import count_threads
from maxrm._utils.types import Floats
from maxrm.engine.records import TreeConfig

_LEAF_SIZES = [digit * 10**power for power in range(9) for digit in (1, 3)]
_MOST_SIZES = 6
_LEAST_DRAWS_PER_SIZE = 10

# Bounds on rows over leaf size. Memory sets the first; a global tree's time grows as its square.
_MOST_ROWS_PER_SIZE = 100_000
_MOST_ROWS_PER_SIZE_GLOBAL = 2_000


class Forest(NamedTuple):
    trees: Trees
    config: TreeConfig  # with the leaf size that was chosen
    oob_prediction: Floats | None  # NaN for a row that every tree drew


class _Candidate(NamedTuple):
    score: OutOfBagScore
    finish: Callable[[], Forest]  # only the winner is worth putting together
    regrow: Callable[[], "_Candidate"] | None = None  # or growing again


def leaf_sizes(config: TreeConfig, n_rows: int) -> list[int]:
    """The sizes among which ``min_samples_leaf="auto"`` chooses, from the largest down."""
    n_rows = min(n_rows, config.n_draws)
    is_global = config.criterion.split_objective == "global"
    least = n_rows / (_MOST_ROWS_PER_SIZE_GLOBAL if is_global else _MOST_ROWS_PER_SIZE)
    most = max(n_rows / _LEAST_DRAWS_PER_SIZE, 3)
    return [size for size in _LEAF_SIZES if least <= size <= most][:_MOST_SIZES][::-1]


class ForestSelector:
    """All rounds share the sorted data and the seeds, and so the bootstrap draws."""

    def __init__(
        self,
        train: TrainingData,
        config: TreeConfig,
        sizes: Sequence[int],
        seeds: Sequence[int],
        n_jobs: int | None,
    ) -> None:
        self._train, self._seeds, self._n_jobs = train, seeds, n_jobs
        self._configs = [replace(config, min_samples_leaf=size) for size in sizes]
        self.data = sort_data(train, config.max_features, count_threads(n_jobs))
        weight = np.bincount(self.data.env, self.data.weight, self.data.n_envs)
        self._share = weight / weight.sum()

    @cached_property
    def scorer(self) -> OutOfBagScorer:
        """One for all sizes: an environment's regret is against its best plain forest of any."""
        train, config, regret = self._train, self._configs[0], None
        if config.risk == "regret":
            references = [
                reference_mse(train, None, each, self._seeds, self._n_jobs, self.data.y_unit)
                for each in self._configs
            ]
            regret = np.min(references, axis=0)
        seen = ever_out_of_bag(self._seeds, self.data, config.n_draws)
        return OutOfBagScorer(train, self.data, config, seen, regret)

    def run(self, *, balance: bool, out_of_bag: bool, verbose: bool) -> Forest:
        """Grow the forest, with one mixture for all trees if ``balance`` is set."""
        if self._configs[0].robustness == 0 or np.count_nonzero(self._share) == 1:
            balance = False
        n_rounds = len(self._configs) + balance
        with tree_bar(n_rounds * len(self._seeds), verbose) as self._progress:
            if n_rounds == 1:
                return self._join(self._configs[0], self._grow(self._configs[0], out_of_bag))
            candidates = map(self._balanced if balance else self._as_grown, self._configs)
            best = next(candidates)
            for candidate in candidates:
                if candidate.score.beats(best.score):
                    best = candidate
                del candidate  # a loser's memory is free before the next one grows
            if best.regrow is not None:
                regrown = best.regrow()
                best = regrown if regrown.score.is_expected_to_beat(best.score) else best
            return best.finish()

    def _grow(self, config: TreeConfig, out_of_bag: bool = True) -> list[Grown]:
        return grow_trees(
            self.data,
            config,
            self._seeds,
            self._n_jobs,
            out_of_bag=out_of_bag,
            progress=self._progress,
        )

    def _join(self, config: TreeConfig, grown: list[Grown]) -> Forest:
        n_rows, n_features = self.data.X.shape
        prediction = None if grown[0].out_of_bag is None else predict_out_of_bag(grown, n_rows)
        return Forest(Trees.join([each.tree for each in grown], n_features), config, prediction)

    def _as_grown(self, config: TreeConfig) -> _Candidate:
        forest = self._join(config, self._grow(config))
        assert forest.oob_prediction is not None
        score = self.scorer(forest.oob_prediction / self.data.y_unit - self.data.y)
        return _Candidate(score, lambda: forest)

    def _balanced(self, config: TreeConfig, boost: Floats | None = None) -> _Candidate:
        scale = self.scorer.terms.scale
        partition = replace(partition_config(config), env_split_weight=boost)
        forest = MixableForest(self._grow(partition), self.data, scale)
        mixture, score, last = choose_mixture(forest, self.scorer, self._share)
        regrow = partial(self._balanced, config, boost_toward(last, self._share, scale))
        return _Candidate(score, partial(self._finish, config, forest, mixture), regrow)

    def _finish(self, config: TreeConfig, forest: MixableForest, mixture: Floats) -> Forest:
        prediction = (self.data.y + forest.errors(mixture)) * self.data.y_unit
        return Forest(forest.trees(mixture), config, np.where(self.scorer.seen, prediction, np.nan))
