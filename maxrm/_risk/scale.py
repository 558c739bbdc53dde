"""The unit of y. A fit divides y by it once, and multiplies what it hands back.

It is a power of two, so that neither changes a digit, and no square leaves the range of a float.
"""

import math
from typing import NamedTuple

from maxrm._utils.types import Floats


class Scale(NamedTuple):
    """The unit of y, and what dividing by it does to predictions and losses."""

    y_unit: float = 1.0
    # A prediction of y / y_unit on the link's scale is one of y after `* link_unit + link_shift`.
    link_unit: float = 1.0
    link_shift: float = 0.0

    def restore_losses(self, losses: Floats) -> Floats:
        """From losses or risks of y / y_unit to those of y."""
        # One factor at a time, as their product may overflow where the result does not.
        return losses * self.y_unit * self.link_unit

    def reduce_losses(self, losses: Floats) -> Floats:
        """The inverse of `restore_losses`."""
        return losses / self.y_unit / self.link_unit

    def restore_raw(self, raw: Floats) -> Floats:
        """From a prediction of y / y_unit to one of y, both on the link's scale."""
        return raw * self.link_unit + self.link_shift


def power_of_two(magnitude: float) -> float:
    """The largest that does not exceed the magnitude, or 1 for 0."""
    return math.ldexp(0.5, math.frexp(magnitude)[1]) if magnitude else 1.0
