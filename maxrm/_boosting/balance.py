"""Solving for the intercept at which the weighted mean of the predictions is that of y."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import brentq

from maxrm._boosting.learners.chains import Context
from maxrm._boosting.model.parts import Part
from maxrm._boosting.rows.shard import Blend
from maxrm._utils.types import Floats

_MOST_STEPS, _MOST_STRETCH = 200, 2.0
_LEAST_SHARE = 1e-14


def balance_blend(context: Context, blend: Blend) -> Blend:
    """The blend with the shift that balances it out of fold."""

    def sums(shift: Floats) -> Floats:
        return np.asarray(context.total("balance_sums", blend._replace(shift=shift)))

    start = blend.shift + np.zeros(len(context.loss.constant))
    return blend._replace(shift=_solve(sums, start, context.loss.link, 1e-4))


def balance_model(
    context: Context, parts: Sequence[tuple[Part, float]], intercept: Floats
) -> tuple[float, Floats]:
    """The factor for the parts' weights, and the intercept, that balance the training rows."""
    context.run("predict", parts)
    loss, stretch = context.loss, 1.0
    if loss.spans_widely:
        # The total is that of the large rows, and a shift alone would move the small ones too.
        low, span = loss.low_score, intercept - loss.low_score

        def lack(stretch: float) -> float:
            return float(context.total("final_balance_sums", low + stretch * span, stretch)[0, 0])

        if lack(1 / _MOST_STRETCH) > 0 > lack(_MOST_STRETCH):
            stretch = brentq(lack, 1 / _MOST_STRETCH, _MOST_STRETCH, xtol=1e-6)
            intercept = low + stretch * span

    def sums(shift: Floats) -> Floats:
        return np.asarray(context.total("final_balance_sums", shift, stretch))

    return stretch, _solve(sums, intercept, loss.link, 1e-12)


def _solve(sums: Callable[[Floats], Floats], shift: Floats, link: str, tolerance: float) -> Floats:
    for _ in range(_MOST_STEPS):
        lack, slope = sums(shift)
        step = np.divide(lack, slope, out=np.sign(lack), where=slope > 0)
        if link == "log":
            step = np.log1p(np.maximum(step, -1 + 1e-12))
        elif link != "identity":
            # Raising one class lowers the others, so whole steps of them all would overshoot.
            step = np.clip(step, -1, 1) * (0.7 if link == "softmax" else 1)
            # A class without weight would sink for ever, until its probability is exactly 0.
            step[(step < 0) & (slope < _LEAST_SHARE * slope.sum())] = 0
        shift = shift + step
        if np.abs(step).max() <= tolerance:
            break
    return shift
