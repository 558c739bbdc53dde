"""Binning each feature to a byte, so that every environment has a share of the bins."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Floats
from maxrm.engine.chains import thresholds_between

# This part of the bins follows the gaps between the values, and the rest their counts. By counts
# alone, a long tail would be one bin, although it is where a feature's effect is often largest.
_BY_GAPS = 0.25
_N_CAPPINGS = 8
_N_WILD_GAPS, _WILD_FACTOR = 8, 4

# An environment of at least so many rows is crowded if some of its distinct values fall into fewer
# than this part as many bins. Crowded environments then share this part of the bins.
_LEAST_ROWS, _LEAST_SPREAD, _CROWDED_PART = 30, 0.6, 0.5
_ROWS_TO_LOOK_AT = 32


def rows_to_look_at(by_env: list[NDArray[np.intp]]) -> NDArray[np.intp]:
    """Some rows of each environment that is large enough to need bins of its own."""
    places = np.linspace(0, 1, _ROWS_TO_LOOK_AT, endpoint=False)
    rows = [own[(places * len(own)).astype(np.intp)] for own in by_env]
    return np.array(rows, np.intp).reshape(-1, _ROWS_TO_LOOK_AT)


def large_envs(by_env: list[NDArray[np.intp]]) -> list[NDArray[np.intp]]:
    return [rows for rows in by_env if len(rows) >= _LEAST_ROWS]


def find_edges(
    column: Floats, known: Floats, most_bins: int, by_env: list[Any], looked_at: Any
) -> Floats:
    """The edges of a column's bins. ``known`` holds its values in order, without the gaps.

    ``by_env`` has the rows of the `large_envs`, and ``looked_at`` their `rows_to_look_at`.
    """
    edges, is_complete = _edges_of(known, most_bins)
    if is_complete:
        return edges
    values = np.sort(column[looked_at], axis=1)
    bins = edges.searchsorted(values)
    n_values = np.count_nonzero(values[:, 1:] > values[:, :-1], axis=1) + 1
    n_bins = np.count_nonzero(bins[:, 1:] > bins[:, :-1], axis=1) + 1
    crowded = np.flatnonzero(n_bins < _LEAST_SPREAD * n_values)
    if not len(crowded):
        return edges
    n_copies = int(len(column) * _CROWDED_PART / (1 - _CROWDED_PART) / len(crowded)) + 1
    copies = [np.resize(column[by_env[env]], n_copies) for env in crowded]
    values = np.concatenate([known, *copies])
    return _edges_of(np.sort(values[~np.isnan(values)]), most_bins)[0]


def _edges_of(known: Floats, most_bins: int) -> tuple[Floats, bool]:
    """The edges, and whether each distinct value has a bin to itself."""
    last = np.flatnonzero(known[1:] != known[:-1])  # of each distinct value but the greatest
    if not (is_complete := len(last) < most_bins):
        gaps = known[last + 1] / 16 - known[last] / 16  # divided, so that they do not overflow
        last = last[_choose_cuts(np.diff(last, prepend=-1), gaps, most_bins - 1)]
    # An upper NaN gives the threshold that parts all values from the missing ones.
    lower, upper = np.append(known[last], 0), np.append(known[last + 1], np.nan)
    return thresholds_between(lower, upper), is_complete


def _choose_cuts(counts: np.ndarray, gaps: Floats, most_cuts: int) -> np.ndarray:
    """Which of the places between distinct values get an edge."""
    # A few wild values would leave all other gaps no claim.
    gaps = np.minimum(gaps, np.partition(gaps, -_N_WILD_GAPS)[-_N_WILD_GAPS] * _WILD_FACTOR)
    gaps = gaps / (gaps.max() or 1.0)
    claim = (1 - _BY_GAPS) * counts / counts.sum() + _BY_GAPS * gaps / (gaps.sum() or 1.0)
    # No place can use more than one edge, so the rest of its claim goes to the others.
    for _ in range(_N_CAPPINGS):
        claim *= most_cuts / claim.sum()
        if claim.max() <= 1:
            break
        np.minimum(claim, 1, out=claim)
    return np.flatnonzero(np.diff(np.floor(np.cumsum(claim) + 0.5), prepend=0))
