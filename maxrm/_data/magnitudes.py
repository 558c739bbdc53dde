"""Keeping y and the weights within the range in which a fit's sums and products are finite."""

import math

import numpy as np

from maxrm._utils.types import Floats

_LARGEST_WITH_ROOM = 1e300

# Smaller weights, relative to the largest, are raised to this so that no product underflows.
_LEAST_WEIGHT = 1e-150


def check_room_above(y: Floats, purpose: str) -> None:
    """Refuse a y whose residuals or slopes, which can be larger than itself, could overflow."""
    if (largest := np.abs(y).max()) > _LARGEST_WITH_ROOM:
        raise ValueError(
            f"y reaches {largest:.3g}, but {purpose} takes values up to {_LARGEST_WITH_ROOM:g}. "
            "Divide y by a constant."
        )


def scale_weights(weight: Floats) -> Floats:
    """Positive weights as the engine takes them: below 2, and none vanishing beside the largest."""
    return np.maximum(np.ldexp(weight, 1 - math.frexp(weight.max())[1]), _LEAST_WEIGHT)
