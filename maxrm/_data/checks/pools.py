"""A summary of the targets and weights of any number of rows.

Rows are pooled by environment and class, and a pool keeps only its weight, mean and spread. A row
that is far enough out to be an outlier stays a pool of its own.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from maxrm._data.passes.target_sums import merge_pools
from maxrm._utils.types import Floats

Integers = NDArray[np.int64]

# Among fewer rows, one often makes half the variance of well-behaved data.
ROWS_PER_OUTLIER = 30
MOST_OUTLIERS = 100  # in one environment
_MOST_ROUNDS = 3  # A huge outlier hides lesser ones, so the rest are searched again.


class Pools(NamedTuple):
    """Sets of rows that share an environment and a class, and all have weight or all have none."""

    env: Integers
    label: Integers  # the class; 0 in regression
    first_row: Integers
    n_rows: Integers
    n_zeros: Integers  # the rows whose y is 0
    weight: Floats  # in all
    mean: Floats  # of y; 0 for classes
    spread: Floats  # its standard deviation

    @classmethod
    def of_rows(cls, env: NDArray, label: NDArray, y: Floats, weight: Floats) -> "Pools":
        """A pool for each row."""
        n = len(y)
        codes = env.astype(np.int64), label.astype(np.int64)
        return cls(*codes, np.arange(n), np.ones(n, np.int64), 1 * (y == 0), weight, y, np.zeros(n))

    @classmethod
    def join(cls, several: Sequence["Pools"]) -> "Pools":
        return cls(*map(np.concatenate, zip(*several, strict=True)))

    def take(self, which: NDArray) -> "Pools":
        return Pools(*(field[which] for field in self))

    def unit(self) -> float:
        """A power of two near the largest y that has weight. Over it, no square overflows."""
        sizes = np.maximum(np.abs(self.mean), self.spread)
        return math.ldexp(0.5, math.frexp(sizes.max(initial=0, where=self.weight > 0))[1])


def number_keys(key: Integers) -> tuple[Integers, Integers]:
    """The distinct keys in order, and each entry's place among them. Keys are not negative."""
    if key.max(initial=0) > 4 * len(key):
        return np.unique(key, return_inverse=True)
    is_present = np.bincount(key) > 0
    return np.flatnonzero(is_present), (np.cumsum(is_present) - 1).take(key)


def weighted_means(group: Integers, weight: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Each group's weight and mean. The mean of equal values is exactly that value."""
    total = np.bincount(group, weight).astype(np.float64)
    origin = np.empty(len(total))
    origin[group] = y
    return total, origin + np.bincount(group, weight * (y - origin.take(group))) / total


def condense(pools: Pools) -> Pools:
    """Merge the pools that belong together, but for single rows that may be outliers."""
    n_labels = pools.label.max() + 1
    keys, group = number_keys(2 * (pools.env * n_labels + pools.label) + (pools.weight > 0))
    env, label = np.divmod(keys // 2, n_labels)
    set_apart: list[Pools] = []
    while True:
        fields, part = merge_pools(pools, group, len(keys))
        merged = Pools(env, label, *fields)
        # If k rows make half the variance, one of them makes 1 / 2k of it.
        at_most = np.minimum(merged.n_rows // ROWS_PER_OUTLIER + 2, MOST_OUTLIERS)
        far = np.flatnonzero(2 * at_most.max() * part > 1)
        far = far[(2 * at_most[group[far]] * part[far] > 1) & (pools.n_rows[far] == 1)]
        if not len(far) or len(set_apart) == _MOST_ROUNDS:
            return Pools.join([merged.take(merged.n_rows > 0), *set_apart])
        set_apart.append(pools.take(far))
        group[far] = -1
