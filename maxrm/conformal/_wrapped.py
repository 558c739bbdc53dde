"""Fitting the wrapped estimator, and predicting each row by a model that has not seen it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import get_config
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing, indexable
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import has_fit_parameter

import maxrm
from maxrm._data.splits import Indices
from maxrm._utils.types import Codes, Floats
from maxrm._utils.warn import collect_warnings
from maxrm.conformal._rows import GivenRows

_FORESTS = (maxrm.MaxRMForestRegressor, maxrm.MaxRMForestClassifier)
_BOOSTED = (maxrm.MaxRMBoostedForestRegressor, maxrm.MaxRMBoostedForestClassifier)

Predict = Callable[[Any, Any], Floats]


def prepare(template: Any, n_jobs: int | None, random_state: Any, *, overlap: bool) -> Any:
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
    for _, part in _parts(model):
        if overlap and isinstance(part, _BOOSTED):
            part.set_params(overlap=True)
    return model.set_params(**changes)


def has_out_of_bag_rows(model: Any) -> bool:
    """Whether its fit gives out-of-bag predictions that are like those of new rows."""
    if isinstance(model, _FORESTS):  # out of bag, all trees count equally
        return bool(model.bootstrap) and model.tree_weights == "uniform"
    return isinstance(model, _BOOSTED)


def follows_time(model: Any) -> bool:
    """Whether its errors need no blocks of time: it makes its own, or it is never refitted."""
    return isinstance(model, (*_BOOSTED, FrozenEstimator))


def clusters_found(model: Any, n_rows: int) -> Codes | None:
    """The rows that a fitted estimator of this package kept together, even inside another one."""
    if isinstance(model, _FORESTS + _BOOSTED):
        cluster = getattr(model, "cluster_", None)
        return cluster if cluster is not None and len(cluster) == n_rows else None
    if isinstance(model, Pipeline):
        return clusters_found(model[-1], n_rows)
    inner = vars(model).get("best_estimator_", vars(model).get("regressor_"))
    return None if inner is None else clusters_found(inner, n_rows)


def fit_model(model: Any, X: Any, y: NDArray[Any], metadata: dict[str, Any]) -> Any:
    """Fit it with those of ``env``, ``sample_weight`` and ``cluster`` that it takes."""
    if isinstance(model, FrozenEstimator):
        return model.fit(X, y)
    arguments = {}
    for name, values in metadata.items():
        if keyword := _keyword_for(model, name):
            arguments[keyword] = values
        elif name == "sample_weight":
            raise ValueError(
                f"sample_weight was given, but the fit of {type(model).__name__} does not take it. "
                "Under metadata routing, a pipeline or a search takes it once the estimator inside "
                "has had set_fit_request(sample_weight=True)."
            )
    for prefix, part in _parts(model):
        if not _splits_by_groups(part):
            continue
        if (groups := metadata.get("cluster")) is None:
            raise ValueError(
                f"The {type(part.cv).__name__} of the estimator needs groups. Pass them to fit as "
                "cluster=..., which it then gets as its groups."
            )
        if get_config()["enable_metadata_routing"]:
            arguments["groups"] = groups
        elif _is_search(part):
            arguments[f"{prefix}groups"] = groups
        else:  # without routing, only a search hands groups to its splitter
            part.set_params(cv=list(part.cv.split(np.empty((len(y), 0)), y, groups)))
    model.fit(X, y, **arguments)
    return model


def _parts(model: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The model and each estimator to which it hands its arguments, with their keywords' prefix."""
    yield prefix, model
    if isinstance(model, Pipeline):
        step, last = model.steps[-1]
        yield from _parts(last, f"{prefix}{step}__")
    elif isinstance(model, TransformedTargetRegressor):
        yield from _parts(model.regressor, prefix)
    elif isinstance(model, CalibratedClassifierCV) or _is_search(model):
        yield from _parts(model.estimator, prefix)


def _is_search(model: Any) -> bool:
    return not {"param_grid", "param_distributions"}.isdisjoint(getattr(model, "__dict__", ()))


def _splits_by_groups(model: Any) -> bool:
    cv = getattr(model, "__dict__", {}).get("cv")
    return hasattr(cv, "split") and bool(get_routing_for_object(cv).consumes("split", ["groups"]))


def _keyword_for(model: Any, name: str) -> str | None:
    if has_fit_parameter(model, name):
        return name
    if get_config()["enable_metadata_routing"]:
        return name if get_routing_for_object(model).consumes("fit", [name]) else None
    takers = (prefix for prefix, part in _parts(model) if has_fit_parameter(part, name))
    return next((prefix + name for prefix in takers), None)


def predict_out_of_fold(
    unfitted: Any, rows: GivenRows, fold: Indices, predict: Predict, n_jobs: int | None
) -> Floats:
    """``predict(copy, X)`` for each fold, by a copy fitted to the others. NaN for the fold -1."""
    parts = [
        (np.flatnonzero((fold != each) & (fold >= 0)), np.flatnonzero(fold == each))
        for each in np.unique(fold[fold >= 0])
    ]
    if len(parts) < 2:
        raise ValueError(
            "Cross-validation needs at least two rows of positive weight, in different clusters."
        )
    X, metadata = indexable(rows.X)[0], dict(rows.metadata)
    if "env" in metadata:
        metadata["env"] = indexable(metadata["env"])[0]
    found = Parallel(n_jobs)(
        delayed(_fit_and_predict)(clone(unfitted), predict, X, rows.y, metadata, *part)
        for part in parts
    )
    prediction = np.full((len(rows.y), *found[0].shape[1:]), np.nan)
    prediction[np.concatenate([held_out for _, held_out in parts])] = np.concatenate(found)
    return prediction


def _fit_and_predict(
    model: Any,
    predict: Predict,
    X: Any,
    y: NDArray[Any],
    metadata: dict[str, Any],
    train: Indices,
    held_out: Indices,
) -> Floats:
    taken = {name: _safe_indexing(values, train) for name, values in metadata.items()}
    try:
        with collect_warnings():  # the fit to all rows has given those that matter
            fit_model(model, _safe_indexing(X, train), y[train], taken)
            return predict(model, _safe_indexing(X, held_out))
    except Exception as error:
        error.add_note(f"Raised in cross-validation, by a fit to {len(train)} of {len(y)} rows.")
        raise
