"""Leaves that predict a linear function of a few features."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from maxrm._forest.leaves.base import MixableForest
from maxrm._utils.arrays import Arrays
from maxrm._utils.threads import thread_map
from maxrm._utils.types import Floats
from maxrm.engine.leaves import Design, LinearAdder
from maxrm.engine.records import GrownTree, LinearCells


class _Run(NamedTuple):
    """The cells of one tree."""

    leaves: slice  # among those of all trees
    cells: LinearCells


class LinearMixable(MixableForest):
    """Linear leaves, whose values are their coefficients."""

    def _read_cells(self, grown: Sequence[GrownTree]) -> list[_Run]:
        data, covariates = self._data, self.config.covariates
        assert covariates is not None
        self._design = Design(covariates.standardise(data.X), data.y, data.env)
        first_leaf = self.visits.first_leaf
        self._limits = np.empty((first_leaf[-1], 2, len(covariates.features)))

        def read(tree: int) -> _Run:
            run = _Run(slice(first_leaf[tree], first_leaf[tree + 1]), grown[tree].cells)
            self._design.measure(run.cells, self._limits[run.leaves])
            return run

        return thread_map(read, range(len(grown)), self._n_threads)

    def mix(self, mixture: Floats) -> Floats:
        factor = mixture * self._env_scale / np.sum(mixture * self._env_scale)
        coefficients = np.empty((len(self._limits), 1 + self._limits.shape[2]))

        def work(run: _Run) -> None:
            self._design.fit(run.cells, factor, self.config.leaf_alpha, coefficients[run.leaves])

        thread_map(work, self._runs, self._n_threads)
        return coefficients

    def predict(self, values: Floats, trees: range | None = None) -> Floats:
        return self.visits.mean(LinearAdder(values, self._limits, self._design.z), trees)[:, 0]

    def _write_leaves(self, values: Floats, arrays: Arrays) -> None:
        arrays.update(coefficients=values, limits=self._limits)
