"""What a tree or a forest does because it predicts classes."""

import numpy as np
from numpy.typing import ArrayLike

from maxrm._estimators.classification import EnvClassifier
from maxrm._forest.estimators.tree_model import Metric, TreeModel
from maxrm._forest.growth.checks import Settings, classifier_settings
from maxrm._risk.losses.classes import raise_to_floor
from maxrm._saving.format import State
from maxrm._utils.types import Floats


class ClassificationTrees(EnvClassifier, TreeModel):
    """Trees under the log loss or the Brier score."""

    _out_of_bag_name = "oob_decision_function_"

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Each row's probabilities, in the order of ``classes_``. Under the log loss none is 0."""
        return self._as_output(self._sum_trees(X))

    def _checked_settings(self, kind: type[Settings]) -> Settings:
        return classifier_settings(kind, vars(self))

    def _as_output(self, mean: Floats) -> Floats:
        probabilities = raise_to_floor(mean, self._trees.arrays["floor"])
        return np.minimum(probabilities, 1, out=probabilities)  # the sum's rounding can pass it

    def _rate(self, y: Floats, prediction: Floats, weight: Floats, metric: Metric | None) -> float:
        truth, predicted = y.astype(np.intp), prediction.argmax(axis=1)
        if metric is not None:
            return metric(self.classes_[truth], self.classes_[predicted])
        return float(np.average(predicted == truth, weights=weight))

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        if "_trees" in state and (
            not state["_trees"].leaves.shape
            or np.shape(state.get("classes_", 0)) != state["_trees"].leaves.shape
        ):
            raise ValueError("classes_ does not match the trees")
