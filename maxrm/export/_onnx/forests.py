"""The ONNX operators for a forest, by the kind of its leaves."""

from collections.abc import Iterator

import numpy as np
from onnx import TensorProto

from maxrm._forest.model.leaves import LinearLeaves
from maxrm._forest.model.trees import Trees
from maxrm._utils.types import Floats
from maxrm.export._model import Shape, SumOfTrees, sum_of_forest
from maxrm.export._onnx.ensemble import Feed, add_ensemble
from maxrm.export._onnx.graph import Graph


def add_forest(graph: Graph, X: str, trees: Trees, weights: Floats) -> str:
    """The trees' weighted sum, of shape (n_rows, n_outputs)."""
    if isinstance(trees.leaves, LinearLeaves):
        return _add_lines(graph, X, _add_leaf_numbers(graph, X, trees), trees.leaves, weights)
    return add_sum(graph, X, sum_of_forest(trees, weights))


def add_mean(graph: Graph, X: str, trees: Trees) -> str:
    return add_forest(graph, X, trees, np.full(len(trees), 1 / len(trees)))


def add_sum(graph: Graph, X: str, summed: SumOfTrees) -> str:
    sums = add_ensemble(graph, X, summed.nodes, _by_output(summed), len(summed.base))
    return graph.add("Add", sums, graph.constant(summed.base))


def _by_output(summed: SumOfTrees) -> Iterator[Feed]:
    """For each output a copy of the trees, without the branches that add nothing to it."""
    for output, (leaves, leaf_values) in enumerate(summed.leaves_by_output()):
        trees, values = summed.shape.prune(leaves), np.zeros(len(summed.shape.left))
        values[leaves] = leaf_values
        yield Feed(trees, values[trees.source], np.full(len(trees.left), output))


def _add_leaf_numbers(graph: Graph, X: str, trees: Trees) -> str:
    """Each row's leaf in each tree, as its place among all leaves. A tree feeds its own output."""
    shape = Shape.of(trees.arrays)
    numbers = np.cumsum(shape.left < 0, dtype=np.float64) - 1
    feed = Feed(shape, numbers, np.repeat(np.arange(len(trees)), np.diff(trees.arrays["root"])))
    found = add_ensemble(graph, X, trees.arrays, [feed], len(trees))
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
    """The twin of `Covariates.standardise`, for one column."""
    x = graph.apply(x, ("Div", size), ("Sub", centre), ("Div", spread))
    if reach:
        is_wild = graph.add("Greater", graph.add("Abs", x), graph.constant(reach))
        x = graph.add("Where", is_wild, graph.constant(0.0), x)
    return graph.add("Where", graph.add("IsNaN", x), graph.constant(0.0), x)
