"""A tree's in-bag rows summed by leaf and environment, and the tree that follows from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from maxrm._data.checks.pools import number_keys, weighted_means
from maxrm._utils.types import Codes, Floats
from maxrm.dask.forest.engine import Growth, solve_leaves
from maxrm.dask.forest.nodes import Nodes, levels_of
from maxrm.engine.leaves import average_upward
from maxrm.engine.records import GrownTree


class Cells(NamedTuple):
    """Rows that stand for all in-bag rows of one leaf, environment and class, in one chunk."""

    leaf: Codes  # a node of the tree
    env: Codes
    y: Floats  # their mean, or their class
    weight: Floats  # their sum
    scatter: Floats  # by environment: the weighted sum of squares of y about those means

    def moved(self, places: NDArray[np.intp]) -> "Cells":
        """For a tree whose nodes have gone to these places."""
        return self._replace(leaf=places.take(self.leaf).astype(np.int32))

    @classmethod
    def join(cls, several: Sequence["Cells"]) -> "Cells":
        """All of them, in the order of their leaves."""
        *by_cell, scatters = zip(*several, strict=True)
        leaf, env, y, weight = map(np.concatenate, by_cell)
        order = np.argsort(leaf, kind="stable")
        return cls(leaf[order], env[order], y[order], weight[order], np.sum(scatters, axis=0))


def tally(growth: Growth, *rows: NDArray) -> Cells:
    """The cells of rows, which are given as their leaves, environments, targets and weights."""
    leaf, env, y, weight = rows
    n_labels = growth.n_classes or 1
    key = (leaf * growth.n_envs + env) * n_labels
    keys, cell = number_keys(key + y.astype(np.int64) if growth.n_classes else key)
    total, mean = weighted_means(cell, weight, y)
    scatter = np.bincount(env, weight * (y - mean.take(cell)) ** 2, growth.n_envs)
    leaves, envs = np.divmod(keys // n_labels, growth.n_envs)
    return Cells(leaves.astype(np.int32), envs.astype(np.int32), mean, total, scatter.astype(float))


def complete_tree(growth: Growth, nodes: Nodes, cells: Cells, stop_name: str | None) -> GrownTree:
    """Give the nodes their weights, gains and values, as if the engine had grown the whole tree."""
    child, leaf = nodes["child"], cells.leaf.astype(np.intp)
    leaves = np.flatnonzero(child < 0)
    first_cell = np.append(np.searchsorted(leaf, leaves), len(leaf))
    if not np.diff(first_cell).all():
        raise ValueError("A tree drew too few rows to have any in each leaf. Raise max_samples.")

    share = cells.weight / cells.weight.sum()
    weight = np.bincount(leaf, share, len(child)).astype(np.float64)
    for level in reversed(levels_of(nodes)):
        splits = level[child[level] >= 0]
        weight[splits] = weight[child[splits]] + weight[child[splits] + 1]

    def averaged(at_leaves: Floats) -> Floats:
        value = np.zeros(len(child))
        value[leaves] = at_leaves
        average_upward(np.array([0, len(child)], np.int64), child, weight, value)
        return value

    def plain_means(y: Floats) -> Floats:
        places = np.repeat(np.arange(len(leaves)), np.diff(first_cell))
        return averaged(weighted_means(places, share, y)[1])

    splits = np.flatnonzero(child >= 0)
    left, gain = child[splits].astype(np.intp), np.zeros(len(child))
    indicators = (1.0 * (cells.y == label) for label in range(growth.n_classes))
    for mean in map(plain_means, indicators if growth.n_classes else [cells.y]):
        gain[splits] += (mean[left + 1] - mean[left]) ** 2
    gain[splits] *= weight[left] * (weight[left + 1] / weight[splits])

    tree = solve_leaves(growth, first_cell, *cells[1:], stop_name)
    value = plain_means(cells.y) if growth.n_classes else averaged(tree.nodes["value"])
    nodes = nodes | {"value": value, "weight": weight, "gain": gain / (gain.sum() or 1)}
    return tree._replace(nodes=nodes, leaves=leaves.astype(np.int32))
