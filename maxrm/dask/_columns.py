"""What the columns of X hold: found in each partition, and then agreed among all."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxrm._data.checks.gaps import count_missing
from maxrm._data.checks.text_checks import check_is_text
from maxrm._data.encode.columns import Category, Columns
from maxrm._data.encode.levels import as_levels
from maxrm._data.read.arrays import check_finite
from maxrm._data.read.factors import Factor
from maxrm._data.read.features import Table, name_column
from maxrm._data.read.names import are_text
from maxrm._data.read.spelling import spell

# The client and every worker hold all levels, so a column of identifiers would exhaust them.
MAX_LEVELS = 2_000_000


class Values(NamedTuple):
    """The distinct values of one partition's column of text or codes, as they first appear."""

    values: list[Any]
    n_rows: list[int]
    first_row: list[int]
    is_declared: bool
    order: list[Any] | None  # all the categories of an ordered categorical


class Contents(NamedTuple):
    """One partition's columns, by position."""

    names: list[Any] | None
    shape: tuple[int, ...]
    n_numbers: dict[int, int]  # of the numeric columns that are not all missing
    values: dict[int, Values]  # of the others


def read_contents(X: Any, declared: Collection[int]) -> Contents:
    """Check a partition of X that has rows."""
    table = Table(X)
    contents = Contents(table.names, table.shape, {}, {})
    if not table.is_table or (not declared and table.is_plain()):
        n_missing = count_missing(table.read_whole(allow_nan=True))
        for position in range(table.shape[1]):
            if n_numbers := table.shape[0] - n_missing.get(position, 0):
                contents.n_numbers[position] = n_numbers
        return contents
    for position, _, content in table.read(declared):
        if not isinstance(content, Factor):
            check_finite(content, "X", allow_nan=True)
            if n_numbers := int(np.count_nonzero(~np.isnan(content))):
                contents.n_numbers[position] = n_numbers
            continue
        first_row = np.full(len(content.values) + 1, len(content.codes))
        np.minimum.at(first_row, content.codes.astype(np.intp), np.arange(len(content.codes)))
        order = None
        if content.is_ordered:
            dtype = X.dtypes.iloc[position]
            is_pandas = isinstance(dtype, pd.CategoricalDtype)
            order = dtype.categories.tolist() if is_pandas else content.values
        contents.values[position] = Values(
            content.values,
            content.counts().tolist(),
            first_row[:-1].tolist(),
            content.is_declared,
            order,
        )
    return contents


@dataclass(frozen=True, eq=False)
class _Counted(Factor):
    """A column of which only the distinct values are at hand, with what messages say of rows."""

    n_rows: Sequence[int] = ()
    first_row: Sequence[int] = ()

    def counts(self) -> NDArray[np.intp]:
        return np.array(self.n_rows, np.intp)

    def first(self, is_wanted: Iterable[bool]) -> str:
        code = int(np.fromiter(is_wanted, bool).argmax())
        return f"{self.values[code]!r} in row {self.first_row[code]}"


@dataclass
class _Column:
    """The values of one column, in the partitions so far."""

    n_rows: dict[Any, int] = field(default_factory=dict)
    first_row: dict[Any, int] = field(default_factory=dict)
    is_declared: bool = False
    orders: dict[tuple[Any, ...] | None, None] = field(default_factory=dict)  # the distinct ones

    def add(self, found: Values, offset: int) -> None:
        for value, n_rows, row in zip(found.values, found.n_rows, found.first_row, strict=True):
            self.n_rows[value] = self.n_rows.get(value, 0) + n_rows
            self.first_row.setdefault(value, offset + row)
        self.is_declared |= found.is_declared
        if found.values:
            self.orders[None if found.order is None else tuple(found.order)] = None

    def category(self, name: str, *, holds_codes: bool) -> tuple[Category, int]:
        """The levels, and the number of rows that have one."""
        is_ordered = bool(self.orders) and None not in self.orders
        if is_ordered:
            order = merge_orders([each or () for each in self.orders], name)
            values = [value for value in order if value in self.n_rows]
        else:
            values = sorted(self.n_rows, key=self.first_row.__getitem__)
        rows = ([each[value] for value in values] for each in (self.n_rows, self.first_row))
        counted = _Counted(values, np.arange(len(values)), self.is_declared, is_ordered)
        counted = replace(counted, n_rows=next(rows), first_row=next(rows))
        if not holds_codes and not is_ordered:
            check_is_text(counted, name)
        levels = as_levels(Factor(values, counted.codes), name)
        return Category(levels.values, is_ordered), int(counted.counts()[levels.codes >= 0].sum())


