"""What goes into the engine and what comes out. All of it is plain data."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from maxrm._data.covariates import Covariates
from maxrm._risk.losses.base import RowLoss
from maxrm._risk.losses.squared import SquaredError
from maxrm._utils.caching import cached_property
from maxrm._utils.types import Floats

from .criterion import Criterion
from .hooks import Hooks, find_hooks

# A tree is one array of each of these, with an entry a node and the root first.
NODE_FIELDS: dict[str, type[np.generic]] = {
    "child": np.int32,  # the left one, and the right follows it; -1 in a leaf
    "feature": np.int32,  # -1 in a leaf
    "threshold": np.float64,  # values up to it go left
    "missing_left": np.uint8,  # whether NaN goes left
    "value": np.float64,  # a leaf's prediction; above the leaves, their weighted mean
    "weight": np.float64,  # the node's share of the tree's in-bag weight
    "gain": np.float64,  # the split's share of the tree's decrease of the pooled MSE
}


class Codes(NamedTuple):
    """The features that have few enough values to be counted, those with the fewest first."""

    feature: NDArray[np.int32]  # by column of the table
    table: NDArray[np.uint16]  # a row for each of X: its values' ranks among the distinct ones
    by_column: NDArray[np.uint16]  # its transpose
    values: Floats  # each column's distinct ones in turn, rising, and NaN last
    first_value: NDArray[np.int64]  # by column, and then the number of all values


class CoarseBins(NamedTuple):
    """Stretches of the orders of all sorted features, as in csrc/splitting/stretches.h."""

    table: NDArray[np.uint16]  # a row for each of X, and a column for each such feature: its bin
    ranks: NDArray[np.uint16]  # the same, for the rank within that bin
    first_row: NDArray[np.uint32]  # by column and bin, and then the number of all rows


@dataclass(frozen=True, eq=False, kw_only=True)
class Targets:
    """Training rows of positive weight, without their features: all that the leaf values need."""

    y: Floats  # already divided by the config's `y_unit`, as are all values that come out
    weight: Floats  # below 2
    env: NDArray[np.int32]
    n_envs: int
    variance: float  # of y
    n_classes: int = 0  # if positive, y holds each row's class, from 0 up
    cluster: NDArray[np.int32] | None = None  # from 0 up, without gaps; drawn whole if given


@dataclass(frozen=True, eq=False, kw_only=True)
class SortedData(Targets):
    """The rows with their features, each of which is sorted once for all trees."""

    X: Floats
    table: NDArray[np.uint32]  # a row a feature: the rows of X in order, or their ranks
    holds_ranks: bool
    n_missing: NDArray[np.uint32]  # by feature
    longest_tie: NDArray[np.uint32]  # by feature: the most rows that share a value
    codes: Codes
    coarse_bins: CoarseBins | None  # only large data has any


class SolverConfig(NamedTuple):
    """The solver of the program for the leaf values."""

    name: str  # "auto" is the native one, which falls back on the others if it leaves a gap
    options: dict[str, Any]  # all of that solver's, checked


@dataclass(frozen=True, eq=False)
class TreeConfig:
    """How to grow a tree, with every parameter checked and resolved to a number."""

    criterion: Criterion
    leaves: str  # what a leaf holds: "constant", "linear" or "classes"
    best_first: bool
    risk: str
    robustness: float
    rho: float  # the worst risk's weight in the objective: the robustness, kept below 1
    solver: SolverConfig
    max_depth: int | None
    min_samples_split: int
    min_samples_leaf: int
    max_features: int
    max_leaf_nodes: int | None
    min_risk_decrease: float
    n_draws: int  # of the bootstrap; 0 takes every row once
    env_split_weight: Floats | None = None  # multiplies an environment's weights in the pooled gain
    keep_cells: bool = False  # for a forest that sets the leaf values afterwards
    loss: RowLoss = field(default_factory=SquaredError)
    covariates: Covariates | None = None  # of linear leaves
    leaf_alpha: float = 1.0
    # The power of two by which y was divided. The engine needs it only where users see or give
    # numbers: in a criterion's hooks, `min_risk_decrease` and the solver's options.
    y_unit: float = 1.0

    @cached_property
    def hooks(self) -> Hooks:
        return find_hooks(self.criterion)


class ConstantCells(NamedTuple):
    """A tree's in-bag rows, summed by leaf and environment. Only what is not empty is listed."""

    n_cells: NDArray[np.int32]  # by leaf
    env: NDArray[np.int32]  # by cell
    weight: Floats  # the rows' share of their environment's weight
    moment: Floats  # that, times how far their mean of y lies above the leaf's value


class ClassCells(NamedTuple):
    """A tree's in-bag weight by leaf, class and environment. Only what is not empty is listed."""

    n_labels: NDArray[np.int32]  # by leaf: how many classes it holds, each in a slot
    label: NDArray[np.int32]  # by slot
    n_entries: NDArray[np.int32]  # by slot: how many environments have rows there
    env: NDArray[np.int32]  # by entry
    weight: Floats  # by entry: the rows' share of their environment's weight


class LinearCells(NamedTuple):
    """A tree's in-bag rows by leaf, from which linear leaves can be fitted for any mixture."""

    first_row: NDArray[np.int64]  # by leaf, and then their number: where in the next two it starts
    rows: NDArray[np.int32]
    weight: Floats  # the row's share of its environment's weight
    row_share: float  # the part of the tree's in-bag weight that an average row is


class OutOfBag(NamedTuple):
    """The rows that a tree did not draw, and the leaf of each, as a place in its `leaves`."""

    rows: NDArray[np.int32]
    leaves: NDArray[np.int32]


class GrownTree(NamedTuple):
    """One tree, as the engine hands it back."""

    nodes: dict[str, NDArray[Any]]  # as in NODE_FIELDS
    mixture: Floats
    gap: float  # relative to the variance of y
    cells: Any  # if the config keeps them: `ConstantCells`, `ClassCells` or `LinearCells`
    leaves: NDArray[np.int32]  # the leaves' nodes, in the order of `cells` and `leaf_arrays`
    leaf_arrays: dict[str, NDArray[Any]] | None = None  # of leaves that are not constant
    out_of_bag: OutOfBag | None = None  # `grow_trees` adds them if asked
