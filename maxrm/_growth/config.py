"""The strategies, and the resolution of an estimator's parameters to a `TreeConfig`."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from maxrm._inputs.parameters import Params, is_integer
from maxrm._inputs.training import TrainingData
from maxrm._losses.classes import CLASS_LOSSES
from maxrm._losses.objective import blend
from maxrm.engine.criterion import Criterion, GlobalCriterion, LocalCriterion, PosthocCriterion
from maxrm.engine.records import SolverConfig, TreeConfig
from maxrm.solvers.class_program import BrierProgram, LogLossProgram
from maxrm.solvers.dispatch import (
    GAP_TOLERANCE,
    VectorProgram,
    check_solver_options,
    solve_cells,
    solve_vector_leaves,
)
from maxrm.solvers.linear_program import LinearProgram

MAX_DRAWS = 2**31 - 1

# Some penalty is needed to make the slopes of a leaf with few rows unique.
_LEAST_ALPHA = 1e-6


class Strategy(NamedTuple):
    """A criterion, paired with an order of growth."""

    criterion: type[Criterion]
    best_first: bool = False  # otherwise depth first, unless max_leaf_nodes is set


STRATEGIES = {
    "pooled": Strategy(Criterion),
    "posthoc": Strategy(PosthocCriterion),
    "local": Strategy(LocalCriterion),
    "global": Strategy(GlobalCriterion),
    "global-nondfs": Strategy(GlobalCriterion, best_first=True),
    "oob": Strategy(Criterion),  # the forest sets the leaf values afterwards
}

# What the boosted forest has no parameters for.
_STAGE_FEATURES = 0.4
_STAGE: Params = {
    "strategy": "oob",
    "solver": "auto",
    "solver_options": None,
    "max_depth": None,
    "min_samples_split": 2,
    "min_samples_leaf": "auto",
    "max_leaf_nodes": None,
    "min_risk_decrease": 0.0,
    "bootstrap": True,
    "max_samples": None,
}


def out_of_bag_choices(params: Params) -> list[str]:
    """The names of the parameters that leave something to be chosen on out-of-bag rows."""
    asking = {"strategy": "oob", "min_samples_leaf": "auto"}
    return [name for name, value in asking.items() if params[name] == value]


def criterion_of(params: Params) -> Criterion:
    custom: Criterion | None = params.get("criterion")
    return STRATEGIES[params["strategy"]].criterion() if custom is None else custom


def asks_for_plain_model(params: Params) -> bool:
    return params["robustness"] == 0 or (
        params["strategy"] == "pooled"
        and params.get("criterion") is None
        and params.get("tree_weights", "uniform") == "uniform"
    )


def make_config(
    params: Params, n_rows: int, n_features: int, n_units: int | None = None
) -> TreeConfig:
    """Resolve checked parameters for data of this size. A leaf size of "auto" is left at 1.

    ``n_units`` is the number of clusters, if the bootstrap draws those and not rows.
    """
    leaf_size = 1 if params["min_samples_leaf"] == "auto" else params["min_samples_leaf"]
    leaf_kind = params.get("leaf_model", "constant")

    def count_rows(value: float, least: int) -> int:
        rows = int(value) if is_integer(value) else math.ceil(value * n_rows)
        return max(least, min(rows, n_rows + 1))

    return TreeConfig(
        criterion=criterion_of(params),
        best_first=STRATEGIES[params["strategy"]].best_first
        or params["max_leaf_nodes"] is not None,
        risk=params["risk"],
        robustness=float(params["robustness"]),
        rho=blend(params["robustness"]),
        solver=_configure_solver(params, LinearProgram if leaf_kind == "linear" else None),
        max_depth=params["max_depth"],
        min_samples_split=count_rows(params["min_samples_split"], 2),
        min_samples_leaf=count_rows(leaf_size, 1),
        max_features=_count_features(params["max_features"], n_features),
        max_leaf_nodes=params["max_leaf_nodes"],
        min_risk_decrease=float(params["min_risk_decrease"]),
        n_draws=_count_draws(params["max_samples"], n_units or n_rows)
        if params.get("bootstrap")
        else 0,
        leaf_kind=leaf_kind,
        leaf_alpha=max(float(params.get("leaf_alpha", 1.0)), _LEAST_ALPHA),
    )


def make_classifier_config(params: Params, train: TrainingData) -> TreeConfig:
    """The same for a classifier."""
    n_rows, n_features = train.X.shape
    config = replace(
        make_config(params, n_rows, n_features, train.n_units),
        loss=CLASS_LOSSES[params["loss"]].for_targets(train.y, train.weight, train.n_classes),
        # The engine's gains are half those of the Brier score.
        min_risk_decrease=params["min_risk_decrease"] / 2,
    )
    if config.criterion.split_objective == "pooled":
        program = LogLossProgram if params["loss"] == "log_loss" else BrierProgram
        return replace(config, leaf_kind="classes", solver=_configure_solver(params, program))
    # The searches that refit leaves see a constant for the second class's indicator.
    if train.n_classes > 2:
        raise ValueError(
            f"strategy={params['strategy']!r} is offered for two classes, but y has "
            f"{train.n_classes}. Use 'posthoc' or 'oob'."
        )
    return config


def make_stage_configs(params: Params, train: TrainingData) -> list[TreeConfig]:
    """Where the tuning of a boosted stage starts: a config for each kind of leaf that it tries."""
    kinds = ["constant", "linear"] if params["leaf_model"] == "auto" else [params["leaf_model"]]
    n_rows, n_features = train.X.shape
    params = {**_STAGE, **params, "max_features": max(1, round(_STAGE_FEATURES * n_features))}
    return [
        make_config(params | {"leaf_model": kind}, n_rows, n_features, train.n_units)
        for kind in kinds
    ]


def _configure_solver(params: Params, program: type[VectorProgram] | None) -> SolverConfig:
    """``program`` is that of the leaves, or None if they are constant."""
    name = params["solver"]
    options, is_native = check_solver_options(name, params["solver_options"]), name == "auto"
    max_steps = (options if is_native else check_solver_options("auto", None))["max_iter"]
    in_python = partial(solve_cells, name, options)
    if program is not None:
        options = options if name == "clarabel" else check_solver_options("clarabel", None)
        in_python = partial(solve_vector_leaves, program, options)
    return SolverConfig(in_python, is_native, max_steps, GAP_TOLERANCE)


def _count_features(value: Any, n_features: int) -> int:
    if value is None:
        return n_features
    if isinstance(value, str):
        value = int(math.sqrt(n_features) if value == "sqrt" else math.log2(n_features))
    count = int(value) if is_integer(value) else int(value * n_features)
    return max(1, min(count, n_features))


def _count_draws(value: Any, n_units: int) -> int:
    if value is None:
        return n_units
    count = value if is_integer(value) else value * n_units
    if count > MAX_DRAWS:
        raise ValueError(f"max_samples={value!r} asks for more than {MAX_DRAWS} draws.")
    return max(1, int(count))
