"""Fitted trees as other libraries want them: a constant, plus a plain sum of trees."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from maxrm._boosting.model.boosted import BoostedModel
from maxrm._boosting.model.edges import Edges
from maxrm._boosting.model.parts import Linear, TreePart
from maxrm._forest.model.leaves import ClassLeaves
from maxrm._forest.model.trees import Trees
from maxrm._utils.arrays import Arrays, starts_of
from maxrm._utils.caching import cached_property
from maxrm._utils.types import Floats, Mask

# SHAP values divide by the nodes' weights, so a bin without training rows gets this share of them.
_LEAST_SHARE = 1e-12

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Shape:
    """The structure of one or more trees. Their nodes are numbered in one sequence."""

    roots: Indices
    left: Indices  # -1 at a leaf; the right child is the next node
    source: Indices  # each node's place in the model's own arrays

    @classmethod
    def of(cls, nodes: Arrays) -> Self:
        roots, child = nodes["root"][:-1], nodes["child"]
        left = np.where(child < 0, -1, child + np.repeat(roots, np.diff(nodes["root"])))
        return cls(roots, left, np.arange(len(left)))

    def levels(self) -> Iterator[Indices]:
        """The roots, their children, and so on down."""
        level = self.roots
        while len(level):
            yield level
            left = self.left[level][self.left[level] >= 0]
            level = np.concatenate([left, left + 1])

    def depth(self) -> int:
        """The number of splits on the longest path."""
        return sum(1 for _ in self.levels()) - 1

    def prune(self, leaves: Indices) -> "Shape":
        """Keep the paths to these leaves. Any other branch becomes one leaf, or no tree."""
        on_path, parent = self._paths_to(leaves), self._parent
        kept = on_path | ((parent >= 0) & on_path[parent])
        place = np.cumsum(kept) - 1
        left = np.where(on_path & (self.left >= 0), place[self.left], -1)
        return Shape(place[self.roots[on_path[self.roots]]], left[kept], self.source[kept])

    @cached_property
    def _parent(self) -> Indices:
        splits, parent = np.flatnonzero(self.left >= 0), np.full(len(self.left), -1)
        parent[self.left[splits]] = parent[self.left[splits] + 1] = splits
        return parent

    def _paths_to(self, leaves: Indices) -> Mask:
        on_path, level = np.zeros(len(self.left), bool), leaves
        while len(level):
            on_path[level] = True
            level = self._parent[level]
            level = level[(level >= 0) & ~on_path[level]]
            # Two children name one parent. Sorting is several times as fast as np.unique.
            level.sort()
            level = level[np.diff(level, prepend=-1) > 0]
        return on_path


class SumOfTrees(NamedTuple):
    """Outputs that are ``base`` plus the ``values`` of the leaves that a row reaches."""

    shape: Shape
    values: sparse.csr_array  # by node and output: one output, or one for each class
    base: Floats  # by output
    nodes: Arrays  # each node's feature, threshold, side for missing values and training weight


def sum_of_forest(trees: Trees, weights: Floats) -> SumOfTrees:
    """Multiply the trees' weights into their leaves, which must not be linear."""
    nodes, leaves, shape = trees.arrays, trees.leaves, Shape.of(trees.arrays)
    node, weight = np.flatnonzero(shape.left < 0), np.repeat(weights, np.diff(nodes["root"]))
    if isinstance(leaves, ClassLeaves):
        node, output, base = np.repeat(node, np.diff(leaves.first_slot)), leaves.label, leaves.floor
        value = leaves.probability * (1 - base.sum())
    else:
        output, value, base = np.zeros(len(node), np.int32), nodes["value"][node], np.zeros(1)
    values = sparse.csr_array((weight[node] * value, (node, output)), (len(weight), len(base)))
    values.eliminate_zeros()
    return SumOfTrees(shape, values, base, nodes)


def sums_of_parts(model: BoostedModel) -> list[SumOfTrees]:
    """A sum for each part of a boosted model, over its columns and derived features."""
    if (edges := model.edges) is None:
        return []
    return [
        _sum_of_chains(part, edges, weight)
        if isinstance(part, TreePart)
        else _sum_of_linear_start(part, edges, weight)
        for part, weight in model.parts
    ]


def sum_of_constant(base: Floats) -> SumOfTrees:
    """It has a tree of one leaf, because a model may have no other, and shap needs one."""
    nodes: Arrays = dict.fromkeys(["child", "feature"], np.full(1, -1, np.int32))
    nodes |= {"threshold": np.zeros(1), "missing_left": np.zeros(1, np.uint8)}
    nodes |= {"weight": np.ones(1), "root": np.arange(2)}
    return SumOfTrees(Shape.of(nodes), sparse.csr_array((1, len(base))), base, nodes)


def _sum_of_chains(part: TreePart, edges: Edges, weight: float) -> SumOfTrees:
    nodes = part.nodes(edges)
    is_leaf, value = nodes["child"] < 0, nodes.pop("value")
    first_output = np.repeat(nodes["output"], np.diff(nodes["root"]))[is_leaf]
    outputs = first_output[:, None] + np.arange(value.shape[1])
    entries = weight * value[is_leaf].ravel(), outputs.ravel(), starts_of(is_leaf * value.shape[1])
    values = sparse.csr_array(entries, (len(is_leaf), part.n_outputs))
    return SumOfTrees(Shape.of(nodes), values, np.zeros(part.n_outputs), nodes)


def _sum_of_linear_start(part: Linear, edges: Edges, weight: float) -> SumOfTrees:
    """The linear start is constant within a bin, so each feature's term is a tree of its bins."""
    by_feature = edges.by_feature()
    trees = [
        _tree_of_bins(feature, by_feature[feature], part.table(place), part.share[place])
        for place, feature in enumerate(part.design.feature)
    ]
    nodes = {name: np.concatenate([tree[name] for tree in trees]) for name in trees[0]}
    nodes["root"] = starts_of(np.array([len(tree["child"]) for tree in trees]))
    values = sparse.csr_array(weight * nodes.pop("value"))
    base = weight * part.coefficient[:, -1].astype(np.float64)
    return SumOfTrees(Shape.of(nodes), values, base, nodes)


def _tree_of_bins(feature: int, edges: Floats, value: Floats, share: Floats) -> Arrays:
    """A binary search of the edges. ``value`` and ``share`` go by the bins' codes.

    The last edge is the largest float, so only missing values, of code 0, reach the last leaf.
    """
    code_of_leaf = np.roll(np.arange(len(edges) + 1), -1)
    child, first, middle, end = _binary_search_tree(len(code_of_leaf))
    share_before = np.append(0, np.cumsum(share[code_of_leaf].astype(np.float64) + _LEAST_SHARE))
    return {
        "child": child,
        "feature": np.where(child < 0, -1, feature).astype(np.int32),
        "threshold": np.where(child < 0, 0.0, edges[middle - 1]),
        "missing_left": np.zeros(len(child), np.uint8),
        "weight": share_before[end] - share_before[first],
        "value": value[code_of_leaf[first]] * (child < 0)[:, None],
    }


@cache
def _binary_search_tree(n_leaves: int) -> NDArray[np.int32]:
    """By node: its left child, its first leaf, its right child's first leaf, and its end."""
    ranges, nodes = [(0, n_leaves)], []
    for first, end in ranges:  # which grows as nodes are split
        middle = (first + end) // 2
        nodes.append((len(ranges) if middle > first else -1, first, middle, end))
        if middle > first:
            ranges += [(first, middle), (middle, end)]
    return np.array(nodes, np.int32).T
