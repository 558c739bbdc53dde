"""Fitted stages of forests, and prediction from them."""

from typing import NamedTuple

import numpy as np

from maxrm._forest.model.trees import Trees
from maxrm._utils.types import Floats


class Stages(NamedTuple):
    """A weighted sum of forests.

    A forest may have one feature more than X, which only its linear leaves read: the sum, over the
    earlier stages, of the mean of each stage's forests.
    """

    forests: list[list[Trees]]  # by stage
    weights: Floats  # by forest, through all the stages

    def weighted_trees(self) -> list[tuple[Trees, Floats]]:
        forests = [trees for stage in self.forests for trees in stage]
        return [
            (trees, np.full(len(trees), weight / len(trees)))
            for trees, weight in zip(forests, self.weights, strict=True)
        ]

    def gains(self, n_features: int) -> Floats:
        """The weighted sum of the splits' gains, by feature."""
        by_forest = [trees.gains(each)[:n_features] for trees, each in self.weighted_trees()]
        return np.asarray(sum(by_forest))

    def predict(self, X: Floats, n_jobs: int | None) -> Floats:
        total, so_far, weights = np.zeros(len(X)), np.zeros(len(X)), iter(self.weights)
        for stage in self.forests:
            predictions = [_predict(trees, X, so_far, n_jobs) for trees in stage]
            for prediction in predictions:
                total += next(weights) * prediction
                so_far += prediction / len(stage)
        return total


def _predict(trees: Trees, X: Floats, so_far: Floats, n_jobs: int | None) -> Floats:
    rows = X if trees.n_features == X.shape[1] else np.column_stack([X, so_far])
    return trees.predict(rows, np.full(len(trees), 1 / len(trees)), n_jobs)
