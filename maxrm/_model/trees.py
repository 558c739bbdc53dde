"""Fitted trees as plain arrays, and prediction from them."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.threads import count_threads, thread_map
from maxrm._utils.types import Floats
from maxrm.engine.predictor import Predictor
from maxrm.engine.records import NODE_FIELDS, GrownTree

# Besides the nodes' arrays, in which the trees follow one another:
TREE_FIELDS: dict[str, type[np.generic]] = {
    "root": np.int64,  # each tree's first node, and then the number of nodes
    "mixture": np.float64,  # a row a tree
    "gap": np.float64,
}

_ROUTING = ("feature", "threshold", "child", "missing_left", "value")

# Rows times trees below which starting threads costs more than it saves.
_MIN_PARALLEL_WORK = 200_000
_CHUNKS_PER_THREAD = 16


def apply_tree(tree: GrownTree, X: Floats) -> NDArray[np.int64]:
    """The node at which each row ends. Making `Trees` takes longer than growing a small tree."""
    roots, out = np.array([0, len(tree.nodes["child"])], np.int64), np.empty((len(X), 1), np.int64)
    Predictor(X.shape[1], roots, *(tree.nodes[name] for name in _ROUTING)).apply(X, out)
    return out[:, 0]


class Trees:
    """One or more trees. Making one checks the arrays, raising ValueError if they are unsound."""

    def __init__(self, arrays: Mapping[str, NDArray[Any]], n_features: int) -> None:
        self.n_features = n_features
        self.arrays: dict[str, NDArray[Any]] = {}
        for name, kind in (NODE_FIELDS | TREE_FIELDS).items():
            array = arrays.get(name)
            if not isinstance(array, np.ndarray) or array.dtype.newbyteorder("=") != kind:
                raise ValueError(f"{name!r} is not an array of {np.dtype(kind)}")
            if array.ndim != (2 if name == "mixture" else 1):
                raise ValueError(f"{name!r} has {array.ndim} dimensions")
            self.arrays[name] = np.require(array, kind, ["ALIGNED", "ENSUREARRAY"])
        self._predictor = Predictor(n_features, *(self.arrays[n] for n in ("root", *_ROUTING)))
        if len({len(self.arrays[name]) for name in NODE_FIELDS}) > 1:
            raise ValueError("the arrays of the nodes differ in length")
        if not len(self) == len(self.arrays["mixture"]) == len(self.arrays["gap"]):
            raise ValueError("the arrays of the trees differ in length")

    @classmethod
    def join(cls, trees: Sequence[GrownTree], n_features: int) -> "Trees":
        arrays = {name: np.concatenate([t.nodes[name] for t in trees]) for name in NODE_FIELDS}
        arrays["root"] = np.cumsum([0] + [len(t.nodes["child"]) for t in trees], dtype=np.int64)
        arrays["mixture"] = np.array([tree.mixture for tree in trees])
        arrays["gap"] = np.array([tree.gap for tree in trees])
        return cls(arrays, n_features)

    def __len__(self) -> int:
        return len(self.arrays["root"]) - 1

    def check_parents(self) -> None:
        """Raise ValueError unless each node but the roots has one parent, as walks assume."""
        child, root = self.arrays["child"], self.arrays["root"]
        left = (child + np.repeat(root[:-1], np.diff(root)))[child >= 0]
        n_parents = np.bincount(np.concatenate([root[:-1], left, left + 1]), minlength=len(child))
        if (n_parents != 1).any():
            raise ValueError("a child index is shared by two nodes, or a node has no parent")

    def nodes(self, tree: int) -> dict[str, NDArray[Any]]:
        """Views of one tree's arrays; its children's indices count from its root."""
        start, end = self.arrays["root"][tree : tree + 2]
        return {name: self.arrays[name][start:end] for name in NODE_FIELDS}

    def select(self, tree: int) -> "Trees":
        arrays = self.nodes(tree)
        arrays["root"] = np.array([0, len(arrays["child"])], np.int64)
        arrays["mixture"] = self.arrays["mixture"][tree : tree + 1]
        arrays["gap"] = self.arrays["gap"][tree : tree + 1]
        return Trees(arrays, self.n_features)

    def importances(self, weights: Floats) -> Floats:
        splits = self.arrays["child"] >= 0
        gain = self.arrays["gain"] * np.repeat(weights, np.diff(self.arrays["root"]))
        total = np.bincount(self.arrays["feature"][splits], gain[splits], self.n_features)
        return total / (total.sum() or 1.0)

    def predict(self, X: Floats, weights: Floats, n_jobs: int | None = 1) -> Floats:
        out = np.empty(len(X))
        self._run(
            lambda rows, stop: self._predictor.predict(X[rows], weights, out[rows], stop), X, n_jobs
        )
        return out

    def apply(self, X: Floats, n_jobs: int | None = 1) -> NDArray[np.int64]:
        out = np.empty((len(X), len(self)), np.int64)
        self._run(lambda rows, stop: self._predictor.apply(X[rows], out[rows], stop), X, n_jobs)
        return out

    def _run(
        self, work: Callable[[slice, threading.Event | None], None], X: Floats, n_jobs: int | None
    ) -> None:
        n_threads = count_threads(n_jobs) if len(X) * len(self) >= _MIN_PARALLEL_WORK else 1
        if n_threads == 1:
            work(slice(None), None)
            return
        size = -(-len(X) // (_CHUNKS_PER_THREAD * n_threads))
        chunks = [slice(start, start + size) for start in range(0, len(X), size)]
        thread_map(lambda stop: lambda rows: work(rows, stop), chunks, n_threads)
