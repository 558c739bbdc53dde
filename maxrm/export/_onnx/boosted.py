"""The ONNX operators that compute `BoostedModel.predict`."""

from collections.abc import Callable

import numpy as np

from maxrm._boosting.model.boosted import BoostedModel
from maxrm._risk.losses.links import LEAST_EXPONENT, MOST_EXPONENT
from maxrm._saving.old_parts import ClassForest, Stages
from maxrm.export._derived import add_features
from maxrm.export._onnx.forests import add_mean, add_sum
from maxrm.export._onnx.graph import Graph
from maxrm.export._sums import sums_of_parts


def add_boosted(graph: Graph, X: str, model: BoostedModel) -> str:
    """Returns a matrix: the probabilities, or a column of the predictions."""
    n_rows, width = graph.add("Shape", X, end=1), graph.constant(np.ones(1, np.int64))
    shape = graph.add("Concat", n_rows, width, axis=0)
    terms = [graph.add("Expand", graph.constant(model.intercept), shape)]
    if model.parts:
        features = add_features(graph, X, model.features)
        terms += [add_sum(graph, features, summed) for summed in sums_of_parts(model)]
    if isinstance(model.forests, Stages):
        terms.append(_add_stages(graph, X, model.forests))
    elif isinstance(model.forests, ClassForest):
        terms.append(_add_logits(graph, X, model.forests, model.link))
    raw = graph.add("Sum", *terms)
    if model.has_floor:
        raw = graph.apply(raw, ("Max", 0.0))
    return _INVERSE_LINKS[model.link](graph, raw)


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
    """With more than two classes the logits are not centred, which leaves the softmax as it is."""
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
