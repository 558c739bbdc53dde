"""What a tree or a forest does because it predicts numbers."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import r2_score

from maxrm._estimators.base import EnvRegressor
from maxrm._forest.estimators.tree_model import Metric, TreeModel
from maxrm._forest.growth.checks import Settings, regressor_settings
from maxrm._risk.scale import power_of_two
from maxrm._saving.format import State, pack_criterion, unpack_criterion
from maxrm._utils.types import Floats


class RegressionTrees(EnvRegressor, TreeModel):
    """Trees under the squared error."""

    _out_of_bag_name = "oob_prediction_"

    def predict(self, X: ArrayLike) -> Floats:
        """Predict a number for each row. It needs no environment labels."""
        return self._sum_trees(X)

    def _checked_settings(self, kind: type[Settings]) -> Settings:
        return regressor_settings(kind, vars(self))

    def _rate(self, y: Floats, prediction: Floats, weight: Floats, metric: Metric | None) -> float:
        if metric is not None:
            return metric(y, prediction)
        size = power_of_two(np.abs(y).max())  # so that no square overflows
        return float(r2_score(y / size, prediction / size, sample_weight=weight))

    def _pack(self, state: State) -> None:
        super()._pack(state)
        pack_criterion(state)

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        unpack_criterion(state)
        if "_trees" in state and state["_trees"].leaves.shape:
            raise ValueError("its trees predict classes")
