"""What every loss offers, and what a loss offers that boosting can follow."""

from abc import ABC, abstractmethod
from typing import ClassVar

from maxrm._losses.links import INVERSE_LINKS
from maxrm._losses.scale import Scale
from maxrm._utils.types import Floats


class Loss(ABC):
    """What a wrong prediction costs. ``y`` is as in `TrainingData`, perhaps over its unit."""

    @abstractmethod
    def row_losses(self, y: Floats, prediction: Floats) -> Floats:
        """Each row's loss, for a prediction of y itself or of its classes' probabilities."""

    def scale(self, y: Floats) -> Scale:
        """The unit in which a fit should work on these targets."""
        return Scale()


class LinkedLoss(Loss):
    """A loss with a link: a scale on which it is convex, and on which predictions are added up.

    A prediction on that scale is called ``raw``.
    """

    is_quadratic: ClassVar[bool] = False  # in `raw`, so that a Newton step never goes too far

    @property
    @abstractmethod
    def link_name(self) -> str:
        """One of `links.INVERSE_LINKS`, which is all that a fitted model knows of its loss.

        Chains take the link to be canonical: the gradient is a multiple of the prediction less y.
        """

    @abstractmethod
    def link(self, prediction: Floats) -> Floats:
        """From a prediction to the link's scale."""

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
