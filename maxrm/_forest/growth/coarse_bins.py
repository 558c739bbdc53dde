"""Histogram bins that let the large nodes of large data find splits without sorted row orders."""

import numpy as np
from numpy.typing import NDArray

from maxrm._data.training import TrainingData
from maxrm._utils.threads import thread_map
from maxrm._utils.types import Floats
from maxrm.engine.records import CoarseBins
from maxrm.engine.splitting import BINS_IN_GROUP, bin_coarsely, can_bin, spread_keys

# With fewer rows, too few nodes are large enough to gain from histograms.
_LEAST_ROWS = 40_000
# Larger bins bound a split's gain too loosely. Smaller ones take longer to scan than they save.
_ROWS_PER_BIN, _LEAST_BINS, _MOST_BINS = 128, 256, 1536
# A histogram of this many bins fits in the cache. Beyond 128 columns, `_LEAST_BINS` overrides it.
_BINS_IN_ALL = 1 << 15
_MOST_COLUMNS = 512  # which makes 4 MB, of which a thread keeps several

# Bins are found by column and then transposed to rows, a few columns at a time to save memory.
_LEAST_COLUMNS_AT_A_TIME, _KEYS_AT_A_TIME, _ROWS_AT_A_TIME = 7, 1 << 21, 1 << 13


def pays_to_bin(data: TrainingData, max_features: int, n_columns: int) -> bool:
    """A histogram covers all sorted features, so it pays only if a split tries many of them."""
    drawn_share, n_rows = max_features / data.X.shape[1], len(data.y)
    is_large = n_rows * drawn_share**2 >= _LEAST_ROWS
    fits = n_columns <= _MOST_COLUMNS and can_bin(n_rows, _count_bins(n_rows, n_columns))
    return is_large and fits and drawn_share >= 1 / 4 and data.n_classes <= 2


def bin_features(
    X: Floats,
    orders: NDArray[np.uint32],
    features: NDArray[np.intp],
    n_missing: NDArray[np.uint32],
    has_ties: NDArray[np.bool_],
    n_threads: int,
) -> CoarseBins:
    """``features`` are the sorted ones, rising. The other arrays go by feature."""
    n_rows, n_columns = len(X), len(features)
    table, ranks = (np.empty((n_rows, n_columns), np.uint16) for _ in range(2))
    first_row = np.empty((n_columns, _count_bins(n_rows, n_columns) + 1), np.uint32)
    at_a_time = max(_LEAST_COLUMNS_AT_A_TIME, n_threads, _KEYS_AT_A_TIME // n_rows)
    keys = np.empty((min(at_a_time, n_columns), n_rows), np.uint32)

    def fill(columns: slice) -> None:
        own = features[columns]

        def deal(i: int) -> None:
            j = own[i]
            values = X[:, j] if has_ties[j] else None
            bin_coarsely(orders[j], int(n_missing[j]), values, first_row[columns][i], keys[i])

        def spread(first: int) -> None:
            rows = slice(first, first + _ROWS_AT_A_TIME)
            spread_keys(keys[: len(own), rows], table[rows, columns], ranks[rows, columns])

        thread_map(deal, range(len(own)), n_threads)
        thread_map(spread, range(0, n_rows, _ROWS_AT_A_TIME), n_threads)

    for first in range(0, n_columns, at_a_time):
        fill(slice(first, first + at_a_time))
    return CoarseBins(table, ranks, first_row)


def _count_bins(n_rows: int, n_columns: int) -> int:
    """A column's number of bins, which is whole groups of them plus one for missing values."""
    n_bins = min(n_rows // _ROWS_PER_BIN, _MOST_BINS, _BINS_IN_ALL // max(n_columns, 1))
    return max(n_bins, _LEAST_BINS) // BINS_IN_GROUP * BINS_IN_GROUP + 1
