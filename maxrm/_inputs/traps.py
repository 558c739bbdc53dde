"""Warnings for arguments that are valid, and yet undo what a robust model is fitted for."""

import math
from collections import Counter
from itertools import combinations
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from maxrm._inputs.labels import label_list
from maxrm._utils.types import Floats
from maxrm._utils.warn import warn
from maxrm.exceptions import MisalignedIndexWarning, OutlierWarning

# In a smaller environment, one row often makes half the variance of well-behaved data.
_MIN_ROWS_FOR_OUTLIER = 30
_MAX_OUTLIERS_NAMED = 5


def warn_of_misaligned_indexes(**arguments: Any) -> None:
    """Warn if two pandas arguments have the same index labels in different orders."""
    is_pandas = nw.dependencies.is_pandas_like_dataframe, nw.dependencies.is_pandas_like_series
    indexes = {
        name: value.index
        for name, value in arguments.items()
        if any(test(value) for test in is_pandas)
    }
    for first, second in combinations(indexes, 2):
        if _is_reordering(indexes[first], indexes[second]):
            others = [name for name in indexes if _is_reordering(indexes[first], indexes[name])]
            warn(
                f"The index of {first} holds the same labels as that of {' and '.join(others)}, "
                "in another order. Rows are matched by position, so these probably do not belong "
                f"together. Align them, as with {second}.loc[{first}.index]; or, if the positions "
                f"are right, pass {second}.to_numpy().",
                MisalignedIndexWarning,
            )
            return


def _is_reordering(first: Any, second: Any) -> bool:
    if len(first) != len(second) or first.equals(second):
        return False
    if first.dtype.kind in "iu" and second.dtype.kind in "iu":
        return (
            first.sort_values().equals(second.sort_values()) and first.tolist() != second.tolist()
        )
    ours, theirs = first.tolist(), second.tolist()
    return Counter(ours) == Counter(theirs) and ours != theirs


def warn_of_outliers(y: Floats, env: NDArray[Any], envs: NDArray[Any], weight: Floats) -> None:
    """Warn of each row that makes most of its environment's variance, and enough to matter."""
    env = env.astype(np.intp)  # or each use would convert it
    is_used = weight > 0
    if not is_used.all():
        y = np.where(is_used, y, y[is_used.argmax()])
    sizes = np.bincount(env[is_used], minlength=len(envs))
    # Each row's share of its environment, and y at a size whose squares do not overflow.
    share = weight / np.maximum(np.bincount(env, weight), np.finfo(float).tiny)[env]
    scaled = np.ldexp(y, -math.frexp(max(y.max(), -y.min()))[1])
    scaled -= scaled[0]
    part = share * (scaled - np.bincount(env, share * scaled)[env]) ** 2
    variance = np.bincount(env, part)
    rows = np.flatnonzero(2 * part > variance[env])
    rows = rows[sizes[env[rows]] >= _MIN_ROWS_FOR_OUTLIER]
    if not len(rows):
        return
    # A lone 1 among zeros is no outlier, where other environments are full of them.
    rest = variance - np.bincount(env[rows], part[rows], len(envs))
    rows = rows[2 * part[rows] > np.median(rest[sizes >= _MIN_ROWS_FOR_OUTLIER])]
    rows = rows[np.argsort(-part[rows], kind="stable")]
    labels = label_list(envs)
    found = [
        f"Row {row} (y = {y[row]:g}) makes {part[row] / variance[env[row]]:.0%} of the variance "
        f"of y in environment {labels[env[row]]!r}."
        for row in rows[:_MAX_OUTLIERS_NAMED]
    ]
    if len(rows) > len(found):
        found.append(f"{len(rows) - len(found)} more environments have such a row.")
    if found:
        warn(
            f"{' '.join(found)} One row can so make its environment the worst, and steer the "
            "whole model. Check its value; if it is right, consider clipping y or taking its "
            "logarithm. Rows are counted from 0.",
            OutlierWarning,
        )
