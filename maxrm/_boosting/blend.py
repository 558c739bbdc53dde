"""The weights of a boosted model's forests, fitted together on their out-of-bag predictions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from maxrm._utils.linalg import compress_rows
from maxrm._utils.types import Floats

_MOST_ITERATIONS_PER_FOREST = 100


class Blend(NamedTuple):
    """An intercept, and a weight for each forest."""

    intercept: float
    weights: Floats

    def predict(self, by_forest: Sequence[Floats]) -> Floats:
        # Not a matrix product, whose rounding depends on the threads of BLAS.
        total = np.full(len(by_forest[0]), self.intercept)
        for weight, prediction in zip(self.weights, by_forest, strict=True):
            total += weight * prediction
        return total


def fit_blend(by_forest: Sequence[Floats], y: Floats, row_weight: Floats) -> Blend:
    """Weighted least squares, with no forest's weight below 0.

    A negative weight could seem to gain, and gain nothing on new rows: a later stage is fitted to
    residuals that a row's own y has lowered, so its prediction runs slightly against that y.
    """
    columns = np.column_stack([*by_forest, y])
    means = np.average(columns, axis=0, weights=row_weight)
    columns -= means
    columns *= np.sqrt(row_weight / row_weight.max())[:, None]
    factor, most = compress_rows(columns), _MOST_ITERATIONS_PER_FOREST * len(by_forest)
    weights = nnls(factor[:, :-1], factor[:, -1], maxiter=most)[0]
    return Blend(float(means[-1] - np.sum(weights * means[:-1])), weights)
