"""Fitted trees as other libraries want them: a constant, plus a plain sum of trees."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from maxrm._boosting.model.parts import TreePart as Chains
from maxrm._estimators.base import EnvEstimator
from maxrm._forest.estimators.tree_model import TreeEnsemble
from maxrm._forest.model.leaves import ClassLeaves
from maxrm._forest.model.trees import Trees
from maxrm._utils.arrays import Arrays
from maxrm._utils.caching import cached_property
from maxrm._utils.types import Floats, Mask

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Shape:
    """How the nodes of one or more trees hang together. Every index counts over all of them."""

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

    def prune(self, leaves: Indices) -> "Shape":
        """Keep the paths to these leaves. Any other branch becomes one leaf, or no tree."""
        on_path, parent = self._paths_to(leaves), self._parent
        kept = on_path | ((parent >= 0) & on_path[parent])
        place = np.cumsum(kept) - 1
        left = np.where(on_path & (self.left >= 0), place[self.left], -1)
        return Shape(place[self.roots[on_path[self.roots]]], left[kept], self.source[kept])

    def count_splits(self, leaves: Indices) -> int:
        """How many splits `prune` would keep."""
        return int(np.count_nonzero(self._paths_to(leaves))) - len(leaves)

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
    nodes: Arrays  # the model's own arrays, for what the splits ask

    def leaves_by_output(self) -> Iterator[tuple[Indices, Floats]]:
        """The leaves that add to each output, at least one, and what they add."""
        columns, any_leaf = self.values.tocsc(), np.argmax(self.shape.left < 0)
        for first, end in pairwise(columns.indptr):
            if first < end:
                yield columns.indices[first:end].astype(np.intp), columns.data[first:end]
            else:
                yield np.array([any_leaf]), np.zeros(1)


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


def sum_of_chains(chains: Chains) -> SumOfTrees:
    nodes = chains.nodes()
    shape, output = Shape.of(nodes), np.repeat(nodes["output"], np.diff(nodes["root"]))
    leaves, base = np.flatnonzero(shape.left < 0), np.zeros(len(chains.unit))
    entries = nodes["value"][leaves], (leaves, output[leaves])
    return SumOfTrees(shape, sparse.csr_array(entries, (len(output), len(base))), base, nodes)


def check_model(model: Any, function: str) -> None:
    if not isinstance(model, TreeEnsemble):
        raise TypeError(
            f"{function} takes a MaxRM forest or tree, got {type(model).__name__}. Of a search "
            "pass best_estimator_, of a pipeline the last step, and of a conformal estimator "
            "estimator_."
        )
    check_is_fitted(model)


def column_names(model: EnvEstimator) -> list[str]:
    """The names seen in ``fit``, or else x0, x1 and so on."""
    names = getattr(model, "feature_names_in_", model._columns.labels)
    return [f"x{j}" for j in range(model.n_features_in_)] if names is None else [*map(str, names)]
