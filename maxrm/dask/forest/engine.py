"""All that this package asks of the engine: to grow on some rows, and to solve a tree's leaves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import nbinom

from maxrm._data.training import TrainingData
from maxrm._forest.growth.presort import sort_data
from maxrm._utils.cluster import RemoteStop
from maxrm._utils.types import Codes, Floats
from maxrm.dask.forest.nodes import ROUTING, Nodes, single_leaf
from maxrm.dask.forest.shuffle import CodedRows
from maxrm.engine.criterion import Criterion
from maxrm.engine.given_leaves import fit_given_leaves
from maxrm.engine.grower import Grower
from maxrm.engine.records import GrownTree, Targets, TreeConfig

# The chance that a tree draws too few rows for a leaf from the smallest region that is allowed.
_CHANCE_OF_TOO_FEW = 1e-12
# A leaf has between one and two times its least size, and on average about this.
_MEAN_LEAF = 1.4


@dataclass(frozen=True)
class Growth:
    """How the whole trees are to grow, and what they need to know of all the rows."""

    config: TreeConfig
    n_rows: int  # of positive weight
    n_features: int
    n_envs: int
    n_classes: int
    total_weight: float  # over the unit of the weights
    variance: float  # of the scaled y

    @property
    def draws_per_row(self) -> float:
        """How often a tree draws a row on average, or 0 if it takes each once."""
        return self.config.n_draws / self.n_rows

    @property
    def in_bag_share(self) -> float:
        return -math.expm1(-self.draws_per_row) or 1.0

    @property
    def expected_leaves(self) -> float:
        """Of one tree, if only the settings stop it from growing."""
        least = max(self.config.min_samples_leaf, self.config.min_samples_split // 2)
        n_leaves = max(self.n_rows * self.in_bag_share / (_MEAN_LEAF * least), 1)
        return float(min(n_leaves, 2.0 ** min(self.config.max_depth or 64, 64)))

    def rows_needed(self) -> tuple[int, int]:
        """Among how many rows every tree will draw enough for a leaf, and enough for a split."""
        leaf, split = (
            least + int(nbinom.isf(_CHANCE_OF_TOO_FEW, least, self.in_bag_share))
            if self.in_bag_share < 1
            else least
            for least in (self.config.min_samples_leaf, self.config.min_samples_split)
        )
        return leaf, split

    def may_split(self, depth: int) -> bool:
        return self.config.max_depth is None or depth < self.config.max_depth

    def for_sample(self, min_samples_leaf: int, min_samples_split: int) -> "Growth":
        """For a top tree, which takes each row of a sample once."""
        sizes = {"min_samples_leaf": min_samples_leaf, "min_samples_split": min_samples_split}
        return self._with_config(n_draws=0, **sizes)

    def with_all_features(self) -> "Growth":
        return self._with_config(max_features=self.n_features)

    def for_numbers(self) -> "Growth":
        """For targets that are numbers, whatever the forest's own are."""
        return replace(self._with_config(leaves="constant"), n_classes=0)

    def _with_config(self, **changes: Any) -> "Growth":
        return replace(self, config=replace(self.config, **changes))


def make_grower(
    growth: Growth, rows: CodedRows, share: float, depth: int, stop_name: str | None
) -> Callable[[int, NDArray[np.uint32] | None], Nodes]:
    """What grows the splits under a node, from a seed and how often each row is drawn, or None.

    The node lies at that depth in the whole tree, and has that share of its weight.
    """
    config, n_rows = growth.config, len(rows.block)
    if not growth.may_split(depth) or n_rows < 2 * config.min_samples_leaf:
        return lambda seed, counts: single_leaf()
    config = replace(
        config,
        criterion=Criterion(),
        max_depth=None if config.max_depth is None else config.max_depth - depth,
        min_samples_split=min(config.min_samples_split, n_rows + 1),
        min_risk_decrease=config.min_risk_decrease / share,
    )
    # Pooled splits take no notice of the environments.
    env, envs = np.zeros(n_rows, np.int32), np.zeros(1)
    train = TrainingData(rows.X, rows.y, env, envs, rows.weight, n_classes=growth.n_classes)
    grower = Grower(sort_data(train, config.max_features, 1), config, _stop(stop_name))

    def grow(seed: int, counts: NDArray[np.uint32] | None) -> Nodes:
        if counts is not None and not counts.any():
            return single_leaf()
        nodes = grower.grow(seed, counts).nodes
        return {name: nodes[name].copy() for name in ROUTING}

    return grow


def solve_leaves(
    growth: Growth,
    first_cell: NDArray[np.int64],
    env: Codes,
    y: Floats,
    weight: Floats,
    scatter: Floats,
    stop_name: str | None,
) -> GrownTree:
    """`fit_given_leaves` for a tree's `Cells`."""
    data = Targets(
        y=y,
        weight=weight,
        env=env,
        n_envs=growth.n_envs,
        variance=growth.variance,
        n_classes=growth.n_classes,
    )
    totals = np.bincount(env, weight, growth.n_envs)
    scatter = scatter / np.where(totals > 0, totals, 1)
    return fit_given_leaves(data, growth.config, first_cell, scatter, _stop(stop_name))


def _stop(name: str | None) -> Any:
    return None if name is None else RemoteStop(name)
