"""Leaves that predict the probabilities of classes."""

from collections.abc import Sequence

import numpy as np

from maxrm._leaves.base import MixableForest
from maxrm._model.leaves import Arrays, starts_of
from maxrm._utils.types import Floats
from maxrm.engine.leaves import ClassAdder, ClassSolver, mix_class_leaves
from maxrm.engine.records import GrownTree, LeafKind
from maxrm.solvers.class_program import BrierProgram, LogLossProgram


class ClassMixable(MixableForest):
    """Leaves of class probabilities, which are their values."""

    def _read_cells(self, grown: Sequence[GrownTree]) -> None:
        self._n_labels, self._label, n_entries, self._env, self._weight = (
            np.concatenate(arrays) for arrays in zip(*(tree.cells for tree in grown), strict=True)
        )
        self._first_slot, self._first_entry = starts_of(self._n_labels), starts_of(n_entries)

    def mix(self, mixture: Floats) -> Floats:
        probability = np.empty(len(self._label))

        def work(first: int, end: int) -> None:
            starts = self._first_slot[first : end + 1]
            mix_class_leaves(
                starts, self._first_entry, self._env, self._weight, mixture, probability
            )

        self._share_out(work, len(self._n_labels), len(self._env))
        return probability

    def predict(self, values: Floats, trees: range | None = None) -> Floats:
        adder = ClassAdder(self._first_slot, self._label, values, self._data.n_classes)
        return self.visits.mean(adder, trees)

    def _write_leaves(self, values: Floats, arrays: Arrays) -> None:
        arrays.update(n_labels=self._n_labels, label=self._label, probability=values)


# By the name of the loss.
CLASSES = {
    "log_loss": LeafKind("classes", ClassMixable, ClassSolver, LogLossProgram),
    "brier": LeafKind("classes", ClassMixable, ClassSolver, BrierProgram),
}
