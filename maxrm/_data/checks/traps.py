"""Warnings for arguments that are valid, and yet undo what a robust model is fitted for."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._data.read.labels import label_list
from maxrm._data.splits import Indices, rows_by_env
from maxrm._utils.types import Floats
from maxrm._utils.warn import warn
from maxrm.exceptions import OutlierWarning

# Among fewer rows, one often makes half the variance of well-behaved data.
_ROWS_PER_OUTLIER = 30
_MAX_OUTLIERS = 100  # in one environment; the bound spares large, well-behaved ones a sort
_MAX_NAMED = 5


def warn_of_outliers(
    y: Floats,
    env: NDArray[Any],
    envs: NDArray[Any],
    weight: Floats,
    row_numbers: NDArray[Any] | None = None,
) -> None:
    """Warn of the few rows that make most of an environment's variance, and enough to matter.

    `row_numbers` tells what to call the rows, if they are a selection from the user's.
    """
    env = env.astype(np.intp)  # or each use would convert it
    is_used = weight > 0
    if not is_used.all():
        y = np.where(is_used, y, y[is_used.argmax()])
    sizes = np.bincount(env[is_used], minlength=len(envs))
    # Each row's share of its environment, and y at a size whose squares do not overflow.
    share = weight / np.maximum(np.bincount(env, weight, len(envs)), np.finfo(float).tiny)[env]
    scaled = np.ldexp(y, -math.frexp(max(y.max(), -y.min()))[1])
    part = scaled - scaled[0]
    part = share * (part - np.bincount(env, share * part)[env]) ** 2
    variance = np.bincount(env, part, len(envs))
    # If k rows make half the variance, one of them makes 1 / 2k of it.
    at_most = np.minimum(sizes // _ROWS_PER_OUTLIER, _MAX_OUTLIERS)
    suspects = np.unique(env[2 * at_most[env] * part > variance[env]])
    if not len(suspects):
        return
    by_env = rows_by_env(env, len(envs), np.flatnonzero(np.isin(env, suspects) & is_used))
    outliers, excess = {}, np.zeros(len(envs))
    for code in suspects.tolist():
        rows = by_env[code]
        far = rows[_find_outliers(scaled[rows], share[rows])]
        if 2 * part[far].sum() > variance[code]:
            outliers[code], excess[code] = np.sort(far), part[far].sum()
    if not outliers:
        return
    # A lone 1 among zeros is no outlier, where other environments are full of them.
    usual = np.median((variance - excess)[at_most > 0])
    codes = [code for code in np.argsort(-excess, kind="stable") if 2 * excess[code] > usual]
    labels = label_list(envs)
    found = [
        f"{_name_rows(outliers[code], y, row_numbers)} {excess[code] / variance[code]:.0%} of the "
        f"variance of y in environment {labels[code]!r}."
        for code in codes[:_MAX_NAMED]
    ]
    if len(codes) > len(found):
        found.append(f"{len(codes) - len(found)} more environments have such rows.")
    if found:
        warn(
            f"{' '.join(found)} One row can so make its environment the worst, and steer the "
            "whole model. Check each value; if it is right, consider clipping y or taking its "
            "logarithm. Rows are counted from 0.",
            OutlierWarning,
        )


def _find_outliers(y: Floats, share: Floats) -> Indices:
    """The most rows of one environment of which each outweighs all the rows not among them.

    So equal outliers, such as a code for "unknown", do not hide each other. Rows at the median
    make no room for more than one: the few ones among many zeros are what y is about.
    """
    y = y - np.median(y)  # which the outliers have not moved
    part = share * y**2
    at_most = min(max(int(np.count_nonzero(y)) // _ROWS_PER_OUTLIER, 1), _MAX_OUTLIERS)
    order = np.argsort(part, kind="stable")
    # The scatter of the nearest so many rows, about their own mean.
    mass, first, second = (np.cumsum((share * y**power)[order]) for power in range(3))
    scatter = second - first**2 / np.maximum(mass, np.finfo(float).tiny)
    start = len(y) - at_most
    is_far = part[order[start:]] > scatter[start - 1 : -1]
    return order[start + is_far.argmax() :] if is_far.any() else order[:0]


def _name_rows(rows: Indices, y: Floats, row_numbers: NDArray[Any] | None) -> str:
    numbers = (rows if row_numbers is None else row_numbers[rows])[:_MAX_NAMED]
    named = ", ".join(f"{at} (y = {value:g})" for at, value in zip(numbers, y[rows], strict=False))
    if len(rows) > _MAX_NAMED:
        named += f" and {len(rows) - _MAX_NAMED} more"
    return f"Row {named} makes" if len(rows) == 1 else f"Rows {named} make"
