"""A loss in the units of a fit. This is the booster's only place that knows the unit of y.

A *score* is a prediction on the link's scale in those units, in which it is near 1 and so fits a
float32. Scores have the shape (n_outputs, n_rows).
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._risk.losses.base import Kernel, Loss, kernel_of
from maxrm._risk.losses.tweedie import Tweedie
from maxrm._risk.scale import power_of_two
from maxrm._utils.types import Floats
from maxrm.engine.chains import Derivatives, LeafRule, Singles

# Under a curved link, a leaf of little curvature would overshoot by far with its Newton step.
_MOST_STEP = 4.0
# A loss below this part of the constant's counts as none. Classes that can be told apart would
# otherwise get ever more extreme probabilities.
_LEAST_SIZE, _LEAST_SIZE_OF_CLASSES = 1e-12, 5e-4
# Where counts span this factor, the Poisson deviance is all about the largest, and the other rows
# would be left unfitted. The plain model then takes a deviance that has the same best prediction,
# the mean, but weighs large and small rows more alike.
_WIDE_SPAN, _TEMPERED = 1000, Tweedie(1.5)
# From this span on, under any deviance, balancing the total must spare the small rows.
_HUGE_SPAN = 100_000
_MOST_IN_GAP = 0.1  # rows, for each of the huge ones beyond it
_LOW_QUANTILE, _TAME_PART, _FENCE = 0.1, 0.98, 1e8


@dataclass(frozen=True, eq=False)
class ScaledLoss:
    """A prediction on the link's scale is ``origin + unit * score``."""

    loss: Loss
    kernel: Kernel | None  # without one, the loss is called in the user's own units
    origin: float
    unit: float
    y_unit: float
    root_of_loss_unit: float  # the unit itself can overflow where no loss does
    constant: Floats  # the best constant score, by output
    usual_curvature: float  # of a row of weight 1
    least_size: float = 0.0  # a mean loss so small that it counts as none
    floor: float = -math.inf  # of the scores
    spans_widely: bool = False  # the total of y is all about a few rows that dwarf the others
    low_score: float = 0.0  # in that case, the score of the small rows
    for_plain_model: "ScaledLoss | None" = None  # if that is fitted under another loss

    @classmethod
    def of(cls, loss: Loss, y: Floats, weight: Floats) -> Self:
        """Find the units from the rows, or from a sample of them."""
        kernel = kernel_of(loss)
        origin, unit, y_unit = _find_units(loss, y, weight)
        root = y_unit ** (kernel.degree / 2) if kernel else 1.0
        own = cls(loss, kernel, origin, unit, y_unit, root, np.zeros(1), 1.0)
        targets = own.fenced(own.targets(y))
        constant = np.asarray(loss.best_constant(targets, weight), np.float64).reshape(-1)
        own = replace(own, constant=constant if kernel else (constant - origin) / unit)
        losses = own.losses(targets, own.constant_scores(len(y)))
        size = float(np.average(losses, weights=weight))
        if not 0 <= size < math.inf:
            raise ValueError(f"The mean loss of the best constant is {size} under {loss!r}.")
        if not kernel and size:
            own, losses, size = replace(own, root_of_loss_unit=math.sqrt(size)), losses / size, 1.0
        size = own.typical(losses, size)
        least = _LEAST_SIZE if own.is_of_numbers else _LEAST_SIZE_OF_CLASSES
        usual = own._find_usual_curvature(targets, size or 1.0)
        own = replace(own, usual_curvature=usual, least_size=least * size)
        if type(loss) is not Tweedie:
            return own
        is_tempered = loss.power >= _TEMPERED.power
        if _span_of(y, weight) <= (_HUGE_SPAN if is_tempered else _WIDE_SPAN):
            return own
        own = replace(own, spans_widely=True, low_score=math.log(_low_target(targets)))
        return own if is_tempered else replace(own, for_plain_model=cls.of(_TEMPERED, y, weight))

    @property
    def link(self) -> str:
        return self.loss.link_name

    @property
    def is_of_numbers(self) -> bool:
        return self.link in ("identity", "log")

    @property
    def is_of_amounts(self) -> bool:
        """Whether no y and no prediction is negative."""
        return self.link == "log" or self.floor > -math.inf

    @property
    def gradient_factor(self) -> float:
        """What turns `derivatives` into those of `losses`."""
        return self.kernel.factor if self.kernel else 1.0

    def with_floor(self, least_y: float) -> Self:
        """If no y is negative, then no prediction is."""
        has_floor = self.link == "identity" and least_y >= 0
        return replace(self, floor=-self.origin / self.unit) if has_floor else self

    def find_huge_rows(self, y: Floats) -> NDArray[np.intp] | None:
        """The rows that dwarf the others, if y spans widely and has a gap halfway."""
        if not self.spans_widely:
            return None
        middle = math.sqrt(y.max()) * math.sqrt(_low_target(y))
        huge, n_near = np.flatnonzero(y > middle), np.sum((y > middle / 2) & (y < 2 * middle))
        return huge if n_near <= _MOST_IN_GAP * len(huge) else None

    def targets(self, y: Floats) -> Floats:
        """y as `losses` and `derivatives` take it."""
        return self.reduce(y) if self.kernel else y

    def reduce(self, y: Floats) -> Floats:
        """y in the unit of `means`."""
        shift = self.origin / self.y_unit if self.link == "identity" else 0.0
        return y / self.y_unit - shift

    def constant_scores(self, n_rows: int) -> Floats:
        return np.broadcast_to(self.constant[:, None], (len(self.constant), n_rows))

    def losses(self, targets: Any, scores: Any) -> Floats:
        """Each row's loss."""
        if self.kernel:
            return self.loss.raw_losses(targets, self._by_row(scores))
        losses = np.asarray(self.loss.raw_losses(targets, self.restore(scores[0])), np.float64)
        if losses.shape != targets.shape or not losses.min() >= 0:
            raise ValueError(f"{self.loss!r} must give each row a loss that is 0 or more.")
        return losses / self.root_of_loss_unit**2

    def typical(self, losses: Floats, mean: float) -> float:
        """The yardstick of gains. No quantile can lower the loss of a few wild rows."""
        return _typical(self.loss, losses, mean)

    def fenced(self, targets: Floats) -> Floats:
        """The targets for fitting. Pulling in a wild one changes no quantile, and saves digits."""
        is_quantile = self.kernel is not None and not self.loss.predicts_mean
        return np.clip(targets, -_FENCE, _FENCE) if is_quantile else targets

    def derivatives(self, size: float) -> Derivatives:
        """``size`` is the present mean loss."""
        size = max(size, 1e-20)
        if self.kernel:
            name, parameter, factor, _ = self.kernel
            return Derivatives(name, parameter, size / factor)
        return Derivatives(partial(self._call_derivatives, size))

    def leaf_rule(self, learning_rate: float, ridge: float) -> LeafRule:
        most_step = math.inf if self.link == "identity" else _MOST_STEP
        return LeafRule(learning_rate, ridge * self.usual_curvature, most_step, self.link == "log")

    def means(self, scores: Any) -> tuple[Floats, Floats]:
        """The predictions in the unit of `reduce`, and their slopes in the scores."""
        if self.link == "identity":
            return np.maximum(scores, self.floor), 1.0 * (scores > self.floor)
        if self.link == "log":
            return (mean := self.loss.inverse_link(scores)), mean
        if self.link == "logit":
            first, second = np.moveaxis(self.loss.inverse_link(scores), -1, 0)
            return second, first * second
        mean = self.loss.inverse_link(scores.T).T
        return mean, mean * (1 - mean)

    def restore(self, scores: Any) -> Floats:
        """From scores to the link's scale in the user's own unit."""
        return np.asarray(self.origin + self.unit * np.asarray(scores, np.float64))

    def restore_means(self, means: Floats) -> Floats:
        """The inverse of `reduce`."""
        return (self.origin if self.link == "identity" else 0.0) + self.y_unit * means

    def restore_losses(self, losses: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return losses * self.root_of_loss_unit * self.root_of_loss_unit

    def predictions(self, scores: Any) -> Floats:
        """What the user is given for these scores."""
        raw = self.restore(self._by_row(scores))
        return self.loss.inverse_link(np.maximum(raw, 0) if self.floor > -math.inf else raw)

    def _by_row(self, scores: Any) -> Any:
        """Scores in the shape that a `Loss` takes."""
        return scores.T if self.link == "softmax" else scores[0]

    def _call_derivatives(self, size: float, y: Floats, scores: Floats) -> tuple[Floats, Floats]:
        raw, loss_unit = self.restore(scores), self.root_of_loss_unit**2
        pair = self.loss.derivatives(y, raw)
        gradient, curvature = np.broadcast_arrays(*pair) if len(pair) == 2 else np.zeros((2, 0))
        if gradient.shape != y.shape or not np.isfinite(gradient + curvature).all():
            raise ValueError(f"{self.loss!r} must give each row a finite gradient and curvature.")
        gradient = gradient * (self.unit / loss_unit)
        curvature = curvature * (self.unit**2 / loss_unit)
        if (is_flat := curvature <= 0).any():
            # The parabola that has this slope, and its bottom at y, stands in for a flat loss.
            distance = np.abs(self.loss.link(y) - raw) / self.unit
            slope = np.abs(gradient)
            stand_in = slope**2 / (slope * np.minimum(distance, 1e6) + size / 2)
            curvature = np.where(is_flat, stand_in, curvature)
        return gradient, curvature

    def _find_usual_curvature(self, targets: Floats, size: float) -> float:
        if not self.is_of_numbers:
            return 1.0
        scores: Singles = self.constant_scores(len(targets)).astype(np.float32)
        if self.link == "log" and (targets > 0).any():
            # A few huge targets can lift the mean far above the usual row.
            low = _low_target(targets) / (1 if self.kernel else self.y_unit)
            scores = np.minimum(scores, np.float32(max(math.log(low), -30)))
        curvature = self.derivatives(size)(targets, np.ones(len(targets), np.float32), scores)[1]
        return float(np.median(curvature)) or 1.0


def _find_units(loss: Loss, y: Floats, weight: Floats) -> tuple[float, float, float]:
    """The origin and the unit on the link's scale, and the unit of y."""
    if loss.link_name not in ("identity", "log"):
        return 0.0, 1.0, 1.0
    size = power_of_two(np.abs(y).max())  # in two steps, as the sum of y itself may overflow
    if loss.link_name == "log":
        unit = size * power_of_two(float(np.average(np.abs(y) / size, weights=weight))) or size
        return math.log(unit), 1.0, unit
    middle = np.partition(y, len(y) // 2)[len(y) // 2]
    distance = np.abs(y / size - middle / size)
    unit = size * power_of_two(_typical(loss, distance, float(distance.mean()))) or size
    return float(middle), unit, unit


def _typical(loss: Loss, sizes: Floats, mean: float) -> float:
    if loss.predicts_mean:
        return mean
    most = np.partition(sizes, place := int(_TAME_PART * len(sizes)))[place]
    return min(mean, 2 * float(np.minimum(sizes, most).mean())) or mean


def _low_target(y: Floats) -> float:
    return float(np.quantile(y[y > 0], _LOW_QUANTILE))


def _span_of(y: Floats, weight: Floats) -> float:
    """The largest y over a small one. A rate counts for less if its exposure is small."""
    return float(np.max(y * np.minimum(weight, 1))) / _low_target(y)
