"""What a tree or a forest does because it predicts numbers."""

from typing import Any, ClassVar

from numpy.typing import ArrayLike
from sklearn.metrics import r2_score

from maxrm._estimators.base import EnvRegressor
from maxrm._estimators.saving import State, pack_criterion, unpack_criterion
from maxrm._estimators.tree_model import Metric, TreeModel
from maxrm._growth.checks import check_parameters
from maxrm._growth.config import make_config
from maxrm._inputs.parameters import Params
from maxrm._inputs.training import TrainingData
from maxrm._utils.types import Floats
from maxrm.engine.records import TreeConfig


class RegressionTrees(EnvRegressor, TreeModel):
    """Trees under the squared error."""

    _new_in_format: ClassVar[dict[int, dict[str, Any]]] = {
        2: {"leaf_model": "constant", "leaf_alpha": 1.0}
    }
    _out_of_bag_name = "oob_prediction_"

    def predict(self, X: ArrayLike) -> Floats:
        """Predict a number for each row. It needs no environment labels."""
        return self._sum_trees(X)

    def _checked_parameters(self) -> Params:
        params = self._parameters()
        check_parameters(params)
        return params

    def _configure(self, params: Params, train: TrainingData) -> TreeConfig:
        n_rows, n_features = train.X.shape
        return make_config(params, n_rows, n_features, train.n_units)

    def _rate(
        self, y: Floats, prediction: Floats, weight: Floats, y_unit: float, metric: Metric | None
    ) -> float:
        if metric is not None:
            return metric(y, prediction)
        return float(r2_score(y / y_unit, prediction / y_unit, sample_weight=weight))

    def _pack(self, state: State) -> None:
        super()._pack(state)
        pack_criterion(state)

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        unpack_criterion(state)
        if "_trees" in state and state["_trees"].leaves.shape:
            raise ValueError("its trees predict classes")
