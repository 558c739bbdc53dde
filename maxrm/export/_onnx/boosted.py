"""The ONNX operators for a boosted model: the twins of its parts' ``predict``, and of its link."""

from collections.abc import Callable

import numpy as np

from maxrm._boosting.model.axes import Axes
from maxrm._boosting.model.boosted import BoostedModel
from maxrm._boosting.model.parts import TreePart as Chains
from maxrm._risk.losses.links import LEAST_EXPONENT, MOST_EXPONENT
from maxrm._saving.old_parts import ClassForest, Stages
from maxrm.export._model import sum_of_chains
from maxrm.export._onnx.forests import add_mean, add_sum
from maxrm.export._onnx.graph import Graph


def add_boosted(graph: Graph, X: str, model: BoostedModel) -> str:
    """Returns a matrix: the probabilities, or a column of the predictions."""
    n_rows, width = graph.add("Shape", X, end=1), graph.constant(np.ones(1, np.int64))
    shape = graph.add("Concat", n_rows, width, axis=0)
    terms = [graph.add("Expand", graph.constant(model.intercept), shape)]
    if model.chains is not None:
        terms.append(_add_chains(graph, X, model.chains))
    if model.stages is not None:
        terms.append(_add_stages(graph, X, model.stages))
    if model.class_forest is not None:
        terms.append(_add_logits(graph, X, model.class_forest, model.link))
    return _INVERSE_LINKS[model.link](graph, graph.add("Sum", *terms))


def _add_chains(graph: Graph, X: str, chains: Chains) -> str:
    if chains.axes is not None:
        X = graph.add("Concat", X, _add_axes(graph, X, chains.axes), axis=1)
    return add_sum(graph, X, sum_of_chains(chains))


def _add_axes(graph: Graph, X: str, axes: Axes) -> str:
    """Step for step as `Axes.project`, since the last digit can decide a split."""
    places = graph.constant(0.0)
    for feature, low, high, fill, loading in zip(*axes, strict=True):
        column = graph.column(X, feature)
        x = graph.clip(column, low, high)
        x = graph.apply(x, ("Div", 2.0), ("Sub", low / 2), ("Div", high / 2 - low / 2))
        x = graph.add("Where", graph.add("IsNaN", column), graph.constant(fill), x)
        places = graph.add("Add", places, graph.apply(x, ("Mul", loading)))
    return places


def _add_stages(graph: Graph, X: str, stages: Stages) -> str:
    weights = iter(stages.weights)
    terms: list[str] = []
    so_far: list[str] = []
    for stage in stages.forests:
        # Only linear leaves read the last column, so the others may as well be given it.
        rows = graph.add("Concat", X, graph.add("Sum", *so_far), axis=1) if so_far else X
        for trees in stage:
            mean = add_mean(graph, rows, trees)
            terms.append(graph.apply(mean, ("Mul", next(weights))))
            so_far.append(graph.apply(mean, ("Div", len(stage))))
    return graph.add("Sum", *terms)


def _add_logits(graph: Graph, X: str, forest: ClassForest, link: str) -> str:
    """Of more than two classes they are not centred, which the softmax does not notice."""
    probabilities = add_mean(graph, X, forest.trees)
    logits = graph.add("Log", graph.apply(probabilities, ("Max", np.finfo(np.float64).tiny)))
    if link == "logit":
        logits = graph.add("Sub", graph.column(logits, 1), graph.column(logits, 0))
    return graph.apply(logits, ("Mul", forest.weight))


def _add_exponential(graph: Graph, raw: str) -> str:
    return graph.add("Exp", graph.clip(raw, LEAST_EXPONENT, MOST_EXPONENT))


def _add_two_probabilities(graph: Graph, logit: str) -> str:
    odds = _add_exponential(graph, logit)
    total = graph.apply(odds, ("Add", 1.0))
    both = graph.add("Reciprocal", total), graph.add("Div", odds, total)
    return graph.add("Concat", *both, axis=1)


_INVERSE_LINKS: dict[str, Callable[[Graph, str], str]] = {
    "identity": lambda graph, raw: raw,
    "log": _add_exponential,
    "logit": _add_two_probabilities,
    "softmax": lambda graph, raw: graph.add("Softmax", raw, axis=1),
}
