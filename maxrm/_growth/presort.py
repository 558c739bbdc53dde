"""From checked training data to the form that the engine grows trees on."""

import math
from collections.abc import Callable

import numpy as np

from maxrm._inputs.training import TrainingData
from maxrm._utils.threads import thread_map
from maxrm.engine.records import SortedData
from maxrm.engine.sample import sort_feature

# Keeping a feature's order through a split costs about this many times less than sorting it anew.
_SORT_TO_PARTITION = 12

# Smaller weights, relative to the largest, are raised to this so that no product underflows.
_LEAST_WEIGHT = 1e-150


def _power_of_two(magnitude: float) -> float:
    """The largest that does not exceed the magnitude, or 1 for 0."""
    return math.ldexp(0.5, math.frexp(magnitude)[1]) if magnitude else 1.0


def sort_data(data: TrainingData, max_features: int, n_threads: int) -> SortedData:
    """All weights must be positive. ``max_features`` decides between orders and ranks."""
    n_rows, n_features = data.X.shape
    holds_ranks = n_features > _SORT_TO_PARTITION * max_features
    table = np.empty((n_features, n_rows), np.uint32)

    def make_sorter(stop: object) -> Callable[[int], tuple[int, int]]:
        scratch = np.empty(3 * n_rows, np.uint64)
        return lambda j: sort_feature(data.X[:, j], holds_ranks, table[j], scratch)

    summaries = thread_map(make_sorter, range(n_features), n_threads)
    n_missing, longest_tie = np.array(summaries, np.uint32).T.copy()

    weight = np.maximum(data.weight / _power_of_two(data.weight.max()), _LEAST_WEIGHT)
    # In two steps, as the squares of y itself may overflow.
    size = _power_of_two(np.abs(data.y).max())
    deviation = data.y / size - data.y[0] / size
    y_unit = size * _power_of_two(deviation.std()) or size
    deviation *= size / y_unit
    deviation -= np.average(deviation, weights=weight)
    return SortedData(
        X=data.X,
        y=data.y / y_unit,
        weight=weight,
        env=data.env,
        n_envs=len(data.envs),
        y_unit=y_unit,
        variance=float(np.average(deviation**2, weights=weight)),
        table=table,
        holds_ranks=holds_ranks,
        n_missing=n_missing,
        longest_tie=longest_tie,
    )
