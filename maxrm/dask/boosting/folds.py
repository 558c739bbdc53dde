"""Each row's fold, by a rule that any worker can apply to its own rows.

A *unit* is what stays in one fold: a row, a cluster, a set of copies or a block of time.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._boosting.prepare.counts import find_cells
from maxrm._boosting.prepare.time import blocks_of
from maxrm._boosting.rows.dealing import Indices, deal_to_folds
from maxrm._data.checks.copies import ComparedRows, find_clusters
from maxrm._data.training import TrainingData
from maxrm._forest.growth.row_draws import uniform_by_row
from maxrm._utils.types import Floats
from maxrm.dask.survey.coding import Block
from maxrm.dask.survey.labels import Keys

# Weighted rows with equal X share a fold only if that leaves at least so many units.
_LEAST_GROUPS = 10


def find_tied_columns(sample: TrainingData) -> tuple[int, ...]:
    """The columns for `Block.tie`, if the sample has copies or is a table of counts."""
    group = find_cells(sample)
    if group is None or len(np.unique(group)) < _LEAST_GROUPS:
        compared = ComparedRows(sample.X, sample.y, sample.env, sample.weight, sample.n_classes > 0)
        group = find_clusters(compared, None)
    if group is None:
        return ()
    _, first, place = np.unique(group, return_index=True, return_inverse=True)
    return tuple(
        position
        for position, column in enumerate([*sample.X.T, sample.y])
        if np.array_equal(column, column[first][place], equal_nan=True)
    )


class TimeBlocks(NamedTuple):
    column: int
    edges: Floats

    def units_of(self, block: Block) -> Keys:
        days, unit = block.X[:, self.column], block.unit.astype(np.int32)
        return blocks_of(days, self.edges, unit).astype(np.int64)


class Folds(NamedTuple):
    """The sample's units are dealt out as in memory, and all others by a hash.

    So the folds are even where chance would not make them so: if the units are few, and in small
    environments and rare classes.
    """

    n_folds: int
    seed: int
    units: Keys  # of the sample, in order
    fold: NDArray[np.uint8]  # of each of those

    @classmethod
    def deal(cls, sample: TrainingData, unit: Keys, n_folds: int, rng: np.random.Generator) -> Self:
        units, first, cluster = np.unique(unit, return_index=True, return_inverse=True)
        n_folds = max(min(n_folds, len(units)), 2)
        fold = deal_to_folds(sample, rng.permutation(len(unit)), cluster.astype(np.int32), n_folds)
        return cls(n_folds, int(rng.integers(2**63)), units, fold[first].astype(np.uint8))

    def assign(self, unit: Keys) -> tuple[Indices, Indices]:
        """Each row's fold, and a number for its unit that is not negative."""
        place = self.units[:-1].searchsorted(unit)
        is_dealt = self.units[place] == unit
        number, fold = np.divmod(
            (uniform_by_row(self.seed, unit) * 2**40).astype(np.intp), self.n_folds
        )
        return np.where(is_dealt, self.fold[place], fold), np.where(is_dealt, place, number)
