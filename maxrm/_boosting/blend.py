"""The weights of a sum of scores, fitted out of fold by Newton's method."""

from collections.abc import Sequence

import numpy as np

from maxrm._boosting.balance import balance_blend
from maxrm._boosting.learners.chains import Context
from maxrm._boosting.objectives.newton import best_step
from maxrm._boosting.objectives.risks import Objective
from maxrm._boosting.rows.shard import Blend
from maxrm._utils.types import Floats

# What a weight pays for lying 1 from the equal weights, as a part of the risk: a fixed amount, and
# another that is divided by the effective number of rows.
_PULL, _PULL_IN_ROWS = 0.003, 2.0
_FIRM_PULL = 10.0
_MOST_WEIGHT = 2.0
_MOST_STEPS, _LEAST_GAIN = 8, 1e-4


def fit_blend(
    context: Context,
    names: Sequence[str],
    objective: Objective,
    n_units: float,
    *,
    balances: bool,
    least: Sequence[float] | None = None,
) -> Blend:
    """Find a shift, and weights that are at least 0 or ``least``, and whose sum is not negative.

    ``n_units`` is the effective number of rows.
    """
    n = len(names)
    lowest = np.array([*(least or [0.0] * n), -np.inf])
    highest = np.array([*[_MOST_WEIGHT] * n, np.inf])
    equal = np.array([*[1 / n] * n, 0])
    pull = np.diag([*[_PULL + _PULL_IN_ROWS / n_units] * n, 0])
    if context.loss.spans_widely:
        # A few huge rows may decide this loss, and they must not move the scores of all others.
        pull[:n, :n] += _FIRM_PULL
        pull[n, n] = _FIRM_PULL
    size = context.rows.guide.typical_loss(names[0], context.pooled_loss(names[0]))

    def evaluate(point: Floats) -> tuple[Blend, Floats, float]:
        blend, centres = Blend(dict(zip(names, point.tolist(), strict=False)), point[n]), None
        if balances:
            # The shift then follows the weights, so that the total prediction stays in place.
            blend, slopes = balance_blend(context, blend), context.total("slope_sums", blend)
            centres = slopes / slopes[n] if slopes[n] > 0 else None
        sums = context.total("newton_sums", blend, size, centres)
        return blend, sums, objective(sums[:, 0, 0].copy()).value + _price(pull, point - equal)

    point, length = equal, 1.0
    blend, sums, value = evaluate(point)
    for _ in range(_MOST_STEPS):
        step, gain = best_step(
            objective, sums, point - equal, pull, lowest - point, highest - point
        )
        step[:n] = np.where(np.abs(point + step) < 1e-9, -point, step)[:n]  # so that a 0 is exact
        if not gain * length > _LEAST_GAIN:
            break
        tried = evaluate(point + length * step)
        if tried[2] < value and sum(tried[0].weights.values()) >= 0:
            point, (blend, sums, value), length = point + length * step, tried, 1.0
        else:
            length /= 4
    return blend


def _price(pull: Floats, away: Floats) -> float:
    return float(away @ pull @ away)
