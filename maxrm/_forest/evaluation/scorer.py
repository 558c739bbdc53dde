"""Scoring forests on their out-of-bag rows, and pilots as if they were whole forests."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from maxrm._forest.evaluation.out_of_bag import ever_out_of_bag
from maxrm._forest.evaluation.risk import RiskMeasure
from maxrm._forest.evaluation.risk_scorer import RiskScorer, Score
from maxrm._forest.growth.forests import ForestGrower
from maxrm._forest.leaves.base import OutOfBagForest
from maxrm._utils.types import Floats

# A pilot is a forest of the first quarter of the trees. On many rows it has fewer, down to this.
_LEAST_PILOT_TREES = 12
_PILOT_ROWS_TIMES_TREES = 1_000_000
# With fewer rows whole forests are quick to grow, and their scores are less noisy than a pilot's.
_LEAST_ROWS_FOR_PILOTS = 2_000


@dataclass(frozen=True, eq=False)
class ForestScorer:
    """A scorer of the forests of one grower, which all have the same out-of-bag rows."""

    measure: RiskMeasure
    risk_scorer: RiskScorer
    n_trees: int

    @classmethod
    def of(cls, grower: ForestGrower, measure: RiskMeasure) -> Self:
        seen = ever_out_of_bag(grower.seeds, grower.data, measure.config.n_draws)
        return cls(measure, measure.scorer(seen), len(grower.seeds))

    def score(self, forest: OutOfBagForest, mixture: Floats) -> Score:
        """The score of the forest as it is."""
        return self.risk_scorer(forest.losses(forest.mix(mixture)))

    def extrapolate(self, forest: OutOfBagForest, mixture: Floats) -> Score:
        """The score that a pilot would have with all ``n_trees``.

        The trees' variance adds c / k to the loss of a row that is out of bag in k of them, and
        most for small leaves. The two halves of the trees lose 2 c / k on average, so comparing
        them with the whole shows c / k, most of which the further trees would remove.
        """
        values, visits = forest.mix(mixture), forest.visits
        whole = forest.losses(values)
        if visits.n_trees == self.n_trees:
            return self.risk_scorer(whole)
        by_halves = np.zeros(len(whole))
        for half in _halves(visits.n_trees):
            by_halves += forest.losses(values, half) * visits.count(half)
        excess = by_halves / np.maximum(visits.count(), 1) - whole
        return self.risk_scorer(whole - excess * (1 - visits.n_trees / self.n_trees))


def make_pilot(grower: ForestGrower, scorer: ForestScorer) -> tuple[ForestGrower, ForestScorer]:
    """A grower of only the first few trees, and its scorer; the given two if that saves little."""
    n_rows, n_trees = len(grower.data.y), len(grower.seeds)
    n_pilot = max(min(n_trees // 4, _PILOT_ROWS_TIMES_TREES // n_rows), _LEAST_PILOT_TREES)
    if n_rows < _LEAST_ROWS_FOR_PILOTS or 2 * n_pilot > n_trees:
        return grower, scorer
    n_draws = scorer.measure.config.n_draws
    first, second = (
        ever_out_of_bag(grower.seeds[half.start : half.stop], grower.data, n_draws)
        for half in _halves(n_pilot)
    )
    of_pilot = scorer.measure.scorer(first & second)
    # Large draws, or few clusters, can leave a pilot too few out-of-bag rows.
    if of_pilot.seen.mean() <= 0.5 or (of_pilot.present != scorer.risk_scorer.present).any():
        return grower, scorer
    return replace(grower, seeds=grower.seeds[:n_pilot]), replace(scorer, risk_scorer=of_pilot)


def _halves(n_trees: int) -> tuple[range, range]:
    return range(n_trees // 2), range(n_trees // 2, n_trees)
