"""Binning each feature to a byte, once for all the chains of a fit."""

from functools import partial

import numpy as np

from maxrm._boosting.model.edges import Edges
from maxrm._utils.threads import thread_map
from maxrm._utils.types import Floats
from maxrm.engine.chains import Bytes, encode_bytes, thresholds_between

# This part of the bins follows the gaps between the values, and the rest their counts. By counts
# alone, a long tail would be one bin, although it is where a feature's effect is often largest.
_BY_GAPS = 0.25
_N_CAPPINGS = 8

_ROWS_AT_A_TIME = 4096  # whose values stay in the cache while each feature's are encoded


def bin_features(X: Floats, n_threads: int, most_bins: int = 255) -> tuple[Edges, Bytes]:
    """The edges, and the rows' codes as `Edges.encode` gives them."""
    edges = Edges.of(thread_map(partial(_find_edges, most_bins), list(X.T), n_threads))
    by_column = edges.room_for(len(X))

    def encode(first: int) -> None:
        rows = slice(first, first + _ROWS_AT_A_TIME)
        encode_bytes(X[rows], *edges, by_column[:, rows])

    thread_map(encode, range(0, len(X), _ROWS_AT_A_TIME), n_threads)
    return edges, by_column


def _find_edges(most_bins: int, column: Floats) -> Floats:
    known = np.sort(column)
    known = known[: known.searchsorted(np.nan)]
    last = np.flatnonzero(known[1:] != known[:-1])  # of each distinct value but the greatest
    if len(last) >= most_bins:
        gaps = known[last + 1] / 2 - known[last] / 2  # the halves keep them from overflowing
        last = last[_choose_cuts(np.diff(last, prepend=-1), gaps, most_bins - 1)]
    # An upper NaN gives the threshold that parts all values from the missing ones.
    return thresholds_between(np.append(known[last], 0), np.append(known[last + 1], np.nan))


def _choose_cuts(counts: np.ndarray, gaps: Floats, most_cuts: int) -> np.ndarray:
    """Which of the places between distinct values get an edge."""
    gaps = gaps / (gaps.max() or 1.0)
    claim = (1 - _BY_GAPS) * counts / counts.sum() + _BY_GAPS * gaps / (gaps.sum() or 1.0)
    # No place can use more than one edge, so the rest of its claim goes to the others.
    for _ in range(_N_CAPPINGS):
        claim = np.minimum(claim * (most_cuts / claim.sum()), 1)
    return np.flatnonzero(np.diff(np.floor(np.cumsum(claim) + 0.5), prepend=0))
