"""Fitted trees as plain arrays, and prediction from them."""

import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._forest.model.leaves import ConstantLeaves, arrays_of_all_leaves, read_leaves
from maxrm._utils.arrays import Arrays, Fields, read_arrays, starts_of
from maxrm._utils.caching import cached_property
from maxrm._utils.threads import count_threads, worker_map
from maxrm._utils.types import Floats
from maxrm.engine.common.pool import join_fields
from maxrm.engine.prediction import Predictor
from maxrm.engine.records import NODE_FIELDS, GrownTree, TreeConfig

# The trees follow one another in the nodes' arrays.
_FIELDS: Fields = {name: (kind, 1) for name, kind in NODE_FIELDS.items()} | {
    "root": (np.int64, 1),  # each tree's first node, and then the number of nodes
    "mixture": (np.float64, 2),  # a row a tree
    "gap": (np.float64, 1),  # by tree
}

_ROUTING = ("feature", "threshold", "child", "missing_left", "value")

# Threads are used only if the number of rows times the number of trees is at least this.
_MIN_PARALLEL_WORK = 200_000
_CHUNKS_PER_THREAD = 16
# For leaves that are not constant, this many pairs of a row and a tree are routed in one block.
_VISITS_AT_A_TIME = 1 << 19


def apply_tree(tree: GrownTree, X: Floats) -> NDArray[np.int64]:
    """The node at which each row ends. Making `Trees` takes longer than growing a small tree."""
    roots, out = np.array([0, len(tree.nodes["child"])], np.int64), np.empty((len(X), 1), np.int64)
    Predictor(X.shape[1], roots, *(tree.nodes[name] for name in _ROUTING)).apply(X, out)
    return out[:, 0]


def join_nodes(trees: Sequence[Arrays]) -> Arrays:
    """The trees' nodes in one set of arrays, with their ``root``. It may share their memory."""
    root = starts_of(np.array([len(tree["child"]) for tree in trees]))
    return join_fields(trees) | {"root": root}


class Trees:
    """One or more trees. Making one checks the arrays' shapes, and `check_parents` the rest."""

    def __init__(self, arrays: Mapping[str, NDArray[Any]], n_features: int) -> None:
        self.n_features = n_features
        self.arrays = read_arrays(arrays, _FIELDS)
        if len({len(self.arrays[name]) for name in NODE_FIELDS}) > 1:
            raise ValueError("the arrays of the nodes differ in length")
        if not len(self) == len(self.arrays["mixture"]) == len(self.arrays["gap"]):
            raise ValueError("the arrays of the trees differ in length")
        self.leaves = read_leaves({**arrays, **self.arrays}, n_features)
        self.arrays |= self.leaves.arrays

    @classmethod
    def join(
        cls, trees: Sequence[GrownTree], n_features: int, config: TreeConfig | None = None
    ) -> "Trees":
        """Put grown trees together. Leaves that are not constant need their config."""
        arrays = join_nodes([tree.nodes for tree in trees])
        arrays["mixture"] = np.array([tree.mixture for tree in trees])
        arrays["gap"] = np.array([tree.gap for tree in trees])
        leaves = [tree.leaf_arrays or {} for tree in trees]
        arrays |= {name: np.concatenate([each[name] for each in leaves]) for name in leaves[0]}
        return cls(arrays | ({} if config is None else arrays_of_all_leaves(config)), n_features)

    def __len__(self) -> int:
        return len(self.arrays["root"]) - 1

    def check_parents(self) -> None:
        """Raise ValueError unless the nodes are sound, and each but the roots has one parent."""
        self._predictor = self._make_predictor()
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
        return Trees(
            arrays | self.leaves.select(*self._first_leaf[tree : tree + 2]), self.n_features
        )

    def rescale(self, factor: float) -> None:
        """Multiply the predictions of regression trees. It works in place, to save memory."""
        for name in {"value", "coefficients"} & self.arrays.keys():
            self.arrays[name] *= factor
        self._predictor = self._make_predictor()

    def gains(self, weights: Floats) -> Floats:
        """The weighted sum of the splits' gains, by feature."""
        splits = self.arrays["child"] >= 0
        gain = self.arrays["gain"] * np.repeat(weights, np.diff(self.arrays["root"]))
        total = np.bincount(self.arrays["feature"][splits], gain[splits], self.n_features)
        return np.asarray(total, np.float64)

    def predict(self, X: Floats, weights: Floats, n_jobs: int | None = 1) -> Floats:
        """The trees' weighted sum: a number for each row, or one for each row and class."""
        out = np.zeros((len(X), *self.leaves.shape))
        is_constant = isinstance(self.leaves, ConstantLeaves)
        predict = self._predictor.predict if is_constant else self._predict_in_two_passes
        self._run(lambda stop, rows: predict(X[rows], weights, out[rows], stop), X, n_jobs)
        return out

    def apply(self, X: Floats, n_jobs: int | None = 1) -> NDArray[np.int64]:
        out = np.empty((len(X), len(self)), np.int64)
        self._run(lambda stop, rows: self._predictor.apply(X[rows], out[rows], stop), X, n_jobs)
        return out

    @cached_property
    def _predictor(self) -> Predictor:
        return self._make_predictor()

    def _make_predictor(self) -> Predictor:
        """It checks the nodes, and copies them into a form that is quick to walk."""
        return Predictor(self.n_features, *(self.arrays[name] for name in ("root", *_ROUTING)))

    @cached_property
    def _first_leaf(self) -> NDArray[np.int64]:
        """Each tree's first place in the sequence of all leaves, and then their number."""
        is_leaf = self.arrays["child"] < 0
        return starts_of(np.add.reduceat(is_leaf, self.arrays["root"][:-1], dtype=np.int64))

    @cached_property
    def _leaf_of_node(self) -> NDArray[np.int32]:
        """For a node that is a leaf, its place among the leaves of its tree."""
        first = np.repeat(self._first_leaf[:-1], np.diff(self.arrays["root"]))
        return np.asarray(np.cumsum(self.arrays["child"] < 0) - 1 - first, np.int32)

    def _predict_in_two_passes(
        self, X: Floats, weights: Floats, out: Floats, stop: threading.Event | None
    ) -> None:
        n_trees, size = len(self), max(_VISITS_AT_A_TIME // len(self), 64)
        for first in range(0, len(X), size):
            block, sums = X[first : first + size], out[first : first + size]
            nodes = np.empty((len(block), n_trees), np.int64)
            self._predictor.apply(block, nodes, stop)
            nodes += self.arrays["root"][:-1]
            leaves = self._leaf_of_node.take(nodes.T).ravel()
            rows = np.tile(np.arange(len(block), dtype=np.int32), n_trees)
            edges = len(block) * np.arange(n_trees + 1, dtype=np.int64)
            self.leaves.adder(block).add_visits(
                rows,
                leaves,
                edges[:-1],
                edges[1:],
                self._first_leaf,
                weights,
                sums.reshape(len(block), -1),
            )
            if stop is not None and stop.is_set():
                raise CancelledError

    def _run(
        self, work: Callable[[threading.Event | None, slice], None], X: Floats, n_jobs: int | None
    ) -> None:
        n_threads = count_threads(n_jobs) if len(X) * len(self) >= _MIN_PARALLEL_WORK else 1
        if n_threads == 1:
            work(None, slice(None))
            return
        size = -(-len(X) // (_CHUNKS_PER_THREAD * n_threads))
        chunks = [slice(start, start + size) for start in range(0, len(X), size)]
        worker_map(lambda stop: partial(work, stop), chunks, n_threads)
