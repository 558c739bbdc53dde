"""A model as one sum of trees over named features, which is what SHAP values need."""

from typing import Any

import numpy as np

from maxrm._boosting.model.features import Features, dense
from maxrm._forest.estimators.tree_model import TreeModel
from maxrm._forest.model.leaves import LinearLeaves
from maxrm._saving.old_parts import ClassForest, Stages
from maxrm._utils.types import Floats
from maxrm.export._model import Model
from maxrm.export._sums import SumOfTrees, sum_of_constant, sum_of_forest, sums_of_parts


def sums_of_model(model: Model, function: str) -> list[SumOfTrees]:
    """Sums that add up to the prediction, or for a boosted model to the score before its link."""
    if isinstance(model, TreeModel):
        sums, forests = [], [(model._trees, model._tree_weights())]
    else:
        boosted = model._model
        if isinstance(boosted.forests, ClassForest):
            raise refusal(model, function, "the logarithm of a forest's probabilities")
        sums = [*sums_of_parts(boosted), sum_of_constant(boosted.intercept)]
        forests = boosted.forests.weighted_trees() if isinstance(boosted.forests, Stages) else []
    if any(isinstance(trees.leaves, LinearLeaves) for trees, _ in forests):
        raise refusal(model, function, "linear leaves")
    return sums + [sum_of_forest(*forest) for forest in forests]


def refusal(model: Model, function: str, what: str) -> ValueError:
    """A boosted model is refused only if it was saved with parts that a new fit does not have."""
    remedy = "with leaf_model='constant'" if isinstance(model, TreeModel) else "again"
    method = "predict_proba" if hasattr(model, "classes_") else "predict"
    return ValueError(
        f"{function} cannot describe {what}, which this {type(model).__name__} has. Fit it "
        f"{remedy}, or use shap.KernelExplainer(model.{method}, background), which takes any model."
    )


def features_of(model: Model) -> Features:
    return Features(model.n_features_in_) if isinstance(model, TreeModel) else model._model.features


def read_features(model: Model, X: Any, features: Features) -> Floats:
    """A new matrix of the columns as numbers, followed by the derived features."""
    columns = dense(model._read_rows(X))
    return np.hstack([columns, features.derive(columns)])
