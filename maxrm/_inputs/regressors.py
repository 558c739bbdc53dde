"""The standardised features that linear leaves regress on."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Floats

MAX_REGRESSORS = 10  # as in csrc/leaves/linear_leaves.h


class Regressors(NamedTuple):
    """Some columns of X, each as ``(x / size - centre) / spread``, with NaN at the centre."""

    features: NDArray[np.int64]
    size: Floats  # a power of two that keeps the column's squares in range
    centre: Floats
    spread: Floats

    @classmethod
    def none(cls) -> Self:
        return cls(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0))

    @classmethod
    def measure(cls, X: Floats, weight: Floats, ranked: NDArray[np.int64]) -> Self:
        """Take the first few of the ``ranked`` features that are not constant."""
        found: list[tuple[int, float, float, float]] = []
        for feature in ranked.tolist():
            known = ~np.isnan(X[:, feature])
            x, share = X[known, feature], weight[known]
            if len(x) == 0 or x.min() == x.max():
                continue
            size = np.ldexp(0.5, np.frexp(np.abs(x).max())[1])
            x, share = x / size, share / share.sum()
            centre = x[0] + np.sum(share * (x - x[0]))
            spread = np.sqrt(np.sum(share * (x - centre) ** 2))
            if spread > 1e-100:  # or it varies only in rows of next to no weight
                found.append((feature, size, centre, spread))
            if len(found) == MAX_REGRESSORS:
                break
        features, size, centre, spread = np.array(sorted(found)).reshape(-1, 4).T.copy()
        return cls(features.astype(np.int64), size, centre, spread)

    def standardise(self, X: Floats) -> Floats:
        """The regressors, row by row. Far outside the training data they may be infinite."""
        z = np.ascontiguousarray(X[:, self.features])
        with np.errstate(over="ignore"):
            z /= self.size
            z -= self.centre
            z /= self.spread
        z[np.isnan(z)] = 0
        return z
