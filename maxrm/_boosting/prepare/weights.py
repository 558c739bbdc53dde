"""The weights that the trees are fitted with, and the rows that those tie together."""

import math

import numpy as np

from maxrm._boosting.model.features import column_of
from maxrm._data.passes.hashing import mix_columns, number_distinct
from maxrm._data.training import TrainingData
from maxrm._utils.types import Codes, Floats

_N_CAPPINGS = 8
_MOST_OUTCOMES = 32  # a y with more values is not one that rows are counted by


def group_equal_rows(data: TrainingData) -> Codes | None:
    """Number the distinct rows of X, if the table has one row for each cell and outcome.

    The weights of such a table are counts. A cell's outcomes must then share a fold, since each is
    common just where the others are rare.
    """
    if data.weight.min() == data.weight.max():
        return None
    if not data.n_classes and len(np.unique(data.y[: _MOST_OUTCOMES * 100])) > _MOST_OUTCOMES:
        return None
    key = np.zeros(len(data.y), np.uint64)
    for at in range(data.X.shape[1]):  # one at a time, as X may be sparse
        key = mix_columns(key, [data.own_places.get(at, column_of(data.X, at))])
    group, first = number_distinct(key)
    n_outcomes = len(number_distinct(mix_columns(key, [data.y, data.env]))[1])
    return group if len(first) < n_outcomes == len(key) else None


def most_weight(weight: Floats, n_rows: int) -> float:
    """The limit on a weight: the mean of the limited weights times the root of the number of rows.

    A few rows with most of the weight would otherwise decide every split and when to stop.
    """
    most = float(weight.max())
    for _ in range(_N_CAPPINGS):
        most = math.sqrt(n_rows) * float(np.minimum(weight, most).mean())
    return most


def limit_weights(weight: Floats, group: Codes | None) -> Floats:
    """Weights with a mean of 1, none of them huge. A group's rows keep their ratios."""
    if weight.min() == weight.max():
        return np.ones(len(weight))
    if group is None:
        weight = np.minimum(weight, most_weight(weight, len(weight)))
    else:
        size = np.bincount(group, weight)[group] / np.bincount(group)[group]
        weight = weight * np.minimum(most_weight(size, len(weight)) / size, 1)
    return np.asarray(np.maximum(weight / weight.mean(), 1e-30))
