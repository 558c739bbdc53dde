"""From checked training data to the form that the engine grows trees on."""

from collections.abc import Callable

import numpy as np

from maxrm._growth.scaling import power_of_two, scale_targets
from maxrm._inputs.training import TrainingData
from maxrm._utils.threads import thread_map
from maxrm.engine.records import SortedData
from maxrm.engine.sample import sort_feature

# Keeping a feature's order through a split costs about this many times less than sorting it anew.
_SORT_TO_PARTITION = 12

# Smaller weights, relative to the largest, are raised to this so that no product underflows.
_LEAST_WEIGHT = 1e-150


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

    weight = np.maximum(data.weight / power_of_two(data.weight.max()), _LEAST_WEIGHT)
    return SortedData(
        X=data.X,
        weight=weight,
        env=data.env,
        n_envs=len(data.envs),
        table=table,
        holds_ranks=holds_ranks,
        n_missing=n_missing,
        longest_tie=longest_tie,
        n_classes=data.n_classes,
        cluster=data.cluster,
        **scale_targets(data.y, weight, data.n_classes),
    )
