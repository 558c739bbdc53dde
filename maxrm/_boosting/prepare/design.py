"""The terms of the linear start: a slope for each number, and an indicator for a level or a gap."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from maxrm._boosting.model.features import Features
from maxrm._boosting.prepare.binning import N_CODES, Binned
from maxrm._boosting.prepare.derived import LEVELS_PER_FEATURE
from maxrm._data.encode.columns import Columns
from maxrm._utils.types import Floats, Mask
from maxrm.engine.chains import Bytes, Design, Singles

# Standardised values are bent so that they never pass this size.
_REACH = 3.0
# Up to so many rows are stray if they lie this many times as far out as any other. Such a value is
# more often a code for a gap than a measurement, so it gets no slope.
_MOST_STRAYS, _STRAY_FACTOR = 3, 100
_FEATURES_AT_A_TIME = 256  # so that a wide table needs little memory here


class Regressors(NamedTuple):
    """The features that have terms."""

    bins: dict[int, Binned]  # by feature
    with_levels: set[int]
    without_gaps: set[int]  # those of text columns whose gaps were too few for a term

    @classmethod
    def of(cls, features: Features, bins: Sequence[Binned], columns: Columns) -> Self:
        chosen = dict(enumerate(bins[: features.n_columns]))
        with_levels = {
            column
            for column, category in columns.categories.items()
            if not category.is_ordered and len(category.levels) <= LEVELS_PER_FEATURE
        }
        for place, (column, number) in enumerate(features.levels, features.n_columns):
            if np.count_nonzero(~np.isnan(number)) <= LEVELS_PER_FEATURE:
                chosen[place] = bins[place]
                with_levels.add(place)
                # Beside a level's indicator, its cross-fitted place would give away the row's y.
                chosen.pop(column, None)
        varying = {at: own for at, own in chosen.items() if np.count_nonzero(own.counts) > 1}
        rare = columns.with_gap_places()
        numbers = enumerate(features.levels, features.n_columns)
        return cls(
            varying, with_levels, {*rare, *(at for at, own in numbers if own.column in rare)}
        )

    def design(self, is_free: Mask) -> tuple[Design, Singles]:
        """The terms, and each code's part of the rows. A monotone feature is not free."""
        features = np.array([*self.bins], np.int32)
        term = np.zeros((len(features), N_CODES), np.uint8)
        value, share = (np.zeros(term.shape, np.float32) for _ in range(2))
        for first in range(0, len(features), _FEATURES_AT_A_TIME):
            some = slice(first, first + _FEATURES_AT_A_TIME)
            terms, values, shares = self._terms_of(features[some].tolist(), is_free)
            own = some, slice(terms.shape[1])
            term[own], value[own], share[own] = terms, values, shares
        return Design(features, term, value), share

    def _terms_of(self, features: list[int], is_free: Mask) -> tuple[Bytes, Singles, Floats]:
        """The terms, values and shares of these features, as far as any of them has bins."""
        width = max(len(self.bins[at].values) for at in features)
        counts, values = np.zeros((len(features), width + 1)), np.zeros((len(features), width))
        is_bin, is_huge = np.zeros((2, *values.shape), bool)
        for place, own in enumerate(self.bins[at] for at in features):
            n_bins = len(own.values)
            counts[place], is_bin[place, :n_bins] = own.counts[: width + 1], True
            values[place, :n_bins], values[place, n_bins:] = own.values, own.values[-1]
            is_huge[place, own.of_huge_rows] = n_bins > 2
        slopes = _standardise(values, counts[:, 1:])
        slopes[is_free[features, None] & _are_stray(values, counts[:, 1:])] = 0
        has_levels = np.array([at in self.with_levels for at in features], bool)[:, None]
        is_usual = np.array([at not in self.without_gaps for at in features], bool)
        has_gaps = (counts[:, 0] > 0) & is_usual

        term, value = np.zeros(counts.shape, np.uint8), np.zeros(counts.shape, np.float32)
        term[:, 1:] = np.arange(width) * (is_bin & has_levels)
        value[:, 1:] = np.where(has_levels, 1, slopes) * is_bin
        is_huge &= is_free[features, None] & ~has_levels  # such bins share an indicator
        term[:, 1:][is_huge] = value[:, 1:][is_huge] = 1
        term[:, 0], value[:, 0] = (term.max(axis=1) + 1) * has_gaps, has_gaps
        # Such a gap gets the mean of the levels, which under indicators is what the intercept has.
        is_sloped = ~is_usual & ~has_levels[:, 0]
        value[is_sloped, 0] = value[is_sloped].sum(axis=1) / is_bin[is_sloped].sum(axis=1)
        return term, value, counts / counts.sum(axis=1, keepdims=True)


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
