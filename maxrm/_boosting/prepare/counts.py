"""Tables of counts, which have one row for each cell and outcome, with its frequency as its weight.

Each of a cell's outcomes is common just where the others are rare. So if they were dealt out to the
folds as they are, the rows that are held out would contradict those that are trained on.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from maxrm._boosting.model.features import column_of
from maxrm._data.passes.hashing import mix_columns, number_distinct
from maxrm._data.training import TrainingData
from maxrm._utils.types import Codes

_MOST_OUTCOMES = 32  # a y with more values is not one that rows are counted by
# Counts are repeated to about so many rows for each given one at most, within these bounds.
_REPEATS, _FEWEST_ROWS, _MOST_ROWS = 50, 30_000, 500_000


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


def repeat_counted_rows(data: TrainingData) -> tuple[TrainingData, NDArray[np.intp]] | None:
    """The observations that a table of whole counts stands for, and the row that each came from.

    Most of the weight must be in cells that have several rows. Otherwise the weights may well be
    importances, and a repeated row would be judged by a model that saw it.
    """
    weight = data.weight
    if data.has_own_clusters or (weight != np.floor(weight)).any() or weight.max() > 2**53:
        return None
    cell = find_cells(data)
    if cell is None or weight @ (np.bincount(cell, weight > 0)[cell] > 1) < weight.sum() / 2:
        return None
    part = np.clip(_REPEATS * len(weight), _FEWEST_ROWS, _MOST_ROWS) / weight.sum()
    n_repeats = np.ceil(weight * min(part, 1)).astype(np.intp)
    source = np.repeat(np.arange(len(weight)), n_repeats)
    repeated = replace(data, cluster=None).take(source)
    return replace(repeated, weight=repeated.weight / n_repeats[source]), source
