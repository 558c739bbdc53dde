"""The forests inside boosted models of formats 2 and 3, which still load and predict."""

from typing import Any, NamedTuple

import numpy as np

from maxrm._forest.estimators.tree_model import load_trees
from maxrm._forest.model.trees import Trees
from maxrm._risk.losses.classes import LogLoss, raise_to_floor
from maxrm._saving.format import State, check_weights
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

    def pack(self) -> State:
        forests = [[dict(trees.arrays) for trees in stage] for stage in self.forests]
        return {"stages": {"forests": forests, "weights": self.weights}}


def _predict(trees: Trees, X: Floats, so_far: Floats, n_jobs: int | None) -> Floats:
    rows = X if trees.n_features == X.shape[1] else np.column_stack([X, so_far])
    return trees.predict(rows, np.full(len(trees), 1 / len(trees)), n_jobs)


class ClassForest(NamedTuple):
    """A forest of class probabilities, as a part of a sum of logits."""

    trees: Trees
    weight: float

    def predict(self, X: Floats, n_jobs: int | None) -> Floats:
        mean = self.trees.predict(X, np.full(len(self.trees), 1 / len(self.trees)), n_jobs)
        floor = self.trees.arrays["floor"]
        return self.weight * LogLoss(floor).link(raise_to_floor(mean, floor))

    def pack(self) -> State:
        return {"class_forest": {"trees": dict(self.trees.arrays), "weight": self.weight}}


def load_forests(saved: State | None, state: State, n_classes: int) -> Stages | ClassForest | None:
    """Raises ValueError, with a clause that says what is damaged."""
    if saved is None:
        return None
    if [*saved] != ["class_forest" if n_classes else "stages"]:
        raise ValueError("its forests are of the wrong kind")
    if n_classes:
        return _load_class_forest(saved["class_forest"], state, n_classes)
    return load_stages(saved["stages"], state)


def load_stages(saved: Any, state: State) -> Stages:
    by_stage = saved.get("forests") if isinstance(saved, dict) else None
    if not _is_filled_list(by_stage) or not all(map(_is_filled_list, saved["forests"])):
        raise ValueError("it has no trees")
    forests = [
        [_load_forest(arrays, state, is_later=place > 0) for arrays in stage]
        for place, stage in enumerate(saved["forests"])
    ]
    check_weights(saved.get("weights"), sum(map(len, forests)), "forest")
    return Stages(forests, np.asarray(saved["weights"], np.float64))


def _load_forest(arrays: Any, state: State, *, is_later: bool) -> Trees:
    is_wide = is_later and isinstance(arrays, dict) and "coefficients" in arrays
    trees = load_trees(arrays, state, n_extra_features=int(is_wide))
    if trees.leaves.shape:
        raise ValueError("its trees predict classes")
    return trees


def _load_class_forest(saved: State, state: State, n_classes: int) -> ClassForest:
    trees = load_trees(saved.get("trees"), state)
    if trees.leaves.shape != (n_classes,):
        raise ValueError("classes_ does not match the trees")
    check_weights([saved.get("weight")], 1, "forest")
    return ClassForest(trees, float(saved["weight"]))


def _is_filled_list(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 0
