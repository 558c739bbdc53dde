"""95% intervals for each environment's mean loss."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from maxrm._utils.types import Floats

TAIL = 0.025  # the chance that a 95% interval misses on one side


class Spread(NamedTuple):
    """How each environment's weighted mean would vary from sample to sample."""

    size: Floats  # the number of equally weighted, independent rows that the sample is worth
    error: Floats  # the standard error; NaN for a single row
    skew: Floats  # the skewness of the mean


def spread_from_sums(
    count: NDArray[Any], squared_shares: Any, unit: Floats, second: Any, third: Any
) -> Spread:
    """The last two are sums of powers of ``share * (value - mean) / unit``, by environment."""
    size = 1 / squared_shares
    size = np.where((count > 1) & (size > 1), size, np.nan)
    error = unit * np.sqrt(second * size / (size - 1))
    return Spread(size, error, third / np.where(second > 0, second, 1.0) ** 1.5)


def mean_interval(mean: Floats, spread: Spread, tail: float = TAIL) -> tuple[Floats, Floats]:
    """Student's interval with Hall's (1992) correction for skewness.

    Losses have a long upper tail, and a sample that misses it has both a low mean and a low
    variance. So the symmetric interval ends too low far more often than it should.
    """

    def undo_skew(quantile: Floats) -> Floats:
        # The inverse of t + s t^2 / 3 + s^2 t^3 / 27 + s / 6, in a form that holds at s = 0.
        shifted = quantile - spread.skew / 6
        root = np.cbrt(1 + spread.skew * shifted)
        return 3 * shifted / (root**2 + root + 1)

    quantile = stdtrit(np.maximum(spread.size - 1, 1), 1 - tail)
    return mean - spread.error * undo_skew(quantile), mean - spread.error * undo_skew(-quantile)


def difference_interval(mean: Floats, spread: Spread, tail: float = TAIL) -> tuple[Floats, Floats]:
    """The wider of Student's and Hall's interval, on each side.

    Differences of losses may have a long tail on either side. Where they have both, a sample's
    skewness is mostly chance, and must not be allowed to shorten the interval.
    """
    low, high = mean_interval(mean, spread, tail)
    half = spread.error * stdtrit(np.maximum(spread.size - 1, 1), 1 - tail)
    return np.minimum(low, mean - half), np.maximum(high, mean + half)


def rate_interval(rate: Floats, spread: Spread) -> tuple[Floats, Floats]:
    """Wilson's interval, which keeps a width when no row, or every row, is an error."""
    # Clusters and uneven weights make the rows worth as many independent ones as have this error.
    varies = (spread.error > 0) & (rate > 0) & (rate < 1)
    variance = np.where(varies, spread.error**2 * (spread.size - 1) / spread.size, 1.0)
    size = np.where(varies, rate * (1 - rate) / variance, spread.size)
    pull = ndtri(1 - TAIL) ** 2 / size
    centre = (rate + pull / 2) / (1 + pull)
    half = np.sqrt(pull * np.maximum(rate * (1 - rate), 0) + pull**2 / 4) / (1 + pull)
    return centre - half, centre + half
