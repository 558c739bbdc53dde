"""A summary of the targets and weights of any number of rows.

Rows are pooled by environment and class, and a pool keeps only its weight, mean and spread. A row
that is far enough out to be an outlier stays a pool of its own.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Floats, Mask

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
    set_apart: list[Pools] = []
    merged, group, part = _merge(pools)
    for _ in range(_MOST_ROUNDS):
        # If k rows make half the variance, one of them makes 1 / 2k of it.
        at_most = np.minimum(merged.n_rows // ROWS_PER_OUTLIER + 2, MOST_OUTLIERS)
        is_far = (2 * at_most.take(group) * part > 1) & (pools.n_rows == 1)
        if is_far.all() or not is_far.any():
            return Pools.join([pools if is_far.all() else merged, *set_apart])
        set_apart.append(pools.take(is_far))
        pools = pools.take(~is_far)
        merged, group, part = _merge(pools)
    return Pools.join([merged, *set_apart])


def _merge(pools: Pools) -> tuple[Pools, Integers, Floats]:
    """The merged pools; and for each given one, its new pool and its part of the variance."""
    has_weight: Mask = pools.weight > 0
    n_labels = pools.label.max() + 1
    keys, group = number_keys(2 * (pools.env * n_labels + pools.label) + has_weight)
    weight = np.bincount(group, pools.weight).astype(np.float64)
    # With shares, and y near 1, no product leaves the range of a float.
    share = np.where(has_weight, pools.weight, 1) / np.where(weight > 0, weight, 1).take(group)
    y, spread = (np.where(has_weight, each, 0) for each in (pools.mean, pools.spread))
    unit = pools.unit()
    mean = weighted_means(group, share, y / unit)[1]
    part = share * ((y / unit - mean.take(group)) ** 2 + (spread / unit) ** 2)
    variance = np.bincount(group, part)
    first_row = np.full(len(keys), pools.first_row.max())
    np.minimum.at(first_row, group, pools.first_row)
    n_rows, n_zeros = (
        np.bincount(group, each).astype(np.int64) for each in (pools.n_rows, pools.n_zeros)
    )
    env, label = np.divmod(keys // 2, n_labels)
    merged = Pools(
        env, label, first_row, n_rows, n_zeros, weight, mean * unit, np.sqrt(variance) * unit
    )
    return merged, group, part / np.where(variance > 0, variance, 1).take(group)
