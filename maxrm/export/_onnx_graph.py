"""The ONNX graph of a model: from the columns to numbers, through the trees, to the outputs."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper

from maxrm._estimators.tree_model import TreeEnsemble
from maxrm._inputs.columns import Category, columns_of
from maxrm._inputs.labels import label_list
from maxrm.export._model import SumOfTrees, column_names

_ML = "ai.onnx.ml"
# The oldest versions with a TreeEnsemble that takes doubles, so that most runtimes can load them.
_OPSETS = {"": 21, _ML: 5}
_IR_VERSION = 10
_BRANCH_LEQ = 0
_OUTPUTS = ("prediction", "probabilities")


class _Graph:
    """The parts of a graph so far. Each method that adds a value returns its name."""

    def __init__(self, reserved: list[str]) -> None:
        self.inputs: list[onnx.ValueInfoProto] = []
        self.outputs: list[onnx.ValueInfoProto] = []
        self.nodes: list[onnx.NodeProto] = []
        self._prefix = "maxrm/"
        while any(name.startswith(self._prefix) for name in reserved):
            self._prefix += "/"

    def add(self, operator: str, *inputs: str, domain: str = "", **attributes: Any) -> str:
        output = f"{self._prefix}{operator}_{len(self.nodes)}"
        for name, value in attributes.items():
            if isinstance(value, np.ndarray):
                attributes[name] = numpy_helper.from_array(value)
        self.nodes.append(helper.make_node(operator, inputs, [output], domain=domain, **attributes))
        return output

    def constant(self, value: Any) -> str:
        return self.add("Constant", value=np.asarray(value))

    def input(self, name: str, kind: int, width: int) -> str:
        self.inputs.append(helper.make_tensor_value_info(name, kind, ["n_rows", width]))
        return name

    def output(self, name: str, value: str, kind: int, *width: int) -> None:
        self.nodes.append(helper.make_node("Identity", [value], [name]))
        self.outputs.append(helper.make_tensor_value_info(name, kind, ["n_rows", *width]))


def build_model(model: TreeEnsemble, summed: SumOfTrees) -> onnx.ModelProto:
    graph = _Graph(column_names(model))
    sums = graph.add("TreeEnsemble", _read_columns(graph, model), domain=_ML, **_ensemble(summed))
    sums = graph.add("Add", sums, graph.constant(summed.base))
    if hasattr(model, "classes_"):
        labels = _as_tensor_of_labels(model.classes_)
        best = graph.add("ArgMax", sums, axis=1, keepdims=0)
        kind = helper.np_dtype_to_tensor_dtype(labels.dtype)
        graph.output("prediction", graph.add("Gather", graph.constant(labels), best), kind)
        graph.output("probabilities", sums, TensorProto.DOUBLE, len(labels))
    else:
        flat = graph.add("Squeeze", sums, graph.constant(np.ones(1, np.int64)))
        graph.output("prediction", flat, TensorProto.DOUBLE)
    return helper.make_model(
        helper.make_graph(graph.nodes, type(model).__name__, graph.inputs, graph.outputs),
        opset_imports=[helper.make_opsetid(*opset) for opset in _OPSETS.items()],
        ir_version=_IR_VERSION,
        producer_name="maxrm",
    )


def _read_columns(graph: _Graph, model: TreeEnsemble) -> str:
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
        places = (graph.constant(np.array([at], np.int64)) for at in range(len(names)))
        columns = [graph.add("Gather", X, place, axis=1) for place in places]
    for at, each in categories.items():
        columns[at] = _encode(graph, columns[at], each, names[at])
    return graph.add("Concat", *columns, axis=1)


def _encode(graph: _Graph, column: str, category: Category, name: str) -> str:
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
    return graph.add("LabelEncoder", column, domain=_ML, **table)


def _check_input_names(names: list[str]) -> None:
    for name, count in Counter(names).items():
        if not name or count > 1 or name in _OUTPUTS:
            raise ValueError(
                f"A column cannot be named {name!r} in ONNX, where each input needs a name that no "
                "other input or output has. Rename the column, and fit again."
            )


def _ensemble(summed: SumOfTrees) -> dict[str, Any]:
    """The attributes of a TreeEnsemble.

    Its leaves feed one output each. So every output gets a copy of the trees, without the branches
    that add nothing to it.
    """
    nodes, by_output = summed.nodes, summed.values.tocsc()
    parts: dict[str, list[Any]] = defaultdict(list)
    n_splits = n_leaves = 0
    for output in range(len(summed.base)):
        values = by_output[:, [output]].toarray().ravel()
        wanted = values != 0
        wanted[np.argmax(summed.shape.left < 0)] = True  # the operator cannot be empty
        trees = summed.shape.prune(wanted)
        is_leaf = trees.left < 0
        # Splits and leaves are numbered apart. A tree must begin with a split, so one that is a
        # single leaf gets a split whose branches both lead there.
        has_entry = ~is_leaf
        has_entry[trees.roots] = True
        entry = n_splits + np.cumsum(has_entry) - 1
        number = np.where(is_leaf, n_leaves + np.cumsum(is_leaf) - 1, entry)
        at = np.flatnonzero(has_entry)
        left = np.where(is_leaf[at], at, trees.left[at])
        right, source = left + ~is_leaf[at], trees.source[at]
        found = {
            "tree_roots": entry[trees.roots],
            "nodes_featureids": np.where(is_leaf[at], 0, nodes["feature"][source]),
            "nodes_splits": np.where(is_leaf[at], 0.0, nodes["threshold"][source]),
            "nodes_missing_value_tracks_true": nodes["missing_left"][source],
            "nodes_truenodeids": number[left],
            "nodes_trueleafs": is_leaf[left],
            "nodes_falsenodeids": number[right],
            "nodes_falseleafs": is_leaf[right],
            "leaf_weights": values[trees.source[is_leaf]],
            "leaf_targetids": np.full(is_leaf.sum(), output),
        }
        for name, array in found.items():
            parts[name].append(array)
        n_splits, n_leaves = n_splits + len(at), n_leaves + int(is_leaf.sum())
    joined = {name: np.concatenate(arrays) for name, arrays in parts.items()}
    # The floats travel as tensors, and the integers as lists.
    return {
        "n_targets": len(summed.base),
        "nodes_modes": np.full(n_splits, _BRANCH_LEQ, np.uint8),
        **{
            name: a if a.dtype.kind == "f" else a.astype(int).tolist() for name, a in joined.items()
        },
    }


def _as_tensor_of_labels(classes: NDArray[Any]) -> NDArray[Any]:
    labels = label_list(classes)
    for kind, dtype in ((bool, np.bool_), (int, np.int64), (float, np.float64)):
        if all(type(label) is kind for label in labels) and max(map(abs, labels)) < 2**63:
            return np.array(labels, dtype)
    return np.array([*map(str, labels)], object)
