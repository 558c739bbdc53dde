"""What goes into a chain and what comes out."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]


class ByteTable:
    """The training rows' codes: 0 for a missing value, and from 1 up for a feature's bins."""

    def __init__(self, by_column: Bytes, n_rows: int) -> None:
        self.by_column = by_column  # a row for each feature, padded to whole blocks
        self.by_row = np.ascontiguousarray(by_column[:, :n_rows].T)
        # By feature, and then the number of all bins. A feature has one bin for each code.
        self.first_bin = np.append(0, np.cumsum(by_column.max(axis=1).astype(np.int64) + 1))


class TreeShape(NamedTuple):
    """How a chain's trees are grown."""

    most_leaves: int
    least_rows: float  # a leaf has the curvature of that many of its parent's average rows
    step: float  # the part of its Newton step that a leaf takes
    ridge: float = 1.0  # added to a leaf's curvature
    row_fraction: float = 1.0  # that a round draws
    feature_fraction: float = 0.5  # that a node draws
    most_cuts: int = 0  # of a feature, that a node tries; 0 for all


class SmallTrees(NamedTuple):
    """Trees, each as the list of its splits in the order in which they were made.

    A tree's split ``s`` divides one of its leaves 0 to ``s``. The rows that go left stay in that
    leaf, and the others become leaf ``s + 1``.
    """

    n_splits: Bytes  # by tree
    output: NDArray[np.uint16]  # by tree: the score that it adds to
    leaf: Bytes  # by split: the one that it divides
    feature: NDArray[np.int32]  # by split
    cut: Bytes  # by split: codes from 1 up to it go left
    missing_left: Bytes  # by split
    value: NDArray[np.float32]  # by leaf
    share: NDArray[np.float32]  # by leaf: its part of the curvature of its tree's rows

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def times(self, factor: float) -> Self:
        return self._replace(value=self.value * np.float32(factor))
