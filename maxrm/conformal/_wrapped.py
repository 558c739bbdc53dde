"""Fitting the wrapped estimator, and predicting each row by a model that has not seen it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import get_config
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing, check_random_state, get_tags, indexable
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import has_fit_parameter

import maxrm
from maxrm._data.splits import Indices, deal_folds
from maxrm._utils.types import Codes, Floats
from maxrm._utils.warn import collect_warnings
from maxrm.conformal._rows import Rows

_N_FOLDS = 5

_FORESTS = (maxrm.MaxRMForestRegressor, maxrm.MaxRMForestClassifier)
_BOOSTED = (maxrm.MaxRMBoostedForestRegressor, maxrm.MaxRMBoostedForestClassifier)
_SEARCHES = (GridSearchCV, RandomizedSearchCV)
# The parameters by which this package, scikit-learn, LightGBM and XGBoost choose a loss.
_LOSS_PARAMETERS = ("risk", "loss", "criterion", "objective")


def prepare(template: Any, n_jobs: int | None, random_state: Any) -> Any:
    """A copy to fit. It gets the wrapper's seed and threads wherever it has none of its own."""
    model = clone(template)
    if isinstance(model, FrozenEstimator):
        return model
    params = model.get_params()
    unset = [name for name, value in params.items() if value is None]
    changes = {name: random_state for name in unset if name.split("__")[-1] == "random_state"}
    if isinstance(model, _FORESTS + _BOOSTED) and "n_jobs" in unset:
        changes["n_jobs"] = n_jobs
    if isinstance(model, _FORESTS) and has_out_of_bag_rows(model):
        changes["oob_score"] = model.oob_score or True
    return model.set_params(**changes)


def has_out_of_bag_rows(model: Any) -> bool:
    """Whether its fit gives out-of-bag predictions that are like those of new rows."""
    if isinstance(model, _FORESTS):  # out of bag, all trees count equally
        return bool(model.bootstrap) and model.tree_weights == "uniform"
    return isinstance(model, _BOOSTED)


def predicts_counts(model: Any) -> bool:
    """Whether the fitted model is one for targets that cannot be negative."""
    if isinstance(model, Pipeline):
        return predicts_counts(model[-1])
    if isinstance(model, FrozenEstimator):
        return predicts_counts(model.estimator)
    if hasattr(model, "best_estimator_"):
        return predicts_counts(model.best_estimator_)
    losses = [getattr(model, name, None) for name in _LOSS_PARAMETERS]
    is_poisson = any(isinstance(loss, str) and loss.endswith("poisson") for loss in losses)
    return is_poisson or get_tags(model).target_tags.positive_only


def fit_arguments(model: Any, rows: Rows) -> dict[str, NDArray[Any]]:
    """The rows' metadata that the model takes, by the keywords under which it takes them."""
    if isinstance(model, FrozenEstimator):
        return {}
    arguments = {}
    for name, values in rows.metadata().items():
        if keyword := _keyword_for(model, name):
            arguments[keyword] = values
        elif name == "sample_weight":
            raise ValueError(
                f"sample_weight was given, but the fit of {type(model).__name__} does not take it. "
                "Under metadata routing, a pipeline or a search takes it once the estimator inside "
                "has had set_fit_request(sample_weight=True)."
            )
    return arguments


def _keyword_for(model: Any, name: str) -> str | None:
    if has_fit_parameter(model, name):
        return name
    if get_config()["enable_metadata_routing"]:
        return name if get_routing_for_object(model).consumes("fit", [name]) else None
    if isinstance(model, Pipeline):
        step, last = model.steps[-1]
        keyword = _keyword_for(last, name)
        return keyword and f"{step}__{keyword}"
    return _keyword_for(model.estimator, name) if isinstance(model, _SEARCHES) else None


def predict_out_of_fold(
    model: Any,
    rows: Rows,
    strata: Codes,
    predict: Callable[[Any, Any], Floats],
    n_jobs: int | None,
    random_state: Any,
) -> Floats:
    """``predict(copy, X)`` for each fold, by a copy fitted to the others. NaN for zero weights.

    The folds share out each of the ``strata`` evenly, and keep clusters whole.
    """
    used = np.flatnonzero(rows.weight > 0)
    shuffled = check_random_state(random_state).permutation(used)
    fold = deal_folds(shuffled, strata, rows.cluster, _N_FOLDS)[used]
    parts = [(used[fold != each], used[fold == each]) for each in np.unique(fold)]
    if len(parts) < 2:
        raise ValueError(
            "Cross-validation needs at least two rows of positive weight, in different clusters."
        )
    X, arguments = indexable(rows.X)[0], fit_arguments(model, rows)
    found = Parallel(n_jobs)(
        delayed(_fit_and_predict)(clone(model), predict, X, rows.y, arguments, *part)
        for part in parts
    )
    prediction = np.full((len(rows.y), *found[0].shape[1:]), np.nan)
    prediction[np.concatenate([held_out for _, held_out in parts])] = np.concatenate(found)
    return prediction


def _fit_and_predict(
    model: Any,
    predict: Callable[[Any, Any], Floats],
    X: Any,
    y: NDArray[Any],
    arguments: dict[str, NDArray[Any]],
    train: Indices,
    held_out: Indices,
) -> Floats:
    metadata = {keyword: values[train] for keyword, values in arguments.items()}
    try:
        with collect_warnings():  # the fit to all rows has given those that matter
            model.fit(_safe_indexing(X, train), y[train], **metadata)
            return predict(model, _safe_indexing(X, held_out))
    except Exception as error:
        error.add_note(f"Raised in cross-validation, by a fit to {len(train)} of {len(y)} rows.")
        raise
