"""The summary of a column of text or codes. Those of several blocks of rows can be merged."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._data.read.factors import Factor, merge_orders


@dataclass(frozen=True, eq=False)
class ValueCounts:
    """A column's distinct values, and for each the number of its rows and the first of them."""

    values: list[Any]
    n_rows: NDArray[np.intp]
    first_row: NDArray[np.intp]
    is_declared: bool = False  # the container calls it categorical
    # For an ordered categorical: each block's categories, used or not. The values follow them.
    orders: tuple[tuple[Any, ...], ...] = ()

    @classmethod
    def of(cls, factor: Factor, start: int = 0) -> Self:
        """Summarise a block whose first row has the number ``start``."""
        n_rows, first_row = factor.tally()
        orders = () if factor.order is None else (factor.order,)
        return cls(factor.values, n_rows, start + first_row, factor.is_declared, orders)

    @classmethod
    def merge(cls, blocks: Sequence["ValueCounts"], name: str) -> Self:
        """The summary of all the blocks' rows. ``name`` opens the message if orders conflict."""
        filled = [block for block in blocks if block.values] or blocks
        is_ordered = all(block.orders for block in filled)
        orders = tuple(dict.fromkeys(each for block in filled for each in block.orders))
        values = list(dict.fromkeys(value for block in filled for value in block.values))
        if is_ordered:
            present = set(values)
            values = [value for value in merge_orders(orders, name) if value in present]
        code_of = {value: code for code, value in enumerate(values)}
        n_rows, first_row = np.zeros(len(values), np.intp), np.full(len(values), 2**62)
        for block in filled:
            codes = np.array([code_of[value] for value in block.values], np.intp)
            n_rows[codes] += block.n_rows
            first_row[codes] = np.minimum(first_row[codes], block.first_row)
        is_declared = any(block.is_declared for block in filled)
        return cls(values, n_rows, first_row, is_declared, orders if is_ordered else ())

    def first(self, is_wanted: Iterable[bool]) -> str:
        """For a message: the first row whose value is one of those marked."""
        code = np.where(np.fromiter(is_wanted, bool), self.first_row, 2**62).argmin()
        return f"{self.values[code]!r} in row {self.first_row[code]}"
