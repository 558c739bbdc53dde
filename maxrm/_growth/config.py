"""The strategies, and the resolution of an estimator's parameters to a `TreeConfig`."""

import math
from functools import partial
from typing import Any, NamedTuple

from maxrm._inputs.parameters import Params, is_integer
from maxrm._losses.objective import blend
from maxrm.engine.criterion import Criterion, GlobalCriterion, LocalCriterion, PosthocCriterion
from maxrm.engine.records import SolverConfig, TreeConfig
from maxrm.solvers.dispatch import GAP_TOLERANCE, check_solver_options, solve_cells

MAX_DRAWS = 2**31 - 1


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


def out_of_bag_choices(params: Params) -> list[str]:
    """The names of the parameters that leave something to be chosen on out-of-bag rows."""
    asking = {"strategy": "oob", "min_samples_leaf": "auto"}
    return [name for name, value in asking.items() if params[name] == value]


def criterion_of(params: Params) -> Criterion:
    custom: Criterion | None = params["criterion"]
    return STRATEGIES[params["strategy"]].criterion() if custom is None else custom


def asks_for_plain_model(params: Params) -> bool:
    return params["robustness"] == 0 or (
        params["strategy"] == "pooled"
        and params["criterion"] is None
        and params.get("tree_weights", "uniform") == "uniform"
    )


def make_config(
    params: Params, n_rows: int, n_features: int, n_units: int | None = None
) -> TreeConfig:
    """Resolve checked parameters for data of this size. A leaf size of "auto" is left at 1.

    ``n_units`` is the number of clusters, if the bootstrap draws those and not rows.
    """
    leaf_size = 1 if params["min_samples_leaf"] == "auto" else params["min_samples_leaf"]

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
        solver=_configure_solver(params["solver"], params["solver_options"]),
        max_depth=params["max_depth"],
        min_samples_split=count_rows(params["min_samples_split"], 2),
        min_samples_leaf=count_rows(leaf_size, 1),
        max_features=_count_features(params["max_features"], n_features),
        max_leaf_nodes=params["max_leaf_nodes"],
        min_risk_decrease=float(params["min_risk_decrease"]),
        n_draws=_count_draws(params["max_samples"], n_units or n_rows)
        if params.get("bootstrap")
        else 0,
    )


def _configure_solver(name: str, given: Params | None) -> SolverConfig:
    options, is_native = check_solver_options(name, given), name == "auto"
    max_steps = (options if is_native else check_solver_options("auto", None))["max_iter"]
    return SolverConfig(partial(solve_cells, name, options), is_native, max_steps, GAP_TOLERANCE)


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
