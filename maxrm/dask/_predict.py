"""Prediction, partition by partition."""

from copy import deepcopy
from functools import partial
from typing import Any

import dask.array as da
import dask.dataframe as dd
import distributed
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from maxrm._data.read.names import check_names
from maxrm._utils.warn import collect_warnings
from maxrm.dask._partitions import as_collection, opaque

_METHODS = ("predict", "predict_proba", "predict_log_proba", "predict_interval", "predict_set")


def predict(model: Any, X: Any, *, method: str = "predict") -> Any:
    """Predict lazily, partition by partition.

    Parameters
    ----------
    model : estimator
        A fitted one, from any kind of fit. The result keeps the model as it is now.
    X : Dask frame or array of shape (n_rows, n_features)
    method : str, default="predict"
        Or ``"predict_proba"``, ``"predict_log_proba"``, or the ``"predict_interval"`` and
        ``"predict_set"`` of `maxrm.conformal`.

    Returns
    -------
    Dask series, frame or array
        It has the partitions of X. For a frame it is a series with X's index, or a frame with a
        column for each class, or with the columns ``low`` and ``high``. An array gives an array.

    Examples
    --------
    >>> import dask.array as da
    >>> import maxrm.dask
    >>> X = da.arange(200.0, chunks=50)[:, None]
    >>> model = maxrm.MaxRMTreeRegressor(strategy="pooled").fit(X.compute(), X[:, 0] >= 100)
    >>> maxrm.dask.predict(model, X)[98:102].compute()
    array([0., 0., 1., 1.])
    """
    check_is_fitted(model)
    offered = [name for name in _METHODS if hasattr(model, name)]
    if method not in offered:
        raise ValueError(
            f"method must be one of {offered} for a {type(model).__name__}, got {method!r}."
        )
    X = as_collection(X, "X")
    _check_columns(model, X)
    empty, columns = _empty_result(model, method)
    model = deepcopy(model)  # a Pipeline refits its steps in place
    if hasattr(model, "n_jobs"):  # Dask gives each task one core
        model.n_jobs = 1
    work = partial(_predict, method, empty, columns)
    if isinstance(X, da.Array):
        index, sizes = ("i", {}) if columns is None else ("ik", {"k": len(columns)})
        return da.blockwise(
            work, index, X, "ij", opaque(model), None, new_axes=sizes, concatenate=True, meta=empty
        )
    meta = _label(empty, X._meta.index, columns)
    # As a Delayed, the model leaves the result aligned with X. As a frame or a series it would
    # not, and Dask would then match the predictions to the rows by an index that may repeat.
    return dd.map_partitions(work, X, opaque(model), meta=meta, enforce_metadata=False)


def _check_columns(model: Any, X: Any) -> None:
    """Say now what each partition would say later."""
    if X.ndim != 2:
        raise ValueError("X must be a 2D table of rows and columns, even if it has one column.")
    names = None if isinstance(X, da.Array) else list(X.columns)
    check_names(model, names)
    n_columns = X.shape[1] if names is None else len(names)
    if n_columns != getattr(model, "n_features_in_", n_columns) and not np.isnan(n_columns):
        raise ValueError(
            f"X has {n_columns} features, but {type(model).__name__} is expecting "
            f"{model.n_features_in_} features as input."
        )


def _empty_result(model: Any, method: str) -> tuple[NDArray[Any], Any]:
    """What the method would give for no rows, and the names of its columns if it has several."""
    if method == "predict":
        return np.empty(0, model.classes_.dtype if hasattr(model, "classes_") else float), None
    columns = ["low", "high"] if method == "predict_interval" else model.classes_
    return np.empty((0, len(columns)), bool if method == "predict_set" else float), columns


def _predict(method: str, empty: NDArray[Any], columns: Any, X: Any, model: Any) -> Any:
    with collect_warnings() as warnings:
        values = getattr(model, method)(X) if X.shape[0] else empty
    for message, category in warnings:
        distributed.warn(message, category)  # from a worker, this reaches the client
    return _label(values, X.index, columns) if isinstance(X, pd.DataFrame) else values


def _label(values: NDArray[Any], index: pd.Index, columns: Any) -> pd.Series | pd.DataFrame:
    if columns is None:
        return pd.Series(values, index, name="prediction")
    return pd.DataFrame(values, index, pd.Index(columns, tupleize_cols=False))
