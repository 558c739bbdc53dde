"""The ONNX operators for intervals and sets, as they are predicted without ``env``."""

import numpy as np
from onnx import TensorProto

from maxrm.conformal import IntervalRegressor, SetClassifier
from maxrm.conformal._shape import Shape
from maxrm.export._onnx.columns import Inputs
from maxrm.export._onnx.forests import add_mean
from maxrm.export._onnx.graph import Graph

# Scores often tie with the threshold, and the runtime's last digits are not those of the package.
# With this margin a tie is covered all the same.
_MARGIN = 1e-13


def add_interval(graph: Graph, inputs: Inputs, model: IntervalRegressor, prediction: str) -> None:
    """The twin of `IntervalRegressor.predict_interval`."""
    scale, rows, features = model._scale, prediction, ""
    if scale.n_features:
        features = inputs.numbers_for(model)
        rows = graph.add("Concat", features, prediction, axis=1)
    factor = graph.apply(add_mean(graph, rows, scale.trees), ("Max", 0.0), ("Add", scale.floor))
    reach = graph.add("Mul", _add_shape(graph, scale.shape, prediction), factor)
    reach = graph.add("Mul", reach, _add_threshold(graph, model, features))
    margin = graph.apply(graph.add("Add", reach, graph.add("Abs", prediction)), ("Mul", _MARGIN))
    offsets = graph.apply(graph.add("Add", reach, margin), ("Mul", [-1.0, 1.0]))
    bounds = graph.apply(graph.add("Add", prediction, offsets), ("Max", model._lower_limit))
    graph.output("interval", bounds, TensorProto.DOUBLE, 2)


def add_set(graph: Graph, inputs: Inputs, model: SetClassifier, probabilities: str) -> None:
    """The twin of `SetClassifier.predict_set`."""
    features = inputs.numbers_for(model) if model._thresholds.new_levels else ""
    least = graph.add("Sub", graph.constant(1 - _MARGIN), _add_threshold(graph, model, features))
    is_in = graph.add("GreaterOrEqual", probabilities, least)
    if model._holds_likeliest:
        classes = graph.constant(np.arange(len(model.classes_), dtype=np.int64))
        likeliest = graph.add("ArgMax", probabilities, axis=1)
        is_in = graph.add("Or", is_in, graph.add("Equal", likeliest, classes))
    graph.output("set", is_in, TensorProto.BOOL, len(model.classes_))


def _add_shape(graph: Graph, shape: Shape, prediction: str) -> str:
    """The twin of `Shape.predict`, of shape (n_rows, 2), or (2,) if it is constant."""
    knots, reach = shape
    if len(knots) == 1:
        return graph.constant(reach[0])
    # A knot's weight is the ramp that rises to it, less the ramp that rises to the next.
    ramps = graph.clip(graph.apply(prediction, ("Sub", knots[:-1]), ("Div", np.diff(knots))), 0, 1)
    differences = np.diff(np.eye(len(knots)), axis=0)
    weights = graph.apply(ramps, ("MatMul", differences), ("Add", np.eye(len(knots))[0]))
    return graph.apply(weights, ("MatMul", reach))


def _add_threshold(graph: Graph, model: IntervalRegressor | SetClassifier, features: str) -> str:
    """The environments' largest, or a higher one for a row with a new level."""
    usual, *raised = model._threshold_table()[:, -1]
    threshold = graph.constant(usual)
    for column, higher in zip(model._thresholds.new_levels, raised, strict=True):
        codes = graph.apply(graph.column(features, column.position), ("Add", 0.0))  # -0 becomes 0
        own = graph.look_up(codes, column.known + 0.0, np.full(len(column.known), usual), higher)
        threshold = graph.add("Max", threshold, own)
    return threshold
