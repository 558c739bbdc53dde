"""An ONNX graph, built one operator at a time."""

from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike, NDArray
from onnx import helper, numpy_helper

from maxrm._utils.types import Floats

ML = "ai.onnx.ml"
# The oldest versions with a TreeEnsemble that takes doubles, so that most runtimes can load them.
_OPSETS = {"": 21, ML: 5}
_IR_VERSION = 10


class Graph:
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
        # onnxruntime 1.21 names fused nodes after these, and fails if two get the same name.
        node = helper.make_node(operator, inputs, [output], output, domain=domain, **attributes)
        self.nodes.append(node)
        return output

    def constant(self, value: Any) -> str:
        return self.add("Constant", value=np.asarray(value))

    def apply(self, value: str, *steps: tuple[str, ArrayLike]) -> str:
        """Pass it through operators, whose second operands are these doubles."""
        for operator, operand in steps:
            value = self.add(operator, value, self.constant(np.asarray(operand, np.float64)))
        return value

    def clip(self, value: str, low: float, high: float) -> str:
        return self.apply(value, ("Max", low), ("Min", high))

    def column(self, matrix: str, place: int) -> str:
        """Of shape (n_rows, 1)."""
        return self.add("Gather", matrix, self.constant(np.array([place], np.int64)), axis=1)

    def look_up(self, column: str, keys: NDArray[Any], values: Floats, default: float) -> str:
        """Each entry's value, or the default if it is not one of the keys."""
        tables = {"keys_tensor": keys, "values_tensor": values}
        return self.add(
            "LabelEncoder", column, domain=ML, default_tensor=np.array([default]), **tables
        )

    def input(self, name: str, kind: int, width: int) -> str:
        self.inputs.append(helper.make_tensor_value_info(name, kind, ["n_rows", width]))
        return name

    def output(self, name: str, value: str, kind: int, *width: int) -> None:
        self.nodes.append(helper.make_node("Identity", [value], [name]))
        self.outputs.append(helper.make_tensor_value_info(name, kind, ["n_rows", *width]))

    def finish(self, name: str, metadata: dict[str, str]) -> onnx.ModelProto:
        model = helper.make_model(
            helper.make_graph(self.nodes, name, self.inputs, self.outputs),
            opset_imports=[helper.make_opsetid(*opset) for opset in _OPSETS.items()],
            ir_version=_IR_VERSION,
            producer_name="maxrm",
            producer_version=metadata["maxrm_version"],
        )
        helper.set_model_props(model, metadata)
        return model
