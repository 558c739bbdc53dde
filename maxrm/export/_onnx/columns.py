"""The inputs of an ONNX model, and the look-up of their levels."""

from collections import Counter

import numpy as np
from onnx import TensorProto

from maxrm._estimators.tree_model import TreeEnsemble
from maxrm._inputs.columns import Category, columns_of
from maxrm.export._model import column_names
from maxrm.export._onnx.graph import ML, Graph

_OUTPUTS = ("prediction", "probabilities")


def read_columns(graph: Graph, model: TreeEnsemble) -> str:
    """Declare the inputs, and join them into the matrix that the trees see."""
    names = column_names(model)
    categories = columns_of(model).categories
    text = {at for at, category in categories.items() if category.holds_text}
    if not categories:
        return graph.input("X", TensorProto.DOUBLE, len(names))
    if text:
        _check_input_names(names)
        kinds = (
            TensorProto.STRING if at in text else TensorProto.DOUBLE for at in range(len(names))
        )
        columns = [graph.input(name, kind, 1) for name, kind in zip(names, kinds, strict=True)]
    else:
        X = graph.input("X", TensorProto.DOUBLE, len(names))
        columns = [graph.column(X, at) for at in range(len(names))]
    for at, each in categories.items():
        columns[at] = _encode(graph, columns[at], each, names[at])
    return graph.add("Concat", *columns, axis=1)


def _encode(graph: Graph, column: str, category: Category, name: str) -> str:
    """Look up each value's code, with NaN for any that is not a level."""
    levels = category.levels
    codes = np.arange(len(levels), dtype=np.float64)
    if not levels:  # the operator needs at least one key
        keys = np.array([""], object) if category.holds_text else np.zeros(1)
        codes = np.array([np.nan])
    elif category.holds_text:
        keys = np.array(levels, object)
    else:
        keys = np.array(levels, np.float64)
        if keys.tolist() != levels:
            raise ValueError(
                f"Column {name!r} has codes too large for the doubles that ONNX is given. Convert "
                "it to text, and fit again."
            )
    table = {"keys_tensor": keys, "values_tensor": codes, "default_tensor": np.array([np.nan])}
    return graph.add("LabelEncoder", column, domain=ML, **table)


def _check_input_names(names: list[str]) -> None:
    for name, count in Counter(names).items():
        if not name or count > 1 or name in _OUTPUTS:
            raise ValueError(
                f"A column cannot be named {name!r} in ONNX, where each input needs a name that no "
                "other input or output has. Rename the column, and fit again."
            )
