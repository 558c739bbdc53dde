"""A forest's rounds of growth: usually one, and more where something is chosen out of bag."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from maxrm._balance import MixableForest, boost_toward, choose_mixture, partition_recipe
from maxrm._growing import Grown, grow_trees
from maxrm._held_out import predict_out_of_bag, reference_mse
from maxrm._judge import Judge, Verdict, ever_out_of_bag
from maxrm._model import Trees
from maxrm._progress import tree_bar
from maxrm._sorting import sort_data
from maxrm._threads import count_threads
from maxrm._validation import TrainingData
from maxrm.engine.records import Recipe
from maxrm.engine.views import Floats

_LEAF_SIZES = [digit * 10**power for power in range(9) for digit in (1, 3)]
_MOST_SIZES = 6
_LEAST_DRAWS_PER_SIZE = 10

# Bounds on rows over leaf size. Memory sets the first; a global tree's time grows as its square.
_MOST_ROWS_PER_SIZE = 100_000
_MOST_ROWS_PER_SIZE_GLOBAL = 2_000


class Forest(NamedTuple):
    trees: Trees
    recipe: Recipe  # with the leaf size that was chosen
    oob_prediction: Floats | None  # NaN for a row that every tree drew


class _Candidate(NamedTuple):
    verdict: Verdict
    finish: Callable[[], Forest]  # only the winner is worth putting together
    regrow: Callable[[], "_Candidate"] | None = None  # or growing again


def leaf_sizes(recipe: Recipe, n_rows: int) -> list[int]:
    """The sizes among which ``min_samples_leaf="auto"`` chooses, from the largest down."""
    n_rows = min(n_rows, recipe.n_draws)
    is_global = recipe.criterion.split_objective == "global"
    least = n_rows / (_MOST_ROWS_PER_SIZE_GLOBAL if is_global else _MOST_ROWS_PER_SIZE)
    most = max(n_rows / _LEAST_DRAWS_PER_SIZE, 3)
    return [size for size in _LEAF_SIZES if least <= size <= most][:_MOST_SIZES][::-1]


class Rounds:
    """All rounds share the sorted data and the seeds, and so the bootstrap draws."""

    def __init__(
        self,
        train: TrainingData,
        recipe: Recipe,
        sizes: Sequence[int],
        seeds: Sequence[int],
        n_jobs: int | None,
    ) -> None:
        self._train, self._seeds, self._n_jobs = train, seeds, n_jobs
        self._recipes = [replace(recipe, min_samples_leaf=size) for size in sizes]
        self.data = sort_data(train, recipe.max_features, count_threads(n_jobs))
        weight = np.bincount(self.data.env, self.data.weight, self.data.n_envs)
        self._share = weight / weight.sum()

    @cached_property
    def judge(self) -> Judge:
        """One for all sizes: an environment's regret is against its best plain forest of any."""
        train, recipe, regret = self._train, self._recipes[0], None
        if recipe.risk == "regret":
            references = [
                reference_mse(train, None, each, self._seeds, self._n_jobs, self.data.unit)
                for each in self._recipes
            ]
            regret = np.min(references, axis=0)
        seen = ever_out_of_bag(self._seeds, len(train.y), recipe.n_draws)
        return Judge(train, self.data, recipe, seen, regret)

    def run(self, *, balance: bool, out_of_bag: bool, verbose: bool) -> Forest:
        """Grow the forest, with one mixture for all trees if ``balance`` is set."""
        if self._recipes[0].robustness == 0 or np.count_nonzero(self._share) == 1:
            balance = False
        n_rounds = len(self._recipes) + balance
        with tree_bar(n_rounds * len(self._seeds), verbose) as self._progress:
            if n_rounds == 1:
                return self._join(self._recipes[0], self._grow(self._recipes[0], out_of_bag))
            candidates = map(self._balanced if balance else self._as_grown, self._recipes)
            best = next(candidates)
            for candidate in candidates:
                if candidate.verdict.beats(best.verdict):
                    best = candidate
                del candidate  # a loser's memory is free before the next one grows
            if best.regrow is not None:
                regrown = best.regrow()
                best = regrown if regrown.verdict.is_expected_to_beat(best.verdict) else best
            return best.finish()

    def _grow(self, recipe: Recipe, out_of_bag: bool = True) -> list[Grown]:
        return grow_trees(
            self.data,
            recipe,
            self._seeds,
            self._n_jobs,
            out_of_bag=out_of_bag,
            progress=self._progress,
        )

    def _join(self, recipe: Recipe, grown: list[Grown]) -> Forest:
        n_rows, n_features = self.data.X.shape
        prediction = None if grown[0].out_of_bag is None else predict_out_of_bag(grown, n_rows)
        return Forest(Trees.join([each.tree for each in grown], n_features), recipe, prediction)

    def _as_grown(self, recipe: Recipe) -> _Candidate:
        forest = self._join(recipe, self._grow(recipe))
        assert forest.oob_prediction is not None
        verdict = self.judge(forest.oob_prediction / self.data.unit - self.data.y)
        return _Candidate(verdict, lambda: forest)

    def _balanced(self, recipe: Recipe, boost: Floats | None = None) -> _Candidate:
        scale = self.judge.terms.scale
        partition = replace(partition_recipe(recipe), env_boost=boost)
        forest = MixableForest(self._grow(partition), self.data, scale)
        mixture, verdict, last = choose_mixture(forest, self.judge, self._share)
        regrow = partial(self._balanced, recipe, boost_toward(last, self._share, scale))
        return _Candidate(verdict, partial(self._finish, recipe, forest, mixture), regrow)

    def _finish(self, recipe: Recipe, forest: MixableForest, mixture: Floats) -> Forest:
        prediction = (self.data.y + forest.errors(mixture)) * self.data.unit
        return Forest(forest.trees(mixture), recipe, np.where(self.judge.seen, prediction, np.nan))
