"""Oblique axes: sums of correlated features, on which chains can split as on any feature."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Floats


class Axes(NamedTuple):
    """Linear functions of some features, each of which is first brought to between 0 and 1."""

    features: NDArray[np.int64]
    low: Floats  # by feature: the values that become 0 and 1, and to which all are held
    high: Floats
    fill: Floats  # by feature: what a missing value becomes
    loadings: Floats  # a row for each feature, and a column for each axis

    def combine(self, columns: Floats) -> Floats:
        """Each row's place on each axis, given the columns of `features`."""
        inputs = to_unit_range(columns, self.low, self.high)
        places = np.zeros((self.loadings.shape[1], len(inputs)))
        # Not a matrix product, whose rounding can depend on the threads and on the other rows.
        for loading, fill, column in zip(self.loadings, self.fill, inputs.T, strict=True):
            places += loading[:, None] * np.where(np.isnan(column), fill, column)
        return places.T


def to_unit_range(X: Floats, low: Floats, high: Floats) -> Floats:
    """The halves keep the differences from overflowing."""
    return (np.clip(X, low, high) / 2 - low / 2) / (high / 2 - low / 2)
