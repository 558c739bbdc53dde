"""The weights that the trees are fitted with, and the rows that those tie together."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from maxrm._utils.types import Codes, Floats

_N_CAPPINGS = 8


def group_equal_rows(X: Any, weight: Floats) -> Codes | None:
    """Number the distinct rows of X, if rows seem to be cells of a table with counts as weights.

    A cell's outcomes must share a fold: each is large just where the others are small.
    """
    if weight.min() == weight.max() or sparse.issparse(X):
        return None
    key = np.zeros(len(X), np.uint64)
    for column in X.T:
        bits = (column + 0.0).view(np.uint64)
        key = (key ^ bits ^ (bits >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    return None if len(first) == len(X) else first[group].astype(np.int32)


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
