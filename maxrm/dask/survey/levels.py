"""The pass that sums the targets by level, from which the levels get their order."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from maxrm._data.checks.pools import number_keys
from maxrm._data.encode.columns import Category
from maxrm._data.encode.level_values import (
    N_FOLDS,
    LevelSums,
    are_cross_fitted,
    effective_size,
    place_levels,
    score_classes,
    size_to_spare,
    typical_place,
)
from maxrm._data.encode.ordering import (
    count_novel_rows,
    count_rare_rows,
    fitted_category,
    has_few_gaps,
    keep_levels,
)
from maxrm._data.magnitudes import scale_weights
from maxrm._data.read.features import name_column
from maxrm._forest.growth.row_draws import uniform_by_row
from maxrm._utils.types import Floats
from maxrm.dask._partitions import Partition
from maxrm.dask._running import Runner
from maxrm.dask.survey.coding import Coding, folds_of, level_codes, read_block
from maxrm.dask.survey.dataset import Dataset
from maxrm.dask.survey.first_pass import Place

# A column's sums have a row for each level and fold, the gaps' last. These are their columns, which
# the weight of each class follows. A cluster's *mark* is a random number between 0 and 1.
_N_ROWS, _N_CLUSTERS, _MARK, _SQUARED_MARK, _WEIGHT, _SQUARED_WEIGHT = range(6)
_FIRST_CLASS = 8  # after the sums of the target and of its square
# A level whose rows' marks vary less than this lies in one cluster.
_ROUNDING_OF_MARKS = 1e-11


class _Terms(NamedTuple):
    """How the sums are taken."""

    y_unit: float
    centre: float  # the mean of y, over its unit
    n_classes: int
    has_clusters: bool


class _Placed(NamedTuple):
    """One column, once its levels are in order."""

    category: Category
    places: Floats  # as in `Coding`
    own_places: Floats | None  # None unless it is cross-fitted
    novel_share: float


def order_levels(dataset: Dataset, runner: Runner, large_level: int) -> Dataset:
    """The same rows, with a coding that places their levels as `order_categories` would."""
    columns = dataset.columns
    if not columns.categories:
        return dataset
    pools = dataset.found.targets.pools
    pools = pools.take(pools.weight > 0)
    y_unit = 1.0 if dataset.n_classes else pools.unit()
    means = pools.label if dataset.n_classes else pools.mean / y_unit
    centre = float(np.average(means, weights=scale_weights(pools.weight)))
    terms = _Terms(y_unit, centre, dataset.n_classes, dataset.has_clusters)
    totals: dict[int, Any] = {}
    for sums in runner.run(dataset.on_each(_sum_by_level, terms), "Ordering the levels"):
        totals = {at: part.tocsr() + totals.get(at, 0) for at, part in sums.items()}

    n_levels = (len(each.levels) for each in columns.categories.values() if not each.is_ordered)
    spared = size_to_spare(n_levels, large_level)
    placed = {
        at: _place_levels(found, totals[at], name_column(dataset.names, at), terms, spared)
        for at, found in columns.categories.items()
    }
    columns = replace(
        columns,
        categories={at: each.category for at, each in placed.items()},
        n_novel={at: round(each.novel_share * columns.n_rows) for at, each in placed.items()},
    )
    coding = replace(
        dataset.coding,
        places={at: each.places for at, each in placed.items()},
        own_places={at: own for at, each in placed.items() if (own := each.own_places) is not None},
    )
    return replace(dataset, columns=columns, coding=coding)


def _sum_by_level(
    place: Place, partition: Partition, coding: Coding, how: _Terms
) -> dict[int, Any]:
    rows = read_block(place, partition, coding)
    fold, weight, y = folds_of(rows.unit), rows.weight, rows.y / how.y_unit - how.centre
    mark, ones = uniform_by_row(0, rows.unit), np.ones(len(y))
    terms = [ones, ones, mark, mark * mark, weight, weight * weight, weight * y, weight * y * y]
    cluster = np.unique(rows.unit, return_inverse=True)[1] if how.has_clusters else None
    sums = {}
    for position, found in coding.columns.categories.items():
        keys, cell = number_keys(level_codes(rows.X[:, position], found) * N_FOLDS + fold)
        table = np.column_stack([np.bincount(cell, term) for term in terms])
        if cluster is not None:
            table[:, _N_CLUSTERS] = np.bincount(np.unique(cell * len(y) + cluster) // len(y))
        parts = [sparse.coo_array(table)]
        if how.n_classes:
            at = cell, rows.y.astype(np.intp)
            parts.append(sparse.csr_array((weight, at), (len(keys), how.n_classes)))
        own = sparse.hstack(parts, format="coo")
        shape = (len(found.levels) + 1) * N_FOLDS, _FIRST_CLASS + how.n_classes
        sums[position] = sparse.coo_array((own.data, (keys[own.row], own.col)), shape, float)
    return sums


def _place_levels(found: Category, totals: Any, name: str, how: _Terms, spared: int) -> _Placed:
    sums = totals[:, :_FIRST_CLASS].toarray().T.reshape(_FIRST_CLASS, -1, N_FOLDS)
    n_rows = sums[_N_ROWS, :-1].sum(axis=1).astype(np.intp)
    n_observations = _count_clusters(sums[:, :-1].sum(axis=2)) if how.has_clusters else n_rows
    n_clusters = int(n_observations.sum()) if how.has_clusters else None
    kept = keep_levels(found, n_observations)
    places = np.full((len(found.levels) + 1, N_FOLDS), np.nan)
    places[kept] = np.arange(len(kept))[:, None]
    values, own_places = np.zeros(1), None
    if len(kept) > 1:
        own = LevelSums(*sums[_WEIGHT:, kept])
        if totals.shape[1] > _FIRST_CLASS + 2:
            cells = (N_FOLDS * kept[:, None] + np.arange(N_FOLDS)).ravel()
            own = _with_class_scores(own, totals[cells][:, _FIRST_CLASS:], n_rows[kept])
        sizes = effective_size(own.weight.sum(axis=1), own.squared_weight.sum(axis=1))
        total_size = float(effective_size(sums[_WEIGHT].sum(), sums[_SQUARED_WEIGHT].sum()))
        if n_clusters is not None:
            sizes, total_size = np.minimum(sizes, n_observations[kept]), min(total_size, n_clusters)
        is_cross_fitted = are_cross_fitted(sizes, total_size, spared)
        order, in_training, values = place_levels(own, is_cross_fitted)
        if not found.is_ordered:
            places[kept] = in_training
            kept, values = kept[order], values[order]
            if is_cross_fitted.any():
                own_places = np.full(len(places), np.nan)
                own_places[kept] = np.arange(len(kept))
    total = int(sums[_N_ROWS].sum())
    n_rare = count_rare_rows(n_rows, n_observations, n_clusters=n_clusters)
    category = fitted_category(found, kept, n_rows, n_rare, name)
    if has_few_gaps(n_rows[kept], total):
        category = replace(category, gap_place=typical_place(values))
    novel_share = count_novel_rows(found, n_rows, n_observations) / total
    return _Placed(category, places, own_places, novel_share)


def _count_clusters(by_level: Floats) -> NDArray[np.intp]:
    """A cluster counts once for each of its partitions, unless it is its level's only one."""
    mean, mean_square = by_level[[_MARK, _SQUARED_MARK]] / np.maximum(by_level[_N_ROWS], 1)
    count = by_level[_N_CLUSTERS].astype(np.intp)
    return np.where(mean_square - mean**2 < _ROUNDING_OF_MARKS, np.minimum(count, 1), count)


def _with_class_scores(sums: LevelSums, by_class: Any, n_rows: Any) -> LevelSums:
    """For more than two classes the target is the class's score, not its number."""
    by_level = sum(by_class[fold::N_FOLDS] for fold in range(N_FOLDS))
    score = score_classes(by_level, n_rows.astype(float))
    target, squared_target = ((by_class @ each).reshape(-1, N_FOLDS) for each in (score, score**2))
    return sums._replace(target=target, squared_target=squared_target)
