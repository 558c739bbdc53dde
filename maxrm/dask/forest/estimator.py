"""All that this package knows of a forest's insides: its checks, settings and fitted state."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from maxrm._data.magnitudes import scale_weights
from maxrm._forest.estimators.forest import BaseForest
from maxrm._forest.growth.config import for_classes, make_config
from maxrm._forest.growth.presort import variance_of
from maxrm._forest.growth.settings import ForestSettings
from maxrm._forest.model.trees import Trees
from maxrm._risk.losses.classes import CLASS_LOSSES
from maxrm._risk.scale import power_of_two
from maxrm._utils.types import Floats
from maxrm.dask.forest.engine import Growth
from maxrm.dask.survey.dataset import Dataset
from maxrm.dask.survey.first_pass import Survey

USE_SAMPLE = "Draw rows that fit in memory with maxrm.dask.sample, and fit on those as usual."


def checked_settings(estimator: BaseForest) -> ForestSettings:
    """The estimator's settings, if a fit on Dask can honour all of them."""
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
        raise ValueError(f"maxrm.dask.fit does not offer {' or '.join(refused)}. {USE_SAMPLE}")
    return settings


class PoolTargets(NamedTuple):
    """The pools' mean targets, divided by the unit of y, and the variance of all the rows."""

    y: Floats
    y_unit: float
    variance: float


def _measure_targets(found: Survey) -> tuple[PoolTargets, Floats]:
    """The pools' mean targets, with the unit and variance of all rows; and the pools' shares."""
    pools = found.targets.pools.take(found.targets.pools.weight > 0)
    share = scale_weights(pools.weight)
    share /= share.sum()
    if found.classes is not None:
        y = pools.label.astype(np.float64)
        return PoolTargets(y, 1.0, variance_of(y, share, len(found.classes))), share
    size = pools.unit()
    variance = variance_of(pools.mean / size, share) + np.sum(share * (pools.spread / size) ** 2)
    spread = power_of_two(np.sqrt(variance))
    unit = size * spread or size
    return PoolTargets(pools.mean / unit, unit, float(variance / (unit / size) ** 2)), share


def plan_growth(settings: ForestSettings, dataset: Dataset) -> Growth:
    """Resolve the settings for all the rows."""
    found, n_features = dataset.found, dataset.n_features
    pools, (targets, share) = found.targets.pools, _measure_targets(found)
    n_rows, n_classes = dataset.n_rows, dataset.n_classes
    config = make_config(settings, n_rows, n_features)
    if n_classes:
        shares = np.bincount(targets.y.astype(np.intp), share, n_classes).astype(float)
        loss = CLASS_LOSSES[settings.loss].for_shares(shares, n_rows)
        config = for_classes(config, settings, loss)
    return Growth(
        config=replace(config, y_unit=targets.y_unit),
        n_rows=n_rows,
        n_features=n_features,
        n_envs=len(dataset.envs.labels),
        n_classes=n_classes,
        total_weight=float(pools.weight.sum()) / power_of_two(found.largest_weight),
        variance=targets.variance,
    )


def keep_trees(
    estimator: Any,
    trees: Trees,
    seeds: Sequence[int],
    growth: Growth,
    envs: Any,
    n_rows: int,
) -> None:
    """``n_rows`` includes those without weight."""
    estimator._keep_forest(trees, envs)
    estimator._keep_leaf_size(growth.config)
    estimator._bootstrap = {
        "seeds": np.array(seeds, np.uint64),
        "n_rows": n_rows,
        "draws_per_row": growth.draws_per_row,
        "all_have_weight": n_rows == growth.n_rows,
    }
    estimator.estimator_weights_ = np.full(len(trees), 1 / len(trees))
    estimator._warn_of_open_gap()
