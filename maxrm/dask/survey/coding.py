"""From a partition, as the user gave it, to the rows of numbers that trees grow on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from maxrm._data.checks.copies import hash_rows
from maxrm._data.encode.columns import Category, Columns
from maxrm._data.encode.level_values import N_FOLDS
from maxrm._data.magnitudes import scale_weights
from maxrm._data.read.arrays import as_sparse, as_vector, densify
from maxrm._data.read.features import Table, encode_table
from maxrm._forest.growth.row_draws import uniform_by_row
from maxrm._utils.types import Codes, Floats
from maxrm._utils.warn import collect_warnings
from maxrm.dask._partitions import (
    Partition,
    naming_partition,
    read_weights,
    refusal_of_change,
    take_rows,
)
from maxrm.dask.survey.first_pass import Place
from maxrm.dask.survey.labels import Keys, read_classes, read_clusters, read_envs

# The folds have a seed of their own, so that a table has one encoding whatever the estimator.
_FOLD_SEED = 0x5EED


class Block(NamedTuple):
    """Some rows of positive weight, in the order of their numbers."""

    number: NDArray[np.int64]  # each row's position among all rows of all partitions
    unit: Keys  # equal for rows that must share a fold; without clusters, the row's number
    env: Codes  # the cell, if environments overlap
    y: Floats  # or the class, from 0 up
    weight: Floats  # over the unit of the weights
    X: Any  # a level is given by its position in `Coding.columns`

    @classmethod
    def join(cls, blocks: Sequence[Self]) -> Self:
        return cls._make(map(np.concatenate, zip(*blocks, strict=True)))

    def take(self, rows: NDArray[Any]) -> Self:
        return type(self)(*(each[rows] for each in self))

    def tie(self, columns: Sequence[int]) -> Self:
        """Make one unit of rows that agree in these columns. The one after those of X is y."""
        values = [*self.X.T, self.y]
        return self._replace(unit=hash_rows(values[at] for at in columns).view(np.int64))


class EnvsByClass(NamedTuple):
    """The cells of ``by_class``: one for each pair of cell and class that has rows."""

    n_classes: int
    pairs: NDArray[np.int64]  # in order, each as its cell * n_classes + its class

    def apply(self, cell: Codes, y: Floats) -> Codes:
        return self.pairs.searchsorted(cell.astype(np.int64) * self.n_classes + y).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Coding:
    """What all partitions must agree on."""

    columns: Columns  # each category has every level that any row has
    largest_weight: float
    overlap: bool
    by_class: EnvsByClass | None
    reads_clusters: bool
    tied: tuple[int, ...] = ()  # the columns for `Block.tie`
    # By column: the number that the trees see, for each level and fold, and last for a gap.
    places: dict[int, Floats] = field(default_factory=dict)
    # By cross-fitted column: the number that each level has at predict.
    own_places: dict[int, Floats] = field(default_factory=dict)

    def place_levels(self, block: Block) -> dict[int, Floats]:
        """Give the levels in ``block.X`` their places. Returns ``TrainingData.own_places``."""
        fold, own_places = folds_of(block.unit) if self.places else None, {}
        for position, places in self.places.items():
            codes = level_codes(block.X[:, position], self.columns.categories[position])
            block.X[:, position] = places[codes, fold]
            if position in self.own_places:
                own_places[position] = self.own_places[position][codes]
        return own_places


def read_block(place: Place, partition: Partition, coding: Coding) -> Block:
    """All rows of positive weight, with a dense X."""
    block = add_features(read_targets(place, partition, coding), place, partition, coding)
    return block._replace(X=densify(block.X))


def read_targets(place: Place, partition: Partition, coding: Coding) -> Block:
    """A block whose X has no columns yet. The survey has checked the rows, and given warnings."""
    with naming_partition(place.partition), collect_warnings():
        n_rows = place.n_rows
        if any(piece.shape[0] != n_rows for piece in partition.values()):
            raise refusal_of_change()
        number = place.first_row + np.arange(n_rows)
        unit = read_clusters(partition["cluster"]) if coding.reads_clusters else number
        env = place.envs.apply(*read_envs(partition, n_rows, overlap=coding.overlap))
        if place.classes is None:
            y = as_vector(partition["y"], "y")
        else:
            y = place.classes.apply(*read_classes(partition["y"])).astype(np.float64)
        weight = read_weights(partition, n_rows)
    if coding.by_class is not None:
        env = coding.by_class.apply(env, y)
    scaled = scale_weights(np.append(weight, coding.largest_weight))[:-1]
    block = Block(number, unit, env, y, scaled, np.empty((n_rows, 0)))
    return block if weight.all() else block.take(np.flatnonzero(weight))


def add_features(block: Block, place: Place, partition: Partition, coding: Coding) -> Block:
    """Read the block's rows of X, and no others. Sparse numbers give a CSR array."""
    X, rows = partition["X"], block.number - place.first_row
    if not len(rows):
        return block._replace(X=np.empty((0, X.shape[1])))
    if len(rows) < place.n_rows:
        X = take_rows(X, rows)
    with naming_partition(place.partition), collect_warnings():
        if sparse.issparse(X) and coding.columns.are_numeric and not coding.tied:
            return block._replace(X=as_sparse(sparse.csr_array, X, allow_nan=True))
        block = block._replace(X=encode_table(Table(X), coding.columns))
    return block.tie(coding.tied) if coding.tied else block


def folds_of(unit: Keys) -> NDArray[np.intp]:
    """The fold of each row, for the cross-fitting of small levels."""
    return (uniform_by_row(_FOLD_SEED, unit) * N_FOLDS).astype(np.intp)


def level_codes(column: Floats, category: Category) -> NDArray[np.intp]:
    """The positions as integers, with one past the last level for a gap."""
    return np.fmin(column, len(category.levels)).astype(np.intp)
