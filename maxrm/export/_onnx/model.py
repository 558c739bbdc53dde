"""The ONNX graph of a model: from the columns, through its forests, to the outputs."""

from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import TensorProto, helper
from sklearn.utils.validation import check_is_fitted

from maxrm._boosting.estimators import Boosted
from maxrm._data.read.labels import label_list
from maxrm._forest.estimators.tree_model import TreeEnsemble
from maxrm.conformal import IntervalRegressor, SetClassifier
from maxrm.conformal._base import ConformalEstimator
from maxrm.export._model import check_model, column_names
from maxrm.export._onnx.boosted import add_boosted
from maxrm.export._onnx.columns import Inputs
from maxrm.export._onnx.conformal import add_interval, add_set
from maxrm.export._onnx.forests import add_forest
from maxrm.export._onnx.graph import Graph
from maxrm.export._onnx.size import check_size


def build_model(estimator: Any) -> onnx.ModelProto:
    model, wrapper = _unwrap(estimator)
    check_size(model, wrapper)
    graph, names = Graph(column_names(model)), ["prediction", "probabilities"]
    if wrapper is not None:
        names += ["interval", "set"]
    inputs = Inputs(graph, model, names)
    outputs = _add_predictions(graph, inputs.numbers_for(model), model)
    if isinstance(wrapper, IntervalRegressor):
        add_interval(graph, inputs, wrapper, outputs)
    elif isinstance(wrapper, SetClassifier):
        add_set(graph, inputs, wrapper, outputs)
    return graph.finish(type(estimator).__name__)


def _unwrap(estimator: Any) -> tuple[TreeEnsemble, ConformalEstimator | None]:
    """The model of trees, and the conformal estimator around it, if any."""
    if not isinstance(estimator, ConformalEstimator):
        check_model(estimator, "to_onnx")
        return estimator, None
    check_is_fitted(estimator)
    if not isinstance(estimator.estimator_, TreeEnsemble):
        raise TypeError(
            "to_onnx takes a conformal estimator only around a MaxRM forest or tree, but this one "
            f"holds a {type(estimator.estimator_).__name__}."
        )
    return estimator.estimator_, estimator


def _add_predictions(graph: Graph, X: str, model: TreeEnsemble) -> str:
    """Returns a matrix: the probabilities, or a column of the predictions."""
    if isinstance(model, Boosted):
        outputs = add_boosted(graph, X, model._model)
    else:
        outputs = add_forest(graph, X, *model._weighted_trees()[0])
    if hasattr(model, "classes_"):
        labels = _as_tensor_of_labels(model.classes_)
        best = graph.add("ArgMax", outputs, axis=1, keepdims=0)
        kind = helper.np_dtype_to_tensor_dtype(labels.dtype)
        graph.output("prediction", graph.add("Gather", graph.constant(labels), best), kind)
        graph.output("probabilities", outputs, TensorProto.DOUBLE, len(labels))
    else:
        flat = graph.add("Squeeze", outputs, graph.constant(np.ones(1, np.int64)))
        graph.output("prediction", flat, TensorProto.DOUBLE)
    return outputs


def _as_tensor_of_labels(classes: NDArray[Any]) -> NDArray[Any]:
    labels = label_list(classes)
    for kind, dtype in ((bool, np.bool_), (int, np.int64), (float, np.float64)):
        if all(type(label) is kind for label in labels) and max(map(abs, labels)) < 2**63:
            return np.array(labels, dtype)
    return np.array([*map(str, labels)], object)
