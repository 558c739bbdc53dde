"""What goes into a chain and what comes out."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Singles = NDArray[np.float32]


class Lanes(NamedTuple):
    """What each lane of a `ByteTable` holds. A feature may fill several lanes."""

    feature: NDArray[np.int32]
    top: Bytes  # the feature's highest code
    has_gaps: Bytes
    sign: NDArray[np.int8]  # of the effect that the feature must have, or 0
    chance: Bytes  # in 255ths, that a cut drawn in this lane is considered


class Search(NamedTuple):
    """How a tree's splits are found."""

    most_leaves: int
    least_rows: float  # a leaf has the curvature of that many of its parent's average drawn rows
    n_groups: int = 1  # of lanes, that a leaf draws
    row_fraction: float = 1.0  # that a tree draws
    wave_fraction: float = 0.0  # the part of the leaves that are split at once; one at least
    sharp_gain: float = 1.0  # if a cut gains this part of the loss, its feature's others are tried
    usual_curvature: float = 1.0  # of a row
    most_depth: int = 255


class LeafRule(NamedTuple):
    """How a leaf's value follows from its rows' gradients and curvatures."""

    learning_rate: float  # the part of its step that a leaf takes
    ridge: float = 1.0  # added to its curvature
    most_step: float = np.inf
    is_multiplicative: bool = False  # the step is the logarithm of 1 plus Newton's


class Design(NamedTuple):
    """A linear model's terms. Each bin of a feature has a value, which multiplies one term."""

    feature: NDArray[np.int32]
    term: Bytes  # by feature and code: numbered from 0 within the feature
    value: Singles  # by feature and code

    def first_terms(self) -> NDArray[np.int64]:
        """Where each feature's terms start among all, and then where the last end."""
        return np.append(0, np.cumsum(self.term.max(axis=1).astype(np.int64) + 1))


class SmallTrees(NamedTuple):
    """Trees, each as the list of its splits in the order in which they were made.

    A tree's split ``s`` divides one of its leaves 0 to ``s``. The rows that go left stay in that
    leaf, and the others become leaf ``s + 1``.
    """

    n_splits: Bytes  # by tree
    output: NDArray[np.uint16]  # by tree: the first of the scores that it adds to
    leaf: Bytes  # by split: the one that it divides
    feature: NDArray[np.int32]  # by split
    cut: Bytes  # by split: codes from 1 up to it go left
    missing_left: Bytes  # by split
    value: Singles  # by leaf, and by each of the scores that its tree adds to
    share: Singles  # by leaf: its part of the curvature of its tree's rows

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))
