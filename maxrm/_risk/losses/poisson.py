"""The Poisson deviance, for counts and rates."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import kl_div

from maxrm._risk.losses.base import Loss
from maxrm._risk.losses.links import LEAST_EXPONENT
from maxrm._risk.scale import Scale, power_of_two
from maxrm._utils.types import Floats

# In a fit, where y is near 1, the squares of losses and of Newton steps must be finite too.
_MOST_RAW_IN_FIT = 100.0


@dataclass(frozen=True)
class PoissonDeviance(Loss):
    """``2 (y log(y / mu) - y + mu)`` for the prediction ``mu``, under the log link."""

    link_name = "log"

    def row_losses(self, y: Floats, prediction: Floats) -> Floats:
        return np.asarray(2 * np.maximum(kl_div(y, prediction), 0))  # rounding can fall below

    def scale(self, y: Floats) -> Scale:
        size = power_of_two(y.max())  # in two steps, as the sum of y itself may overflow
        unit = size * power_of_two(float(np.mean(y / size))) or size
        return Scale(unit, link_shift=math.log(unit))

    def link(self, prediction: Floats) -> Floats:
        return np.log(np.maximum(prediction, math.exp(LEAST_EXPONENT)))

    def raw_losses(self, y: Floats, raw: Floats) -> Floats:
        return self.row_losses(y, _bounded_mean(raw))

    def derivatives(self, y: Floats, raw: Floats) -> tuple[Floats, Floats]:
        mean = _bounded_mean(raw)
        return 2 * (mean - y), 2 * mean

    def best_constant(self, y: Floats, weight: Floats) -> Floats:
        return self.link(np.asarray(np.average(y, weights=weight)))

    def check_targets(self, y: Floats, weight: Floats) -> None:
        if y.min() < 0:
            raise ValueError(
                f"risk='poisson' is for counts and rates, but y is negative in "
                f"{np.count_nonzero(y < 0)} of {len(y)} rows, down to {y.min():.6g}."
            )
        if not y[weight > 0].any():
            raise ValueError(
                "risk='poisson' predicts positive numbers, but y is 0 in every row that has weight."
            )


def _bounded_mean(raw: Floats) -> Floats:
    return np.exp(np.clip(raw, -_MOST_RAW_IN_FIT, _MOST_RAW_IN_FIT))
