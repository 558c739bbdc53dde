"""The ONNX graph of a model: from the columns, through its forests, to the outputs."""

from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import TensorProto, helper
from sklearn.utils.validation import check_is_fitted

from maxrm._boosting.estimators import Boosted
from maxrm._data.read.labels import label_list
from maxrm.conformal import IntervalRegressor, SetClassifier
from maxrm.conformal._base import ConformalEstimator
from maxrm.export._model import Model, column_names, unfreeze
from maxrm.export._onnx.boosted import add_boosted
from maxrm.export._onnx.columns import Inputs
from maxrm.export._onnx.conformal import add_interval, add_set
from maxrm.export._onnx.forests import add_forest
from maxrm.export._onnx.graph import Graph
from maxrm.export._onnx.metadata import describe_model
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
    return graph.finish(type(unfreeze(estimator)).__name__, describe_model(model))


def _unwrap(estimator: Any) -> tuple[Model, ConformalEstimator | None]:
    """The model of trees, and the conformal estimator around it, if any."""
    model, wrapper, around = unfreeze(estimator), None, ""
    if isinstance(model, ConformalEstimator):
        check_is_fitted(model)
        model, wrapper, around = unfreeze(model.estimator_), model, " in a conformal estimator"
    if not isinstance(model, Model):
        raise TypeError(
            "to_onnx takes a MaxRM tree, forest or boosted model, an IntervalRegressor or a "
            "SetClassifier around one, or a FrozenEstimator of any of these; got "
            f"{type(model).__name__}{around}. Of a search pass best_estimator_, and of a pipeline "
            "the last step."
        )
    check_is_fitted(model)
    return model, wrapper


def _add_predictions(graph: Graph, X: str, model: Model) -> str:
    """Returns a matrix: the probabilities, or a column of the predictions."""
    if isinstance(model, Boosted):
        outputs = add_boosted(graph, X, model._model)
    else:
        outputs = add_forest(graph, X, model._trees, model._tree_weights())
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
