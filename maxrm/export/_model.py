"""The estimators that can be exported, and the names of their columns."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from maxrm._boosting.estimators import Boosted
from maxrm._estimators.base import EnvEstimator
from maxrm._forest.estimators.tree_model import TreeModel

Model = TreeModel | Boosted


def unfreeze(estimator: Any) -> Any:
    while isinstance(estimator, FrozenEstimator):
        estimator = estimator.estimator
    return estimator


def read_model(estimator: Any, function: str) -> Model:
    """The fitted tree, forest or boosted model that was passed to this function."""
    model = unfreeze(estimator)
    if not isinstance(model, Model):
        raise TypeError(
            f"{function} takes a MaxRM tree, forest or boosted model, or a FrozenEstimator of one; "
            f"got {type(model).__name__}. Of a search pass best_estimator_, of a pipeline the last "
            "step, and of a conformal estimator estimator_."
        )
    check_is_fitted(model)
    return model


def column_names(model: EnvEstimator) -> list[str]:
    """The names seen in ``fit``, or else x0, x1 and so on."""
    names = getattr(model, "feature_names_in_", model._columns.labels)
    return [f"x{j}" for j in range(model.n_features_in_)] if names is None else [*map(str, names)]
