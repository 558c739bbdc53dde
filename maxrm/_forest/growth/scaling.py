"""Bringing y near 1 by a power of two, which changes no digit."""

import numpy as np

from maxrm._risk.losses.squared import SquaredError
from maxrm._utils.types import Floats
from maxrm.engine.records import Targets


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
