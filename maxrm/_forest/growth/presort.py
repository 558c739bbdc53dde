"""From checked training data to the form that the engine grows trees on."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from maxrm._data.magnitudes import scale_weights
from maxrm._data.training import TrainingData
from maxrm._forest.growth.coarse_bins import bin_features, pays_to_bin
from maxrm._utils.threads import thread_map, worker_map
from maxrm._utils.types import Floats
from maxrm.engine.common import MAX_CODES, encode_feature, sort_feature
from maxrm.engine.records import Codes, SortedData

# Keeping a feature's order through a split costs about this many times less than sorting it anew.
_SORT_TO_PARTITION = 12

# A feature is searched by a histogram of its values, and not in sorted order, if it has at most
# `_ALWAYS_COUNTED` distinct values, or at least `_ROWS_PER_VALUE` rows for each.
_ALWAYS_COUNTED = 256
_ROWS_PER_VALUE = 12
_ROWS_PER_VALUE_OF_CLASSES = 4  # with more than two classes, a sorted scan is slower
# A histogram sums over all classes at every cut, so with more classes a sorted scan is faster.
_MOST_COUNTED_CLASSES = 16

_ENTRIES_AT_A_TIME = 1 << 18  # of a table that is being transposed


def sort_data(data: TrainingData, max_features: int, n_threads: int) -> SortedData:
    """y must be scaled and all weights positive. ``max_features`` chooses orders or ranks."""
    n_rows, n_features = data.X.shape
    holds_ranks = n_features > _SORT_TO_PARTITION * max_features
    table = np.empty((n_features, n_rows), np.uint32)

    def make_sorter(stop: object) -> Callable[[int], tuple[int, int, int]]:
        scratch = np.empty(3 * n_rows, np.uint64)
        return lambda j: sort_feature(data.X[:, j], holds_ranks, table[j], scratch)

    summaries = worker_map(make_sorter, range(n_features), n_threads)
    n_missing, longest_tie, n_values = np.array(summaries, np.uint32).T.copy()
    codes = _encode(data.X, table, holds_ranks, n_values, _most_counted_values(data), n_threads)
    uncounted, coarse_bins = np.delete(np.arange(n_features), codes.feature), None
    if len(uncounted) and not holds_ranks and pays_to_bin(data, max_features, len(uncounted)):
        coarse_bins = bin_features(data.X, table, uncounted, n_missing, longest_tie > 1, n_threads)

    weight = scale_weights(data.weight)
    return SortedData(
        X=data.X,
        y=data.y,
        variance=variance_of(data.y, weight, data.n_classes),
        weight=weight,
        env=data.env,
        n_envs=len(data.envs),
        table=table,
        holds_ranks=holds_ranks,
        n_missing=n_missing,
        longest_tie=longest_tie,
        codes=codes,
        coarse_bins=coarse_bins,
        n_classes=data.n_classes,
        cluster=data.cluster,
    )


def variance_of(y: Floats, weight: Floats, n_classes: int = 0) -> float:
    """For classes it is half the Gini impurity, which for two is the variance of an indicator."""
    if n_classes:
        share = np.bincount(y.astype(np.intp), weight) / weight.sum()
        return float(np.sum(share * (1 - share)) / 2)
    deviation = y - y[0]
    deviation -= np.average(deviation, weights=weight)
    return float(np.average(deviation**2, weights=weight))


def _most_counted_values(data: TrainingData) -> int:
    """A feature with more distinct values than this is sorted, and not counted."""
    if data.n_classes > _MOST_COUNTED_CLASSES:
        return 0
    rows_per_value = _ROWS_PER_VALUE_OF_CLASSES if data.n_classes > 2 else _ROWS_PER_VALUE
    return min(max(len(data.y) // rows_per_value, _ALWAYS_COUNTED), MAX_CODES)


def _encode(
    X: Floats,
    table: NDArray[np.uint32],
    holds_ranks: bool,
    n_values: NDArray[np.uint32],
    most_values: int,
    n_threads: int,
) -> Codes:
    features = np.argsort(n_values, kind="stable")[: np.count_nonzero(n_values <= most_values)]
    first_value = np.append(0, np.cumsum(n_values[features], dtype=np.int64))
    codes, values = np.empty((len(features), len(X)), np.uint16), np.empty(first_value[-1])

    def encode(column: int) -> None:
        j, own_values = features[column], values[first_value[column] : first_value[column + 1]]
        encode_feature(X[:, j], holds_ranks, table[j], codes[column], own_values)

    thread_map(encode, range(len(features)), n_threads)
    return Codes(
        features.astype(np.int32), _transpose(codes, n_threads), codes, values, first_value
    )


def _transpose(by_column: NDArray[np.uint16], n_threads: int) -> NDArray[np.uint16]:
    n_columns, n_rows = by_column.shape
    by_row = np.empty((n_rows, n_columns), np.uint16)
    size = max(_ENTRIES_AT_A_TIME // max(n_columns, 1), 64)

    def copy(first: int) -> None:
        by_row[first : first + size] = by_column[:, first : first + size].T

    if n_columns:
        thread_map(copy, range(0, n_rows, size), n_threads)
    return by_row
