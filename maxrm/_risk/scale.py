"""The unit of y. A fit divides y by it once, and multiplies what it hands back.

It is a power of two, so that neither changes a digit, and no square leaves the range of a float.
"""

import math

import numpy as np

from maxrm._utils.types import Floats


def unit_of(y: Floats) -> float:
    """A power of two near the standard deviation of y, or near its size if y is constant."""
    size = power_of_two(np.abs(y).max())  # in two steps, since the squares of y may overflow
    deviation = y / size - y[0] / size
    return size * power_of_two(deviation.std()) or size


def power_of_two(magnitude: float) -> float:
    """The largest that does not exceed the magnitude, or 1 for 0."""
    return math.ldexp(0.5, math.frexp(magnitude)[1]) if magnitude else 1.0
