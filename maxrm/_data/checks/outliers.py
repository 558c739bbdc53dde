"""Advice on targets that may be errors: a few far rows, or a code for "unknown"."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._data.checks.pools import MOST_OUTLIERS, ROWS_PER_OUTLIER, Pools
from maxrm._data.read.labels import label_list
from maxrm._data.splits import Indices, rows_by_env
from maxrm._utils.types import Floats
from maxrm._utils.warn import warn
from maxrm.exceptions import OutlierWarning

_MAX_NAMED = 5
_TINY = np.finfo(float).tiny
# Outliers cannot make the worst environment of a plain model, so there they must be far wilder.
_SHARE_IF_ROBUST, _SHARE_IF_PLAIN = 0.5, 0.99

# A code for "unknown" is the lowest or the highest y, recurs, and stands apart: its distance to
# the next value is this many times the span of the ten that follow.
_N_END_VALUES, _MIN_END_VALUES, _CODE_GAP = 11, 4, 3
_MIN_CODE_ROWS, _MIN_CODE_SHARE = 5, 0.002
_SAMPLE_STEP = 29


class EndValues(NamedTuple):
    """The lowest and the highest few values of y, in order, and how many rows have each."""

    values: Floats
    n_rows: NDArray[np.int64]

    @classmethod
    def of(cls, y: Floats) -> Self:
        # The ends of a sample lie within those of all rows, so what is between needs no sorting.
        if len(inner := _both_ends(np.unique(y[::_SAMPLE_STEP]))) == 2 * _N_END_VALUES:
            y = y[(y <= inner[_N_END_VALUES - 1]) | (y >= inner[_N_END_VALUES])]
        return cls(*map(_both_ends, np.unique(y, return_counts=True)))

    @classmethod
    def merge(cls, blocks: Sequence["EndValues"]) -> Self:
        values, n_rows = map(np.concatenate, zip(*blocks, strict=True))
        values, place = np.unique(values, return_inverse=True)
        return cls(_both_ends(values), _both_ends(np.bincount(place, n_rows).astype(np.int64)))


def _both_ends(array: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate([array[:_N_END_VALUES], array[_N_END_VALUES:][-_N_END_VALUES:]])


def warn_of_missing_value_code(ends: EndValues, pools: Pools) -> bool:
    """Name a value such as -200 or 9999 that stands for a gap. Return whether there is one."""
    n_rows = int(pools.n_rows[pools.weight > 0].sum())
    for step, side in ((1, "least"), (-1, "most")):
        values, count = ends.values[::step][:_N_END_VALUES], ends.n_rows[::step][0]
        # Many amounts are either 0 or large.
        if len(values) < _MIN_END_VALUES or values[0] == 0:
            continue
        if count < max(_MIN_CODE_ROWS, _MIN_CODE_SHARE * n_rows):
            continue
        code, nearest, inner = values[[0, 1, -1]] / 2  # halved, so that no difference overflows
        other_end = ends.values[::step][-1] / 2
        gap, span = abs(nearest - code), abs(inner - nearest)
        # A floor or a cap, such as a least fee, lies nearer to the rest, and on their side of 0.
        is_far = gap / _CODE_GAP > span and gap > abs(other_end - nearest) / 4
        if is_far or (code < 0 <= nearest and gap > span):
            warn(
                f"y is exactly {values[0]:g} in {count} of {n_rows} rows, and at {side} "
                f"{values[1]:g} in all others. If that value is a code for a missing target, drop "
                "those rows: the model takes it for a real one.",
                OutlierWarning,
            )
            return True
    return False


def warn_of_outliers(pools: Pools, envs: NDArray[Any] | None) -> None:
    """Warn of the few rows that make most of an environment's variance, and enough to matter.

    ``envs`` has the labels, or is None if the model is plain and all rows are in environment 0.
    """
    pools = pools.take(pools.weight > 0)
    env, bar = pools.env, _SHARE_IF_PLAIN if envs is None else _SHARE_IF_ROBUST
    share = pools.weight / np.bincount(env, pools.weight).take(env)
    y, spread = pools.mean / pools.unit(), pools.spread / pools.unit()
    deviation = y - y[0]
    part = share * ((deviation - np.bincount(env, share * deviation)[env]) ** 2 + spread**2)
    variance = np.bincount(env, part)
    is_judged = np.bincount(env, pools.n_rows) >= ROWS_PER_OUTLIER
    is_suspect = is_judged & (np.bincount(env, part * (pools.n_rows == 1)) > bar * variance)
    if not is_suspect.any():
        return
    by_env = rows_by_env(env, len(variance))
    outliers, excess = {}, np.zeros(len(variance))
    for code in np.flatnonzero(is_suspect).tolist():
        own = by_env[code]
        far = own[_find_outliers(pools.take(own), y[own], spread[own], share[own])]
        is_lone_event = (
            envs is None and pools.n_zeros[own].sum() + len(far) >= pools.n_rows[own].sum()
        )
        if part[far].sum() > bar * variance[code] and not is_lone_event:
            outliers[code], excess[code] = pools.take(far), part[far].sum()
    if not outliers:
        return
    # A lone 1 among zeros is no outlier, where other environments are full of them.
    usual = np.median((variance - excess)[is_judged])
    codes = [
        code
        for code in np.argsort(-excess, kind="stable")
        if code in outliers and 2 * excess[code] > usual
    ]
    found = [
        f"{_name_rows(outliers[code])} {excess[code] / variance[code]:.0%} of the variance of y"
        + ("." if envs is None else f" in environment {label_list(envs)[code]!r}.")
        for code in codes[:_MAX_NAMED]
    ]
    if len(codes) > len(found):
        found.append(f"{len(codes) - len(found)} more environments have such rows.")
    if found:
        warn(
            f"{' '.join(found)} One row can so steer the whole model. Check each value; if it is "
            "right, consider a loss for skewed amounts, or the logarithm of y. Rows are counted "
            "from 0.",
            OutlierWarning,
        )


def _find_outliers(pools: Pools, y: Floats, spread: Floats, share: Floats) -> Indices:
    """The most rows of one environment of which each outweighs all the rows not among them.

    So equal outliers do not hide each other. Only rows that differ from the usual value count
    toward the limit on their number: the few ones among many zeros are what y is about.
    """
    by_y = np.argsort(y)
    middle = by_y[np.searchsorted(pools.n_rows[by_y].cumsum(), pools.n_rows.sum() / 2)]
    y = y - y[middle]  # about the median, which the outliers have not moved
    n_unusual = (pools.n_rows - pools.n_zeros)[(y != 0) | (spread > 0)].sum()
    is_row = pools.n_rows == 1
    at_most = min(max(n_unusual // ROWS_PER_OUTLIER, 1), MOST_OUTLIERS, is_row.sum())
    part = share * (y**2 + spread**2)
    order = np.lexsort((part, is_row))
    # The scatter of the nearest so many pools, about their own mean.
    mass, first, second = (np.cumsum(terms[order]) for terms in (share, share * y, part))
    scatter = second - first**2 / np.maximum(mass, _TINY)
    start = len(y) - at_most
    is_far = part[order[start:]] > scatter[start - 1 : -1]
    return order[start + is_far.argmax() :] if is_far.any() else order[:0]


def _name_rows(rows: Pools) -> str:
    shown = rows.take(np.argsort(rows.first_row)[:_MAX_NAMED])
    named = ", ".join(
        f"{at} (y = {y:g})" for at, y in zip(shown.first_row, shown.mean, strict=True)
    )
    if (n_rows := len(rows.env)) > _MAX_NAMED:
        named += f" and {n_rows - _MAX_NAMED} more"
    return f"Row {named} makes" if n_rows == 1 else f"Rows {named} make"
