"""X as numbers, for the widths and the checks. The wrapped estimator reads X in its own way."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier

from maxrm._data.encode.columns import Columns
from maxrm._data.read.features import learn_features
from maxrm._estimators.base import EnvEstimator
from maxrm._utils.types import Floats
from maxrm._utils.warn import collect_warnings, warn

# A larger sparse matrix, as of word counts, is not made dense.
_MOST_SPARSE_COLUMNS, _MOST_SPARSE_CELLS = 1000, 10**8


class Numbers(NamedTuple):
    """What could be read of X."""

    matrix: Any  # dense or sparse; None if only the estimator can read X
    dense: Floats  # the same, or without columns
    columns: Columns
    names: list[Any] | None


def date_columns(columns: Columns) -> list[int]:
    """The positions of the dates, without the durations."""
    return [position for position, column in columns.dates.items() if column.kind == "date"]


def learn_numbers(model: Any, X: Any, n_rows: int) -> Numbers:
    """Read X in ``fit``, with the categories that the fitted model was told of."""
    nothing = Numbers(None, np.empty((n_rows, 0)), Columns(), None)
    is_ours = isinstance(model, EnvEstimator)
    declared = getattr(model, "categorical_features", None) if is_ours else None
    try:
        with collect_warnings():  # the estimator has already warned of X
            matrix, columns, names = learn_features(X, declared, keep_sparse=True)
    except (TypeError, ValueError) as error:
        if not is_classifier(model) and not sparse.issparse(X):
            warn(
                "The widths will depend on the prediction alone, and not on X, because a forest "
                f"cannot read it. The coverage is not affected. The cause: {error}"
            )
        return nothing
    if not sparse.issparse(matrix):
        return Numbers(matrix, matrix, columns, names)
    if matrix.shape[1] > _MOST_SPARSE_COLUMNS or math.prod(matrix.shape) > _MOST_SPARSE_CELLS:
        return nothing._replace(matrix=matrix)
    return Numbers(matrix, matrix.toarray(), columns, names)
