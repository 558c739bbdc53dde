"""What the programs of all kinds of leaf share: their objective, their dual bound, and the gap."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from maxrm._risk.objective import objective
from maxrm._utils.caching import cached_property
from maxrm._utils.types import Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """Leaf values, with a bound on how far their objective is above the optimum."""

    value: Floats
    multipliers: Floats  # lambda: on the simplex, and 0 where the share is 0
    gap: float  # objective(value) - lower_bound(multipliers), in scaled units


class ConvexProgram:
    """The task of minimising ``rho * max(R) + (1 - rho) * share @ R``, for risks ``R``.

    A risk is a constant plus a misfit, which is convex in the leaves' values.
    """

    constant: Floats  # per environment; hugely negative for some that can never bind
    share: Floats  # per environment; 0 for one that takes no part
    rho: float

    def misfit(self, value: Floats) -> Floats:
        """Return the part of each risk that depends on the values."""
        raise NotImplementedError

    def leaf_values(self, mixture: Floats) -> Floats:
        """Return the values that minimise the mixture's risk."""
        raise NotImplementedError

    @cached_property
    def present(self) -> NDArray[np.bool_]:
        """Which environments take part."""
        return self.share > 0

    @cached_property
    def relative_constant(self) -> Floats:
        """The constants less the largest that takes part; 0 for the environments that do not."""
        return np.where(self.present, self.constant - self.constant[self.present].max(), 0.0)

    @cached_property
    def plain_values(self) -> Floats:
        """The values that minimise the pooled risk."""
        return self.leaf_values(self.share)

    def risks(self, value: Floats) -> Floats:
        return self.misfit(value) + self.constant

    def objective(self, value: Floats) -> float:
        return objective(self.risks(value), self.share, self.rho)

    def relative_objective(self, value: Floats) -> float:
        """Return the objective less a fixed number, so that no huge constant rounds it."""
        misfit = self.misfit(value)
        worst = (misfit + self.relative_constant)[self.present].max()
        return float(self.rho * worst + (1 - self.rho) * np.sum(self.share * misfit))

    def mixture(self, multipliers: Floats) -> Floats:
        return self.rho * multipliers + (1 - self.rho) * self.share

    def lower_bound(self, multipliers: Floats) -> float:
        """Return g(q), the least risk of the multipliers' mixture. No objective is below it."""
        mixture = self.mixture(multipliers)
        return float(np.sum((mixture * self.risks(self.leaf_values(mixture)))[self.present]))

    def gap(self, value: Floats, multipliers: Floats) -> float:
        """Return ``objective(value) - lower_bound(multipliers)`` as a sum of non-negative terms."""
        risks = (self.misfit(value) + self.relative_constant)[self.present]
        slack = np.sum(multipliers[self.present] * (risks.max() - risks))
        return float(self.rho * slack + self.regret_under(self.mixture(multipliers), value))

    def regret_under(self, mixture: Floats, value: Floats) -> float:
        """Return how far the mixture's risk at these values is above its least."""
        best = self.misfit(self.leaf_values(mixture))
        return max(float(np.sum(mixture * (self.misfit(value) - best))), 0.0)

    def certify(self, values: Iterable[Floats], multipliers: Iterable[Floats]) -> Solution:
        """Pair the best of the values with the best of the bounds.

        Anything may be offered, NaN included. The plain values and two plain bounds always compete
        too, and lose ties.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            points = [*(value for value in values if np.isfinite(value).all()), self.plain_values]
            value = points[_first_least([self.relative_objective(point) for point in points])]
            worst = np.zeros(len(self.share))
            risks = self.misfit(value) + self.relative_constant
            worst[np.where(self.present, risks, -np.inf).argmax()] = 1.0
            bounds = [on_simplex(raw, self.present) for raw in (*multipliers, self.share, worst)]
            gaps = [self.gap(value, bound) for bound in bounds]
        best = _first_least(gaps)
        return Solution(value, bounds[best], gaps[best])


def on_simplex(raw: Floats, support: NDArray[np.bool_]) -> Floats:
    """Clip and rescale onto the simplex over the support; uniform if nothing usable is left."""
    point = np.where(support & np.isfinite(raw) & (raw > 0), raw, 0.0)
    point = point / point.max() if point.any() else support.astype(np.float64)
    return point / point.sum()


def _first_least(scores: list[float]) -> int:
    return int(np.where(np.isnan(scores), np.inf, scores).argmin())
