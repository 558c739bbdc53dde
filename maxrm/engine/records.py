"""What goes into the engine and what comes out: plain data that pickles."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .criterion import Criterion
from .views import Cells, Floats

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


@dataclass(frozen=True, eq=False)
class SortedData:
    """Training rows of positive weight, with each feature sorted once for all trees."""

    X: Floats
    y: Floats  # divided by `unit`
    weight: Floats  # below 2
    env: NDArray[np.int32]
    n_envs: int
    unit: float  # a power of two near the standard deviation of y, so dividing by it is exact
    variance: float  # of y / unit
    table: NDArray[np.uint32]  # a row a feature: the rows of X in order, or their ranks
    holds_ranks: bool
    n_missing: NDArray[np.uint32]  # by feature
    longest_tie: NDArray[np.uint32]  # by feature: the most rows that share a value


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to grow a tree, with every parameter checked and resolved to a number."""

    criterion: Criterion
    best_first: bool
    risk: str
    robustness: float
    solver: str
    solver_options: dict[str, Any]
    max_depth: int | None
    min_samples_split: int
    min_samples_leaf: int
    max_features: int
    max_leaf_nodes: int | None
    min_risk_decrease: float
    n_draws: int  # of the bootstrap; 0 takes every row once
    env_boost: Floats | None = None  # multiplies an environment's weights in the pooled gain
    keep_cells: bool = False


class GrownTree(NamedTuple):
    nodes: dict[str, NDArray[Any]]  # as in NODE_FIELDS
    mixture: Floats
    gap: float  # relative to the variance of y
    cells: Cells | None  # if the recipe keeps them
    leaves: NDArray[np.int32]  # the leaves' nodes from left to right, as the cells number them
