"""The inputs of an ONNX model, and the look-up of their levels."""

import unicodedata
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnx import TensorProto

from maxrm._data.encode.columns import Category
from maxrm._data.read.spelling import tidy
from maxrm._estimators.base import EnvEstimator
from maxrm.export._model import column_names
from maxrm.export._onnx.graph import Graph


class Inputs:
    """The inputs of a graph: one matrix or, if the model has text columns, each column alone."""

    def __init__(self, graph: Graph, model: EnvEstimator, outputs: list[str]) -> None:
        self._graph, self._names = graph, column_names(model)
        text = {at for at, each in model._columns.categories.items() if each.holds_text}
        self._matrix, self._columns = None, []
        if not text:
            self._matrix = graph.input("X", TensorProto.DOUBLE, len(self._names))
            return
        _check_input_names(self._names, outputs)
        for at, name in enumerate(self._names):
            kind = TensorProto.STRING if at in text else TensorProto.DOUBLE
            self._columns.append(graph.input(name, kind, 1))

    def numbers_for(self, model: EnvEstimator) -> str:
        """The matrix that this model's trees see, with its own codes for the levels."""
        graph, categories, columns = self._graph, model._columns.categories, [*self._columns]
        if self._matrix is not None:
            if not categories:
                return self._matrix
            columns = [graph.column(self._matrix, at) for at in range(len(self._names))]
        for at, each in categories.items():
            columns[at] = _encode(graph, columns[at], each, self._names[at])
        return graph.add("Concat", *columns, axis=1)


def _encode(graph: Graph, column: str, category: Category, name: str) -> str:
    """Look up each value's code, with that of a gap for any that is not a level."""
    if category.holds_text:
        return _look_up(graph, column, list_spellings(category), category.gap_code, object)
    if any(float(level) != level for level in category.levels):
        raise ValueError(
            f"Column {name!r} has codes too large for the doubles that ONNX is given. Convert "
            "it to text, and fit again."
        )
    # As in predict, a fractional code may have been a float32 on its way here, or into fit.
    by_rounding = category.codes_by_rounding(np.float32).items()
    narrowed = {key: codes[0] for key, codes in by_rounding if len(codes) == 1 and key % 1 > 0}
    fitted_narrow = {key: code for key, code in narrowed.items() if key in category.code_of}
    default = np.nan if fitted_narrow else category.gap_code
    codes = _look_up(graph, column, narrowed | category.code_of, default)
    if fitted_narrow:
        rounded = graph.add("Cast", column, to=TensorProto.FLOAT)
        other_codes = _look_up(
            graph,
            graph.add("Cast", rounded, to=TensorProto.DOUBLE),
            fitted_narrow,
            category.gap_code,
        )
        codes = graph.add("Where", graph.add("IsNaN", codes), other_codes, codes)
    return codes


def list_spellings(category: Category) -> dict[str, int]:
    """The spellings that a file knows, with their codes. ONNX can only compare text exactly.

    They are those of ``fit``, and each level in upper, lower and title case, as NFC and NFD.
    """
    levels = [*map(str, category.levels)]
    cased = (
        change(text)
        for level in levels
        for text in (level, tidy(level))
        for change in (str, str.upper, str.lower, str.title)
    )
    forms = (unicodedata.normalize(form, text) for text in cased for form in ("NFC", "NFD"))
    # As in predict, a spelling that fits two levels, such as "AA" beside "Aa" and "aa", is unknown.
    found = {text: category.index.find(text) for text in [*levels, *category.variants, *forms]}
    return {text: code for text, code in found.items() if code is not None}


def _look_up(
    graph: Graph, column: str, code_of: Mapping[Any, int], default: float, kind: type = float
) -> str:
    keys: NDArray[Any] = np.array(list(code_of), kind)
    codes = np.array(list(code_of.values()), np.float64)
    if not code_of:  # the operator needs at least one key
        keys, codes = np.array(["" if kind is object else 0], kind), np.array([default])
    return graph.look_up(column, keys, codes, default)


def _check_input_names(names: list[str], outputs: list[str]) -> None:
    for name, count in Counter(names).items():
        if not name or count > 1 or name in outputs:
            raise ValueError(
                f"A column cannot be named {name!r} in ONNX, where each input needs a name that no "
                "other input or output has. Rename the column, and fit again."
            )
