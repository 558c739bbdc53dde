"""The weights of a sum of scores, fitted out of fold by Newton's method."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from maxrm._boosting.balance import balance_blend
from maxrm._boosting.learners.chains import Context
from maxrm._boosting.objective import Objective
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
    lowest = np.zeros(n) if least is None else np.array(least)
    equal = np.append(np.full(n, 1 / n), 0)
    pull = np.zeros((n + 1, n + 1))
    pull[:n, :n] = (_PULL + _PULL_IN_ROWS / n_units) * np.eye(n)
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
        return blend, sums, objective(sums[:, 0, 0]).value + _price(pull, point - equal)

    point, length = equal, 1.0
    blend, sums, value = evaluate(point)
    for _ in range(_MOST_STEPS):
        step, gain = _newton_step(objective, sums, point, equal, pull, lowest)
        if not gain * length > _LEAST_GAIN:
            break
        tried = evaluate(point + length * step)
        if tried[2] < value and sum(tried[0].weights.values()) >= 0:
            point, (blend, sums, value), length = point + length * step, tried, 1.0
        else:
            length /= 4
    return blend


def _newton_step(
    objective: Objective, sums: Floats, point: Floats, equal: Floats, pull: Floats, lowest: Floats
) -> tuple[Floats, float]:
    """The best step if each cell's loss is a quadratic, and what it would gain."""
    loss, gradient, hessian = sums[:, 0, 0], sums[:, 0, 1:], sums[:, 1:, 1:]
    here = objective(loss)
    # In these units each coordinate has a curvature near 1, which the search assumes at first.
    bend = np.einsum("c,cii->i", here.by_cell, hessian) + 2 * pull.diagonal()
    unit = np.divide(1, np.sqrt(bend), out=np.zeros_like(bend), where=bend > 1e-12)

    def model(scaled: Floats) -> tuple[float, Floats]:
        step = unit * scaled
        bent, away = np.einsum("cij,j->ci", hessian, step), point + step - equal
        there = objective(np.maximum(loss + np.einsum("ci,i->c", gradient + bent / 2, step), 0))
        slope = np.einsum("c,ci->i", there.by_cell, gradient + bent) + 2 * pull @ away
        return there.value - here.value + _price(pull, away), unit * slope

    limits = zip(lowest - point[:-1], _MOST_WEIGHT - point[:-1], unit, strict=False)
    bounds = [(low / own, high / own) for low, high, own in limits]
    options = {"ftol": _LEAST_GAIN / 20, "gtol": 1e-3, "maxfun": 40}
    start = np.zeros(len(point))
    found = minimize(model, start, jac=True, bounds=[*bounds, (None, None)], options=options)
    step = unit * found.x
    step[:-1] = np.where(np.abs(point[:-1] + step[:-1]) < 1e-9, -point[:-1], step[:-1])
    return step, float(_price(pull, point - equal) - found.fun)


def _price(pull: Floats, away: Floats) -> float:
    return float(away @ pull @ away)
