"""The weights that the trees are fitted with."""

import math

import numpy as np

from maxrm._utils.types import Codes, Floats

_N_CAPPINGS = 8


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
