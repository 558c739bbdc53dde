"""The checks of the tree estimators' parameters, alone and in pairs."""

import math
from collections.abc import Collection
from typing import TypeVar

from maxrm._data.parameters import (
    BELOW_ONE,
    FLAG,
    N_JOBS,
    NONE,
    NOT_NEGATIVE,
    RANDOM_STATE,
    UP_TO_ONE,
    Kind,
    Params,
    check_kinds,
    conflict,
    fraction,
    integer,
    number,
    one_of,
)
from maxrm._forest.growth.config import LEAF_MODELS, STRATEGIES, criterion_of
from maxrm._forest.growth.hook_names import check_hook_names
from maxrm._forest.growth.settings import ForestSettings, TreeSettings
from maxrm._risk.losses.base import Loss
from maxrm._risk.losses.classes import CLASS_LOSSES
from maxrm._risk.named import NUMBER_LOSSES, Regret
from maxrm._risk.objective import RISKS
from maxrm._utils.warn import warn
from maxrm.engine.criterion import Criterion
from maxrm.engine.hooks import find_hooks
from maxrm.engine.programs.dispatch import check_solver_options

Settings = TypeVar("Settings", bound=TreeSettings)

_KINDS: dict[str, list[Kind]] = {
    "n_estimators": [integer(1)],
    "strategy": [one_of(STRATEGIES)],
    "risk": [one_of(RISKS)],
    "robustness": [number("a number in [0, 1]", lambda value: 0 <= value <= 1)],
    "tree_weights": [one_of(["uniform", "maxrm"])],
    "validation_fraction": [BELOW_ONE],
    "criterion": [
        Kind("an instance of maxrm.criterion.Criterion", lambda v: isinstance(v, Criterion)),
        NONE,
    ],
    "leaf_model": [one_of(LEAF_MODELS)],
    "leaf_alpha": [NOT_NEGATIVE],
    "max_depth": [integer(1), NONE],
    "min_samples_split": [integer(2), UP_TO_ONE],
    "min_samples_leaf": [integer(1), BELOW_ONE, one_of(["auto"]), NONE],
    "max_features": [integer(1), UP_TO_ONE, one_of(["sqrt", "log2"]), NONE],
    "max_leaf_nodes": [integer(2), NONE],
    "min_risk_decrease": [NOT_NEGATIVE],
    "bootstrap": [FLAG],
    "max_samples": [integer(1), fraction("> 0", lambda value: 0 < value < math.inf), NONE],
    "oob_score": [FLAG, Kind("a function of y_true and y_pred", callable)],
    "n_jobs": N_JOBS,
    "random_state": RANDOM_STATE,
    "verbose": [integer(0), FLAG],
}
_CLASSIFIER_KINDS = _KINDS | {
    "loss": [one_of(CLASS_LOSSES)],
    "risk": [one_of(["loss", "regret"])],
    "by_class": [FLAG],
}


def regressor_settings(kind: type[Settings], params: Params) -> Settings:
    """A regressor's parameters as settings.

    Raises a ValueError that names a wrong parameter, or the two that do not go together.
    """
    params = _with_risk_by_name(params, "mse")
    check_kinds(params, _KINDS)
    settings = kind.from_params(params)
    if settings.criterion is not None:
        check_hook_names(settings.criterion)
    _check_leaf_model(settings)
    _check_pairs(settings)
    return settings


def classifier_settings(kind: type[Settings], params: Params) -> Settings:
    """The same for a classifier."""
    params = _with_risk_by_name(params, params["loss"])
    check_kinds(params, _CLASSIFIER_KINDS)
    settings = kind.from_params(params)
    if settings.solver in ("extragradient", "bcd"):
        raise ValueError(f"solver={settings.solver!r} is for regression. Use 'auto' or 'clarabel'.")
    if settings.loss == "log_loss":
        if criterion_of(settings).split_objective != "pooled":
            raise settings.conflict("strategy", "loss", "it needs loss='brier'")
        if settings.weights_trees:
            raise settings.conflict("tree_weights", "loss", "it needs loss='brier'")
    _check_by_class(params)
    _check_pairs(settings)
    return settings


