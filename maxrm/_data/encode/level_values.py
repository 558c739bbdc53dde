"""From sums of the targets by level, to the levels' order and the places that their rows take.

A level's *value* is its mean target, shrunk toward the overall mean, and its *place* is its rank by
value. The mean of a small level is largely its own rows' noise, so its place would give their
targets away. In training those rows are therefore *cross-fitted*: each takes the place that is
nearest to the level's value without the row's fold.

Nothing here sees a row, so the sums may be gathered in any number of parts.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from maxrm._data.passes.level_sums import class_moments, sum_targets
from maxrm._utils.types import Floats, Mask

N_FOLDS = 5
# Cross-fitting has a seed of its own, so that a table has one encoding whatever the estimator.
SEED = 0x5EED_F01D
# Cross-fitting blurs which level a row has, and that matters wherever the level changes the effect
# of another feature. So it spares levels of this many observations.
LARGE_LEVEL = 50
# A tree can single out so few levels in any order, so that their order gives next to nothing away.
_FEW_LEVELS = 8
# A mean is shrunk as if its level had more observations, all average. These bound their number.
_LEAST_PRIOR, _MOST_PRIOR = 1.0, 50.0
_CLASS_PRIOR = 20.0  # the same for class frequencies, while their main axis is sought
# In standard errors: how far one level, or the scatter of many, must stand out to be believed.
_ONE_STANDS_OUT, _SCATTER_STANDS_OUT = 4.0, 3.0
# With classes or counts, the other folds' mean takes few values, and rows of a level share one just
# if their own targets agree. Noise of this many standard errors hides that. It fades as a mean
# earns trust, so that it costs informative columns next to nothing.
_BLUR = 0.5
_NEARLY_ALL = 0.98
_TINY = np.finfo(float).tiny


class LevelSums(NamedTuple):
    """Sums over the observations of each level and fold, each of shape (levels, N_FOLDS).

    An observation is a row, or with clusters the mean of one cluster's rows in the level. The sums
    of several parts of the data add up, field by field.
    """

    weight: Floats
    squared_weight: Floats
    target: Floats  # of weight * target. Targets should be roughly centred, lest digits cancel.
    squared_target: Floats  # of weight * target**2

    @classmethod
    def gather(
        cls, level: NDArray[np.intp], fold: Any, target: Floats, weight: Floats, n_levels: int
    ) -> Self:
        """Add up observations. Those of the level `n_levels` are missing, and left out."""
        cell = (level * N_FOLDS + fold).astype(np.int64, copy=False)
        return cls(*sum_targets(cell, target, weight, n_levels * N_FOLDS).reshape(4, -1, N_FOLDS))


class Places(NamedTuple):
    """Where the levels stand."""

    order: NDArray[np.intp]  # the levels, from the first place to the last
    in_training: NDArray[np.intp]  # the place that a row takes, by its level and fold
    values: Floats  # by level


def effective_size(weight: Any, squared_weight: Any) -> Floats:
    """How many observations of equal weight would give as precise a mean (Kish's formula)."""
    # Rounded, so that equal weights give their exact number whatever they are.
    return np.round(weight * weight / np.maximum(squared_weight, _TINY), 6)


def are_cross_fitted(sizes: Floats, total_size: float, large_level: int = LARGE_LEVEL) -> Mask:
    """Which levels are, given their effective sizes and that of all the rows or clusters."""
    is_small = sizes < min(large_level, total_size / _FEW_LEVELS)
    return is_small & (np.count_nonzero(is_small) > _FEW_LEVELS)


def size_to_spare(n_levels: Iterable[int], for_one_column: int) -> int:
    """From what size a level is not cross-fitted, in a table whose columns have so many levels.

    Each column that is spared flatters the out-of-bag risks by about one over its levels' size. So
    the size rises with the number of such columns, up to `LARGE_LEVEL`.
    """
    n_columns = sum(count > _FEW_LEVELS for count in n_levels)
    return min(for_one_column * max(n_columns, 1), LARGE_LEVEL)


def place_levels(sums: LevelSums, is_cross_fitted: Mask, blur: float = _BLUR) -> Places:
    """Order one or more levels. Those of equal value stay in the order of `sums`."""
    whole = LevelSums(*(each.sum(axis=1) for each in sums))
    overall = whole.target.sum() / max(whole.weight.sum(), _TINY)
    sizes, means = _sizes_and_means(whole, overall)
    within = _variance_within(whole, sizes)
    prior = _prior_size(sizes, means, within)
    values = means * sizes / (sizes + prior)
    # Noise is no reason for an order, so levels whose means differ only by chance go by their
    # names. That gives no target away: if nearly all small levels do, they need no cross-fitting.
    large = _differ_by_chance(sizes, means, within, np.flatnonzero(~is_cross_fitted))
    small = _differ_by_chance(sizes, means, within, np.flatnonzero(is_cross_fitted))
    if len(small) < _NEARLY_ALL * np.count_nonzero(is_cross_fitted):
        small = small[:0]
    is_cross_fitted = is_cross_fitted.copy()
    is_cross_fitted[small] = False
    for alike in filter(len, (large, small)):
        values[alike] = np.average(values[alike], weights=sizes[alike])

    order = np.argsort(values, kind="stable")
    in_training = np.repeat(np.argsort(order)[:, None], N_FOLDS, axis=1)
    if not is_cross_fitted.any():
        return Places(order, in_training, values)
    # The other folds are added up, since a heavy fold taken from the total would leave no digits.
    others = ~np.eye(N_FOLDS, dtype=bool)
    rest = LevelSums(*(np.einsum("lf,fg->lg", each[is_cross_fitted], others) for each in sums))
    sizes, means = _sizes_and_means(rest, overall)
    trust = sizes / (sizes + prior)
    noise = np.random.default_rng(SEED + 1).standard_normal(means.shape)
    means += blur * (1 - trust) * np.sqrt(within / np.maximum(sizes, 1)) * noise
    ranked = values[order]
    borders = (ranked[:-1] + ranked[1:]) / 2
    in_training[is_cross_fitted] = np.searchsorted(borders, trust * means)
    return Places(order, in_training, values)


def typical_place(ranked_values: Floats) -> float:
    """A place for new levels: just beside the level whose value is nearest to the levels' mean."""
    distance = np.abs(ranked_values - ranked_values.mean())
    # Rounding must not decide between levels that are equally near, as any two are.
    nearest = np.flatnonzero(distance <= distance.min() + 1e-9 * distance.max())
    place = int(nearest[len(nearest) // 2])
    return place + (0.25 if place < len(ranked_values) - 1 else -0.25)


def score_classes(table: Any, sizes: Floats) -> Floats:
    """A target for each class: the first principal component of the levels' class frequencies.

    `table`, dense or sparse, has the weight of each level and class, and `sizes` the levels' rows.
    """
    table = sparse.csr_array(table)
    mass = np.maximum(table.sum(axis=1), _TINY)
    say = mass * (sizes / (sizes + _CLASS_PRIOR)) ** 2
    say /= max(say.sum(), _TINY)
    centre, moments = class_moments(table, 1 / mass, say)
    axis = np.linalg.eigh(moments - np.outer(centre, centre))[1][:, -1]
    # The sign of an axis is arbitrary. Let it favour the last class that it bears on.
    return axis * np.sign(axis[np.abs(axis) > 1e-6][-1])


def _sizes_and_means(sums: LevelSums, overall: float) -> tuple[Floats, Floats]:
    """The effective sizes, and the means less the overall one."""
    means = sums.target / np.maximum(sums.weight, _TINY) - overall
    return effective_size(sums.weight, sums.squared_weight), means


def _variance_within(sums: LevelSums, sizes: Floats) -> float:
    mass = np.maximum(sums.weight, _TINY)
    variances = np.maximum(sums.squared_target / mass - (sums.target / mass) ** 2, 0)
    return float(np.sum(sizes * variances) / max(np.maximum(sizes - 1, 0).sum(), 1))


def _scatter(sizes: Floats, means: Floats) -> Floats:
    """Each level's part of the sum of squares between levels."""
    return sizes * (means - np.sum(sizes * means) / max(sizes.sum(), _TINY)) ** 2


def _prior_size(sizes: Floats, means: Floats, within: float) -> float:
    """The variance within levels over that between them, by a one-way analysis of variance."""
    excess = _scatter(sizes, means).sum() - (len(sizes) - 1) * within
    if excess <= 0:
        return _MOST_PRIOR
    noise = within * (sizes.sum() - np.sum(sizes**2) / sizes.sum())
    return _MOST_PRIOR if noise >= _MOST_PRIOR * excess else max(noise / excess, _LEAST_PRIOR)


def _differ_by_chance(
    sizes: Floats, means: Floats, within: float, among: NDArray[np.intp]
) -> NDArray[np.intp]:
    """Those of the levels that do not stand out, if they scatter as chance would; or else none."""
    among = among[sizes[among] > 0]
    if not len(among):
        return among
    among = among[_scatter(sizes[among], means[among]) < _ONE_STANDS_OUT**2 * within]
    freedom = max(len(among) - 1, 0)
    by_chance = within * (freedom + _SCATTER_STANDS_OUT * math.sqrt(2 * freedom))
    return among if _scatter(sizes[among], means[among]).sum() < by_chance else among[:0]
