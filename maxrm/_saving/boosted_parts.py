"""A boosted model's features, bins and parts as plain data.

Each loader raises ValueError, with a clause that says what is damaged.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._boosting.model.axes import Axes
from maxrm._boosting.model.edges import Edges
from maxrm._boosting.model.features import Cycle, Features, LevelNumbers
from maxrm._boosting.model.parts import Linear, Part, TreePart
from maxrm._saving.format import State
from maxrm._utils.arrays import Arrays, Fields, read_arrays, starts_of
from maxrm.engine.chains import Design, SmallTrees

_TREE_FIELDS: Fields = {
    **dict.fromkeys(["n_splits", "leaf", "cut", "missing_left"], (np.uint8, 1)),
    "output": (np.uint16, 1),
    "feature": (np.int32, 1),
    "value": (np.float32, 2),
    "share": (np.float32, 1),
}
_LINEAR_FIELDS: Fields = {
    "feature": (np.int32, 1),
    "term": (np.uint8, 2),
    "value": (np.float32, 2),
    "coefficient": (np.float32, 2),
    "share": (np.float32, 2),
}
_AXIS_FIELDS: Fields = {
    **dict.fromkeys(Axes._fields, (np.float64, 1)),
    "features": (np.int64, 1),
    "loadings": (np.float64, 2),
}


def pack_features(features: Features) -> State:
    return {
        "levels": [each._asdict() for each in features.levels],
        "cycles": [each._asdict() for each in features.cycles],
        "axes": features.axes and features.axes._asdict(),
    }


def load_features(saved: State, n_columns: int) -> Features:
    levels = tuple(
        LevelNumbers(each["column"], read_arrays(each, {"number": (np.float64, 1)})["number"])
        for each in saved["levels"]
    )
    cycles = tuple(Cycle(**each) for each in saved["cycles"])
    columns = [each.column for each in Features(n_columns, levels, cycles).of_one_column]
    is_sound = all(type(column) is int and 0 <= column < n_columns for column in columns)
    is_sound &= all(len(each.number) and not np.isinf(each.number).any() for each in levels)
    if not is_sound or not all(x.period > 0 and np.isfinite(x.start) for x in cycles):
        raise ValueError("a derived feature has a column, a level or a period out of range")
    axes = None if saved["axes"] is None else _load_axes(saved["axes"], n_columns)
    return Features(n_columns, levels, cycles, axes)


def load_edges(saved: State, n_features: int) -> Edges:
    edges = Edges(**_read_finite(saved, {"edge": (np.float64, 1), "first_edge": (np.int64, 1)}))
    _check_edges(edges, n_features)
    return edges


def pack_part(part: Part) -> State:
    if isinstance(part, TreePart):
        return {"kind": "trees"} | part.trees._asdict()
    own = {"kind": "linear", "coefficient": part.coefficient, "share": part.share}
    return own | part.design._asdict()


def load_part(saved: State, edges: Any, n_outputs: int) -> Part:
    n_edges = np.diff(edges.first_edge)
    part: Part
    if saved["kind"] == "trees":
        part = TreePart(SmallTrees(**_read_finite(saved, _TREE_FIELDS)), len(n_edges), n_outputs)
    elif saved["kind"] == "linear":
        *design, coefficient, share = _read_finite(saved, _LINEAR_FIELDS).values()
        if share.shape != design[1].shape:
            raise ValueError("the shares of the linear start do not fit its bins")
        part = Linear(Design._make(design), coefficient, share, len(n_edges))
    else:
        raise ValueError(f"it has a part of the kind {saved['kind']!r}")
    part.add(edges.room_for(0), np.zeros((n_outputs, 0)))  # which checks the arrays' lengths
    if isinstance(part, TreePart):
        _check_splits(part.trees, n_edges)
    return part


def _read_finite(saved: Mapping[str, Any], fields: Fields) -> Arrays:
    arrays = read_arrays(saved, fields)
    for name, array in arrays.items():
        if not np.isfinite(array).all():
            raise ValueError(f"{name!r} is not finite")
    return arrays


def _load_axes(saved: State, n_columns: int) -> Axes:
    axes = Axes(**_read_finite(saved, _AXIS_FIELDS))
    if len({len(each) for each in axes}) > 1:
        raise ValueError("the arrays of the axes differ in length")
    if not np.all((axes.features >= 0) & (axes.features < n_columns) & (axes.low < axes.high)):
        raise ValueError("an axis has a feature index or a range out of bounds")
    return axes


def _check_edges(edges: Edges, n_features: int) -> None:
    counts = np.diff(edges.first_edge)
    covers = len(counts) == n_features and [*edges.first_edge[[0, -1]]] == [0, len(edges.edge)]
    if not covers or counts.min() < 1 or counts.max() > np.iinfo(np.uint8).max:
        raise ValueError("the edges of the bins do not fit the features")
    falls = edges.edge[1:] <= edges.edge[:-1]
    if np.delete(falls, edges.first_edge[1:-1] - 1).any():
        raise ValueError("the edges of a feature's bins do not rise")


def _check_splits(trees: SmallTrees, n_edges: NDArray[np.int64]) -> None:
    if not len(trees.n_splits) or not np.all(trees.share > 0):
        raise ValueError("the chains have no trees, or a leaf without weight")
    place = np.arange(len(trees.leaf)) - np.repeat(starts_of(trees.n_splits)[:-1], trees.n_splits)
    is_sound = (trees.leaf <= place) & (trees.missing_left <= 1)
    if not np.all(is_sound & (trees.cut > 0) & (trees.cut <= n_edges.take(trees.feature))):
        raise ValueError("a split of a chain has a leaf or a cut out of range")
