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


def is_estimator(model: Any) -> bool:
    return callable(getattr(model, "predict", None))  # a frame may have a column of that name


def predict(name: str, model: Any, X: Any, *, probabilities: bool) -> Any:
    if hasattr(model, "__len__") and not is_estimator(model):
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
