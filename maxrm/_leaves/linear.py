"""Leaves that predict a linear function of a few features."""

from collections.abc import Callable, Sequence

import numpy as np

from maxrm._leaves.base import MixableForest
from maxrm._model.leaves import Arrays, starts_of
from maxrm._utils.threads import thread_map
from maxrm._utils.types import Floats
from maxrm.engine.leaves import Design, LinearAdder, LinearSolver
from maxrm.engine.records import GrownTree, LeafKind
from maxrm.solvers.linear_program import LinearProgram


class LinearMixable(MixableForest):
    """Linear leaves, whose values are their coefficients. The config's penalty may change."""

    def _read_cells(self, grown: Sequence[GrownTree]) -> None:
        data, regressors = self._data, self.config.regressors
        assert regressors is not None
        self._design = Design(regressors.standardise(data.X), data.y, data.env)
        self._cells = [tree.cells for tree in grown]
        self._first_leaf = starts_of(np.array([len(tree.leaves) for tree in grown]))
        self._limits = np.empty((self._first_leaf[-1], 2, len(regressors.features)))
        self._for_each_tree(self._design.measure, self._limits)

    def mix(self, mixture: Floats) -> Floats:
        factor = mixture * self._env_scale / np.sum(mixture * self._env_scale)
        coefficients = np.empty((len(self._limits), 1 + self._limits.shape[2]))
        alpha = self.config.leaf_alpha
        self._for_each_tree(
            lambda cells, out: self._design.fit(cells, factor, alpha, out), coefficients
        )
        return coefficients

    def predict(self, values: Floats, trees: range | None = None) -> Floats:
        return self.visits.mean(LinearAdder(values, self._limits, self._design.z), trees)[:, 0]

    def _write_leaves(self, values: Floats, arrays: Arrays) -> None:
        arrays.update(coefficients=values * self._data.y_unit, limits=self._limits)

    def _for_each_tree(self, write: Callable[..., None], by_leaf: Floats) -> None:
        def work(tree: int) -> None:
            write(self._cells[tree], by_leaf[self._first_leaf[tree] : self._first_leaf[tree + 1]])

        thread_map(work, range(len(self._cells)), self._n_threads)


LINEAR = LeafKind(
    "linear",
    LinearMixable,
    LinearSolver,
    LinearProgram,
    has_slopes=True,
    least_size=10,
    least_leaves=3,
    most_leaves=10_000,
    trial_updates=3,  # few, because each fits all the leaves again
    final_updates=2,
)
