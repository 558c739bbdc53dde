"""All that this package knows of an estimator's insides: its checks, settings and fitted state."""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
from sklearn.base import clone

from maxrm._data.checks.traps import warn_of_outliers
from maxrm._data.encode.columns import Columns
from maxrm._data.magnitudes import scale_weights
from maxrm._data.read.names import are_text
from maxrm._data.training import TrainingData
from maxrm._forest.estimators.forest import BaseForest
from maxrm._forest.growth.config import for_classes, make_config
from maxrm._forest.growth.scaling import scale_targets
from maxrm._forest.growth.settings import ForestSettings
from maxrm._forest.model.trees import Trees
from maxrm._risk.losses.classes import CLASS_LOSSES
from maxrm._risk.scale import power_of_two
from maxrm._utils.warn import collect_warnings, warn
from maxrm.dask._coding import EnvsByClass
from maxrm.dask._digest import spread_out
from maxrm.dask._engine import Growth
from maxrm.dask._survey import Survey
from maxrm.exceptions import OutlierWarning

_USE_SAMPLE = "Draw rows that fit in memory with maxrm.dask.sample, and fit on those as usual."


def checked_settings(estimator: Any) -> ForestSettings:
    """The estimator's settings, if a fit on Dask can honour all of them."""
    if not isinstance(estimator, BaseForest):
        raise TypeError(
            "maxrm.dask.fit takes a MaxRMForestRegressor or a MaxRMForestClassifier, not a "
            f"{type(estimator).__name__}. {_USE_SAMPLE}"
        )
    settings = estimator._checked_settings(ForestSettings)
    is_offered = {
        "strategy": settings.strategy in ("pooled", "posthoc"),
        "risk": settings.risk != "regret",
        "criterion": settings.criterion is None,
        "leaf_model": settings.leaf_model == "constant",
        "min_samples_leaf": settings.min_samples_leaf != "auto",
        "max_leaf_nodes": settings.max_leaf_nodes is None,
        "tree_weights": not settings.weights_trees,
        "oob_score": not settings.oob_score,
    }
    refused = [f"{name}={getattr(settings, name)!r}" for name, ok in is_offered.items() if not ok]
    if refused:
        raise ValueError(f"maxrm.dask.fit does not offer {' or '.join(refused)}. {_USE_SAMPLE}")
    return settings


def column_names(X: Any) -> list[Any] | None:
    """The names of a frame's columns, which must be all text or none."""
    names = None if isinstance(X, da.Array) else list(X.columns)
    are_text(names)
    return names


def read_digest(
    estimator: Any, found: Survey, *, has_env: bool
) -> tuple[TrainingData, EnvsByClass | None]:
    """Run the checks of an ordinary fit on rows that stand for all, and record the classes."""
    rows = spread_out(found.pools)
    y = rows.mean if found.classes is None else found.classes[rows.label]
    env = found.envs[rows.env] if has_env else None
    reader = clone(estimator).set_params(categorical_features=None)  # its X is a stand-in
    with collect_warnings() as warnings:
        digest = reader._read_training_data(np.zeros((len(y), 1)), y, env, rows.weight, None)
    for message, category in warnings:
        if category is OutlierWarning:  # again, with the rows' true numbers
            warn_of_outliers(digest.y, digest.env, digest.envs, digest.weight, rows.first_row)
        else:
            warn(message, category)
    if found.classes is None:
        return digest, None
    estimator.classes_, estimator.n_classes_ = reader.classes_, reader.n_classes_
    if not estimator.by_class:
        return digest, None
    pairs, first = np.unique(rows.env * digest.n_classes + rows.label, return_index=True)
    return digest, EnvsByClass(digest.n_classes, pairs, digest.env[first])


def plan_growth(
    settings: ForestSettings, found: Survey, digest: TrainingData, n_features: int
) -> Growth:
    """Resolve the settings for all the rows."""
    n_rows = int(found.pools.n_rows[found.pools.weight > 0].sum())
    used, n_classes = digest.take(digest.weight > 0), digest.n_classes
    weight = scale_weights(used.weight)
    config = make_config(settings, n_rows, n_features)
    if n_classes:
        shares = np.bincount(used.y.astype(np.intp), weight / weight.sum(), n_classes).astype(float)
        loss = CLASS_LOSSES[settings.loss].for_shares(shares, n_rows)
        config = for_classes(config, settings, loss)
    targets = scale_targets(used.y, weight, n_classes)
    return Growth(
        config=config,
        n_rows=n_rows,
        n_features=n_features,
        n_envs=len(digest.envs),
        n_classes=n_classes,
        total_weight=float(used.weight.sum()) / power_of_two(found.largest_weight),
        y_unit=targets.y_unit,
        variance=targets.variance,
    )


def keep_columns(
    estimator: Any, names: list[Any] | None, n_features: int, columns: Columns
) -> None:
    if are_text(names):
        estimator.feature_names_in_ = np.array(names, object)
    estimator.n_features_in_, estimator._columns = n_features, columns


def keep_trees(
    estimator: Any,
    trees: Trees,
    seeds: Sequence[int],
    growth: Growth,
    envs: Any,
    n_rows: int,
) -> None:
    """``n_rows`` includes those without weight."""
    estimator._keep(trees, envs)
    estimator._keep_leaf_size(growth.config)
    estimator._bootstrap = {
        "seeds": np.array(seeds, np.uint64),
        "n_rows": n_rows,
        "draws_per_row": growth.draws_per_row,
        "all_have_weight": n_rows == growth.n_rows,
    }
    estimator.estimator_weights_ = np.full(len(trees), 1 / len(trees))
    estimator._warn_of_open_gap()
