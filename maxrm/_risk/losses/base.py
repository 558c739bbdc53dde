"""What every loss offers, and what a loss offers that boosting can follow."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from maxrm._risk.losses.links import INVERSE_LINKS
from maxrm._utils.types import Floats


class RowLoss(ABC):
    """What a wrong prediction costs. ``y`` is as in `TrainingData`, perhaps over its unit."""

    @abstractmethod
    def row_losses(self, y: Floats, prediction: Floats) -> Floats:
        """Each row's loss, for a prediction of y itself or of its classes' probabilities."""


class Kernel(NamedTuple):
    """The C function, in csrc/chains/gradients.c, that gives a built-in loss's derivatives."""

    name: str
    parameter: float = 0.0
    factor: float = 1.0  # by which they are smaller than the true ones
    degree: float = 0.0  # multiplying y and the prediction by c multiplies the loss by c to this


class Loss(RowLoss):
    """The base class of a loss that the boosted regressor can minimise.

    A subclass defines `row_losses` and `derivatives`. Both get NumPy arrays of some of the rows,
    in the unit of the user's y, and may be called from several threads at once.

    Attributes
    ----------
    link_name : {"identity", "log"}
        The scale on which trees are added up. A prediction on that scale is called ``raw``. The
        loss should be convex in it.
    predicts_mean : bool
        Whether the best prediction is the mean of y. If it is not, ``balance`` is refused.

    Examples
    --------
    >>> import numpy as np
    >>> from maxrm import MaxRMBoostedForestRegressor
    >>> from maxrm.losses import Loss
    >>> class Expectile(Loss):
    ...     predicts_mean = False
    ...     def row_losses(self, y, prediction):
    ...         return np.where(y > prediction, 0.9, 0.1) * (y - prediction) ** 2
    ...     def derivatives(self, y, raw):
    ...         curvature = 2 * np.where(y > raw, 0.9, 0.1)
    ...         return curvature * (raw - y), curvature
    >>> X, y = np.zeros((1000, 1)), np.tile([0.0, 10.0], 500)
    >>> model = MaxRMBoostedForestRegressor(risk=Expectile(), robustness=0, random_state=0)
    >>> model.fit(X, y).predict([[0]]).round(1)
    array([9.])
    """

    link_name: str = "identity"
    predicts_mean: ClassVar[bool] = True

    @abstractmethod
    def row_losses(self, y: Floats, prediction: Floats) -> Floats:
        """Each row's loss, which must not be negative."""

    @abstractmethod
    def derivatives(self, y: Floats, raw: Floats) -> tuple[Floats, Floats]:
        """Each row's first and second derivative of the loss in ``raw``.

        Where the loss has no curvature, as the absolute error has none, give 0 for it.
        """

    def check_range(self, y: Floats) -> None:
        """Raise ValueError if some y is outside the range of the loss. By default none is."""

    def best_constant(self, y: Floats, weight: Floats) -> Floats:
        """The ``raw`` prediction of least loss for all rows. By default it is searched for."""
        is_log = self.link_name == "log"
        low, high = self.link(
            np.array([max(y.min(), y.max() * 1e-12) if is_log else y.min(), y.max()])
        )

        def total(part: float) -> float:
            raw = np.full(len(y), low + part * (high - low))
            return float(np.sum(weight * self.raw_losses(y, raw)))

        part = minimize_scalar(total, bounds=(0, 1), options={"xatol": 1e-12}).x
        return np.asarray(low + part * (high - low))

    def link(self, prediction: Floats) -> Floats:
        """From a prediction to the link's scale."""
        return np.log(np.maximum(prediction, 1e-300)) if self.link_name == "log" else prediction

    def inverse_link(self, raw: Floats) -> Floats:
        """From the link's scale to a prediction."""
        return INVERSE_LINKS[self.link_name](raw)

    def raw_losses(self, y: Floats, raw: Floats) -> Floats:
        """Each row's loss, for a prediction on the link's scale."""
        return self.row_losses(y, self.inverse_link(raw))

    def _kernel(self) -> Kernel | None:
        """It is used only for the very class that defines it, as a subclass may change the loss."""
        return None


def kernel_of(loss: Loss) -> Kernel | None:
    return loss._kernel() if "_kernel" in vars(type(loss)) else None
