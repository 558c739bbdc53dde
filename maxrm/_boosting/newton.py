"""A Newton step on a loss, as the weighted least squares that a forest can be fitted by."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from maxrm._data.magnitudes import scale_weights
from maxrm._forest.evaluation.risk import RiskMeasure
from maxrm._forest.growth.scaling import variance_of
from maxrm._risk.losses.base import Loss
from maxrm._utils.types import Floats
from maxrm.engine.records import Targets

# A step is halved at most this often.
_MOST_HALVINGS = 30


@dataclass(frozen=True, eq=False)
class Residuals:
    """What a prediction leaves of y, which is over its unit. Steps are on the link's scale."""

    loss: Loss
    y: Floats
    raw: Floats  # the prediction
    weight: Floats
    link_unit: float

    @classmethod
    def of(cls, measure: RiskMeasure, raw: Floats) -> Self:
        loss = measure.loss
        assert isinstance(loss, Loss)
        return cls(loss, *loss.recentred(measure.y, raw), measure.weight, measure.scale.link_unit)

    def after(self, step: Floats) -> Self:
        return type(self)(self.loss, self.y, self.raw + step, self.weight, self.link_unit)

    def losses(self, step: Floats | float = 0.0) -> Floats:
        """The rows' losses after a step."""
        return self.loss.raw_losses(self.y, self.raw + step)

    def newton_targets(self) -> Targets:
        """Each row's own Newton step, weighted by its curvature.

        For the squared error that is ``y - mu`` with the rows' own weights, and for the Poisson
        deviance ``(y - mu) / mu`` with ``weight * mu``.
        """
        gradient, curvature = self.loss.derivatives(self.y, self.raw)
        step = 0.0 - gradient / curvature  # a minus sign would turn 0 into -0
        if self.loss.is_quadratic:
            return Targets(step, self.link_unit, variance_of(step, self.weight))
        weight = scale_weights(self.weight * curvature)
        return Targets(step, self.link_unit, variance_of(step, weight), weight)

    def step_length(self, step: Floats) -> float:
        """The part of a step to take: 1, or less if it overshoots the least pooled loss."""
        if self.loss.is_quadratic:
            return 1.0
        length, least = 1.0, np.sum(self.weight * self.losses(step))
        for _ in range(_MOST_HALVINGS):
            if not (shorter := np.sum(self.weight * self.losses(step * length / 2))) < least:
                break
            length, least = length / 2, shorter
        return length
