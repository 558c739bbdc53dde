"""A few rows that stand for the targets and weights of all, so that the usual checks can run.

Rows are pooled by environment and class, except those far enough out to be outliers. Spread out
again, the pools have the weights, means and variances of their rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from maxrm._risk.scale import power_of_two
from maxrm._utils.types import Floats, Mask

Integers = NDArray[np.int64]

# `warn_of_outliers` looks for at most one in 30 rows, and for at most 100.
_ROWS_PER_OUTLIER = 30
_MOST_OUTLIERS = 100
# No check tells a pool of 3,000 rows from a larger one. Where pools are very many they get fewer,
# down to the five that an environment should have.
_ROWS_PER_POOL = 5, 3000
_ROWS_IN_ALL = 2_000_000


class Pools(NamedTuple):
    """Sets of rows that share an environment and a class, and all have weight or all have none."""

    env: Integers
    label: Integers  # the class; 0 in regression
    first_row: Integers
    n_rows: Integers
    weight: Floats  # in all
    mean: Floats  # of y; 0 for classes
    spread: Floats  # its standard deviation

    @classmethod
    def of_rows(cls, env: NDArray, label: NDArray, y: Floats, weight: Floats) -> "Pools":
        """A pool for each row."""
        n = len(y)
        codes = env.astype(np.int64), label.astype(np.int64)
        return cls(*codes, np.arange(n), np.ones(n, np.int64), weight, y, np.zeros(n))

    @classmethod
    def join(cls, several: Sequence["Pools"]) -> "Pools":
        return cls(*map(np.concatenate, zip(*several, strict=True)))

    def take(self, which: NDArray) -> "Pools":
        return Pools(*(field[which] for field in self))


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
    merged, group, part = _merge(pools)
    # If k rows make half the variance, one of them makes 1 / 2k of it.
    at_most = np.minimum(merged.n_rows // _ROWS_PER_OUTLIER + 2, _MOST_OUTLIERS)
    is_far = (2 * at_most.take(group) * part > 1) & (pools.n_rows == 1)
    if is_far.all() or not is_far.any():
        return pools if is_far.all() else merged
    return Pools.join([_merge(pools.take(~is_far))[0], pools.take(is_far)])


def _merge(pools: Pools) -> tuple[Pools, Integers, Floats]:
    """The merged pools; and for each given one, its new pool and its part of the variance."""
    has_weight: Mask = pools.weight > 0
    n_labels = pools.label.max() + 1
    keys, group = number_keys(2 * (pools.env * n_labels + pools.label) + has_weight)
    weight = np.bincount(group, pools.weight).astype(np.float64)
    # With shares, and y near 1, no product leaves the range of a float.
    share = np.where(has_weight, pools.weight, 1) / np.where(weight > 0, weight, 1).take(group)
    y, spread = (np.where(has_weight, each, 0) for each in (pools.mean, pools.spread))
    unit = power_of_two(max(np.abs(y).max(), spread.max()))
    mean = weighted_means(group, share, y / unit)[1]
    part = share * ((y / unit - mean.take(group)) ** 2 + (spread / unit) ** 2)
    variance = np.bincount(group, part)
    first_row = np.full(len(keys), pools.first_row.max())
    np.minimum.at(first_row, group, pools.first_row)
    n_rows = np.bincount(group, pools.n_rows).astype(np.int64)
    env, label = np.divmod(keys // 2, n_labels)
    merged = Pools(env, label, first_row, n_rows, weight, mean * unit, np.sqrt(variance) * unit)
    return merged, group, part / np.where(variance > 0, variance, 1).take(group)


def spread_out(pools: Pools) -> Pools:
    """Pools of one row each, with the same weights, means and variances in all."""
    most = np.clip(_ROWS_IN_ALL // len(pools.env), *_ROWS_PER_POOL)
    counts = np.minimum(pools.n_rows, most)
    rows = pools.take(np.repeat(np.arange(len(counts)), counts))
    count = np.repeat(counts, counts)
    place = np.arange(len(count)) - np.repeat(np.cumsum(counts) - counts, counts)
    steps = (place - (count - 1) / 2) / np.sqrt(np.maximum(count**2 - 1, 1) / 12)  # of variance 1
    with np.errstate(over="ignore"):
        y = np.nan_to_num(rows.mean + steps * rows.spread)
    weight = np.where(rows.weight > 0, np.maximum(rows.weight / count, 5e-324), 0)
    return Pools.of_rows(rows.env, rows.label, y, weight)._replace(first_row=rows.first_row)
