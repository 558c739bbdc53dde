"""Where a forest's out-of-bag rows end, kept so that their predictions can be made many times."""

import threading
from collections.abc import Sequence
from functools import partial

import numpy as np

from maxrm._forest.model.trees import Trees
from maxrm._utils.arrays import starts_of
from maxrm._utils.threads import worker_map
from maxrm._utils.types import Floats
from maxrm.engine.leaves import ConstantAdder
from maxrm.engine.prediction import LeafAdder
from maxrm.engine.records import GrownTree

# A visit is one out-of-bag row in one tree. A thread is worth using for this many of them.
_LEAST_VISITS = 50_000
# The sums of this many rows stay in the cache while all trees add to them.
_MOST_ROWS = 1 << 16


class OutOfBagVisits:
    """Each tree's out-of-bag rows, with the leaf of each. Sums are in the order of the trees."""

    def __init__(self, grown: Sequence[GrownTree], n_rows: int, n_threads: int) -> None:
        visits = [tree.out_of_bag for tree in grown if tree.out_of_bag is not None]
        self.n_trees, self._n_rows = len(visits), n_rows
        self._rows = np.concatenate([each.rows for each in visits])
        self._leaves = np.concatenate([each.leaves for each in visits])
        # Each tree's first place in the sequence of all leaves, and then their number.
        self.first_leaf = starts_of(np.array([len(tree.leaves) for tree in grown]))
        self._n_threads = max(1, min(n_threads, len(self._rows) // _LEAST_VISITS))
        n_blocks = self._n_threads * -(-n_rows // (self._n_threads * _MOST_ROWS))
        self._row_edges = edges = np.linspace(0, n_rows, n_blocks + 1).astype(np.int32)
        first = starts_of(np.array([len(each.rows) for each in visits]))
        # For each edge between blocks of rows, each tree's first visit after it.
        self._edges = first[:-1] + np.column_stack(
            [each.rows.searchsorted(edges) for each in visits]
        )
        self._edges = np.ascontiguousarray(self._edges, np.int64)
        self._counts: dict[range, Floats] = {}

    def count(self, trees: range | None = None) -> Floats:
        """In how many of these trees, by default all, each row is out of bag."""
        trees = trees or range(self.n_trees)
        if trees not in self._counts:
            ones = ConstantAdder(np.ones(self.first_leaf[trees.stop]))
            self._counts[trees] = self._add_up(ones, trees, None)[:, 0]
        return self._counts[trees]

    def mean(self, adder: LeafAdder, trees: range | None = None) -> Floats:
        """Each row's mean over the trees that did not draw it, by output; 0 if all drew it."""
        return self._add_up(adder, trees, self.count(trees))

    def predict(self, forest: Trees, X: Floats, trees: range | None = None) -> Floats:
        """The forest's out-of-bag predictions, which are NaN for a row that all the trees drew."""
        mean = self.mean(forest.leaves.adder(X), trees)
        mean[self.count(trees) == 0] = np.nan
        return mean.reshape(-1, *forest.leaves.shape)

    def _add_up(self, adder: LeafAdder, trees: range | None, count: Floats | None) -> Floats:
        trees = trees or range(self.n_trees)
        out, weights = np.empty((self._n_rows, adder.n_outputs)), np.ones(len(trees))
        edges = self._edges[:, trees.start : trees.stop]
        first_leaf = self.first_leaf[trees.start :]

        def add(stop: threading.Event | None, block: int) -> None:
            rows, (start, end) = (
                slice(*self._row_edges[block : block + 2]),
                edges[block : block + 2],
            )
            out[rows] = 0
            adder.add_visits(self._rows, self._leaves, start, end, first_leaf, weights, out, stop)
            if count is not None:
                out[rows] /= np.maximum(count[rows], 1)[:, None]

        worker_map(lambda stop: partial(add, stop), range(len(edges) - 1), self._n_threads)
        return out
