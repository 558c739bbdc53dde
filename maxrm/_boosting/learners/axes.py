"""Finding oblique axes: the principal components of the important features that are correlated.

Where features move together, y often follows their small differences, which splits on one feature
at a time can only trace as a staircase.
"""

import numpy as np

from maxrm._boosting.model.axes import Axes, to_unit_range
from maxrm._boosting.model.edges import Edges
from maxrm._utils.linalg import gram
from maxrm._utils.types import Floats

_MOST_FEATURES = 10
_LEAST_BINS = 13  # with fewer, a tree can tell all of a feature's values apart by itself
_LEAST_CORRELATION = 0.4
_LEAST_VARIANCE = 1e-10  # below it, an axis holds nothing but rounding errors
_TAIL = 0.005  # this part of a feature's values, at each end, would drown the other features
_MOST_ROWS = 50_000


def find_axes(X: Floats, edges: Edges, gains: Floats) -> Axes | None:
    """``gains`` ranks the features. There are no axes unless some of the best are correlated."""
    ranked = np.argsort(-gains, kind="stable").astype(np.int64)
    features = np.sort(ranked[np.diff(edges.first_edge)[ranked] >= _LEAST_BINS][:_MOST_FEATURES])
    sample = X[:: -(-len(X) // _MOST_ROWS), features]
    low, high = np.array([_bulk_of(column) for column in sample.T]).reshape(-1, 2).T
    varies = high / 2 > low / 2
    features, low, high = features[varies], low[varies], high[varies]
    z = to_unit_range(sample[:, varies], low, high)
    fill = np.nanmean(z, axis=0)
    z = np.nan_to_num(z - fill)
    spread = np.sqrt(np.mean(z**2, axis=0))
    correlation = gram(z / spread) / len(z)
    kept = np.flatnonzero(np.sum(np.abs(correlation) > _LEAST_CORRELATION, axis=0) > 1)
    if not len(kept):
        return None
    variances, directions = np.linalg.eigh(correlation[np.ix_(kept, kept)])
    loadings = np.ascontiguousarray(directions[:, variances > _LEAST_VARIANCE] / spread[kept, None])
    return Axes(features[kept], low[kept], high[kept], fill[kept], loadings)


def credit_features(gains: Floats, axes: Axes | None, n_features: int) -> Floats:
    """Share out the axes' gains, which follow the features', by their squared loadings."""
    by_feature = gains[:n_features].copy()
    if axes is not None and len(gains) > n_features:
        parts = axes.loadings**2 / np.sum(axes.loadings**2, axis=0)
        by_feature[axes.features] += np.sum(parts * gains[n_features:], axis=1)
    return by_feature


def _bulk_of(column: Floats) -> tuple[float, float]:
    known = np.sort(column[~np.isnan(column)])
    n_cut = int(np.ceil(_TAIL * len(known)))
    return (known[n_cut], known[-1 - n_cut]) if len(known) > 2 else (0.0, 0.0)
