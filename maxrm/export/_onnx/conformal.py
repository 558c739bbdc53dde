"""The ONNX operators for intervals and sets, as they are predicted without ``env``."""

from onnx import TensorProto

from maxrm.conformal import IntervalRegressor, SetClassifier
from maxrm.conformal._wrapped import predicts_counts
from maxrm.export._onnx.columns import Inputs
from maxrm.export._onnx.forests import add_mean
from maxrm.export._onnx.graph import Graph

# Scores often tie with the threshold, and the runtime's last digits are not those of the package.
# With this margin a tie is covered all the same.
_MARGIN = 1e-13


def add_interval(graph: Graph, inputs: Inputs, model: IntervalRegressor, prediction: str) -> None:
    """The twin of `IntervalRegressor.predict_interval`."""
    scale, rows = model._scale, prediction
    if scale.n_features:
        rows = graph.add("Concat", inputs.numbers_for(model), prediction, axis=1)
    factor = _threshold(model) * scale.unit * (1 + _MARGIN)
    mean = add_mean(graph, rows, scale.trees)
    half_width = graph.apply(mean, ("Max", 0.0), ("Add", scale.floor), ("Mul", factor))
    margin = graph.apply(graph.add("Abs", prediction), ("Mul", _MARGIN))
    offsets = graph.apply(graph.add("Add", half_width, margin), ("Mul", [-1.0, 1.0]))
    bounds = graph.add("Add", prediction, offsets)
    if predicts_counts(model.estimator_):
        bounds = graph.apply(bounds, ("Max", 0.0))
    graph.output("interval", bounds, TensorProto.DOUBLE, 2)


def add_set(graph: Graph, model: SetClassifier, probabilities: str) -> None:
    """The twin of `SetClassifier.predict_set`."""
    least = graph.constant(1 - _threshold(model) - _MARGIN)
    is_in = graph.add("GreaterOrEqual", probabilities, least)
    graph.output("set", is_in, TensorProto.BOOL, len(model.classes_))


def _threshold(model: IntervalRegressor | SetClassifier) -> float:
    """The largest, with the warning of environments that it does not cover."""
    return float(model._row_thresholds(None, 1, None, None)[0])
