"""The checked ``risk`` and ``offsets`` of a metric."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._data.read.labels import label_list, name_envs
from maxrm._data.read.variants import match_labels
from maxrm._risk.comparison.labels import name_risk
from maxrm._risk.losses.base import Loss
from maxrm._risk.named import NUMBER_LOSSES, Regret, Risk, split_risk
from maxrm._utils.types import Floats

PROBABILITY_RISKS = ("log_loss", "brier")
CLASS_RISKS = (*PROBABILITY_RISKS, "error")


@dataclass(frozen=True)
class Measure:
    """A risk is the mean of a loss, less the mean of ``y ** 2`` or an offset, if any."""

    risk: Risk | None  # as it was given
    loss: str | Loss
    offsets: dict[Any, float] | None

    @property
    def name(self) -> str:
        if self.offsets is not None:
            return name_risk(Regret(self.loss))
        return "nrw" if self.risk == "nrw" else name_risk(self.loss)

    @property
    def is_for_classes(self) -> bool:
        return self.loss in CLASS_RISKS

    @property
    def names_its_loss(self) -> bool:
        """If not, the loss is the squared error by default, which is wrong for a classifier."""
        return self.risk not in (None, "regret")

    def offsets_of(self, labels: NDArray[Any]) -> Floats:
        if self.offsets is None:
            return np.zeros(len(labels))
        found = match_labels(label_list(labels), [*self.offsets])
        if (found < 0).any():
            raise ValueError(f"offsets has no entry for {name_envs(labels[found < 0])}.")
        return np.array([*self.offsets.values()], float).take(found)


def read_measure(risk: Risk | None, offsets: Any) -> Measure:
    """Check that the risk and the offsets go together, where there is no model to ask."""
    check_risk(risk)
    if risk in ("loss", Regret("loss")):
        raise ValueError(
            f"risk={risk!r} means a model's own loss, which a metric cannot know from predictions. "
            "Name the loss, such as 'mse' or 'log_loss'."
        )
    loss, offset = split_risk("mse" if risk is None else risk)
    if offset == "regret" and offsets is None:
        raise ValueError(
            "A regret needs offsets, a dict by label such as the regret_offsets_ of a boosted "
            "model that was fitted under that regret, or the env_risks of a reference model."
        )
    return Measure(risk, loss, copy_offsets(offsets, risk))


def check_risk(risk: Any) -> None:
    names = (*NUMBER_LOSSES, "nrw", "regret", *CLASS_RISKS)
    inner = risk.risk if isinstance(risk, Regret) else risk
    is_name = isinstance(inner, str) and inner in (*names, "loss")
    if not (is_name or risk is None or isinstance(inner, Loss)):
        raise ValueError(
            f"risk must be one of {names}, or an instance of a class from maxrm.losses such as "
            f"Quantile(0.9) or Regret('poisson'); got {risk!r}."
        )


def copy_offsets(offsets: Any, risk: Risk | None) -> dict[Any, float] | None:
    if offsets is None:
        return None
    if risk == "nrw":
        raise ValueError("offsets do not apply to 'nrw', which subtracts the mean of y ** 2.")
    if not hasattr(offsets, "items"):
        raise ValueError(
            f"A regret needs offsets in a dict by label; got {type(offsets).__name__}."
        )
    for label, offset in offsets.items():
        if not (isinstance(offset, Real) and math.isfinite(offset)):
            raise ValueError(f"offsets[{label!r}] must be a finite number, got {offset!r}.")
    return dict(offsets.items())
