"""Adding the shards' floats so that the result does not depend on who holds which shards.

The order of the additions is a fixed binary tree over the shards' numbers. A worker adds up each
whole subtree that it holds, and so sends a few sums however many shards it has.
"""

import operator
from functools import reduce
from typing import Any, NamedTuple


class Subtotal(NamedTuple):
    first: int  # the number of its first shard
    n_shards: int  # a power of two that divides `first`
    value: Any


class PairwiseSum:
    """The sum over a run of shards, which must be added in the order of their numbers."""

    def __init__(self) -> None:
        self.subtotals: list[Subtotal] = []

    def add(self, new: Subtotal) -> None:
        while self.subtotals:
            first, n_shards, value = self.subtotals[-1]
            if n_shards != new.n_shards or first % (2 * n_shards):
                break
            new = Subtotal(first, 2 * n_shards, value + new.value)
            self.subtotals.pop()
        self.subtotals.append(new)

    def total(self) -> Any:
        return reduce(operator.add, (each.value for each in self.subtotals))
