"""The ONNX operators for a forest, by the kind of its leaves."""

import numpy as np
from onnx import TensorProto

from maxrm._forest.model.leaves import LinearLeaves
from maxrm._forest.model.trees import Trees
from maxrm._utils.arrays import Arrays
from maxrm._utils.types import Floats
from maxrm.export._onnx.ensemble import add_ensemble
from maxrm.export._onnx.graph import Graph
from maxrm.export._sums import SumOfTrees, sum_of_forest

# Trees with vectors in their leaves are added up in groups, so that a row needs only about this
# many numbers at a time.
_NUMBERS_PER_ROW = 1024


def add_forest(graph: Graph, X: str, trees: Trees, weights: Floats) -> str:
    """The trees' weighted sum, of shape (n_rows, n_outputs)."""
    if isinstance(trees.leaves, LinearLeaves):
        leaf = _add_leaf_numbers(graph, X, trees.arrays)
        return _add_lines(graph, X, leaf, trees.leaves, weights)
    return add_sum(graph, X, sum_of_forest(trees, weights))


def add_mean(graph: Graph, X: str, trees: Trees) -> str:
    return add_forest(graph, X, trees, np.full(len(trees), 1 / len(trees)))


def add_sum(graph: Graph, X: str, summed: SumOfTrees) -> str:
    """Of shape (n_rows, n_outputs)."""
    values, total = summed.values, graph.constant(summed.base)
    if np.diff(values.indptr).max() > 1:
        return _add_vectors(graph, X, summed, total)
    output = values.sign().power(2) @ np.arange(values.shape[1])  # of a leaf's only value
    sums = add_ensemble(graph, X, summed.nodes, values.sum(axis=1), output, values.shape[1])
    return graph.add("Add", total, sums)


def _add_vectors(graph: Graph, X: str, summed: SumOfTrees, total: str) -> str:
    """A leaf of TreeEnsemble holds one number, so vectors are looked up by the leaves' numbers."""
    root, size = summed.nodes["root"], max(_NUMBERS_PER_ROW // len(summed.base), 1)
    over_trees = graph.constant(np.ones(1, np.int64))
    for first in range(0, len(root) - 1, size):
        roots = root[first : first + size + 1]
        own = slice(roots[0], roots[-1])
        names = ("child", "feature", "threshold", "missing_left")
        nodes = {name: summed.nodes[name][own] for name in names} | {"root": roots - roots[0]}
        by_leaf = graph.constant(summed.values[own].toarray()[nodes["child"] < 0])
        by_tree = graph.add("Gather", by_leaf, _add_leaf_numbers(graph, X, nodes))
        total = graph.add("Add", total, graph.add("ReduceSum", by_tree, over_trees, keepdims=0))
    return total


def _add_leaf_numbers(graph: Graph, X: str, nodes: Arrays) -> str:
    """Each row's leaf in each tree, as its place among all leaves. Each tree is one output."""
    sizes = np.diff(nodes["root"])
    numbers = np.cumsum(nodes["child"] < 0, dtype=np.float64) - 1
    tree = np.repeat(np.arange(len(sizes)), sizes)
    found = add_ensemble(graph, X, nodes, numbers, tree, len(sizes))
    return graph.add("Cast", found, to=TensorProto.INT64)


def _add_lines(graph: Graph, X: str, leaf: str, leaves: LinearLeaves, weights: Floats) -> str:
    """One covariate at a time, so that no tensor is larger than rows by trees."""

    def of_leaf(by_leaf: Floats) -> str:
        return graph.add("Gather", graph.constant(by_leaf), leaf)

    total = of_leaf(leaves.coefficients[:, 0])
    for place, (feature, *scales) in enumerate(zip(*leaves.covariates, strict=True)):
        z = _standardise(graph, graph.column(X, feature), *scales)
        z = graph.add("Max", z, of_leaf(leaves.limits[:, 0, place]))
        z = graph.add("Min", z, of_leaf(leaves.limits[:, 1, place]))
        term = graph.add("Mul", z, of_leaf(leaves.coefficients[:, 1 + place]))
        total = graph.add("Add", total, term)
    weighted = graph.add("Mul", total, graph.constant(weights))
    return graph.add("ReduceSum", weighted, graph.constant(np.ones(1, np.int64)))


def _standardise(
    graph: Graph, x: str, size: float, centre: float, spread: float, reach: float
) -> str:
    """Computes `Covariates.standardise` for one column."""
    x = graph.apply(x, ("Div", size), ("Sub", centre), ("Div", spread))
    if reach:
        is_wild = graph.add("Greater", graph.add("Abs", x), graph.constant(reach))
        x = graph.add("Where", is_wild, graph.constant(0.0), x)
    return graph.add("Where", graph.add("IsNaN", x), graph.constant(0.0), x)
