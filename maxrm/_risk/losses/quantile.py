"""The pinball loss of a quantile, and the absolute error."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from maxrm._data.parameters import BELOW_ONE, check_kinds
from maxrm._risk.losses.base import Kernel, Loss
from maxrm._utils.types import Floats


@dataclass(frozen=True)
class Quantile(Loss):
    """The pinball loss, whose best prediction is a quantile of y.

    Parameters
    ----------
    level : float
        The part of the targets that should lie below the prediction, between 0 and 1.

    Examples
    --------
    >>> import numpy as np
    >>> from maxrm.losses import Quantile
    >>> Quantile(0.75).row_losses(np.array([0.0, 8.0]), np.array([4.0, 4.0]))
    array([1., 3.])
    """

    level: float
    predicts_mean: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_kinds(vars(self), {"level": [BELOW_ONE]})

    def row_losses(self, y: Floats, prediction: Floats) -> Floats:
        error = y - prediction
        return np.maximum(self.level * error, (self.level - 1) * error)

    def derivatives(self, y: Floats, raw: Floats) -> tuple[Floats, Floats]:
        return (1 - self.level) * (raw > y) - self.level * (raw < y), np.zeros(len(y))

    def best_constant(self, y: Floats, weight: Floats) -> Floats:
        return np.asarray(np.quantile(y, self.level, weights=weight, method="inverted_cdf"))

    def _kernel(self) -> Kernel:
        return Kernel("quantile", self.level, degree=1)


@dataclass(frozen=True)
class AbsoluteError(Quantile):
    """``abs(y - prediction)``, which is twice the pinball loss of the median."""

    level: float = 0.5

    def row_losses(self, y: Floats, prediction: Floats) -> Floats:
        return np.abs(y - prediction)

    def derivatives(self, y: Floats, raw: Floats) -> tuple[Floats, Floats]:
        return np.sign(raw - y), np.zeros(len(y))

    def _kernel(self) -> Kernel:
        return Kernel("quantile", 0.5, factor=2, degree=1)
