"""The standardised features that linear leaves regress on."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Floats, Mask

MAX_COVARIATES = 10  # as in csrc/leaves/linear_leaves.h

# Wild values lie so many times as far from the median as all the others.
_WILD_GAP = 10
_REACH = 4  # the same for the limit between the two, which leaves room for new rows
# They are slips, or codes for "unknown". More distinct ones than both of these are a second scale.
_FEW_VALUES, _FEW_PER_ROW = 3, 0.005
# They are believed, and only kept out of the scale, if their targets lie so far out as well.
_TARGET_GAP = 3
_MOST_RATIO = 1e9  # of a believed one to the others, beyond which it must set the scale after all


class Covariates(NamedTuple):
    """Some columns of X, each as ``(x / size - centre) / spread``.

    NaN is put at the centre, and so is a value beyond the `reach`. A wild value would otherwise set
    the scale, so that the penalty flattens every leaf's slope, and flatten its own leaf's anyway.
    """

    features: NDArray[np.int64]
    size: Floats  # a power of two that keeps the column's squares in range
    centre: Floats
    spread: Floats
    reach: Floats  # in spreads; 0 for no limit, unless the column had wild values in fit

    @classmethod
    def none(cls) -> Self:
        return cls(np.empty(0, np.int64), *np.empty((4, 0)))

    @classmethod
    def measure(cls, X: Floats, weight: Floats, ranked: NDArray[np.int64], y: Floats) -> Self:
        """Take the first few of the ``ranked`` features that are not constant."""
        found: list[tuple[int, float, float, float, float]] = []
        for feature in ranked.tolist():
            known = ~np.isnan(X[:, feature])
            x, share = X[known, feature], weight[known]
            if len(x) == 0 or x.min() == x.max():
                continue
            is_wild = _are_wild(x)
            is_false = is_wild.any() and not _are_far_out(y[known], is_wild)
            if not is_false and np.abs(x).max() / _MOST_RATIO > np.abs(x[~is_wild]).max():
                is_wild[:] = False
            x, share = x[~is_wild], share[~is_wild]
            size = np.ldexp(0.5, np.frexp(np.abs(x).max())[1])
            x, share = x / size, share / share.sum()
            centre = x[0] + np.sum(share * (x - x[0]))
            spread = np.sqrt(np.sum(share * (x - centre) ** 2))
            if spread > 1e-100:  # or it varies only in rows of next to no weight
                reach = _REACH * np.abs(x - centre).max() / spread
                found.append((feature, size, centre, spread, reach if is_false else 0.0))
            if len(found) == MAX_COVARIATES:
                break
        features, *scales = np.array(sorted(found)).reshape(-1, 5).T.copy()
        return cls(features.astype(np.int64), *scales)

    def standardise(self, X: Floats) -> Floats:
        """The covariates, row by row. Far outside the training data they may be infinite."""
        z = np.ascontiguousarray(X[:, self.features])
        with np.errstate(over="ignore"):
            z /= self.size
            z -= self.centre
            z /= self.spread
        z[np.isnan(z)] = 0
        if self.reach.any():
            z[np.abs(z) > np.where(self.reach > 0, self.reach, np.inf)] = 0
        return z


def _are_wild(x: Floats) -> Mask:
    """The values beyond the first wide gap in the outer half of those that are off the median."""
    distance = distances_from_median(x)
    outer = np.sort(distance[distance > 0])
    outer = outer[len(outer) // 2 :]
    for gap in np.flatnonzero(outer[1:] / _WILD_GAP > outer[:-1]):
        is_wild = distance > outer[gap]
        if len(np.unique(x[is_wild])) <= max(_FEW_VALUES, _FEW_PER_ROW * len(x)):
            return is_wild
    return np.zeros(len(x), bool)


def _are_far_out(y: Floats, rows: Mask) -> bool:
    distance = distances_from_median(y)
    return bool(np.median(distance[rows]) / _TARGET_GAP > distance[~rows].max())


def distances_from_median(values: Floats) -> Floats:
    """They are halved, so that no difference overflows."""
    return np.abs(values / 2 - np.partition(values, len(values) // 2)[len(values) // 2] / 2)
