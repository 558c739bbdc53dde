"""Bringing y near 1 by a power of two, which changes no digit."""

import math
from typing import Any

import numpy as np

from maxrm._utils.types import Floats

_LARGEST_WITH_ROOM = 1e300


def check_room_above(y: Floats, purpose: str) -> None:
    """Refuse a y whose residuals or slopes, which can be larger than itself, could overflow."""
    if (largest := np.abs(y).max()) > _LARGEST_WITH_ROOM:
        raise ValueError(
            f"y reaches {largest:.3g}, but {purpose} takes values up to {_LARGEST_WITH_ROOM:g}. "
            "Divide y by a constant."
        )


def power_of_two(magnitude: float) -> float:
    """The largest that does not exceed the magnitude, or 1 for 0."""
    return math.ldexp(0.5, math.frexp(magnitude)[1]) if magnitude else 1.0


def scale_targets(y: Floats, weight: Floats, n_classes: int = 0) -> dict[str, Any]:
    """The fields of `SortedData` that describe y. Classes are labels, and stay as they are."""
    if n_classes:
        share = np.bincount(y.astype(np.intp), weight) / weight.sum()
        # That of an indicator, if there are two classes; half the Gini impurity for any number.
        return {"y": y, "y_unit": 1.0, "variance": float(np.sum(share * (1 - share)) / 2)}
    # In two steps, as the squares of y itself may overflow.
    size = power_of_two(np.abs(y).max())
    deviation = y / size - y[0] / size
    y_unit = size * power_of_two(deviation.std()) or size
    return {"y": y / y_unit, "y_unit": y_unit, "variance": variance_of(y / y_unit, weight)}


def variance_of(y: Floats, weight: Floats) -> float:
    """The ``variance`` of `SortedData`, for a y that is scaled already."""
    deviation = y - y[0]
    deviation -= np.average(deviation, weights=weight)
    return float(np.average(deviation**2, weights=weight))
