"""What every loss offers, and what a loss offers that boosting can follow."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from maxrm._risk.losses.links import INVERSE_LINKS
from maxrm._risk.scale import Scale
from maxrm._utils.types import Floats


class RowLoss(ABC):
    """What a wrong prediction costs. ``y`` is as in `TrainingData`, perhaps over its unit."""

    @abstractmethod
    def row_losses(self, y: Floats, prediction: Floats) -> Floats:
        """Each row's loss, for a prediction of y itself or of its classes' probabilities."""

    def scale(self, y: Floats) -> Scale:
        """The unit in which a fit should work on these targets."""
        return Scale()


class Loss(RowLoss):
    """A loss with a link: a scale on which it is convex, and on which predictions are added up.

    A prediction on that scale is called ``raw``.
    """

    is_quadratic: ClassVar[bool] = False  # in `raw`, so that a Newton step never goes too far

    link_name: str = "identity"  # one of `links.INVERSE_LINKS`
    predicts_mean: ClassVar[bool] = True  # so that totals and `balance` have a meaning

    def link(self, prediction: Floats) -> Floats:
        """From a prediction to the link's scale."""
        return np.log(np.maximum(prediction, 1e-300)) if self.link_name == "log" else prediction

    def check_range(self, y: Floats) -> None:
        """Raise ValueError if some y is outside the range of the loss."""

    def inverse_link(self, raw: Floats) -> Floats:
        """From the link's scale to a prediction."""
        return INVERSE_LINKS[self.link_name](raw)

    @abstractmethod
    def derivatives(self, y: Floats, raw: Floats) -> tuple[Floats, Floats]:
        """The gradient and the curvature of `raw_losses`, each in the shape of ``raw``."""

    @abstractmethod
    def best_constant(self, y: Floats, weight: Floats) -> Floats:
        """The raw prediction of least loss for all rows alike, in the shape of one row's."""

    def raw_losses(self, y: Floats, raw: Floats) -> Floats:
        """Each row's loss, for a prediction on the link's scale."""
        return self.row_losses(y, self.inverse_link(raw))

    def recentred(self, y: Floats, raw: Floats) -> tuple[Floats, Floats]:
        """A y and a raw with the same losses, to which small steps add with less rounding."""
        return y, raw

    def check_targets(self, y: Floats, weight: Floats) -> None:
        """Raise ValueError if the loss cannot be fitted to these."""
