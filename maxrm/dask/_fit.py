"""A forest from rows that stay on the cluster: the passes, in their order."""

import sys
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import dask.array as da
import numpy as np
from dask.utils import format_bytes
from sklearn.base import is_classifier

from maxrm._data.read.arrays import as_weight
from maxrm._data.read.names import find_columns
from maxrm._estimators.base import atomic_fit
from maxrm._forest.growth.row_draws import counts_by_row
from maxrm._utils.seeds import seed_sequence, spawn_seeds
from maxrm.dask._coding import Coding, read_rows
from maxrm.dask._columns import ColumnSurvey
from maxrm.dask._division import Divider
from maxrm.dask._engine import Growth
from maxrm.dask._estimator import (
    check_survey,
    checked_settings,
    column_names,
    keep_trees,
    measure_targets,
    plan_growth,
)
from maxrm.dask._forest import explain_unsplit_trees, grow_forest
from maxrm.dask._levels import order_levels
from maxrm.dask._partitions import as_collection, line_up
from maxrm.dask._running import Runner
from maxrm.dask._shuffle import N_LEADING, Source
from maxrm.dask._size import expected_bytes, warn_of_size
from maxrm.dask._survey import survey

Estimator = TypeVar("Estimator")

_REGION_BYTES = 2**26
# However low region_rows is, a region may hold a few leaves, or else this many rows.
_LEAVES_PER_REGION, _HARMLESS_ROWS = 4, 10_000
# Among more rows, no tree fails to draw any, unless max_samples is tiny.
_FEW_ROWS = 1000


def fit(
    estimator: Estimator,
    X: Any,
    y: Any,
    *,
    env: Any,
    sample_weight: Any = None,
    region_rows: int | None = None,
) -> Estimator:
    """Fit a forest on more rows than one machine holds.

    The space of the features is divided into regions, and the trees grow in each on its own
    worker. Each tree's leaves are then solved on all of its in-bag rows. A seed and a partitioning
    give the same model on any cluster, though not the model of an ordinary ``fit``.

    Parameters
    ----------
    estimator : MaxRMForestRegressor or MaxRMForestClassifier
        With ``strategy="posthoc"`` or ``"pooled"``. Not offered are ``risk="regret"``,
        ``criterion``, linear leaves, ``min_samples_leaf="auto"``, ``max_leaf_nodes``,
        ``tree_weights="maxrm"`` and ``oob_score``. For those, and other estimators, use
        :func:`sample`.
    X : Dask frame or array of shape (n_rows, n_features)
        Numbers, text or categories. Values may be missing.
    y, env, sample_weight : Dask series or arrays of shape (n_rows,)
        As in the estimator's own ``fit``, and with the partitions of X. ``env`` may be a frame of
        several columns, or None.
    region_rows : int, optional
        About the most rows that one task brings together. The default is as many as take 64 MiB,
        for which a worker needs about 1 GB a thread.

    Returns
    -------
    estimator
        The one that was passed, now fitted. It saves, exports and predicts without Dask.

    Examples
    --------
    >>> import dask.array as da
    >>> import maxrm.dask
    >>> from maxrm.datasets import make_gaussian_process
    >>> data = make_gaussian_process(500, random_state=0)
    >>> X, y, env = (da.from_array(a, 700) for a in (data.X_train, data.y_train, data.env_train))
    >>> forest = maxrm.MaxRMForestRegressor(2, random_state=0)
    >>> maxrm.dask.fit(forest, X, y, env=env).duality_gap_ < 1e-9
    True
    """
    is_count = isinstance(region_rows, Integral) and not isinstance(region_rows, bool)
    if region_rows is not None and not (is_count and region_rows >= 1):
        raise ValueError(f"region_rows must be an integer >= 1 or None, got {region_rows!r}.")
    checked_settings(estimator)
    _fit(estimator, X, y, env, sample_weight, region_rows)
    return estimator


@atomic_fit
def _fit(
    estimator: Any, X: Any, y: Any, env: Any, sample_weight: Any, region_rows: int | None
) -> None:
    settings = checked_settings(estimator)
    X, y = as_collection(X, "X"), as_collection(y, "y")
    if X.ndim != 2:
        raise ValueError("X must be a 2D table of rows and columns, even if it has one column.")
    if np.isscalar(sample_weight) and not isinstance(sample_weight, str):
        as_weight(sample_weight, 1)
        sample_weight = None  # equal weights change nothing
    partitions = line_up(X=X, y=y, env=env, sample_weight=sample_weight)
    names = column_names(X)
    n_features = X.shape[1] if isinstance(X, da.Array) else len(X.columns)
    declared = find_columns(estimator.categorical_features, names, n_features)

    with Runner(bool(estimator.verbose)) as runner:
        by_column = ColumnSurvey(names, n_features, declared)
        found = survey(partitions, by_column, runner, has_classes=is_classifier(estimator))
        columns = by_column.result()
        envs, by_class = check_survey(estimator, found, has_env=env is not None)
        growth = plan_growth(settings, found, len(envs), n_features)
        n_bytes = expected_bytes(growth, estimator.n_estimators)
        if estimator.verbose:
            size = format_bytes(n_bytes)
            print(f"{growth.n_rows:,} rows: the model may take about {size}.", file=sys.stderr)
        warn_of_size(n_bytes)

        source = Source(
            [partitions[place.partition] for place in found.places],
            [partial(read_rows, place) for place in found.places],
            Coding(columns, growth.config.y_unit, found.largest_weight, by_class),
        )
        targets, share = measure_targets(found)
        centre = np.sum(share * targets.y)
        columns, coding = order_levels(source, columns, names, centre, growth.n_classes, runner)
        source = source._replace(coding=coding)
        for_trees, for_tops = seed_sequence(estimator.random_state).spawn(2)
        seeds = _tree_seeds(for_trees, estimator.n_estimators, growth, found.n_rows)
        divider = Divider(growth, _resolve_region_rows(region_rows, growth))
        trees = grow_forest(source, divider, seeds, for_tops, runner)
        explain_unsplit_trees(trees, source, divider, runner)

    estimator._keep_columns(columns, names, n_features)
    estimator._keep_classes(found.classes)
    keep_trees(estimator, trees, seeds, growth, envs, found.n_rows)


def _resolve_region_rows(region_rows: int | None, growth: Growth) -> int:
    if region_rows is None:
        region_rows = _REGION_BYTES // (8 * (N_LEADING + growth.n_features))
    return max(int(region_rows), min(_LEAVES_PER_REGION * growth.rows_needed()[0], _HARMLESS_ROWS))


def _tree_seeds(
    sequence: np.random.SeedSequence, n_trees: int, growth: Growth, n_rows: int
) -> list[int]:
    """Among a handful of rows a tree may draw none. Such seeds are passed over."""
    if n_rows > _FEW_ROWS:
        return spawn_seeds(sequence, n_trees)
    seeds: list[int] = []
    while len(seeds) < n_trees:
        (seed,) = spawn_seeds(sequence, 1)
        if counts_by_row(seed, np.arange(n_rows), growth.draws_per_row).any():
            seeds.append(seed)
    return seeds
