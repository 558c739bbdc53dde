"""The shape of the intervals: how far they reach below and above each value of the prediction.

The errors of a price grow with the price, and those of a claim are larger above the prediction than
below it. The shape follows both, from quantiles of the errors in bins of the predictions.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from maxrm._data.splits import Indices
from maxrm._utils.types import Floats

_ROWS_PER_BIN, _MOST_BINS = 100, 12
# The parts of the misses that may lie below the interval. Skewed errors have a shorter interval
# with an uneven split, which is taken if it saves more than the second number.
_SPLITS = (0.5, 0.3, 0.7, 0.15, 0.85, 0.05, 0.95)
_LEAST_SAVING = 0.02
# No side is shorter than this part of its interval, so each interval holds its prediction.
_LEAST_SIDE = 0.02
# The outermost predictions reach at most so many times as far, or as little, as the nearest bin.
_MOST_EXTRAPOLATION = 5.0


class Shape(NamedTuple):
    """Two piecewise linear functions of the prediction, which are constant beyond their knots."""

    knots: Floats  # rising
    reach: Floats  # positive, of shape (n_knots, 2): below the prediction, and above it

    def predict(self, prediction: Floats) -> Floats:
        """How far each row's interval reaches, of shape (2, n_rows)."""
        return np.array([np.interp(prediction, self.knots, side) for side in self.reach.T])

    def softened(self, growth: float, skew: float, least: float) -> "Shape":
        """Keep these parts of how the width follows the prediction, and of how the sides differ.

        No width falls below `least` times the median width.
        """
        width = self.reach.sum(axis=1, keepdims=True)
        middle, shares = np.median(width), 0.5 + skew * (self.reach / width - 0.5)
        return Shape(self.knots, middle * np.maximum((width / middle) ** growth, least) * shares)

    @classmethod
    def unpack(cls, saved: Any) -> Self:
        """The inverse of ``_asdict``. Raises ValueError, with a clause on what is damaged."""
        if not isinstance(saved, dict) or set(saved) != set(cls._fields):
            raise ValueError("its intervals have no shape")
        knots, reach = (np.asarray(saved[name], np.float64) for name in cls._fields)
        if knots.ndim != 1 or not len(knots) or reach.shape != (len(knots), 2):
            raise ValueError("the shape of its intervals does not match its knots")
        is_finite = np.isfinite(knots).all() and np.isfinite(reach).all()
        if not (is_finite and (np.diff(knots) > 0).all() and (reach > 0).all()):
            raise ValueError("the shape of its intervals is out of range")
        return cls(knots, reach)


def relative_errors(errors: Floats, reach: Floats) -> Floats:
    """The size of each error, y less the prediction, over the reach on its side."""
    return np.abs(errors) / np.where(errors < 0, reach[0], reach[1])


