"""Targets so far from all others that a fit to them would learn nothing else."""

import numpy as np

from maxrm._data.covariates import distances_from_median
from maxrm._data.training import TrainingData
from maxrm._utils.types import Floats
from maxrm._utils.warn import warn
from maxrm.exceptions import OutlierWarning

# A wild target pulls so many times as hard as any other. A long tail seldom has such a gap.
_GAP = 100
_MOST_ROWS = 3  # more could be a rare kind of row, which a tree can learn
_LEAST_OTHERS = 20  # that are off the median, or there is nothing to compare with


def cap_wild_targets(data: TrainingData) -> Floats:
    """y, with a few wild values held to the range of the others, of which it warns."""
    rows = np.flatnonzero(data.weight)
    y, weight = data.y[rows], data.weight[rows]
    distance = distances_from_median(y)
    # A rate of little exposure is large by nature, and pulls no harder for it.
    usual = np.partition(weight, len(y) // 2)[len(y) // 2]
    pull = distance * (np.minimum(weight, usual) / usual)
    if np.count_nonzero(pull) < _LEAST_OTHERS + _MOST_ROWS:
        return data.y
    top = np.sort(np.partition(pull, -_MOST_ROWS - 1)[-_MOST_ROWS - 1 :])
    if not len(gaps := np.flatnonzero(top[1:] / _GAP > top[:-1])):
        return data.y
    is_wild, env = pull > top[gaps[0]], data.env[rows]
    if (np.bincount(env, is_wild) > np.bincount(env) / 3).any():
        return data.y  # they are what that environment is like
    low, high, capped = y[~is_wild].min(), y[~is_wild].max(), data.y.copy()
    capped[rows] = y.clip(low, high)
    if changed := np.flatnonzero(capped != data.y).tolist():
        warn(
            f"y is over {_GAP} times as far from its median in the rows {changed} as in any "
            f"other. That would drown the rest, so the fit and oob_risks_ hold y to between "
            f"{low:.6g} and {high:.6g}. Correct those rows, or fit the logarithm of y.",
            OutlierWarning,
        )
    return capped
