"""The checked arguments that all the metrics share."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._data.checks.alignment import check_aligned
from maxrm._data.checks.text_checks import warn_of_suspect_labels
from maxrm._data.read.arrays import as_weight
from maxrm._data.read.labels import encode_envs, label_list, name_envs
from maxrm._risk.losses.squared import SquaredError
from maxrm._risk.objective import env_means
from maxrm._utils.types import Floats, Mask
from maxrm.metrics._classes import CLASS_RISKS, TrueClasses
from maxrm.metrics._responses import RESPONSE_RISKS, as_responses, response_losses


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of positive weight, by which predictions are judged."""

    risk: str
    truth: Floats | TrueClasses  # of all the caller's rows
    kept: Mask  # which of the caller's rows these are
    weight: Floats
    env: NDArray[np.integer]
    envs: NDArray[Any]  # those that have some weight
    offsets: Floats  # by environment
    given: dict[str, Any]  # the caller's own arguments by row, for their pandas indexes

    def losses(self, y_pred: Any, name: str) -> Floats:
        """Each row's loss. ``name`` is that of the argument, for messages."""
        check_aligned(**self.given, **{name: y_pred})
        if isinstance(self.truth, TrueClasses):
            return self.truth.losses(self.risk, y_pred, name)[self.kept]
        predicted = as_responses(y_pred, name, self.risk, len(self.kept))
        return response_losses(self.risk, self.truth[self.kept], predicted[self.kept], name)

    def risks(self, losses: Floats) -> Floats:
        if self.risk == "error":  # counted, so that equal rates tie and none passes 1
            errors = np.bincount(self.env, self.weight * losses)
            return errors / np.bincount(self.env, self.weight) - self.offsets
        return env_means(losses, self.env, self.weight, len(self.envs)) - self.offsets

    def shares(self) -> Floats:
        """Each row's part of its environment's weight."""
        return self.weight / np.bincount(self.env, self.weight)[self.env]


def check_rows(
    y_true: Any,
    env: Any,
    risk: str,
    offsets: Any,
    sample_weight: Any,
    classes: Any,
    cluster: Any = None,
) -> Rows:
    offsets = check_risk(risk, offsets)
    if classes is not None and risk not in CLASS_RISKS:
        raise ValueError(f"classes applies only to the risks {CLASS_RISKS}, got risk={risk!r}.")
    truth = (
        TrueClasses(y_true, classes)
        if risk in CLASS_RISKS
        else as_responses(y_true, "y_true", risk)
    )
    kept, weight, codes, labels = weigh_rows(env, sample_weight, len(truth))
    if offsets is not None:
        offset = np.array([offsets.get(label, np.nan) for label in label_list(labels)], float)
        if np.isnan(offset).any():
            raise ValueError(f"offsets has no entry for {name_envs(labels[np.isnan(offset)])}.")
    elif risk == "nrw":
        offset = SquaredError().nrw_offsets(np.asarray(truth)[kept], codes, weight, len(labels))
    else:
        offset = np.zeros(len(labels))
    given = {"y_true": y_true, "env": env, "sample_weight": sample_weight, "cluster": cluster}
    return Rows(risk, truth, kept, weight, codes, labels, offset, given)


def weigh_rows(
    env: Any, sample_weight: Any, n_rows: int
) -> tuple[Mask, Floats, NDArray[np.integer], NDArray[Any]]:
    """Which rows have weight; their weights; and the codes and labels of their environments."""
    weight = as_weight(sample_weight, n_rows)
    codes, labels = encode_envs(env, n_rows)
    warn_of_suspect_labels(label_list(labels), "env")
    kept = weight > 0
    present = np.bincount(codes[kept], minlength=len(labels)) > 0
    return kept, weight[kept], (np.cumsum(present) - 1)[codes[kept]], labels[present]


def check_risk(risk: str, offsets: Any) -> dict[Any, float] | None:
    """Check that the risk and the offsets go together, and return a copy of the offsets."""
    if not isinstance(risk, str) or risk not in (*RESPONSE_RISKS, *CLASS_RISKS):
        raise ValueError(f"risk must be one of {(*RESPONSE_RISKS, *CLASS_RISKS)}, got {risk!r}.")
    if offsets is None and risk != "regret":
        return None
    if risk not in ("regret", "poisson", *CLASS_RISKS):
        raise ValueError(
            f"offsets apply only to 'regret', 'poisson' and the risks for classes, not to {risk!r}."
        )
    if not hasattr(offsets, "items"):
        raise ValueError(
            "A regret needs offsets, a dict by label such as the env_risks of a reference "
            f"model; got {type(offsets).__name__}."
        )
    for label, offset in offsets.items():
        if not (isinstance(offset, Real) and math.isfinite(offset)):
            raise ValueError(f"offsets[{label!r}] must be a finite number, got {offset!r}.")
    return dict(offsets.items())
