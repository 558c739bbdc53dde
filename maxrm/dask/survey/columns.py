"""What the columns of X hold: found in each partition, and then agreed among all."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from maxrm._data.checks.gaps import count_missing
from maxrm._data.encode.columns import Columns
from maxrm._data.encode.levels import find_levels
from maxrm._data.read.arrays import as_sparse, check_features
from maxrm._data.read.factors import Factor
from maxrm._data.read.features import Table, name_column
from maxrm._data.read.names import spell_names
from maxrm._data.read.times import DateColumn, Times
from maxrm._data.read.value_counts import ValueCounts

# The client and every worker hold all levels, so a column of identifiers would exhaust them.
MAX_LEVELS = 2_000_000


class Contents(NamedTuple):
    """One partition's columns, by position."""

    names: list[Any] | None
    shape: tuple[int, ...]
    n_numbers: dict[int, int]  # of the numeric columns that are not all missing
    values: dict[int, ValueCounts]  # of the others
    dates: dict[int, DateColumn]  # their values count as numbers


def read_contents(X: Any, declared: Collection[int]) -> Contents:
    """Check a partition of X that has rows."""
    table = Table(X)
    contents = Contents(table.names, table.shape, {}, {}, {})
    if not table.is_table or (not declared and table.is_plain()):
        if table.is_sparse():
            n_missing = count_missing(as_sparse(sparse.csr_array, X, allow_nan=True))
        else:
            n_missing = count_missing(table.read_whole(allow_nan=True))
        for position in range(table.shape[1]):
            if n_numbers := table.shape[0] - n_missing.get(position, 0):
                contents.n_numbers[position] = n_numbers
        return contents
    for position, _, content in table.read(declared):
        if isinstance(content, Factor):
            contents.values[position] = ValueCounts.of(content)
            continue
        numbers = content.days(None) if isinstance(content, Times) else content
        check_features(
            numbers[:, None], [table.names[position] if table.names else position], allow_nan=True
        )
        if n_numbers := int(np.count_nonzero(~np.isnan(numbers))):
            contents.n_numbers[position] = n_numbers
        if isinstance(content, Times):
            contents.dates[position] = content.description
    return contents


class ColumnSurvey:
    """The columns of all partitions, which are added in turn."""

    def __init__(self, names: list[Any] | None, n_columns: int, declared: Collection[int]) -> None:
        self._names, self._n_columns, self.declared = names, n_columns, declared
        self._n_rows = 0
        self._n_numbers: Counter[int] = Counter()
        self._values: dict[int, list[ValueCounts]] = {}
        self._dates: dict[int, DateColumn] = {}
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
        self._dates = contents.dates | self._dates
        for position, found in contents.values.items():
            blocks = self._values.setdefault(position, [])
            blocks.append(replace(found, first_row=first_row + found.first_row))
            # A merge costs as much as there are values, so it waits until as many more have come.
            if sum(len(block.values) for block in blocks[1:]) >= len(blocks[0].values):
                self._merge(position)
            if found.values:
                self._text_in.setdefault(position, partition)
            if len(blocks[0].values) > MAX_LEVELS:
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
        for position in sorted(self._values.keys() - self._numbers_in.keys() - self._dates.keys()):
            column, name = self._merge(position), name_column(self._names, position)
            n_present[position] = int(column.n_rows.sum())
            if found := find_levels(column, name, holds_codes=position in self.declared):
                categories[position], codes = found
                n_present[position] -= int(column.n_rows[np.isnan(codes)].sum())
        n_missing = {
            position: self._n_rows - n_present[position]
            for position in range(self._n_columns)
            if n_present[position] < self._n_rows
        }
        labels = spell_names(self._names)
        return Columns(categories, labels, self._n_rows, n_missing, dates=self._dates)

    def _merge(self, position: int) -> ValueCounts:
        blocks = self._values[position]
        blocks[:] = [ValueCounts.merge(blocks, name_column(self._names, position))]
        return blocks[0]
