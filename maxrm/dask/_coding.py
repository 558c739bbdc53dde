"""From a partition, as the user gave it, to the rows of numbers that trees grow on."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from maxrm._data.encode.columns import Category, Columns
from maxrm._data.encode.level_values import N_FOLDS
from maxrm._data.magnitudes import scale_weights
from maxrm._data.read.arrays import as_vector
from maxrm._data.read.features import Table, encode_table
from maxrm._forest.growth.row_draws import uniform_by_row
from maxrm._utils.types import Floats
from maxrm._utils.warn import collect_warnings
from maxrm.dask._labels import read_classes, read_envs
from maxrm.dask._partitions import Partition, naming_partition, read_weights, refusal_of_change
from maxrm.dask._shuffle import N_LEADING, Rows
from maxrm.dask._survey import Place

# The folds have a seed of their own, so that a table has one encoding whatever the estimator.
_FOLD_SEED = 0x5EED


class EnvsByClass(NamedTuple):
    """The environments of ``by_class``: one for each pair of environment and class with rows."""

    n_classes: int
    pairs: NDArray[np.int64]  # in order, each as its environment * n_classes + its class
    env: NDArray[np.int32]  # by pair


@dataclass(frozen=True, eq=False)
class Coding:
    """What all partitions must agree on."""

    columns: Columns  # each category has every level that any row has
    y_unit: float
    largest_weight: float
    by_class: EnvsByClass | None
    # By column: the number that the trees see, for each level and fold, and last for a gap.
    # Until this is known, a row gets its level's position in `columns`.
    places: dict[int, Floats] = field(default_factory=dict)


def read_rows(place: Place, partition: Partition, coding: Coding) -> Rows:
    """The rows of positive weight. The survey has checked them, and given their warnings."""
    with naming_partition(place.partition), collect_warnings():
        n_rows = place.n_rows
        if any(piece.shape[0] != n_rows for piece in partition.values()):
            raise refusal_of_change()
        number = place.first_row + np.arange(n_rows)
        env = place.envs.apply(*read_envs(partition, n_rows))
        if place.classes is None:
            y = as_vector(partition["y"], "y") / coding.y_unit
        else:
            y = place.classes.apply(*read_classes(partition["y"])).astype(np.float64)
        if (split := coding.by_class) is not None:
            env = split.env.take(np.searchsorted(split.pairs, env * split.n_classes + y))
        weight = read_weights(partition, n_rows)
        table = Table(partition["X"])
        block = np.empty((n_rows, N_LEADING + table.shape[1]))
        _read_features(table, coding, number, block[:, N_LEADING:])
    scaled = scale_weights(np.append(weight, coding.largest_weight))[:-1]
    block[:, :N_LEADING] = np.column_stack([number, env, y, scaled])
    return Rows(block) if weight.all() else Rows(block).take(np.flatnonzero(weight))


def _read_features(table: Table, coding: Coding, number: NDArray[np.int64], out: Floats) -> None:
    matrix = encode_table(table, coding.columns)
    fold = folds_of(number) if coding.places else None
    for position, places in coding.places.items():
        codes = level_codes(matrix[:, position], coding.columns.categories[position])
        matrix[:, position] = places[codes, fold]
    out[:] = matrix


def folds_of(number: NDArray[np.int64]) -> NDArray[np.intp]:
    """The fold of each row, for the cross-fitting of small levels."""
    return (uniform_by_row(_FOLD_SEED, number) * N_FOLDS).astype(np.intp)


def level_codes(column: Floats, category: Category) -> NDArray[np.intp]:
    """The positions as integers, with one past the last level for a gap."""
    return np.fmin(column, len(category.levels)).astype(np.intp)
