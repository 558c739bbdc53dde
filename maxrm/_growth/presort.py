"""From checked training data to the form that the engine grows trees on."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from maxrm._growth.scaling import scale_targets, scale_weights
from maxrm._inputs.training import TrainingData
from maxrm._utils.threads import thread_map, worker_map
from maxrm._utils.types import Floats
from maxrm.engine.common import MAX_CODES, encode_feature, sort_feature
from maxrm.engine.records import CoarseBins, Codes, SortedData
from maxrm.engine.splitting import MAX_BINS_IN_ALL, MAX_COARSE_BINS, bin_coarsely

# Keeping a feature's order through a split costs about this many times less than sorting it anew.
_SORT_TO_PARTITION = 12

# Counting beats sorting if a feature has few values: in all, or for the number of rows.
_ALWAYS_COUNTED = 256
_ROWS_PER_VALUE = 12
_ROWS_PER_VALUE_OF_CLASSES = 4  # of more than two, whose sorted features take longer to scan
# A counted cut is summed over all classes, and a sorted one only if it could win.
_MOST_COUNTED_CLASSES = 16

# With fewer rows, too few nodes are large enough for coarse bins.
_LEAST_BINNED_ROWS = 15_000
# Larger coarse bins have loose bounds, and smaller ones cost more than they rule out.
_ROWS_PER_COARSE_BIN = 700
_LEAST_COARSE_BINS = 256

_ENTRIES_AT_A_TIME = 1 << 18  # of a table that is being transposed


def sort_data(data: TrainingData, max_features: int, n_threads: int) -> SortedData:
    """All weights must be positive. ``max_features`` decides between orders and ranks."""
    n_rows, n_features = data.X.shape
    holds_ranks = n_features > _SORT_TO_PARTITION * max_features
    table = np.empty((n_features, n_rows), np.uint32)

    def make_sorter(stop: object) -> Callable[[int], tuple[int, int, int]]:
        scratch = np.empty(3 * n_rows, np.uint64)
        return lambda j: sort_feature(data.X[:, j], holds_ranks, table[j], scratch)

    summaries = worker_map(make_sorter, range(n_features), n_threads)
    n_missing, longest_tie, n_values = np.array(summaries, np.uint32).T.copy()
    codes = _encode(data.X, table, holds_ranks, n_values, _most_counted_values(data), n_threads)
    is_binned = np.full(n_features, _pays_to_bin(data, max_features) and not holds_ranks)
    is_binned[codes.feature] = False

    weight = scale_weights(data.weight)
    y, y_unit, variance, _ = scale_targets(data.y, weight, data.n_classes)
    return SortedData(
        X=data.X,
        y=y,
        y_unit=y_unit,
        variance=variance,
        weight=weight,
        env=data.env,
        n_envs=len(data.envs),
        table=table,
        holds_ranks=holds_ranks,
        n_missing=n_missing,
        longest_tie=longest_tie,
        codes=codes,
        coarse_bins=_bin_coarsely(table, np.flatnonzero(is_binned), n_threads),
        n_classes=data.n_classes,
        cluster=data.cluster,
    )


def _most_counted_values(data: TrainingData) -> int:
    """A feature with more distinct values than this is sorted, and not counted."""
    if data.n_classes > _MOST_COUNTED_CLASSES:
        return 0
    rows_per_value = _ROWS_PER_VALUE_OF_CLASSES if data.n_classes > 2 else _ROWS_PER_VALUE
    return min(max(len(data.y) // rows_per_value, _ALWAYS_COUNTED), MAX_CODES)


def _pays_to_bin(data: TrainingData, max_features: int) -> bool:
    """Coarse bins are counted for all features, but save the scans of only those drawn."""
    drawn_share = max_features / data.X.shape[1]
    is_large = len(data.y) * drawn_share**2 >= _LEAST_BINNED_ROWS
    return is_large and drawn_share >= 1 / 4 and data.n_classes <= 2


def _bin_coarsely(
    orders: NDArray[np.uint32], features: NDArray[np.intp], n_threads: int
) -> CoarseBins:
    n_rows, n_columns = orders.shape[1], len(features)
    most_bins = min(MAX_COARSE_BINS, MAX_BINS_IN_ALL // max(n_columns, 1))
    n_bins = max(min(n_rows // _ROWS_PER_COARSE_BIN, most_bins), _LEAST_COARSE_BINS)
    codes = np.empty((n_columns, n_rows), np.uint16)
    thread_map(
        lambda column: bin_coarsely(orders[features[column]], n_bins, codes[column]),
        range(n_columns),
        n_threads,
    )
    column = np.full(len(orders), -1, np.int32)
    column[features] = np.arange(n_columns)
    first_bin = n_bins * np.arange(n_columns + 1, dtype=np.int64)
    return CoarseBins(column, _transpose(codes, n_threads), first_bin)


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
    return Codes(features.astype(np.int32), _transpose(codes, n_threads), values, first_value)


def _transpose(by_column: NDArray[np.uint16], n_threads: int) -> NDArray[np.uint16]:
    n_columns, n_rows = by_column.shape
    by_row = np.empty((n_rows, n_columns), np.uint16)
    size = max(_ENTRIES_AT_A_TIME // max(n_columns, 1), 64)

    def copy(first: int) -> None:
        by_row[first : first + size] = by_column[:, first : first + size].T

    if n_columns:
        thread_map(copy, range(0, n_rows, size), n_threads)
    return by_row
