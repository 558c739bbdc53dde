"""Put each category's levels in the order of their targets, which makes it an ordinary feature.

This module goes through the rows. `level_values` has the rule, and the arithmetic on their sums.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from maxrm._data.encode.columns import Category, Columns, name_key
from maxrm._data.encode.level_values import (
    N_FOLDS,
    SEED,
    LevelSums,
    are_cross_fitted,
    effective_size,
    place_levels,
    score_classes,
    size_to_spare,
    typical_place,
)
from maxrm._data.passes.level_sums import tally
from maxrm._data.read.features import name_column
from maxrm._data.splits import Indices
from maxrm._data.training import TrainingData
from maxrm._utils.sums import sum_by
from maxrm._utils.types import Floats, Mask
from maxrm._utils.warn import warn
from maxrm.exceptions import IdentifierWarning

# A column looks like an identifier if most of its rows have levels with fewer rows, or clusters.
_COMMON_ROWS = 20
_COMMON_CLUSTERS = 5
# Trees learn where NaN belongs from this many rows, or from this share of them.
_ENOUGH_GAPS, _ENOUGH_GAP_SHARE = 10, 0.01


def order_categories(
    data: TrainingData,
    columns: Columns,
    rows: Mask,
    names: Any,
    *,
    fill_gaps: bool,
    large_level: int,
) -> Columns:
    """Order the levels, judging by the masked `rows` alone, and cross-fit those rows.

    The codes are rewritten in ``data.X``, which with categories is never the caller's own array,
    and ``data.own_places`` is filled in. The other rows get the codes that they would at predict.
    ``large_level`` is for `size_to_spare`.
    """
    if not columns.categories:
        return columns
    rows = rows & (data.weight > 0)
    taken = slice(None) if rows.all() else np.flatnonzero(rows)
    n_levels = (len(each.levels) for each in columns.categories.values() if not each.is_ordered)
    ranker = _LevelRanker(data, taken, size_to_spare(n_levels, large_level))
    categories, n_novel = {}, {}
    for position, found in columns.categories.items():
        # Missing rows get the code past the last level: fmin skips NaN.
        codes = np.fmin(data.X[:, position], len(found.levels)).astype(np.intp)
        seen = ranker.observe(codes[taken], len(found.levels))
        kept = keep_levels(found, seen.n_observations)
        kept, values, in_training = ranker.place(seen, kept, is_ordered=found.is_ordered)
        n_rare = count_rare_rows(seen.n_rows, seen.n_observations, n_clusters=ranker.n_clusters)
        category = fitted_category(found, kept, seen.n_rows, n_rare, name_column(names, position))
        if fill_gaps or has_few_gaps(seen.n_rows[kept], len(ranker.y)):
            category = replace(category, gap_place=typical_place(values))

        place = np.full(len(found.levels) + 1, category.gap_code)
        place[kept] = np.arange(len(kept))
        column = data.X[:, position]
        place.take(codes, out=column, mode="clip")
        if not fill_gaps and category.gap_place is not None:
            column[rows & (column == category.gap_code)] = np.nan
        if in_training is not None:
            data.own_places[position] = column.copy()
            column[taken] = np.where(in_training < 0, column[taken], in_training)
        categories[position] = category
        share = count_novel_rows(found, seen.n_rows, seen.n_observations) / len(ranker.y)
        n_novel[position] = round(share * columns.n_rows)
    return replace(columns, categories=categories, n_novel=n_novel)


def keep_levels(found: Category, n_observations: Indices) -> Indices:
    """The codes of the levels that get a place. One row, or one cluster, is too few to judge by."""
    if found.is_ordered:
        return np.flatnonzero(n_observations)
    # Sorted by the level itself, so that no container's numbering shows in the result.
    codes = np.flatnonzero(n_observations > 1).tolist()
    return np.array(sorted(codes, key=lambda code: name_key(found.levels[code])), np.intp)


def count_novel_rows(found: Category, n_rows: Indices, n_observations: Indices) -> int:
    """How many rows have a level that would not be kept without them, or without their cluster.

    New rows of the same kind have unknown levels about as often (Good and Turing's estimate).
    """
    return int(n_rows[n_observations <= (1 if found.is_ordered else 2)].sum())


def count_rare_rows(
    n_rows: Indices, n_observations: Indices, *, n_clusters: int | None = None
) -> int:
    """How many rows have a level that few rows share, or few clusters."""
    is_rare = n_rows < _lower_for_small_data(_COMMON_ROWS, int(n_rows.sum()))
    if n_clusters is not None:
        is_rare |= n_observations < _lower_for_small_data(_COMMON_CLUSTERS, n_clusters)
    return int(n_rows[is_rare].sum())


def has_few_gaps(n_rows_by_level: Indices, n_rows: int) -> bool:
    """Whether the rows without one of these levels are too few to learn what NaN means."""
    n_gaps = n_rows - int(n_rows_by_level.sum())
    return n_gaps < min(_ENOUGH_GAPS, _ENOUGH_GAP_SHARE * n_rows)


def fitted_category(
    found: Category, order: Indices, n_rows: Indices, n_rare: int, name: str
) -> Category:
    """The category that the model keeps, with the levels in `order`. Warns if that is of no use."""
    n_values, n_kept = int(n_rows.sum()), int(n_rows[order].sum())
    if 2 * n_kept < n_values:
        warn(
            f"{name} looks like an identifier or free text: of its {n_values} values, "
            f"{n_values - n_kept} are levels of just one row or cluster, which are treated as "
            "missing. The column is of little use, so consider dropping it.",
            IdentifierWarning,
        )
    levels = [found.levels[code] for code in order.tolist()]
    kept = set(levels)
    return replace(
        found,
        levels=levels,
        is_mostly_rare=not found.is_ordered and 2 * n_rare > n_values,
        lost_numbers=not found.holds_text and not levels,
        variants={each: level for each, level in found.variants.items() if level in kept},
    )


class _Observations(NamedTuple):
    """One column's independent observations: its rows, or each cluster's rows of one level."""

    level_of_row: Indices
    level: Indices
    of_row: Indices | None  # each row's observation, unless they are the rows themselves
    n_rows: Indices  # by level
    n_observations: Indices


class _LevelRanker:
    """Orders levels by the targets of some rows, with their weights and clusters."""

    def __init__(self, data: TrainingData, taken: Indices | slice, large_level: int) -> None:
        self.large_level = large_level
        # Only ratios matter, and at these sizes no sum overflows.
        self.weight = data.weight[taken] / data.weight[taken].max()
        self.y, self.n_classes = data.y[taken], data.n_classes
        if not self.n_classes:
            y = np.ldexp(self.y, -math.frexp(np.abs(self.y).max())[1])
            self.y = y - np.average(y, weights=self.weight)
        self.cluster: Indices | None = None
        self.n_clusters, mass = None, self.weight
        if data.cluster is not None:
            self.cluster = data.cluster[taken].astype(np.intp)
            self.n_clusters = int(self.cluster.max()) + 1
            mass = sum_by(self.cluster, self.weight, self.n_clusters)
        self.size = float(effective_size(mass.sum(), np.sum(mass * mass)))

    def observe(self, codes: Indices, n_levels: int) -> _Observations:
        n_rows = tally(codes, n_levels)[0]
        if self.cluster is None:
            return _Observations(codes, codes, None, n_rows, n_rows)
        pairs = self.cluster * (n_levels + 1) + codes
        _, first, of_row = np.unique(pairs, return_index=True, return_inverse=True)
        # In the order of their first rows, so that no container's numbering shows in the folds.
        is_first = np.zeros(len(codes), bool)
        is_first[first] = True
        level, of_row = codes[is_first], (np.cumsum(is_first) - 1)[first][of_row]
        counts = tally(level, n_levels)[0]
        return _Observations(codes, level, of_row, n_rows, counts)

    def place(
        self, seen: _Observations, kept: Indices, *, is_ordered: bool
    ) -> tuple[Indices, Floats, Indices | None]:
        """The `kept` levels in order, their values, and the places of the cross-fitted rows.

        Rows that are not cross-fitted get -1. ``is_ordered`` keeps the levels' order as it is.
        """
        if (n_kept := len(kept)) < 2:
            return kept, np.zeros(1), None
        index = np.full(len(seen.n_rows) + 1, n_kept)
        index[kept] = np.arange(n_kept)
        level, target, weight = index.take(seen.level), self.y, self.weight
        if self.n_classes > 2:
            target = self._score_classes(index[seen.level_of_row], seen.n_rows[kept])
        if seen.of_row is not None:
            weight = sum_by(seen.of_row, self.weight, len(level))
            target = sum_by(seen.of_row, self.weight * target, len(level))
            target /= np.maximum(weight, np.finfo(float).tiny)

        sums = LevelSums.gather(level, 0, target, weight, n_kept)
        sizes = effective_size(sums.weight[:, 0], sums.squared_weight[:, 0])
        is_cross_fitted = are_cross_fitted(sizes, self.size, self.large_level)
        if is_ordered or not is_cross_fitted.any():
            order, _, values = place_levels(sums, is_cross_fitted)
            return (kept, values, None) if is_ordered else (kept[order], values[order], None)

        dealt = _shuffle_by_level(np.flatnonzero(np.append(is_cross_fitted, False)[level]), level)
        fold = np.arange(len(dealt)) % N_FOLDS
        by_fold = LevelSums.gather(level[dealt], fold, target[dealt], weight[dealt], n_kept)
        for whole, parts in zip(sums, by_fold, strict=True):
            whole[is_cross_fitted] = parts[is_cross_fitted]
        places = place_levels(sums, is_cross_fitted)
        place = np.full(len(level), -1)
        place[dealt] = places.in_training[level[dealt], fold]
        in_training = place if seen.of_row is None else place[seen.of_row]
        return kept[places.order], places.values[places.order], in_training

    def _score_classes(self, level: Indices, n_rows: Indices) -> Floats:
        """Each row's class as a number, along which these levels differ most."""
        classes = self.y.astype(np.intp)
        shape = len(n_rows) + 1, self.n_classes
        table: Any
        if math.prod(shape) <= len(level):
            cells = level * self.n_classes + classes
            table = np.bincount(cells, self.weight, math.prod(shape)).reshape(shape)
        else:
            table = sparse.csr_array((self.weight, (level, classes)), shape)
        return score_classes(table[:-1], n_rows.astype(float))[classes]


def _shuffle_by_level(chosen: Indices, level: Indices) -> Indices:
    """Level by level, and at random within each. Dealt in turn, each level fills the folds evenly.

    In the rows' own order, data sorted by y would give every fold of a level the same mean.
    """
    shuffled = np.random.default_rng(SEED).permutation(chosen)
    n = len(shuffled)  # Sorting these keys is several times as fast as a stable argsort.
    return shuffled[np.sort(level[shuffled] * n + np.arange(n)) % n]


def _lower_for_small_data(bar: int, total: int) -> int:
    return min(bar, max(2, math.isqrt(total) // 2))
