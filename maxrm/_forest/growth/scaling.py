"""Bringing y and the weights near 1 by powers of two, which change no digit."""

import numpy as np

from maxrm._risk.losses.squared import SquaredError
from maxrm._risk.scale import power_of_two
from maxrm._utils.types import Floats
from maxrm.engine.records import Targets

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
    return np.maximum(weight / power_of_two(weight.max()), _LEAST_WEIGHT)


def scale_targets(y: Floats, weight: Floats, n_classes: int = 0) -> Targets:
    """y as the engine takes it. Classes are labels, and stay as they are."""
    if n_classes:
        share = np.bincount(y.astype(np.intp), weight) / weight.sum()
        # That of an indicator, if there are two classes; half the Gini impurity for any number.
        return Targets(y, 1.0, float(np.sum(share * (1 - share)) / 2))
    unit = SquaredError().scale(y).y_unit
    return Targets(y / unit, unit, variance_of(y / unit, weight))


def variance_of(y: Floats, weight: Floats) -> float:
    """The ``variance`` of `Targets`, for a y that is scaled already."""
    deviation = y - y[0]
    deviation -= np.average(deviation, weights=weight)
    return float(np.average(deviation**2, weights=weight))
