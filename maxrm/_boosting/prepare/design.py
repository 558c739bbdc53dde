"""The terms of the linear start: a slope for each number, and an indicator for a level or a gap."""

from collections.abc import Collection, Sequence

import numpy as np

from maxrm._boosting.prepare.binning import N_CODES
from maxrm._utils.types import Floats, Mask
from maxrm.engine.chains import Design

# Standardised values are bent so that they never pass this size.
_REACH = 3.0
# Up to so many rows are stray if they lie this many times as far out as any other. Such a value is
# more often a code for a gap than a measurement, so it gets no slope.
_MOST_STRAYS, _STRAY_FACTOR = 3, 100


def make_design(
    values: Sequence[Floats | None], counts: Floats, with_levels: Collection[int], is_free: Mask
) -> Design:
    """``values`` has each feature's typical value by bin, or None for a feature without terms.

    ``counts`` has its rows by code. A feature ``is_free`` unless it is monotone.
    """
    varies = np.count_nonzero(counts, axis=1) > 1
    chosen = {at: own for at, own in enumerate(values) if own is not None and varies[at]}
    features, by_bin = np.array([*chosen], np.int32), np.zeros((len(chosen), N_CODES - 1))
    for row, own in zip(by_bin, chosen.values(), strict=True):
        row[: len(own)], row[len(own) :] = own, own[-1]
    is_bin = np.arange(N_CODES - 1) < np.array([*map(len, chosen.values())])[:, None]
    has_levels = np.array([at in with_levels for at in chosen], bool)[:, None]
    has_gaps, counts = counts[features, 0] > 0, counts[features, 1:]
    slopes = _standardise(by_bin, counts)
    slopes[is_free[features, None] & _are_stray(by_bin, counts)] = 0

    term = np.zeros((len(features), N_CODES), np.uint8)
    value = np.zeros(term.shape, np.float32)
    term[:, 1:] = np.arange(N_CODES - 1) * (is_bin & has_levels)
    value[:, 1:] = np.where(has_levels, 1, slopes) * is_bin
    term[:, 0], value[:, 0] = (term.max(axis=1) + 1) * has_gaps, has_gaps
    return Design(features, term, value)


def _standardise(values: Floats, counts: Floats) -> Floats:
    """Centre each row on its median, divide by the interquartile range, and clip smoothly."""
    values = values / _or_one(np.abs(values).max(axis=1, keepdims=True))  # so that none overflows
    low, middle, high = (_quantile(values, counts, part) for part in (0.25, 0.5, 0.75))
    distance = np.abs(values - middle)
    # If most rows have one value, the unit is the other rows' mean distance from it.
    n_others = np.sum(counts * (distance > 0), axis=1, keepdims=True)
    mean = np.sum(counts * distance, axis=1, keepdims=True) / _or_one(n_others)
    unit = _or_one(np.where(high > low, high - low, mean))
    z = np.clip(values - middle, -1e6 * unit, 1e6 * unit) / unit
    return np.asarray(z / np.sqrt(1 + (z / _REACH) ** 2))


def _are_stray(values: Floats, counts: Floats) -> Mask:
    distance = np.abs(values / 4 - _quantile(values, counts, 0.5) / 4)
    # The farthest rows, each with an entry of its own, are in the bins at the two ends.
    below = counts.cumsum(axis=1)
    ends = [np.minimum(rank, below[:, -1:]) for rank in range(1, _MOST_STRAYS + 2)]
    ends += [below[:, -1:] + 1 - rank for rank in ends]
    bins = np.column_stack([(below >= rank).argmax(axis=1) for rank in ends])
    bulk = np.sort(np.take_along_axis(distance, bins, axis=1))[:, -1 - _MOST_STRAYS, None]
    has_bulk = (bulk > 0) & (below[:, -1:] >= len(ends))
    return np.asarray((distance / _STRAY_FACTOR > bulk) & has_bulk)


def _quantile(values: Floats, counts: Floats, part: float) -> Floats:
    below = counts.cumsum(axis=1)
    return values[np.arange(len(values)), (below >= part * below[:, -1:]).argmax(axis=1), None]


def _or_one(sizes: Floats) -> Floats:
    return np.where(sizes > 0, sizes, 1.0)
