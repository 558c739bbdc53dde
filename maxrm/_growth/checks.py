"""The checks of the tree estimators' parameters, alone and in pairs."""

import math
from collections.abc import Collection

from maxrm._growth.config import STRATEGIES, criterion_of, out_of_bag_choices
from maxrm._inputs.parameters import (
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
from maxrm._losses.classes import CLASS_LOSSES
from maxrm._losses.objective import RISKS
from maxrm._utils.warn import warn
from maxrm.engine.criterion import Criterion
from maxrm.engine.hooks import find_hooks
from maxrm.solvers.dispatch import check_solver_options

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
    "leaf_model": [one_of(["constant", "linear"])],
    "leaf_alpha": [NOT_NEGATIVE],
    "max_depth": [integer(1), NONE],
    "min_samples_split": [integer(2), UP_TO_ONE],
    "min_samples_leaf": [integer(1), BELOW_ONE, one_of(["auto"])],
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
_BOOSTED_KINDS = _KINDS | {
    "max_stages": [integer(1)],
    "leaf_model": [one_of(["auto", "constant", "linear"])],
}


def check_parameters(params: Params) -> None:
    """Raise a ValueError that names the parameter, or the two that do not go together."""
    check_kinds(params, _KINDS)
    _check_leaf_model(params)
    _check_pairs(params)


def check_classifier_parameters(params: Params) -> None:
    """The same for a classifier."""
    check_kinds(params, _CLASSIFIER_KINDS)
    if params["solver"] in ("extragradient", "bcd"):
        raise ValueError(
            f"solver={params['solver']!r} is for regression. Use 'auto' or 'clarabel'."
        )
    if params["loss"] == "log_loss":
        if criterion_of(params).split_objective != "pooled":
            raise conflict(params, "strategy", "loss", "it needs loss='brier'")
        if params.get("tree_weights") == "maxrm":
            raise conflict(params, "tree_weights", "loss", "it needs loss='brier'")
    if params["by_class"] and params["risk"] == "regret":
        reason = "a model of one class alone loses nothing, so the regret would be the loss"
        raise conflict(params, "by_class", "risk", reason)
    _check_pairs(params)


def check_boosted_parameters(params: Params) -> None:
    """The same for the boosted forest."""
    check_kinds(params, _BOOSTED_KINDS)


def _check_leaf_model(params: Params) -> None:
    if params["leaf_model"] == "constant":
        # No error, so that a grid may cross the two.
        if params["leaf_alpha"] != 1:
            warn(f"leaf_alpha={params['leaf_alpha']!r} has no effect without leaf_model='linear'.")
        return
    criterion = criterion_of(params)
    source = "strategy" if params["criterion"] is None else "criterion"
    if criterion.split_objective in ("local", "global"):
        reason = "it refits constant leaves; use strategy='posthoc', 'oob' or 'pooled'"
        raise conflict(params, source, "leaf_model", reason)
    if find_hooks(criterion).has_own_leaves:
        reason = (
            "its leaf hook gives one number a leaf; use leaf_model='constant', or override only "
            "env_offsets, env_scales and score_splits"
        )
        raise conflict(params, "criterion", "leaf_model", reason)
    if params["solver"] in ("extragradient", "bcd"):
        raise conflict(params, "solver", "leaf_model", "it takes 'auto' or 'clarabel'")


def _check_pairs(params: Params) -> None:
    check_solver_options(params["solver"], params["solver_options"])
    _check_out_of_bag(params)
    _check_growth(params)
    if not params.get("bootstrap", True):
        for name in ("oob_score", "max_samples"):
            if params[name]:
                raise conflict(params, name, "bootstrap", "without it no rows are drawn")


def _check_out_of_bag(params: Params) -> None:
    for name in out_of_bag_choices(params):
        if "bootstrap" not in params:
            raise ValueError(
                f"{name}={params[name]!r} needs out-of-bag rows, and a single tree has none. "
                "Use a forest."
            )
        if not params["bootstrap"]:
            raise conflict(params, name, "bootstrap", "without it no row is out of bag")
    if params["strategy"] != "oob":
        return
    if params["solver"] != "auto" or params["solver_options"]:
        name = "solver" if params["solver"] != "auto" else "solver_options"
        raise conflict(params, "strategy", name, "it solves no program")
    criterion = criterion_of(params)
    if find_hooks(criterion).has_own_leaves:
        raise conflict(params, "criterion", "strategy", "both set the leaf values")
    if criterion.split_objective != "pooled":
        reason = "the strategy needs a criterion whose split_objective is 'pooled'"
        raise conflict(params, "criterion", "strategy", reason)


def _check_growth(params: Params) -> None:
    criterion = criterion_of(params)
    source = "strategy" if params.get("criterion") is None else "criterion"
    objective, best_first = criterion.split_objective, STRATEGIES[params["strategy"]].best_first
    if objective not in ("pooled", "local", "global"):
        raise ValueError(
            f"criterion.split_objective must be 'pooled', 'local' or 'global'; got {objective!r}."
        )
    if objective == "local" and best_first:
        raise conflict(params, "criterion", "strategy", "a local criterion grows depth first")
    if objective != "pooled" and not best_first and params["max_leaf_nodes"] is not None:
        reason = "it grows depth first; for best-first growth use strategy='global-nondfs'"
        raise conflict(params, source, "max_leaf_nodes", reason)

    hooks = find_hooks(criterion)
    solvers: Collection[str] = ("auto", "clarabel", "extragradient", "bcd")
    if objective == "global":
        solvers = ("auto", "clarabel")
    elif not hooks.fits_leaves:
        solvers = ("auto",)
        if objective == "pooled" and params["solver_options"]:
            raise conflict(params, source, "solver_options", "it solves no program")
    elif objective == "local" and not hooks.has_own_leaves:
        solvers = ("auto",)
    if params["solver"] not in solvers:
        raise conflict(params, source, "solver", f"it takes {' or '.join(map(repr, solvers))}")