def _with_risk_by_name(params: Params, own_loss: str) -> Params:
    """Take the regret under the trees' own loss as "regret", and refuse any other loss."""
    risk = params["risk"]
    if isinstance(risk, Regret) and risk.risk in (own_loss, "loss"):
        return {**params, "risk": "regret"}
    is_other_name = isinstance(risk, str) and risk in NUMBER_LOSSES and risk != own_loss
    if own_loss == "mse" and (is_other_name or isinstance(risk, Loss | Regret)):
        raise ValueError(
            f"risk={risk!r} needs MaxRMBoostedForestRegressor. Forests and trees minimise the "
            "squared error, so their risk must be 'mse', 'nrw' or 'regret'."
        )
    return params


def _check_by_class(params: Params) -> None:
    if params["by_class"] and params["risk"] == "regret":
        reason = "a model of one class alone loses nothing, so the regret would be the loss"
        raise conflict(params, "by_class", "risk", reason)


def _check_leaf_model(settings: TreeSettings) -> None:
    if settings.leaf_model == "constant":
        # This is only a warning, so that a grid search may vary both parameters.
        if settings.leaf_alpha != 1:
            warn(f"leaf_alpha={settings.leaf_alpha!r} has no effect without leaf_model='linear'.")
        return
    criterion = criterion_of(settings)
    source = "strategy" if settings.criterion is None else "criterion"
    if criterion.split_objective in ("local", "global"):
        reason = "it refits constant leaves; use strategy='posthoc', 'oob' or 'pooled'"
        raise settings.conflict(source, "leaf_model", reason)
    if find_hooks(criterion).has_own_leaves:
        reason = (
            "its leaf hook gives one number a leaf; use leaf_model='constant', or override only "
            "env_offsets, env_scales and score_splits"
        )
        raise settings.conflict("criterion", "leaf_model", reason)
    if settings.solver in ("extragradient", "bcd"):
        raise settings.conflict("solver", "leaf_model", "it takes 'auto' or 'clarabel'")


def _check_pairs(settings: TreeSettings) -> None:
    check_solver_options(settings.solver, settings.solver_options)
    _check_out_of_bag(settings)
    _check_growth(settings)
    if isinstance(settings, ForestSettings) and not settings.bootstrap:
        for name in ("oob_score", "max_samples"):
            if getattr(settings, name):
                raise settings.conflict(name, "bootstrap", "without it no rows are drawn")


def _check_out_of_bag(settings: TreeSettings) -> None:
    for name, value in settings.out_of_bag_choices().items():
        if not isinstance(settings, ForestSettings):
            raise ValueError(
                f"{name}={value!r} needs out-of-bag rows, and a single tree has none. Use a forest."
            )
        if not settings.bootstrap:
            raise settings.conflict(name, "bootstrap", "without it no row is out of bag")
    if settings.strategy != "oob":
        return
    if settings.solver != "auto" or settings.solver_options:
        name = "solver" if settings.solver != "auto" else "solver_options"
        raise settings.conflict("strategy", name, "it solves no program")
    criterion = criterion_of(settings)
    if find_hooks(criterion).has_own_leaves:
        raise settings.conflict("criterion", "strategy", "both set the leaf values")
    if criterion.split_objective != "pooled":
        reason = "the strategy needs a criterion whose split_objective is 'pooled'"
        raise settings.conflict("criterion", "strategy", reason)


def _check_growth(settings: TreeSettings) -> None:
    criterion = criterion_of(settings)
    source = "strategy" if settings.criterion is None else "criterion"
    objective, best_first = criterion.split_objective, STRATEGIES[settings.strategy].best_first
    if objective not in ("pooled", "local", "global"):
        raise ValueError(
            f"criterion.split_objective must be 'pooled', 'local' or 'global'; got {objective!r}."
        )
    if objective == "local" and best_first:
        raise settings.conflict("criterion", "strategy", "a local criterion grows depth first")
    if objective != "pooled" and not best_first and settings.max_leaf_nodes is not None:
        reason = "it grows depth first; for best-first growth use strategy='global-nondfs'"
        raise settings.conflict(source, "max_leaf_nodes", reason)

    hooks = find_hooks(criterion)
    solvers: Collection[str] = ("auto", "clarabel", "extragradient", "bcd")
    if objective == "global":
        solvers = ("auto", "clarabel")
    elif not hooks.fits_leaves:
        solvers = ("auto",)
        if objective == "pooled" and settings.solver_options:
            raise settings.conflict(source, "solver_options", "it solves no program")
    elif objective == "local" and not hooks.has_own_leaves:
        solvers = ("auto",)
    if settings.solver not in solvers:
        raise settings.conflict(source, "solver", f"it takes {' or '.join(map(repr, solvers))}")
