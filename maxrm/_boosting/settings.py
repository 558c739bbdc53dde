"""From the parameters of a boosted estimator to what its fit needs of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._data.encode.columns import Columns
from maxrm._data.parameters import (
    FLAG,
    N_JOBS,
    RANDOM_STATE,
    Kind,
    Params,
    check_kinds,
    conflict,
    integer,
    number,
    one_of,
)
from maxrm._data.read.features import name_column
from maxrm._risk.comparison.labels import name_risk
from maxrm._risk.losses.base import Loss
from maxrm._risk.named import Regret, number_loss, split_risk

_CLASS_RISKS = ("loss", "log_loss", "regret", Regret("loss"), Regret("log_loss"))

_KINDS = {
    "robustness": [one_of(["auto"]), number("a number in [0, 1]", lambda value: 0 <= value <= 1)],
    "balance": [one_of(["auto"]), FLAG],
    "overlap": [FLAG],
    "by_class": [FLAG],
    "max_rounds": [integer(1)],
    "n_jobs": N_JOBS,
    "random_state": RANDOM_STATE,
    "verbose": [integer(0), FLAG],
}
_CLASS_RISK = Kind(
    "'loss', 'regret' or Regret('log_loss')",
    lambda value: isinstance(value, str | Regret) and value in _CLASS_RISKS,
)


@dataclass(frozen=True)
class Settings:
    """The checked parameters."""

    loss: Loss | None  # None for classes, whose loss depends on their number
    risk_name: str
    offset: str  # as in `RiskParts`
    robustness: float | None  # None for "auto"
    balances: bool
    max_rounds: int


def check_settings(params: Params, *, has_classes: bool) -> Settings:
    """Raise a ValueError that names a wrong parameter."""
    check_kinds(params, _KINDS | ({"risk": [_CLASS_RISK]} if has_classes else {}))
    risk, balance = params["risk"], params["balance"]
    loss, parts = None if has_classes else number_loss(risk), split_risk(risk, "log_loss")
    if loss is not None and loss.link_name not in ("identity", "log"):
        raise ValueError(f"A loss's link_name must be 'identity' or 'log'; got {loss.link_name!r}.")
    if params.get("by_class") and parts.offset == "regret":
        reason = "a model of one class alone loses nothing, so the regret would be the loss"
        raise conflict(params, "by_class", "risk", reason)
    if isinstance(balance, str):
        balance = loss is not None and loss.link_name == "log" and loss.predicts_mean
    elif balance and loss is not None and not loss.predicts_mean:
        raise conflict(params, "balance", "risk", "its predictions are not meant to add up to y")
    if has_classes:
        risk = Regret("log_loss") if parts.offset == "regret" else "log_loss"
    robustness = None if isinstance(params["robustness"], str) else float(params["robustness"])
    fields = parts.offset, robustness, bool(balance), int(params["max_rounds"])
    return Settings(loss, name_risk(risk), *fields)


def read_signs(
    constraints: Any, names: Any, n_features: int, columns: Columns, n_classes: int
) -> NDArray[np.int8]:
    """``monotonic_cst`` as -1, 0 or 1 for each column. ``names`` are those of the columns."""
    if constraints is None:
        return np.zeros(n_features, np.int8)
    if isinstance(constraints, Mapping):
        if names is None:
            raise ValueError(
                "monotonic_cst is a dict by name, but X has no column names. Pass a frame whose "
                "columns are named by text, or a list with an entry for each column."
            )
        if unknown := [name for name in constraints if name not in set(names)]:
            raise ValueError(f"monotonic_cst names columns that X lacks: {unknown}.")
        constraints = [constraints.get(name, 0) for name in names]
    given = np.asarray(constraints, object)
    if given.shape != (n_features,) or not all(each in (-1, 0, 1) for each in given):
        raise ValueError(
            f"monotonic_cst must be -1, 0 or 1 for each of the {n_features} columns of X, or a "
            f"dict of those by name; got {constraints!r}."
        )
    signs = given.astype(np.int8)
    if signs.any() and n_classes > 2:
        raise ValueError(f"monotonic_cst takes two classes at most, but y has {n_classes}.")
    for position, category in columns.categories.items():
        if signs[position] and not category.is_ordered:
            raise ValueError(
                f"{name_column(names, position)} has a monotone constraint, but its levels have no "
                "order. Make it an ordered categorical, or numbers."
            )
    return signs
