"""The ``models`` argument: fitted models, functions of X, or predictions."""

from collections.abc import Mapping
from typing import Any

from maxrm._data.checks.alignment import check_aligned


def check_models(models: Any) -> Mapping[str, Any]:
    if not isinstance(models, Mapping) or not models:
        raise ValueError(
            "models must be a non-empty dict of models or predictions, such as "
            "{'forest': fitted_forest}."
        )
    return models


def are_predictions(model: Any) -> bool:
    """A frame may have a column called predict, and a pipeline has a length."""
    is_array = hasattr(model, "shape") or hasattr(model, "__len__")
    return is_array and not hasattr(type(model), "predict")


def is_estimator(model: Any) -> bool:
    return not are_predictions(model) and hasattr(model, "predict")


def predict(name: str, model: Any, X: Any, *, probabilities: bool) -> Any:
    if are_predictions(model):
        check_aligned(X=X, **{f"models[{name!r}]": model})
        return model
    method = getattr(model, "predict_proba" if probabilities else "predict", model)
    if not callable(method):
        wanted = "classifier with predict_proba" if probabilities else "regressor or classifier"
        raise ValueError(
            f"models[{name!r}] must be a fitted {wanted}, a function of X, or predictions."
        )
    if X is None:
        raise ValueError(f"X is None, but models[{name!r}] needs it to predict.")
    return method(X)
