"""Tables of counts, which have one row for each cell and outcome, with its frequency as its weight.

Each of a cell's outcomes is common just where the others are rare. So if they were dealt out to the
folds as they are, the rows that are held out would contradict those that are trained on.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from maxrm._boosting.model.features import column_of
from maxrm._data.encode.columns import Columns
from maxrm._data.passes.hashing import mix_columns, number_distinct
from maxrm._data.training import TrainingData
from maxrm._utils.types import Codes

_MOST_OUTCOMES = 32  # a y with more values is not one that rows are counted by
_LEAST_PART_OF_OUTCOMES = 0.5  # of their effective number, that a cell must list
# Where this part of the counts are 1, that part of the weight and so many such cells will do.
_MANY_ONES, _FEW_LISTING, _ENOUGH_CELLS = 0.05, 0.1, 10
_MANY_VALUES = 30
# A given row is repeated up to about so many times, and a small table to at least so many rows.
_REPEATS, _FEWEST_ROWS = 50, 30_000
# The limits on the repeated table, and the repeats below which it is no better than the given one.
_MOST_ROWS, _MOST_VALUES, _FEWEST_REPEATS = 500_000, 2**23, 8


def find_cells(data: TrainingData) -> Codes | None:
    """Number the distinct rows of X, if the table has one row for each cell and outcome."""
    if data.weight.min() == data.weight.max():
        return None
    if not data.n_classes and len(np.unique(data.y[: _MOST_OUTCOMES * 100])) > _MOST_OUTCOMES:
        return None
    key = np.zeros(len(data.y), np.uint64)
    for at in range(data.X.shape[1]):  # one at a time, as X may be sparse
        key = mix_columns(key, [data.own_places.get(at, column_of(data.X, at))])
    cell, first = number_distinct(key)
    n_outcomes = len(number_distinct(mix_columns(key, [data.y, data.env]))[1])
    return cell if len(first) < n_outcomes == len(key) else None


def repeat_counted_rows(
    data: TrainingData, columns: Columns
) -> tuple[TrainingData, NDArray[np.intp]] | None:
    """The observations that a table of whole counts stands for, and the row that each came from.

    If the weights were importances, a repeated row would be judged by a model that saw it. So in
    doubt the table is left as it is, and its cells are held out whole.
    """
    weight = data.weight
    if data.has_own_clusters or (weight != np.floor(weight)).any() or weight.max() > 2**53:
        return None
    cell = find_cells(data)
    if cell is None or not _lists_outcomes(data, cell) or _are_points(data, cell, columns):
        return None
    n_rows, n_counted = np.count_nonzero(weight), weight.sum()
    room = min(_MOST_ROWS, _MOST_VALUES * len(weight) / max(data.X.size, 1))
    if room < min(n_counted, _FEWEST_REPEATS * n_rows):
        return None
    part = min(max(_REPEATS * n_rows, _FEWEST_ROWS), room) / n_counted
    n_repeats = np.ceil(weight * min(part, 1)).astype(np.intp)
    source = np.repeat(np.arange(len(weight)), n_repeats)
    repeated = replace(data, cluster=None).take(source)
    return replace(repeated, weight=repeated.weight / n_repeats[source]), source


def _lists_outcomes(data: TrainingData, cell: Codes) -> bool:
    """Whether enough of the weight is in cells that list many outcomes, with unequal weights.

    Among observations such cells would hold some outcome twice. A unit that is seen several times
    is no such cell if it is in another environment each time, or if it keeps its weight.
    """
    has_weight = data.weight > 0
    weight, y = data.weight[has_weight], data.y[has_weight]
    cell, first = number_distinct(mix_columns(cell.astype(np.uint64), [data.env])[has_weight])
    chance_of_equal_y = np.sum((np.unique(y, return_counts=True)[1] / len(y)) ** 2)
    lists = np.bincount(cell) * chance_of_equal_y >= _LEAST_PART_OF_OUTCOMES
    lists &= np.bincount(cell, weight != weight[first][cell]) > 0
    # A table leaves out the counts of 0, which are common only where those of 1 are too.
    has_rare_outcomes = np.count_nonzero(weight == 1) >= _MANY_ONES * len(weight)
    least = _FEW_LISTING if has_rare_outcomes and lists.sum() >= _ENOUGH_CELLS else 0.5
    return bool(weight @ lists[cell] >= least * weight.sum())


def _are_points(data: TrainingData, cell: Codes, columns: Columns) -> bool:
    """Whether the cells are points in time or on a scale, which new rows will lie between.

    Holding out whole cells is then the honest test, whatever the weights mean.
    """
    n_values = [len(np.unique(column_of(data.X, at))) for at in range(data.X.shape[1])]
    dates = [at for at, date in columns.dates.items() if date.kind == "date"]
    if any(n_values[at] > _MANY_VALUES for at in dates):
        return True
    least = max(_MANY_VALUES, cell.max() // 2)
    telling = {at for at, count in enumerate(n_values) if count > least}
    return bool(telling) and telling.isdisjoint(columns.categories)
