"""The weights of a boosted model's parts, fitted to their out-of-bag predictions.

Each part is a whole prediction on the link's scale, less the best constant.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from maxrm._forest.evaluation.risk import RiskMeasure
from maxrm._risk.losses.base import Loss
from maxrm._risk.noisy_maximum import noisy_maximum_and_gradient
from maxrm._risk.scorer import RiskScorer
from maxrm._utils.types import Floats

# As parts of the worst loss: what it costs for a weight to be 1 from the equal ones, for good and
# for each row that there is to judge by; and for the intercept to move by 1.
_PULL, _PULL_IN_ROWS, _INTERCEPT_PULL = 0.003, 2.0, 1e-5
# The least noise of a risk, as a part of the same. Without any, the objective would have kinks.
_LEAST_NOISE = 1e-3
_OPTIONS = {"ftol": 1e-6, "gtol": 1e-5, "maxfun": 100}


class Weighing(NamedTuple):
    """A sum of parts."""

    weights: Floats
    intercept: Floats  # in the shape of one row's prediction, with the constant included
    raw: Floats  # the sum, for each row
    mixture: Floats  # of the environments, for whose weighted loss the sum is the best


@dataclass(frozen=True, eq=False)
class Weigher:
    """A minimiser of the objective, with the expected worst risk in the place of the worst."""

    measure: RiskMeasure
    loss: Loss
    constant: Floats
    least_size: float  # a loss so small that it counts as none

    def weigh(self, parts: Sequence[Floats], scorer: RiskScorer) -> Weighing:
        """Find weights of at least 0, and an intercept."""
        rho = scorer.rho
        y, env, present, n_parts = self.measure.y, self.measure.rows.env, scorer.present, len(parts)
        scores = [scorer(self.loss.raw_losses(y, self.constant + part)) for part in parts]
        best = int(np.argmin([score.expected for score in scores]))
        size = max(scores[best].size, self.least_size) or 1.0
        noise = np.maximum(scores[best].noise[present], _LEAST_NOISE * size)
        weight = self.measure.weight * scorer.seen
        weight /= np.where(present, np.bincount(env, weight, len(present)), 1).take(env)
        centre = np.r_[np.full(n_parts, 1 / n_parts), np.zeros(self.constant.size)]
        pull = np.where(centre > 0, _PULL + _PULL_IN_ROWS / len(y), _INTERCEPT_PULL)

        def evaluate(point: Floats) -> tuple[Weighing, float]:
            intercept = self.constant + point[n_parts:].reshape(self.constant.shape)
            raw = intercept + sum(w * part for w, part in zip(point, parts, strict=False))
            risks = scorer.relative_risks(self.loss.raw_losses(y, raw))
            worst, multiplier = noisy_maximum_and_gradient(risks, noise)
            mixture = (1 - rho) * scorer.share
            value = rho * worst + np.sum(mixture[present] * risks)
            mixture[present] += rho * multiplier
            return Weighing(point[:n_parts], intercept, raw, mixture), value

        start = np.zeros(len(centre))
        start[best] = 1
        level = evaluate(start)[1]

        def objective(point: Floats) -> tuple[float, Floats]:
            weighing, value = evaluate(point)
            row_weight = weight * weighing.mixture.take(env)
            by_row = (self.loss.derivatives(y, weighing.raw)[0].T * row_weight).T
            gradient = np.r_[[np.sum(by_row * part) for part in parts], by_row.sum(axis=0)]
            away = point - centre
            return (value - level) / size + np.sum(
                pull * away**2
            ), gradient / size + 2 * pull * away

        bounds = [(0 if each else None, None) for each in centre]
        found = minimize(objective, start, jac=True, bounds=bounds, options=_OPTIONS)
        return evaluate(found.x if found.fun <= objective(start)[0] else start)[0]
