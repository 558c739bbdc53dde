"""Finding oblique axes: the principal components of the important features that are correlated.

Where features move together, y often follows their small differences, which splits on one feature
at a time can only trace as a staircase.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._boosting.model.axes import Axes, to_unit_range
from maxrm._boosting.model.features import column_of
from maxrm._utils.types import Floats, Mask

MOST_FEATURES = 10
_LEAST_BINS = 13  # with fewer, a tree can tell all of a feature's values apart by itself
_LEAST_CORRELATION = 0.4
_LEAST_VARIANCE = 1e-10  # below it, an axis holds nothing but rounding errors
_TAIL = 0.005  # this part of a feature's values, at each end, would drown the other features
_MOST_ROWS = 50_000


def axis_candidates(n_bins: NDArray[np.int64], is_free: Mask) -> NDArray[np.int64]:
    """The columns that may be in an axis, of which `find_axes` takes `MOST_FEATURES` at most."""
    return np.flatnonzero((n_bins >= _LEAST_BINS) & is_free).astype(np.int64)


def find_axes(X: Any, features: NDArray[np.int64]) -> Axes | None:
    """There are no axes unless some of these columns are correlated."""
    if len(features) < 2:
        return None
    step = -(-X.shape[0] // _MOST_ROWS)
    sample = np.column_stack([column_of(X, feature)[::step] for feature in features])
    low, high = np.array([_bulk_of(column) for column in sample.T]).reshape(-1, 2).T
    varies = high / 2 > low / 2
    features, low, high = features[varies], low[varies], high[varies]
    z = to_unit_range(sample[:, varies], low, high)
    fill = np.nanmean(z, axis=0)
    z = np.nan_to_num(z - fill)
    spread = np.sqrt(np.mean(z**2, axis=0))
    correlation = np.einsum("ij,ik->jk", z / spread, z / spread) / len(z)  # BLAS could use threads
    kept = np.flatnonzero(np.sum(np.abs(correlation) > _LEAST_CORRELATION, axis=0) > 1)
    if not len(kept):
        return None
    variances, directions = np.linalg.eigh(correlation[np.ix_(kept, kept)])
    loadings = np.ascontiguousarray(directions[:, variances > _LEAST_VARIANCE] / spread[kept, None])
    return Axes(features[kept], low[kept], high[kept], fill[kept], loadings)


def _bulk_of(column: Floats) -> tuple[float, float]:
    known = np.sort(column[~np.isnan(column)])
    n_cut = int(np.ceil(_TAIL * len(known)))
    return (known[n_cut], known[-1 - n_cut]) if len(known) > 2 else (0.0, 0.0)
