"""The pass that sums the targets by level, from which the levels get their order."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from maxrm._data.checks.pools import number_keys
from maxrm._data.encode.columns import Category, Columns
from maxrm._data.encode.level_values import (
    N_FOLDS,
    LevelSums,
    are_cross_fitted,
    effective_size,
    place_levels,
    score_classes,
    typical_place,
)
from maxrm._data.encode.ordering import (
    count_novel_rows,
    count_rare_rows,
    fitted_category,
    has_few_gaps,
    keep_levels,
)
from maxrm._data.read.features import name_column
from maxrm._utils.types import Floats
from maxrm.dask._coding import Coding, folds_of, level_codes
from maxrm.dask._partitions import Partition, on_each
from maxrm.dask._running import Runner
from maxrm.dask._shuffle import Reader, Source

# A column's sums have a row for each level and fold, the gaps' last. These are their columns, which
# the weight of each class follows.
_N_ROWS, _WEIGHT, _SQUARED_WEIGHT, _TARGET, _SQUARED_TARGET, _FIRST_CLASS = range(6)


def order_levels(
    source: Source, columns: Columns, names: Any, centre: float, n_classes: int, runner: Runner
) -> tuple[Columns, Coding]:
    """The columns that the model keeps, and the coding that gives rows their levels' places.

    ``centre`` is the mean of y, over its unit.
    """
    coding: Coding = source.coding
    if not columns.categories:
        return columns, coding
    tasks = on_each(_sum_by_level, source.readers, source.partitions, coding, (centre, n_classes))
    totals: dict[int, Any] = {}
    for sums in runner.run(tasks, "Ordering the levels"):
        totals = {
            position: part.tocsr() + totals.get(position, 0) for position, part in sums.items()
        }
    categories, places, n_novel = {}, {}, {}
    for position, found in columns.categories.items():
        name = name_column(names, position)
        categories[position], places[position], novel = _place_levels(found, totals[position], name)
        n_novel[position] = round(novel * columns.n_rows)
    return replace(columns, categories=categories, n_novel=n_novel), replace(coding, places=places)


def _sum_by_level(
    read: Reader, partition: Partition, coding: Coding, targets: tuple[float, int]
) -> dict[int, Any]:
    centre, n_classes = targets
    rows = read(partition, coding)
    fold, weight, y = folds_of(rows.number), rows.weight, rows.y - centre
    terms = np.ones(len(y)), weight, weight * weight, weight * y, weight * y * y
    sums = {}
    for position, found in coding.columns.categories.items():
        keys, cell = number_keys(level_codes(rows.X[:, position], found) * N_FOLDS + fold)
        parts = [sparse.coo_array(np.column_stack([np.bincount(cell, term) for term in terms]))]
        if n_classes:
            at = cell, rows.y.astype(np.intp)
            parts.append(sparse.csr_array((weight, at), (len(keys), n_classes)))
        own = sparse.hstack(parts, format="coo")
        shape = (len(found.levels) + 1) * N_FOLDS, _FIRST_CLASS + n_classes
        sums[position] = sparse.coo_array((own.data, (keys[own.row], own.col)), shape, float)
    return sums


def _place_levels(found: Category, totals: Any, name: str) -> tuple[Category, Floats, float]:
    """The model's category, its table in `Coding.places`, and the share of novel rows."""
    sums = totals[:, :_FIRST_CLASS].toarray().T.reshape(_FIRST_CLASS, -1, N_FOLDS)
    n_rows = sums[_N_ROWS, :-1].sum(axis=1).astype(np.intp)
    kept = keep_levels(found, n_rows)
    places = np.full((len(found.levels) + 1, N_FOLDS), np.nan)
    places[kept] = np.arange(len(kept))[:, None]
    values = np.zeros(1)
    if len(kept) > 1:
        own = LevelSums(*sums[_WEIGHT:, kept])
        if totals.shape[1] > _FIRST_CLASS + 2:
            cells = (N_FOLDS * kept[:, None] + np.arange(N_FOLDS)).ravel()
            own = _with_class_scores(own, totals[cells][:, _FIRST_CLASS:], n_rows[kept])
        sizes = effective_size(own.weight.sum(axis=1), own.squared_weight.sum(axis=1))
        total_size = float(effective_size(sums[_WEIGHT].sum(), sums[_SQUARED_WEIGHT].sum()))
        order, in_training, values = place_levels(own, are_cross_fitted(sizes, total_size))
        if not found.is_ordered:
            places[kept] = in_training
            kept, values = kept[order], values[order]
    total = int(sums[_N_ROWS].sum())
    n_rare = count_rare_rows(n_rows, n_rows)
    category = fitted_category(found, kept, n_rows, n_rare, name)
    if has_few_gaps(n_rows[kept], total):
        category = replace(category, gap_place=typical_place(values))
    return category, places, count_novel_rows(found, n_rows, n_rows) / total


def _with_class_scores(sums: LevelSums, by_class: Any, n_rows: Any) -> LevelSums:
    """For more than two classes the target is the class's score, not its number."""
    by_level = sum(by_class[fold::N_FOLDS] for fold in range(N_FOLDS))
    score = score_classes(by_level, n_rows.astype(float))
    target, squared_target = ((by_class @ each).reshape(-1, N_FOLDS) for each in (score, score**2))
    return sums._replace(target=target, squared_target=squared_target)
