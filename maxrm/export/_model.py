"""A fitted model as other libraries want it: a constant, plus a plain sum of trees."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from maxrm._estimators.tree_model import TreeEnsemble
from maxrm._inputs.columns import columns_of
from maxrm._model.leaves import ClassLeaves, LinearLeaves
from maxrm._model.trees import join_nodes
from maxrm._utils.types import Floats, Mask

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Shape:
    """How the nodes of one or more trees hang together. Every index counts over all of them."""

    roots: Indices
    left: Indices  # -1 at a leaf; the right child is the next node
    source: Indices  # each node's place in the model's own arrays

    def prune(self, wanted: Mask) -> "Shape":
        """Keep the paths to the wanted leaves. Any other branch becomes one leaf, or no tree."""
        splits = np.flatnonzero(self.left >= 0)
        parent = np.full(len(self.left), -1)
        parent[self.left[splits]] = parent[self.left[splits] + 1] = splits
        on_path, level = np.zeros(len(self.left), bool), np.flatnonzero(wanted)
        while len(level):
            on_path[level] = True
            level = np.unique(parent[level])
            level = level[(level >= 0) & ~on_path[level]]
        kept = on_path | ((parent >= 0) & on_path[parent])
        place = np.cumsum(kept) - 1
        left = np.where(on_path & (self.left >= 0), place[self.left], -1)
        return Shape(place[self.roots[on_path[self.roots]]], left[kept], self.source[kept])


class SumOfTrees(NamedTuple):
    """The model's outputs are ``base`` plus the ``values`` of the leaves that a row reaches."""

    shape: Shape
    values: sparse.csr_array  # by node and output: one output, or a probability for each class
    base: Floats  # by output
    nodes: dict[str, NDArray[Any]]  # the model's own arrays, for what the splits ask


def check_model(model: Any, function: str) -> None:
    if not isinstance(model, TreeEnsemble):
        raise TypeError(
            f"{function} takes a MaxRM forest or tree, got {type(model).__name__}. Of a search "
            "pass best_estimator_, and of a pipeline the last step."
        )
    check_is_fitted(model)


def sum_of_trees(model: TreeEnsemble, function: str, other_way: str) -> SumOfTrees:
    """Multiply the trees' weights into their leaves. ``other_way`` is advice for linear ones."""
    check_model(model, function)
    forests, weights = zip(*model._weighted_trees(), strict=True)
    if any(isinstance(trees.leaves, LinearLeaves) for trees in forests):
        raise ValueError(
            f"{function} cannot describe linear leaves, which this model has. Fit it with "
            f"leaf_model='constant', or {other_way}."
        )
    # Only models of constant leaves have several forests.
    nodes, leaves = forests[0].arrays, forests[0].leaves
    if len(forests) > 1:
        nodes = join_nodes([trees.nodes(tree) for trees in forests for tree in range(len(trees))])
    sizes, is_leaf = np.diff(nodes["root"]), nodes["child"] < 0
    left = np.where(is_leaf, -1, nodes["child"] + np.repeat(nodes["root"][:-1], sizes))
    node, weight = np.flatnonzero(is_leaf), np.repeat(np.concatenate(weights), sizes)
    if isinstance(leaves, ClassLeaves):
        node, output, base = np.repeat(node, np.diff(leaves.first_slot)), leaves.label, leaves.floor
        value = leaves.probability * (1 - base.sum())
    else:
        output, value = np.zeros(len(node), np.int32), nodes["value"][node]
        base = np.full(1, model._intercept())
    values = sparse.csr_array((weight[node] * value, (node, output)), (len(left), len(base)))
    return SumOfTrees(Shape(nodes["root"][:-1], left, np.arange(len(left))), values, base, nodes)


def column_names(model: TreeEnsemble) -> list[str]:
    """The names seen in ``fit``, or else x0, x1 and so on."""
    names = getattr(model, "feature_names_in_", columns_of(model).labels)
    return [f"x{j}" for j in range(model.n_features_in_)] if names is None else [*map(str, names)]
