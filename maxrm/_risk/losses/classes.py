"""The losses of predicted class probabilities. y holds each row's class, from 0 up."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from maxrm._risk.losses.base import Kernel, Loss, RowLoss
from maxrm._utils.types import Floats

# How many rows' worth of the class frequencies is mixed into a forest's probabilities.
_PRIOR_ROWS = 1.0


@dataclass(frozen=True, eq=False)
class ClassLoss(RowLoss):
    """A loss of probabilities, and the floor that it needs under them."""

    floor: Floats  # by class: what is added, after the trees' mean is shrunk to make room for it

    @classmethod
    def for_targets(cls, y: Floats, weight: Floats, n_classes: int) -> Self:
        share = np.bincount(y.astype(np.intp), weight / weight.sum(), n_classes)
        return cls.for_shares(np.asarray(share, np.float64), len(y))

    @classmethod
    def for_shares(cls, share: Floats, n_rows: int) -> Self:
        """The loss for that many rows, of whose weight the classes have these parts."""
        return cls(np.zeros(len(share)))


class LogLoss(ClassLoss, Loss):
    """Minus the logarithm of the true class's probability.

    On the link's scale a row has one number if there are two classes, the second's logit, and else
    one for each class, under the softmax. The floor is for a mean of trees, which can be 0, so only
    `row_losses` applies it. The curvature is the diagonal of each row's Hessian.
    """

    @classmethod
    def for_shares(cls, share: Floats, n_rows: int) -> Self:
        # With one more row for each class, so that one without weight has a floor too.
        counts = n_rows * share + 1
        return cls(_PRIOR_ROWS / (_PRIOR_ROWS + n_rows) * counts / counts.sum())

    def row_losses(self, y: Floats, prediction: Floats) -> Floats:
        label = y.astype(np.intp)
        return -np.log(
            _of_true_class(label, prediction) * (1 - self.floor.sum()) + self.floor[label]
        )

    @property
    def link_name(self) -> str:  # type: ignore[override]
        return "logit" if len(self.floor) == 2 else "softmax"

    def link(self, prediction: Floats) -> Floats:
        logs = np.log(np.maximum(prediction, np.finfo(float).tiny))
        if len(self.floor) == 2:
            return np.asarray(logs[..., 1] - logs[..., 0])
        return np.asarray(logs - logs.mean(axis=-1, keepdims=True))

    def raw_losses(self, y: Floats, raw: Floats) -> Floats:
        # Written out, as logaddexp and logsumexp take several times as long.
        if len(self.floor) == 2:
            return np.asarray(np.maximum(raw, 0) - y * raw + np.log(1 + np.exp(-np.abs(raw))))
        raw = raw - raw.max(axis=1, keepdims=True)
        return np.asarray(
            np.log(np.exp(raw).sum(axis=1))
            - raw.T.take(y.astype(np.intp) * len(y) + np.arange(len(y)))
        )

    def derivatives(self, y: Floats, raw: Floats) -> tuple[Floats, Floats]:
        probability = self.inverse_link(raw)
        if len(self.floor) == 2:
            first, second = probability.T  # 1 - second would lose the digits of a small first
            return np.where(y > 0, -first, second), first * second
        curvature = probability * (1 - probability)
        probability[np.arange(len(y)), y.astype(np.intp)] -= 1
        return probability, curvature

    def best_constant(self, y: Floats, weight: Floats) -> Floats:
        share = np.bincount(y.astype(np.intp), weight / weight.sum(), len(self.floor))
        return self.link(np.where(share > 0, share, self.floor))

    def _kernel(self) -> Kernel:
        return Kernel("logistic" if len(self.floor) == 2 else "softmax")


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
