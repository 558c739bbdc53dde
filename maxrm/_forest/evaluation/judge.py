"""Scoring forests on their out-of-bag rows, and pilots as if they were whole forests."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from maxrm._forest.evaluation.out_of_bag import ever_out_of_bag
from maxrm._forest.evaluation.risk import RiskMeasure
from maxrm._forest.growth.forests import ForestGrower
from maxrm._forest.leaves.base import OutOfBagForest
from maxrm._risk.scorer import RiskScorer, Score
from maxrm._utils.types import Floats

# A pilot has a quarter of the trees, and never fewer than this; many rows make up for few trees.
_LEAST_PILOT_TREES = 12
_PILOT_ROWS_TIMES_TREES = 1_000_000
# Below this, whole forests are so quick that pilots are not worth their noise.
_LEAST_ROWS_FOR_PILOTS = 2_000

RowLosses = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Judge:
    """A scorer of the forests of one grower, which all have the same out-of-bag rows."""

    measure: RiskMeasure
    scorer: RiskScorer
    n_trees: int
    # The rows' losses for a forest's predictions, if they are not those against its own targets.
    row_losses: RowLosses | None = None

    @classmethod
    def of(
        cls,
        grower: ForestGrower,
        n_draws: int,
        measure: RiskMeasure,
        row_losses: RowLosses | None = None,
    ) -> "Judge":
        seen = ever_out_of_bag(grower.seeds, grower.data, n_draws)
        return cls(measure, measure.scorer(seen), len(grower.seeds), row_losses)

    def score(self, forest: OutOfBagForest, mixture: Floats) -> Score:
        """The score of the forest as it is."""
        return self.scorer(self._losses(forest, forest.mix(mixture), None))

    def foresee(self, forest: OutOfBagForest, mixture: Floats) -> Score:
        """The score that a pilot would have with all ``n_trees``.

        The trees' variance adds c / k to the loss of a row that is out of bag in k of them, and
        most for small leaves. The two halves of the trees lose 2 c / k on average, so comparing
        them with the whole shows c / k, most of which the further trees would remove.
        """
        values, visits = forest.mix(mixture), forest.visits
        whole = self._losses(forest, values, None)
        if visits.n_trees == self.n_trees:
            return self.scorer(whole)
        by_halves = np.zeros(len(whole))
        for half in _halves(visits.n_trees):
            by_halves += self._losses(forest, values, half) * visits.count(half)
        excess = by_halves / np.maximum(visits.count(), 1) - whole
        return self.scorer(whole - excess * (1 - visits.n_trees / self.n_trees))

    def _losses(self, forest: OutOfBagForest, values: Floats, trees: range | None) -> Floats:
        if self.row_losses is None:
            return forest.losses(values, trees)
        return self.row_losses(forest.predict(values, trees))


def make_pilot(grower: ForestGrower, judge: Judge, n_draws: int) -> tuple[ForestGrower, Judge]:
    """A grower of only the first few trees, and its judge; the given two if that saves little."""
    n_rows, n_trees = len(grower.data.y), len(grower.seeds)
    n_pilot = max(min(n_trees // 4, _PILOT_ROWS_TIMES_TREES // n_rows), _LEAST_PILOT_TREES)
    if n_rows < _LEAST_ROWS_FOR_PILOTS or 2 * n_pilot > n_trees:
        return grower, judge
    first, second = (
        ever_out_of_bag(grower.seeds[half.start : half.stop], grower.data, n_draws)
        for half in _halves(n_pilot)
    )
    scorer = judge.measure.scorer(first & second)
    # Large draws, or few clusters, can leave a pilot too little to judge by.
    if scorer.seen.mean() <= 0.5 or (scorer.present != judge.scorer.present).any():
        return grower, judge
    return replace(grower, seeds=grower.seeds[:n_pilot]), replace(judge, scorer=scorer)


def _halves(n_trees: int) -> tuple[range, range]:
    return range(n_trees // 2), range(n_trees // 2, n_trees)
