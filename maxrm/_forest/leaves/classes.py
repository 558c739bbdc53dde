"""Leaves that predict the probabilities of classes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from maxrm._forest.leaves.base import MixableForest, join_cells, runs_of
from maxrm._utils.arrays import Arrays, starts_of
from maxrm._utils.threads import thread_map
from maxrm._utils.types import Floats
from maxrm.engine.leaves import ClassAdder, mix_class_leaves
from maxrm.engine.records import GrownTree


class _Run(NamedTuple):
    """The `ClassCells` of some trees."""

    slots: slice  # among those of all trees
    first_slot: NDArray[np.int64]  # by leaf, and then the number of slots
    first_entry: NDArray[np.int64]  # by slot, likewise
    env: NDArray[np.int32]
    weight: Floats


class ClassMixable(MixableForest):
    """Leaves of class probabilities, which are their values."""

    def _read_cells(self, grown: Sequence[GrownTree]) -> list[_Run]:
        self._n_labels = np.concatenate([tree.cells.n_labels for tree in grown])
        self._label = np.concatenate([tree.cells.label for tree in grown])
        self._first_slot = starts_of(self._n_labels)
        tree_starts = self._first_slot.take(self.visits.first_leaf)

        def read(trees: slice) -> _Run:
            n_labels, _, n_entries, env, weight = join_cells(grown[trees])
            slots = slice(tree_starts[trees.start], tree_starts[trees.stop])
            return _Run(slots, starts_of(n_labels), starts_of(n_entries), env, weight)

        return thread_map(read, runs_of(grown), self._n_threads)

    def mix(self, mixture: Floats) -> Floats:
        probability = np.empty(len(self._label))

        def work(run: _Run) -> None:
            slots, first_slot, first_entry, env, weight = run
            mix_class_leaves(first_slot, first_entry, env, weight, mixture, probability[slots])

        thread_map(work, self._runs, self._n_threads)
        return probability

    def predict(self, values: Floats, trees: range | None = None) -> Floats:
        adder = ClassAdder(self._first_slot, self._label, values, self._data.n_classes)
        return self.visits.mean(adder, trees)

    def _write_leaves(self, values: Floats, arrays: Arrays) -> None:
        arrays.update(n_labels=self._n_labels, label=self._label, probability=values)
