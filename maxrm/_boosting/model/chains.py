"""Fitted chains as plain arrays, and prediction from them."""

import threading
from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._boosting.model.axes import Axes
from maxrm._boosting.model.edges import Edges
from maxrm._utils.arrays import Arrays, Fields, read_arrays, starts_of
from maxrm._utils.threads import count_threads, worker_map
from maxrm._utils.types import Floats
from maxrm.engine.chains import SmallTrees, add_trees

_FIELDS: Fields = {
    **dict.fromkeys(["n_splits", "leaf", "cut", "missing_left"], (np.uint8, 1)),
    "output": (np.uint16, 1),
    "feature": (np.int32, 1),
    "value": (np.float32, 1),
    "share": (np.float32, 1),
    "edge": (np.float64, 1),
    "first_edge": (np.int64, 1),
    "unit": (np.float64, 1),
}
_AXIS_FIELDS: Fields = {
    **{f"axis_{name}": (np.float64, 1) for name in Axes._fields},
    "axis_features": (np.int64, 1),
    "axis_loadings": (np.float64, 2),
}

_ROWS_AT_A_TIME = 2048


class Chains:
    """The trees of all of a model's chains, with their weights multiplied into their leaves.

    The features that they split on are the columns of X, and after those the ``axes``, if any.
    """

    def __init__(self, trees: SmallTrees, edges: Edges, axes: Axes | None, unit: Floats) -> None:
        self.trees, self.edges, self.axes = trees, edges, axes
        self.unit = unit  # by output: what a leaf's value of 1 stands for

    def predict(self, X: Floats, n_jobs: int | None) -> Floats:
        """The trees' sum, of shape (n_rows, n_outputs)."""
        out = np.empty((len(X), len(self.unit)))

        def work(stop: threading.Event | None, first: int) -> None:
            rows = X[first : first + _ROWS_AT_A_TIME]
            if self.axes is not None:
                rows = np.hstack([rows, self.axes.project(rows)])
            scores = np.zeros((len(self.unit), len(rows)))
            add_trees(self.trees, self.edges.encode(rows), scores, stop)
            out[first : first + len(rows)] = scores.T * self.unit

        firsts = range(0, len(X), _ROWS_AT_A_TIME)
        n_threads = count_threads(n_jobs) if len(firsts) > 1 else 1
        worker_map(lambda stop: partial(work, stop), firsts, n_threads)
        return out

    def nodes(self) -> Arrays:
        """The trees as `Trees` has them, with their ``root`` and ``output``, but without gains.

        Split ``s`` of a tree makes its nodes ``2 s + 1`` and ``2 s + 2``.
        """
        trees, n_splits = self.trees, self.trees.n_splits.astype(np.int64)
        root, first_split = starts_of(2 * n_splits + 1), starts_of(n_splits)[:-1]
        first_leaf, size = first_split + np.arange(len(n_splits)), root[-1]
        child, feature = np.full((2, size), -1, np.int32)
        threshold, value, weight = np.zeros((3, size))
        missing_left = np.zeros(size, np.uint8)
        node_of_leaf = np.repeat(root[:-1], n_splits + 1)  # as far as the splits have come
        steps = []
        for s in range(n_splits.max()):
            tree = np.flatnonzero(n_splits > s)
            split, left = first_split[tree] + s, root[tree] + 2 * s + 1
            leaf = first_leaf[tree] + trees.leaf[split]
            node = node_of_leaf[leaf]
            child[node], feature[node] = 2 * s + 1, trees.feature[split]
            edge = self.edges.first_edge[trees.feature[split].astype(np.intp)] + trees.cut[split]
            threshold[node] = self.edges.edge[edge - 1]
            missing_left[node] = trees.missing_left[split]
            node_of_leaf[leaf], node_of_leaf[first_leaf[tree] + s + 1] = left, left + 1
            steps.append((node, left))
        weight[node_of_leaf] = trees.share
        value[node_of_leaf] = trees.value * np.repeat(self.unit.take(trees.output), n_splits + 1)
        for node, left in reversed(steps):
            weight[node] = weight[left] + weight[left + 1]
            part = weight[left] / weight[node]
            value[node] = part * value[left] + (1 - part) * value[left + 1]
        arrays: Arrays = {"child": child, "feature": feature, "threshold": threshold}
        arrays |= {"missing_left": missing_left, "value": value, "weight": weight}
        return arrays | {"root": root, "output": trees.output}

    def pack(self) -> Arrays:
        arrays = self.trees._asdict() | self.edges._asdict() | {"unit": self.unit}
        if self.axes is not None:
            arrays |= {f"axis_{name}": array for name, array in self.axes._asdict().items()}
        return arrays

    @classmethod
    def unpack(cls, saved: Mapping[str, Any], n_features: int, n_outputs: int) -> Self:
        """Raises ValueError, with a clause that says what is damaged."""
        has_axes = bool(_AXIS_FIELDS.keys() & saved.keys())
        arrays = read_arrays(saved, _FIELDS | (_AXIS_FIELDS if has_axes else {}))
        for name, array in arrays.items():
            if not np.isfinite(array).all():
                raise ValueError(f"{name!r} is not finite")
        if len(arrays["unit"]) != n_outputs:
            raise ValueError("the chains do not have one unit for each output")
        axes = _read_axes(arrays, n_features) if has_axes else None
        edges = Edges(arrays["edge"], arrays["first_edge"])
        _check_edges(edges, n_features + (0 if axes is None else axes.loadings.shape[1]))
        trees = SmallTrees._make(arrays[name] for name in SmallTrees._fields)
        add_trees(trees, edges.room_for(0), np.zeros((n_outputs, 0)))  # which checks the lengths
        _check_splits(trees, np.diff(edges.first_edge))
        return cls(trees, edges, axes, arrays["unit"])


def _read_axes(arrays: Arrays, n_features: int) -> Axes:
    axes = Axes._make(arrays[f"axis_{name}"] for name in Axes._fields)
    if len({len(each) for each in axes}) > 1:
        raise ValueError("the arrays of the axes differ in length")
    if not np.all((axes.features >= 0) & (axes.features < n_features) & (axes.low < axes.high)):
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
