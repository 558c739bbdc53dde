"""The features that a boosted model's trees see: the columns of X, and then some derived ones."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from maxrm._boosting.model.axes import Axes
from maxrm._utils.types import Floats

# A block of rows has at most so many rows, and so many values, so that it stays in the cache.
_BLOCK_ROWS, _BLOCK_VALUES = 4096, 1 << 20

SECONDS_PER_DAY = 86_400.0


class LevelNumbers(NamedTuple):
    """A text column's levels in alphabetical order, so that a tree can tell which one a row has."""

    column: int
    number: Floats  # by the level's place; NaN for a level that another such feature numbers

    def compute(self, places: Floats) -> Floats:
        """A gap, or a place that is no level's, gives NaN."""
        index = np.fmin(np.fmax(places, 0), len(self.number) - 1).astype(np.intp)
        return np.where(index == places, self.number[index], np.nan)


class Cycle(NamedTuple):
    """A date's place in the day, the week or the year, in days."""

    column: int
    period: float
    start: float  # a date at which the cycle begins

    def compute(self, days: Floats) -> Floats:
        """In whole seconds, so that one time of day has one value on all dates."""
        seconds = np.rint((days - self.start) * SECONDS_PER_DAY)
        return np.mod(seconds, round(self.period * SECONDS_PER_DAY)) / SECONDS_PER_DAY


CYCLES = {"day": (1.0, 0.0), "week": (7.0, 4.0), "year": (365.2425, 0.0)}  # day 4 was a Monday


class Features(NamedTuple):
    """In order: the columns, the levels' numbers, the cycles, and the axes."""

    n_columns: int
    levels: tuple[LevelNumbers, ...] = ()
    cycles: tuple[Cycle, ...] = ()
    axes: Axes | None = None

    @property
    def of_one_column(self) -> list[LevelNumbers | Cycle]:
        return [*self.levels, *self.cycles]

    @property
    def n_direct(self) -> int:
        """The number of features that each come from one column."""
        return self.n_columns + len(self.levels) + len(self.cycles)

    @property
    def n_features(self) -> int:
        return self.n_direct + (0 if self.axes is None else self.axes.loadings.shape[1])

    def derive(self, X: Any, own_places: Mapping[int, Floats] | None = None) -> Floats:
        """The features after the columns. In a fit, ``own_places`` gives the rows' true levels."""
        derived = np.empty((X.shape[0], self.n_features - self.n_columns), order="F")
        for place, each in enumerate(self.of_one_column):
            own = (own_places or {}).get(each.column)
            derived[:, place] = each.compute(column_of(X, each.column) if own is None else own)
        if self.axes is not None:
            inputs = np.column_stack([column_of(X, column) for column in self.axes.features])
            derived[:, self.n_direct - self.n_columns :] = self.axes.combine(inputs)
        return derived

    def credit_columns(self, gains: Floats) -> Floats:
        """Give each feature's gain to its column. An axis's is shared by its squared loadings."""
        by_column = gains[: self.n_columns].copy()
        sources = np.array([each.column for each in self.of_one_column], np.intp)
        np.add.at(by_column, sources, gains[self.n_columns : self.n_direct])
        if self.axes is not None:
            parts = self.axes.loadings**2 / np.sum(self.axes.loadings**2, axis=0)
            by_axis = gains[self.n_direct : self.n_features]
            by_column[self.axes.features] += np.sum(parts * by_axis, axis=1)
        return by_column


def column_of(X: Any, position: int) -> Floats:
    """One column of an array, or of a sparse CSC array without repeated entries."""
    if not sparse.issparse(X):
        return np.asarray(X[:, position])
    column, own = np.zeros(X.shape[0]), slice(*X.indptr[position : position + 2])
    column[X.indices[own]] = X.data[own]
    return column


def row_blocks(X: Any, n_rows: int) -> list[slice]:
    """Runs of so many rows of X. A sparse one's take only the byte of each value's code."""
    n_values = _BLOCK_VALUES * (8 if sparse.issparse(X) else 1)
    size = min(max(n_values // X.shape[1], 128), _BLOCK_ROWS)
    return [slice(first, min(first + size, n_rows)) for first in range(0, n_rows, size)]


def take_block(X: Any, rows: slice | NDArray[np.intp]) -> Any:
    """These rows of an array, or of a sparse CSR array, in the form that `column_of` reads."""
    if sparse.issparse(X):
        block = X[rows].tocsc(copy=True)
        block.sum_duplicates()
        return block
    if X.flags.f_contiguous and not isinstance(rows, slice):
        return X.T.take(rows, axis=1).T  # `take` would first copy all of X
    return X[rows]


def dense(X: Any) -> Floats:
    return np.asarray(X.toarray() if sparse.issparse(X) else X)
