"""The one entry to the fits of both kinds of estimator."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Integral, Real
from typing import Any, TypeVar

from maxrm._boosting.estimators import Boosted
from maxrm._estimators.base import atomic_fit
from maxrm._forest.estimators.forest import BaseForest
from maxrm.dask._running import Runner
from maxrm.dask.boosting.fit import fit_boosted
from maxrm.dask.forest.estimator import USE_SAMPLE, checked_settings
from maxrm.dask.forest.fit import fit_forest
from maxrm.dask.survey.dataset import Dataset

Estimator = TypeVar("Estimator")

_BOOSTED_TIMEOUT = 120.0


def fit(
    estimator: Estimator,
    X: Any,
    y: Any,
    *,
    env: Any,
    sample_weight: Any = None,
    cluster: Any = None,
    region_rows: int | None = None,
    timeout: float | None = None,
) -> Estimator:
    """Fit a boosted model or a forest on more rows than one machine holds.

    A boosted model is fitted by its usual recipe, while each worker keeps some of the rows as
    bytes. For a forest, the space of the features is divided into regions, and the trees grow in
    each on its own worker. A seed and a partitioning give the same model on any cluster, though
    not the model of an ordinary ``fit``.

    Parameters
    ----------
    estimator : boosted estimator or forest
        `MaxRMBoostedForestRegressor` and `MaxRMBoostedForestClassifier` may have any parameters.
        `MaxRMForestRegressor` and `MaxRMForestClassifier` need ``strategy="posthoc"`` or
        ``"pooled"``, and cannot have ``risk="regret"``, ``criterion``, linear leaves,
        ``min_samples_leaf="auto"``, ``max_leaf_nodes``, ``tree_weights="maxrm"`` or ``oob_score``.
        For those, and for other estimators, use :func:`sample`.
    X : Dask frame or array of shape (n_rows, n_features)
        Numbers, text, categories or dates. Values may be missing.
    y, env, sample_weight : Dask series or arrays of shape (n_rows,)
        As in the estimator's own ``fit``, and with the partitions of X. ``env`` may be a frame of
        several columns, or None.
    cluster : Dask series or array of shape (n_rows,), optional
        For boosted estimators only: labels of the rows that must share a fold. A cluster may lie
        in several partitions.
    region_rows : int, optional
        For forests only: about the most rows that one task brings together. The default is as many
        as take 64 MiB, for which a worker needs about 1 GB a thread.
    timeout : float, optional
        The seconds for which a worker may be frozen, or the cluster without workers, before the
        fit raises `TimeoutError`. The default is 120 for a boosted estimator. A forest by default
        waits until Dask's scheduler replaces such a worker.

    Returns
    -------
    estimator
        The one that was passed, now fitted. It saves, exports and predicts without Dask. It has no
        attribute with an entry for each row, such as ``oob_prediction_``.

    Examples
    --------
    >>> import dask.array as da
    >>> import maxrm.dask
    >>> from maxrm.datasets import make_gaussian_process
    >>> data = make_gaussian_process(500, random_state=0)
    >>> X, y, env = (da.from_array(a, 700) for a in (data.X_train, data.y_train, data.env_train))
    >>> model = maxrm.MaxRMBoostedForestRegressor(max_rounds=20, random_state=0)
    >>> maxrm.dask.fit(model, X, y, env=env).predict(data.X_train).shape
    (2500,)
    """
    if region_rows is not None and not (_is_a(Integral, region_rows) and region_rows >= 1):
        raise ValueError(f"region_rows must be an integer >= 1 or None, got {region_rows!r}.")
    if timeout is not None and not (_is_a(Real, timeout) and timeout > 0):
        raise ValueError(f"timeout must be a number of seconds > 0 or None, got {timeout!r}.")
    if isinstance(estimator, Boosted):
        if region_rows is not None:
            raise ValueError("region_rows is for forests. A boosted fit has no regions.")
        grow = partial(fit_boosted, settings=estimator._check_settings())
        timeout = timeout or _BOOSTED_TIMEOUT
    elif isinstance(estimator, BaseForest):
        if cluster is not None:
            raise ValueError(
                "maxrm.dask.fit does not offer cluster for a forest, whose trees draw single rows "
                "there. Leave it out, or use a boosted estimator."
            )
        grow = partial(fit_forest, settings=checked_settings(estimator), region_rows=region_rows)
    else:
        raise TypeError(
            "maxrm.dask.fit takes a MaxRMBoostedForestRegressor, a MaxRMBoostedForestClassifier, a "
            f"MaxRMForestRegressor or a MaxRMForestClassifier, not a {type(estimator).__name__}. "
            f"{USE_SAMPLE}"
        )
    arguments = {"X": X, "y": y, "env": env, "sample_weight": sample_weight, "cluster": cluster}
    _fit(estimator, grow, arguments, timeout or math.inf)
    return estimator


@atomic_fit
def _fit(
    estimator: Any, grow: Callable[..., None], arguments: dict[str, Any], timeout: float
) -> None:
    with Runner(bool(estimator.verbose), timeout) as runner:
        grow(estimator, Dataset.read(estimator._expectations(), runner, **arguments), runner)


def _is_a(kind: type, value: Any) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