def merge_orders(orders: Iterable[Sequence[Any]], name: str) -> list[Any]:
    """An order of all the categories that keeps each partition's own."""
    sorter: TopologicalSorter[Any] = TopologicalSorter()
    for order in orders:
        for value in order:
            sorter.add(value)
        for lower, higher in pairwise(order):
            sorter.add(higher, lower)
    try:
        return list(sorter.static_order())
    except CycleError as error:
        raise ValueError(
            f"{name} is an ordered categorical, but its partitions disagree on the order of "
            f"{', '.join(map(repr, error.args[1][1:]))}. Give it one CategoricalDtype."
        ) from None


class ColumnSurvey:
    """The columns of all partitions, which are added in turn."""

    def __init__(self, names: list[Any] | None, n_columns: int, declared: Collection[int]) -> None:
        self._names, self._n_columns, self.declared = names, n_columns, declared
        self._n_rows = 0
        self._n_numbers: Counter[int] = Counter()
        self._columns: dict[int, _Column] = {}
        # By column: the first partition in which it holds numbers, and the first with text.
        self._numbers_in: dict[int, int] = {}
        self._text_in: dict[int, int] = {}

    def add(self, contents: Contents, partition: int) -> None:
        if (contents.names, contents.shape[1]) != (self._names, self._n_columns):
            raise ValueError(
                f"Partition {partition} of X has the columns {contents.names or contents.shape[1]}"
                f", but X as a whole claims {self._names or self._n_columns}."
            )
        first_row, self._n_rows = self._n_rows, self._n_rows + contents.shape[0]
        self._n_numbers.update(contents.n_numbers)
        for position in contents.n_numbers:
            self._numbers_in.setdefault(position, partition)
        for position, found in contents.values.items():
            column = self._columns.setdefault(position, _Column())
            column.add(found, first_row)
            if found.values:
                self._text_in.setdefault(position, partition)
            if len(column.n_rows) > MAX_LEVELS:
                raise ValueError(
                    f"{name_column(self._names, position)} has more than {MAX_LEVELS:,} levels, "
                    "and every process would have to hold them all. If it only names the rows, "
                    "drop it; otherwise merge its levels into broader ones."
                )
        for position in sorted(self._numbers_in.keys() & self._text_in.keys()):
            raise ValueError(
                f"{name_column(self._names, position)} holds numbers in partition "
                f"{self._numbers_in[position]}, and text in partition {self._text_in[position]}. "
                "Give it one type. If the values are codes, list it in categorical_features."
            )

    def result(self) -> Columns:
        """The columns, each category with all its levels. Those are in no order yet."""
        categories, n_present = {}, self._n_numbers.copy()
        for position, column in sorted(self._columns.items()):
            if position not in self._numbers_in:
                name, holds_codes = name_column(self._names, position), position in self.declared
                found = column.category(name, holds_codes=holds_codes)
                categories[position], n_present[position] = found
        n_missing = {
            position: self._n_rows - n_present[position]
            for position in range(self._n_columns)
            if n_present[position] < self._n_rows
        }
        labels = (
            None if self._names is None or are_text(self._names) else [*map(spell, self._names)]
        )
        return Columns(categories, labels, self._n_rows, n_missing)