def fit_shape(
    errors: Floats, prediction: Floats, weight: Floats, n_effective: float, coverage: float
) -> Shape:
    """The shape that covers about as often as asked at every value of the prediction."""
    # No row may outweigh a bin, or it would leave another one empty.
    n_bins = (
        int(min(n_effective // _ROWS_PER_BIN, weight.sum() / weight.max() / 2, _MOST_BINS)) or 1
    )
    bins = [_Bin(errors[rows], weight[rows]) for rows in cut_into_bins(prediction, weight, n_bins)]
    centres = _quantiles(prediction, weight, (np.arange(n_bins) + 0.5) / n_bins)
    tails = _choose_tails(bins, 1 - coverage)
    # One standard error of a quantile's level, to either side, gives that of the quantile.
    step = np.sqrt(tails * (1 - tails) * n_bins / n_effective)
    reach, far, near = (
        np.array([each.reach(levels) for each in bins])
        for levels in (tails, tails - step, tails + step)
    )
    width = reach.sum(axis=1, keepdims=True)
    if not (unit := width.max()) > 0:
        return Shape(centres[:1], np.full((1, 2), np.abs(errors).max() or 1.0))
    least = _LEAST_SIDE * np.maximum(width / unit, _LEAST_SIDE * width.mean() / unit)
    reach, far, near = (np.log(np.maximum(each / unit, least)) for each in (reach, far, near))
    noise = np.mean(((far - near) / 2) ** 2, axis=0)

    knots = np.array([prediction.min(), *centres, prediction.max()])
    size = _log_size(knots)
    smooth = np.column_stack([_smooth(size, *side) for side in zip(reach.T, noise, strict=True)])
    knots, first = np.unique(knots, return_index=True)
    return Shape(knots, unit * np.exp(smooth[first]))


def cut_into_bins(prediction: Floats, weight: Floats, n_bins: int) -> list[Indices]:
    """The rows of each of so many bins of equal weight, by rising prediction."""
    # Tied rows are shuffled, or a table that is sorted by y would put its low errors in one bin.
    shuffled = np.random.default_rng(0).permutation(len(prediction))
    order = shuffled[np.argsort(prediction[shuffled], kind="stable")]
    running = np.cumsum(weight[order])
    return np.split(order, running.searchsorted(running[-1] * np.arange(1, n_bins) / n_bins))


class _Bin:
    """The errors of the rows with similar predictions."""

    def __init__(self, errors: Floats, weight: Floats) -> None:
        order = np.argsort(errors)
        self._errors, running = errors[order], np.cumsum(weight[order])
        self._levels = (running - weight[order] / 2) / running[-1]

    def reach(self, tails: Floats) -> Floats:
        """How far to reach below and above, so as to leave out these shares of the rows."""
        low, high = np.interp([tails[0], 1 - tails[1]], self._levels, self._errors)
        return np.maximum([-low, high], 0.0)


def _choose_tails(bins: list[_Bin], missed: float) -> Floats:
    """The shares of the rows to miss below and above the interval."""
    options = missed * np.column_stack([_SPLITS, np.subtract(1, _SPLITS)])
    widths = np.array([np.mean([each.reach(tails) for each in bins]) for tails in options])
    widths[0] *= 1 - _LEAST_SAVING
    return np.asarray(options[widths.argmin()])


def _quantiles(values: Floats, weight: Floats, levels: Floats) -> Floats:
    order = np.argsort(values)
    running = np.cumsum(weight[order])
    return np.asarray(values[order[running.searchsorted(levels * running[-1])]])


def _log_size(knots: Floats) -> Floats:
    """The scale on which a reach that is a power of the prediction is a straight line."""
    height = knots / 2 - min(knots[0], 0.0) / 2
    height /= height[-1] or 1.0
    return np.log(height + (0.05 * np.median(height) or 0.01))


def _smooth(size: Floats, values: Floats, noise: float) -> Floats:
    """Shrink the bins' values toward a line in `size`, and its slope toward 0, as noise demands.

    `size`, like the result, has one more entry at each end than there are bins.
    """
    centred, mean = size - size[1:-1].mean(), values.mean()
    if not (spread := np.sum(centred[1:-1] ** 2)) > 1e-12:
        return np.full(len(size), mean)
    slope = centred[1:-1] @ (values - mean) / spread
    line = mean + centred * slope * _trust(slope**2 * spread, 2 * noise)
    rest = values - line[1:-1]
    rest *= _trust(np.sum(rest**2), len(values) * noise)
    smooth, limit = line + np.pad(rest, 1, "edge"), np.log(_MOST_EXTRAPOLATION)
    smooth[[0, -1]] = np.clip(smooth[[0, -1]], smooth[[1, -2]] - limit, smooth[[1, -2]] + limit)
    return np.asarray(smooth)


def _trust(squares: float, by_chance: float) -> float:
    """The part of a sum of squares that is beyond chance, as in James and Stein's estimator."""
    return 1 - by_chance / squares if squares > by_chance else 0.0
