"""The program for one tree's constant leaves, on cell statistics."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Floats
from maxrm.engine.programs.certificate import ConvexProgram


@dataclass(frozen=True, eq=False)
class Program(ConvexProgram):
    """Minimise ``rho * max(R) + (1 - rho) * share @ R`` over the leaf values.

    ``R[e]`` is ``constant[e]`` plus the sum of ``weight * (value[leaf] - mean) ** 2`` over the
    cells of environment ``e``. Sums here avoid BLAS, whose results depend on its thread count.
    """

    n_leaves: int
    leaf: NDArray[np.int64]  # one entry per non-empty cell, ascending
    env: NDArray[np.intp]
    weight: Floats
    mean: Floats  # relative to an origin of the leaf's own, as its value is
    constant: Floats  # per environment; hugely negative for some that can never bind
    share: Floats  # per environment; 0 for one that takes no part
    rho: float
    unit: float  # values times unit, and risks times unit**2, are in the units of y
    variance: float  # of y, in scaled units

    def misfit(self, value: Floats) -> Floats:
        """Return the part of each risk that depends on the values."""
        return self.sum_by_env(self.weight * (value[self.leaf] - self.mean) ** 2)

    def leaf_values(self, mixture: Floats) -> Floats:
        """Return the values that minimise the mixture's risk: weighted means."""
        mass = mixture[self.env] * self.weight
        total = self.sum_by_leaf(mass)
        return self.sum_by_leaf(mass * self.mean) / np.where(total > 0, total, 1.0)

    def regret_under(self, mixture: Floats, value: Floats) -> float:
        distance = (value - self.leaf_values(mixture))[self.leaf]
        return float(np.sum(mixture[self.env] * self.weight * distance**2))

    def sum_by_env(self, per_cell: Floats) -> Floats:
        return np.bincount(self.env, per_cell, len(self.share)).astype(np.float64, copy=False)

    def sum_by_leaf(self, per_cell: Floats) -> Floats:
        return np.bincount(self.leaf, per_cell, self.n_leaves).astype(np.float64, copy=False)
