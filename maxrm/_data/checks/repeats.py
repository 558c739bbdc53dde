"""Detect copied rows. A row whose copy is in the bag is not really out of it.

Equal rows also arise by chance, where the features and the target take few values. So the count
of repeats is compared with that after shuffling, which keeps each column's values and breaks up
any copies.
"""

import numpy as np
from numpy.typing import NDArray

from maxrm._data.read.labels import name_envs
from maxrm._data.splits import rows_by_env
from maxrm._data.training import TrainingData
from maxrm._utils.types import Floats
from maxrm._utils.warn import warn
from maxrm.exceptions import RepeatedRowsWarning

Keys = NDArray[np.uint64]

# Fewer repeats than this number, or this share of the rows, hardly move an estimate.
_MIN_REPEATS = 10
_MIN_SHARE = 0.1
# Copies all agree on the target. Rows that share their features by chance disagree, on real
# census data, a third to two thirds as often as shuffled ones.
_MAX_DISAGREEMENT = 0.1


def warn_of_repeats(data: TrainingData) -> None:
    """Warn if an environment, or the data as a whole, repeats rows beyond chance."""
    rows = np.flatnonzero(data.weight > 0)
    if _n_repeats(data.y[rows]) < _MIN_REPEATS or not isinstance(data.X, np.ndarray):
        return
    features = np.zeros(len(data.y), np.uint64)
    for column in _columns(data):
        features = _mix(features, column)
    if data.cluster is not None:  # copies within a cluster stay together, and count as one row
        keys = _mix(_mix(features[rows], data.y[rows]), data.cluster[rows].astype(np.float64))
        rows = rows[np.sort(np.unique(keys, return_index=True)[1])]
    n_repeats = _n_repeats(_mix(features[rows], data.y[rows]))
    if n_repeats < _MIN_REPEATS:
        return

    rng = np.random.default_rng(0)
    by_env = rows_by_env(data.env, len(data.envs), rows)
    copies = np.array([_count_copies(data, features, own, rng) for own in by_env])
    if len(data.envs) > 1 and copies.any():
        found = f"{copies.sum()} rows in the environment(s) {name_envs(data.envs[copies > 0])}"
    elif copies.any() or (len(data.envs) > 1 and _count_copies(data, features, rows, rng)):
        found = f"{n_repeats} of {len(rows)} rows"
    else:
        return
    warn(
        f"{found} are repeats of other rows, far more than chance explains. A tree that has not "
        "drawn a row may have drawn its copy, so out-of-bag risks come out too low, and what is "
        "chosen by them overfits. Give the copies of a row one label in fit(..., cluster=...), "
        "or keep one of them and count the others in sample_weight.",
        RepeatedRowsWarning,
    )


def _count_copies(
    data: TrainingData, all_features: Keys, rows: NDArray[np.intp], rng: np.random.Generator
) -> int:
    """How many of the rows repeat an earlier one, or 0 if that is few or may well be chance."""
    features, y = all_features[rows], data.y[rows]
    n_repeats = _n_repeats(_mix(features, y))
    if n_repeats < max(_MIN_REPEATS, _MIN_SHARE * len(rows)):
        return 0
    n_same_features = _n_repeats(features)
    by_chance = _n_repeats(_mix(features, rng.permutation(y)))
    if n_same_features - n_repeats <= _MAX_DISAGREEMENT * (n_same_features - by_chance):
        # Equal features come with equal targets: copies, unless few feature values decide y.
        shuffled = np.zeros(len(rows), np.uint64)
        for column in _columns(data):
            shuffled = _mix(shuffled, column[rng.permutation(rows)])
        by_chance = _n_repeats(shuffled)
    elif 2 * len(np.unique(y)) < len(rows) - n_repeats or data.n_classes:
        return 0  # The features recur by nature, and y is coarse enough to recur with them.
    is_beyond = n_repeats > 2 * by_chance and n_repeats - by_chance >= _MIN_SHARE * len(rows)
    return n_repeats if is_beyond else 0


def _columns(data: TrainingData) -> list[Floats]:
    """The features before cross-fitting, which gives the copies of a row different codes."""
    return [data.own_places.get(position, column) for position, column in enumerate(data.X.T)]


def _n_repeats(values: Keys | Floats) -> int:
    ordered = np.sort(values)
    return int(np.count_nonzero(ordered[1:] == ordered[:-1]))


def _mix(keys: Keys, column: Floats) -> Keys:
    """Fold a column into each row's hash. Equal numbers must have equal bits, NaN and 0 too."""
    mixed = keys ^ np.where(np.isnan(column), np.nan, column + 0.0).view(np.uint64)
    for _ in range(2):  # so that the high bits, where doubles differ, reach all the others
        mixed ^= mixed >> np.uint64(32)
        mixed *= np.uint64(0x9E3779B97F4A7C15)
    return mixed
