"""The losses of predicted class probabilities. y holds each row's class, from 0 up."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from maxrm._utils.types import Floats

# How many rows' worth of the class frequencies is mixed into a forest's probabilities.
_PRIOR_ROWS = 1.0


@dataclass(frozen=True, eq=False)
class ClassLoss:
    """A loss of probabilities, and the floor that it needs under them."""

    floor: Floats  # by class: what is added, after the trees' mean is shrunk to make room for it

    @classmethod
    def for_targets(cls, y: Floats, weight: Floats, n_classes: int) -> Self:
        return cls(np.zeros(n_classes))

    def row_losses(self, y: Floats, prediction: Floats) -> Floats:
        raise NotImplementedError


class LogLoss(ClassLoss):
    """Minus the logarithm of the true class's probability, which the floor keeps finite."""

    @classmethod
    def for_targets(cls, y: Floats, weight: Floats, n_classes: int) -> Self:
        # With one more row for each class, so that one without weight has a floor too.
        counts = len(y) * np.bincount(y.astype(np.intp), weight / weight.sum(), n_classes) + 1
        return cls(_PRIOR_ROWS / (_PRIOR_ROWS + len(y)) * counts / counts.sum())

    def row_losses(self, y: Floats, prediction: Floats) -> Floats:
        label = y.astype(np.intp)
        return -np.log(
            _of_true_class(label, prediction) * (1 - self.floor.sum()) + self.floor[label]
        )


class BrierScore(ClassLoss):
    """The sum over the classes of the squared errors of their probabilities."""

    def row_losses(self, y: Floats, prediction: Floats) -> Floats:
        true = _of_true_class(y.astype(np.intp), prediction)
        others = np.einsum("ij,ij->i", prediction, prediction) - true**2
        return np.asarray((1 - true) ** 2 + np.maximum(others, 0))


CLASS_LOSSES: dict[str, type[ClassLoss]] = {"log_loss": LogLoss, "brier": BrierScore}


def raise_to_floor(probabilities: Floats, floor: Floats) -> Floats:
    """From the trees' mean to the model's probabilities."""
    return np.asarray(probabilities * (1 - floor.sum()) + floor)


def _of_true_class(label: np.ndarray, prediction: Floats) -> Floats:
    return prediction.take(np.arange(len(label)) * prediction.shape[1] + label)
