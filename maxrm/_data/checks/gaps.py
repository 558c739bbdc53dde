"""Notice at predict that far more values are missing, or unknown, than were in ``fit``."""

import math
from collections import Counter
from typing import Any

import numpy as np
from scipy import sparse

from maxrm._data.encode.columns import Columns
from maxrm._data.passes.finite import are_finite
from maxrm._data.read.spelling import quote
from maxrm._utils.types import Floats
from maxrm._utils.warn import warn
from maxrm.exceptions import MissingValuesWarning

MIN_ROWS_TO_JUDGE = 10
_MIN_COUNT = 5
_MIN_RISE = 0.15  # of the share of the rows
# Of a likelihood-ratio test that the two shares are one: chance passes it once in two million.
_MIN_STATISTIC = 24
_BLOCK = 2**16  # values, which bounds the temporary


def count_missing(matrix: Any) -> dict[int, int]:
    """The number of NaNs in each column that has any."""
    if sparse.issparse(matrix):
        is_gap = np.isnan(matrix.data)
        return dict(Counter(matrix.tocoo().col[is_gap].tolist())) if is_gap.any() else {}
    if are_finite(matrix):
        return {}
    step = max(1, _BLOCK // matrix.shape[1])
    counts = np.zeros(matrix.shape[1], np.intp)
    for start in range(0, len(matrix), step):
        counts += np.isnan(matrix[start : start + step]).sum(axis=0)
    return {position: int(counts[position]) for position in np.flatnonzero(counts).tolist()}


def is_far_above(count: int, n_rows: int, count_in_fit: int, n_rows_in_fit: int) -> bool:
    """Whether a share of the rows has doubled since ``fit``, or the rest halved, beyond chance."""
    if n_rows < MIN_ROWS_TO_JUDGE or count < _MIN_COUNT or not n_rows_in_fit:
        return False
    share, usual = count / n_rows, count_in_fit / n_rows_in_fit
    if share - usual < max(_MIN_RISE, min(usual, (1 - usual) / 2)):
        return False
    apart = _log_likelihood(count, n_rows) + _log_likelihood(count_in_fit, n_rows_in_fit)
    together = _log_likelihood(count + count_in_fit, n_rows + n_rows_in_fit)
    return 2 * (apart - together) >= _MIN_STATISTIC


def warn_of_gaps(matrix: Floats, columns: Columns, names: Any) -> None:
    """Name the numeric columns of which far more is missing than in ``fit``."""
    if matrix.shape[0] < MIN_ROWS_TO_JUDGE or not columns.n_rows:
        return
    counts = {
        position: count
        for position, count in count_missing(matrix).items()
        if position not in columns.categories
        and is_far_above(count, matrix.shape[0], columns.n_missing.get(position, 0), columns.n_rows)
    }
    if counts:
        first = next(iter(counts))
        found = [position if names is None else names[position] for position in counts]
        warn(
            f"X has far more missing values than in fit, in the column(s) {quote(found)}: "
            f"{found[0]!r} lacks {counts[first]} of {matrix.shape[0]}, and lacked "
            f"{columns.n_missing.get(first, 0)} of {columns.n_rows}. The model has had little to "
            "learn such rows from. Check that no join or conversion has lost the values.",
            MissingValuesWarning,
        )


def _log_likelihood(count: int, n_rows: int) -> float:
    return sum(part * math.log(part / n_rows) for part in (count, n_rows - count) if part)
