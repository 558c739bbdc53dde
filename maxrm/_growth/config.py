"""The strategies, the checks of the estimators' parameters, and their resolution to a config."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from maxrm._losses.objective import RISKS, blend
from maxrm.engine.criterion import Criterion, GlobalCriterion, LocalCriterion, PosthocCriterion
from maxrm.engine.hooks import find_hooks
from maxrm.engine.records import SolverConfig, TreeConfig
from maxrm.solvers.dispatch import GAP_TOLERANCE, check_solver_options, solve_cells

Params = Mapping[str, Any]

MAX_DRAWS = 2**31 - 1


class Strategy(NamedTuple):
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


class _Kind(NamedTuple):
    """One kind of value that a parameter accepts."""

    words: str
    accepts: Callable[[Any], bool]


def _is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _integer(least: int) -> _Kind:
    return _Kind(f"an integer >= {least}", lambda value: _is_integer(value) and value >= least)


def _number(words: str, holds: Callable[[Any], bool]) -> _Kind:
    return _Kind(
        words,
        lambda value: isinstance(value, Real) and not isinstance(value, bool) and holds(value),
    )


def _fraction(words: str, holds: Callable[[Any], bool]) -> _Kind:
    return _number(f"a float {words}", lambda value: not _is_integer(value) and holds(value))


def _one_of(names: Collection[str]) -> _Kind:
    words = ", ".join(map(repr, names))
    return _Kind(words, lambda value: isinstance(value, str) and value in names)


_NONE = _Kind("None", lambda value: value is None)
_FLAG = _Kind("True or False", lambda value: isinstance(value, bool | np.bool_))
_UP_TO_ONE = _fraction("in (0, 1]", lambda value: 0 < value <= 1)
_BELOW_ONE = _fraction("in (0, 1)", lambda value: 0 < value < 1)

_KINDS: dict[str, list[_Kind]] = {
    "n_estimators": [_integer(1)],
    "strategy": [_one_of(STRATEGIES)],
    "risk": [_one_of(RISKS)],
    "robustness": [_number("a number in [0, 1]", lambda value: 0 <= value <= 1)],
    "tree_weights": [_one_of(["uniform", "maxrm"])],
    "validation_fraction": [_BELOW_ONE],
    "criterion": [
        _Kind("an instance of maxrm.criterion.Criterion", lambda v: isinstance(v, Criterion)),
        _NONE,
    ],
    "max_depth": [_integer(1), _NONE],
    "min_samples_split": [_integer(2), _UP_TO_ONE],
    "min_samples_leaf": [_integer(1), _BELOW_ONE, _one_of(["auto"])],
    "max_features": [_integer(1), _UP_TO_ONE, _one_of(["sqrt", "log2"]), _NONE],
    "max_leaf_nodes": [_integer(2), _NONE],
    "min_risk_decrease": [_number("a finite number >= 0", lambda value: 0 <= value < math.inf)],
    "bootstrap": [_FLAG],
    "max_samples": [_integer(1), _fraction("> 0", lambda value: 0 < value < math.inf), _NONE],
    "oob_score": [_FLAG, _Kind("a function of y_true and y_pred", callable)],
    "n_jobs": [_Kind("a nonzero integer", lambda value: _is_integer(value) and value != 0), _NONE],
    "random_state": [
        _Kind("an integer in [0, 2**32)", lambda value: _is_integer(value) and 0 <= value < 2**32),
        _Kind("a numpy RandomState", lambda value: isinstance(value, np.random.RandomState)),
        _NONE,
    ],
    "verbose": [_integer(0), _FLAG],
}


def check_parameters(params: Params) -> None:
    """Raise a ValueError that names the parameter, or the two that do not go together."""
    for name, kinds in _KINDS.items():
        if name in params and not any(kind.accepts(params[name]) for kind in kinds):
            wanted = " or ".join(kind.words for kind in kinds)
            raise ValueError(f"{name} must be {wanted}; got {params[name]!r}.")
    check_solver_options(params["solver"], params["solver_options"])
    _check_out_of_bag(params)
    _check_growth(params)
    if not params.get("bootstrap", True):
        for name in ("oob_score", "max_samples"):
            if params[name]:
                raise _conflict(params, name, "bootstrap", "without it no rows are drawn")


def _conflict(params: Params, first: str, second: str, reason: str) -> ValueError:
    return ValueError(
        f"{first}={params[first]!r} does not go with {second}={params[second]!r}: {reason}."
    )


def out_of_bag_choices(params: Params) -> list[str]:
    """The names of the parameters that leave something to be chosen on out-of-bag rows."""
    asking = {"strategy": "oob", "min_samples_leaf": "auto"}
    return [name for name, value in asking.items() if params[name] == value]


def _check_out_of_bag(params: Params) -> None:
    for name in out_of_bag_choices(params):
        if "bootstrap" not in params:
            raise ValueError(
                f"{name}={params[name]!r} needs out-of-bag rows, and a single tree has none. "
                "Use MaxRMForestRegressor."
            )
        if not params["bootstrap"]:
            raise _conflict(params, name, "bootstrap", "without it no row is out of bag")
    if params["strategy"] != "oob":
        return
    if params["solver"] != "auto" or params["solver_options"]:
        name = "solver" if params["solver"] != "auto" else "solver_options"
        raise _conflict(params, "strategy", name, "it solves no program")
    criterion = criterion_of(params)
    if find_hooks(criterion).has_own_leaves:
        raise _conflict(params, "criterion", "strategy", "both set the leaf values")
    if criterion.split_objective != "pooled":
        reason = "the strategy needs a criterion whose split_objective is 'pooled'"
        raise _conflict(params, "criterion", "strategy", reason)


def _check_growth(params: Params) -> None:
    criterion = criterion_of(params)
    source = "strategy" if params["criterion"] is None else "criterion"
    objective, best_first = criterion.split_objective, STRATEGIES[params["strategy"]].best_first
    if objective not in ("pooled", "local", "global"):
        raise ValueError(
            f"criterion.split_objective must be 'pooled', 'local' or 'global'; got {objective!r}."
        )
    if objective == "local" and best_first:
        raise _conflict(params, "criterion", "strategy", "a local criterion grows depth first")
    if objective != "pooled" and not best_first and params["max_leaf_nodes"] is not None:
        reason = "it grows depth first; for best-first growth use strategy='global-nondfs'"
        raise _conflict(params, source, "max_leaf_nodes", reason)

    hooks = find_hooks(criterion)
    solvers: Collection[str] = ("auto", "clarabel", "extragradient", "bcd")
    if objective == "global":
        solvers = ("auto", "clarabel")
    elif not hooks.fits_leaves:
        solvers = ("auto",)
        if objective == "pooled" and params["solver_options"]:
            raise _conflict(params, source, "solver_options", "it solves no program")
    elif objective == "local" and not hooks.has_own_leaves:
        solvers = ("auto",)
    if params["solver"] not in solvers:
        raise _conflict(params, source, "solver", f"it takes {' or '.join(map(repr, solvers))}")


def criterion_of(params: Params) -> Criterion:
    custom: Criterion | None = params["criterion"]
    return STRATEGIES[params["strategy"]].criterion() if custom is None else custom


def asks_for_plain_model(params: Params) -> bool:
    return params["robustness"] == 0 or (
        params["strategy"] == "pooled"
        and params["criterion"] is None
        and params.get("tree_weights", "uniform") == "uniform"
    )


def make_config(params: Params, n_rows: int, n_features: int) -> TreeConfig:
    """Resolve checked parameters for data of this size. A leaf size of "auto" is left at 1."""
    leaf_size = 1 if params["min_samples_leaf"] == "auto" else params["min_samples_leaf"]

    def count_rows(value: float, least: int) -> int:
        rows = int(value) if _is_integer(value) else math.ceil(value * n_rows)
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
        n_draws=_count_draws(params["max_samples"], n_rows) if params.get("bootstrap") else 0,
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
    count = int(value) if _is_integer(value) else int(value * n_features)
    return max(1, min(count, n_features))


def _count_draws(value: Any, n_rows: int) -> int:
    if value is None:
        return n_rows
    count = value if _is_integer(value) else value * n_rows
    if count > MAX_DRAWS:
        raise ValueError(f"max_samples={value!r} asks for more than {MAX_DRAWS} draws.")
    return max(1, int(count))
