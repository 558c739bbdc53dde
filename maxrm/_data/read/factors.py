"""A column as its distinct values and a code for each row, whatever container it came in."""

import heapq
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._data.passes.level_sums import tally

# Below this, a dictionary is done before a library has planned its work.
MIN_ROWS_FOR_LIBRARY = 2000


@dataclass(frozen=True, eq=False)
class Factor:
    """A column as its distinct values, and each row's index into them."""

    values: list[Any]  # each occurs in some row, and none is missing
    codes: NDArray[np.integer[Any]]  # -1 where the row is missing
    is_declared: bool = False  # the container calls it categorical
    # The categories of an ordered categorical, used or not. The values stand in that order.
    order: tuple[Any, ...] | None = None
    narrow_float: type | None = None  # float32 or float16, if the values were rounded to it

    def spread(self, per_value: Any, missing: Any) -> NDArray[Any]:
        """Give each row the entry of its value, or `missing`."""
        if isinstance(per_value, list):
            return np.array([*per_value, missing]).take(self.codes)
        return np.append(per_value, [missing]).take(self.codes)  # the code -1 takes the last

    def counts(self) -> NDArray[np.intp]:
        """How many rows hold each value."""
        return self.tally()[0]

    def tally(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """How many rows hold each value, and the first of them."""
        return tally(np.ascontiguousarray(self.codes, np.int64), len(self.values))

    def first(self, is_wanted: Iterable[bool]) -> str:
        """For a message: the first row whose value is one of those marked."""
        row = self.spread(np.fromiter(is_wanted, bool), False).argmax()
        return f"{self.values[self.codes[row]]!r} in row {row}"

    def renamed(self, values: list[Any]) -> "Factor":
        """Swap each value for another. Those that become equal merge, and None is missing."""
        code_of = {None: -1}
        new_codes = [code_of.setdefault(value, len(code_of) - 1) for value in values]
        return replace(self, values=[*code_of][1:], codes=self.spread(new_codes, -1))

    def in_order(self, categories: list[Any]) -> "Factor":
        """The same as an ordered categorical. The `categories` may repeat, or not occur."""
        present = set(self.values)
        values = [value for value in dict.fromkeys(categories) if value in present]
        code_of = {value: code for code, value in enumerate(values)}
        codes = self.spread([code_of[value] for value in self.values], -1)
        return replace(self, values=values, codes=codes, is_declared=True, order=tuple(categories))

    def as_objects(self) -> NDArray[Any]:
        """Each row's value, or None."""
        return np.fromiter([*self.values, None], object).take(self.codes)


def factorize(rows: list[Any]) -> Factor:
    """Raises TypeError if a value cannot be hashed."""
    code_of = {value: code for code, value in enumerate(dict.fromkeys(rows))}
    codes = np.fromiter(map(code_of.__getitem__, rows), np.intp, len(rows))
    return without_missing(Factor([*code_of], codes))


def merge_orders(orders: Iterable[Sequence[Any]], name: str) -> list[Any]:
    """An order of all the categories that keeps each chunk's own. Ties go to the earlier chunk."""
    chains = [[value for value in dict.fromkeys(each) if not is_missing(value)] for each in orders]
    values = list(dict.fromkeys(value for chain in chains for value in chain))
    place = {value: at for at, value in enumerate(values)}
    sorter: TopologicalSorter[int] = TopologicalSorter({at: [] for at in place.values()})
    for chain in chains:
        for lower, higher in pairwise(chain):
            sorter.add(place[higher], place[lower])
    try:
        sorter.prepare()
    except CycleError as error:
        raise ValueError(
            f"{name} is an ordered categorical, but its parts disagree on the order of "
            f"{', '.join(repr(values[at]) for at in error.args[1][1:])}. Give all of them the "
            "same list of categories."
        ) from None
    merged: list[Any] = []
    ready: list[int] = []
    while sorter.is_active():
        for at in sorter.get_ready():
            heapq.heappush(ready, at)
        sorter.done(at := heapq.heappop(ready))
        merged.append(values[at])
    return merged


def without_missing(factor: Factor) -> Factor:
    if not any(map(is_missing, factor.values)):
        return factor
    return factor.renamed([None if is_missing(value) else value for value in factor.values])


def is_missing(value: Any) -> bool:
    """Whether it is None, NaN, NaT or pandas.NA."""
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA has no truth value.
        return True


def rounded_to(factor: Factor, kind: Any) -> Factor:
    """Note the type that the values had, if it is a float of less than double precision."""
    return replace(factor, narrow_float=kind) if kind in (np.float32, np.float16) else factor
