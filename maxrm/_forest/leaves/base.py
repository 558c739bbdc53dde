"""Grown trees whose leaf values are still open: a function of the mixture of environments.

Each kind of leaf has a subclass. The leaves of all trees are in one sequence.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._data.covariates import Covariates
from maxrm._forest.leaves.visits import OutOfBagVisits
from maxrm._forest.model.leaves import arrays_of_all_leaves
from maxrm._forest.model.trees import Trees, join_nodes
from maxrm._utils.arrays import Arrays
from maxrm._utils.memory import return_freed_memory
from maxrm._utils.types import Floats
from maxrm.engine.criterion import Criterion
from maxrm.engine.records import GrownTree, SortedData, TreeConfig

# Trees go to a thread in runs of at least this many cells, since a smaller job is not worth it.
_LEAST_CELLS = 25_000
# With fewer leaves, a forest frees too little to be worth a call to the system.
_LEAST_LEAVES_TO_RETURN = 1_000_000

# The values of a `FixedForest`, whose leaves already hold theirs.
NO_VALUES = np.empty(0)


def partition_config(config: TreeConfig) -> TreeConfig:
    """The same splits with their cells, and no program solved unless a score hook brings it."""
    criterion = config.criterion if config.hooks.scores_splits else Criterion()
    covariates = None if config.covariates is None else Covariates.none()
    return replace(config, criterion=criterion, risk="mse", keep_cells=True, covariates=covariates)


class OutOfBagForest:
    """Grown trees that can be judged on their out-of-bag rows. y is as in `SortedData`."""

    def __init__(
        self, grown: Sequence[GrownTree], data: SortedData, config: TreeConfig, n_threads: int
    ) -> None:
        self.visits = OutOfBagVisits(grown, len(data.y), n_threads)
        self.config, self._data, self._n_threads = config, data, n_threads

    def mix(self, mixture: Floats) -> Floats:
        """The leaves' values for the mixture, in a form that only the other methods read."""
        raise NotImplementedError

    def predict(self, values: Floats, trees: range | None = None) -> Floats:
        """Each row's prediction by those trees that did not draw it; meaningless if all did."""
        raise NotImplementedError

    def losses(self, values: Floats, trees: range | None = None) -> Floats:
        """The losses of those predictions."""
        return self.config.loss.row_losses(self._data.y, self.predict(values, trees))

    def finish(self, mixture: Floats, values: Floats) -> Trees:
        """The trees with these values. The forest cannot be used afterwards."""
        raise NotImplementedError


class FixedForest(OutOfBagForest):
    """Trees that keep the leaf values which the engine gave them, whatever the mixture."""

    def __init__(
        self, grown: Sequence[GrownTree], data: SortedData, config: TreeConfig, n_threads: int
    ) -> None:
        super().__init__(grown, data, config, n_threads)
        self._trees = Trees.join(grown, data.X.shape[1], config)

    def mix(self, mixture: Floats) -> Floats:
        return NO_VALUES

    def predict(self, values: Floats, trees: range | None = None) -> Floats:
        return self.visits.predict(self._trees, self._data.X, trees)

    def finish(self, mixture: Floats, values: Floats) -> Trees:
        return self._trees


class MixableForest(OutOfBagForest):
    """Trees grown with a `partition_config`, whose leaves take the best values for a mixture.

    ``env_scale`` multiplies each environment's loss before it is mixed.
    """

    def __init__(
        self,
        grown: Sequence[GrownTree],
        data: SortedData,
        config: TreeConfig,
        n_threads: int,
        env_scale: Floats,
    ) -> None:
        super().__init__(grown, data, config, n_threads)
        self._env_scale = env_scale
        self._nodes = [tree.nodes for tree in grown]
        self._is_large = self.visits.first_leaf[-1] >= _LEAST_LEAVES_TO_RETURN
        self._runs = self._read_cells(grown)

    def finish(self, mixture: Floats, values: Floats) -> Trees:
        n_trees = len(self._nodes)
        del self._runs, self.visits
        self.return_memory()
        arrays = join_nodes(self._nodes) | arrays_of_all_leaves(self.config)
        del self._nodes
        self.return_memory()
        arrays["mixture"] = np.tile(mixture, (n_trees, 1))
        arrays["gap"] = np.zeros(n_trees)
        self._write_leaves(values, arrays)
        return Trees(arrays, self._data.X.shape[1])

    def return_memory(self) -> None:
        """Call this once arrays of each tree were dropped, and before large ones are made."""
        if self._is_large:
            return_freed_memory()

    def _read_cells(self, grown: Sequence[GrownTree]) -> list[Any]:
        """The trees' cells, in parts that `mix` can share among threads."""
        raise NotImplementedError

    def _write_leaves(self, values: Floats, arrays: Arrays) -> None:
        raise NotImplementedError


def runs_of(grown: Sequence[GrownTree]) -> list[slice]:
    """Runs of trees that have enough cells to be worth a call of their own, or a thread.

    Cells are joined by run and not for the whole forest, so those of large trees are never copied.
    """
    runs, first, n_cells = [], 0, 0
    for end, tree in enumerate(grown, 1):
        n_cells += len(tree.cells.env)
        if n_cells >= _LEAST_CELLS or end == len(grown):
            runs.append(slice(first, end))
            first, n_cells = end, 0
    return runs


def join_cells(grown: Sequence[GrownTree]) -> list[NDArray[Any]]:
    """Each field of the trees' cells as one array. Those of a single tree are not copied."""
    if len(grown) == 1:
        return list(grown[0].cells)
    return [np.concatenate(parts) for parts in zip(*(tree.cells for tree in grown), strict=True)]
