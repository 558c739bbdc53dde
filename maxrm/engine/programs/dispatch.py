"""The solvers' options, and the choice of a solver by name."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from maxrm._utils.types import Floats
from maxrm.engine.programs.bcd import solve_bcd
from maxrm.engine.programs.cell_program import Program
from maxrm.engine.programs.certificate import Solution, on_simplex
from maxrm.engine.programs.class_program import BrierProgram, LogLossProgram
from maxrm.engine.programs.cones import MAX_ITER, TOLERANCE
from maxrm.engine.programs.extragradient import solve_extragradient
from maxrm.engine.programs.linear_program import LinearProgram
from maxrm.engine.programs.socp import solve_socp

VectorProgram = BrierProgram | LogLossProgram | LinearProgram

# A gap below this share of the variance of y counts as closed.
GAP_TOLERANCE = 1e-9

DEFAULT_OPTIONS: dict[str, dict[str, Any]] = {
    "auto": {"max_iter": 500},
    "clarabel": {"max_iter": MAX_ITER, "tol": TOLERANCE},
    "extragradient": {
        "step_size": 0.1,
        "dual_step_size": None,
        "scale_steps": False,
        "max_iter": 100,
        "tol": 1e-3,
        "patience": 5,
    },
    "bcd": {"block_size": 15, "max_iter": 100, "tol": 1e-3, "patience": 1},
}

# The last resort of "auto" starts near the optimum, so any improvement counts.
_LAST_RESORT: dict[str, Any] = {
    **DEFAULT_OPTIONS["extragradient"],
    "max_iter": 1000,
    "tol": 0.0,
    "patience": 50,
}

_LEAST_COUNT = {"max_iter": 0, "patience": 1, "block_size": 1}
_MAX_COUNT = 2**31 - 1


def check_solver_options(solver: str, options: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return the solver's options, checked and with the defaults filled in."""
    if not isinstance(solver, str) or solver not in DEFAULT_OPTIONS:
        raise ValueError(f"solver must be one of {tuple(DEFAULT_OPTIONS)}, got {solver!r}.")
    if options is not None and not isinstance(options, Mapping):
        raise ValueError(f"solver_options for solver={solver!r} must be a dict, got {options!r}.")
    checked = dict(DEFAULT_OPTIONS[solver])
    for name, value in (options or {}).items():
        if name not in checked:
            raise ValueError(
                f"solver={solver!r} has no option {name!r} in solver_options. "
                f"Its options are: {', '.join(checked)}."
            )
        checked[name] = _check_option(solver, name, value)
    return checked


def solve_program(
    solver: str, options: Mapping[str, Any], program: Program, start: Solution | None
) -> Solution:
    """Solve with checked options. Failure is silent, and shows in the gap.

    For ``"auto"`` this is the fallback from ``start``, where the native solver stopped.
    """
    if solver == "clarabel":
        return solve_socp(program, **options)
    if solver == "extragradient":
        return solve_extragradient(program, start, **options)
    if solver == "bcd":
        return solve_bcd(program, **options)
    found = [solve_socp(program)] if start is None else [start, solve_socp(program)]
    best = program.certify([each.value for each in found], [each.multipliers for each in found])
    if best.gap <= GAP_TOLERANCE * program.variance:
        return best
    # Scaled units keep the result independent of the scale of y.
    return solve_extragradient(replace(program, unit=1.0), best, **_LAST_RESORT)


def solve_cells(
    solver: str,
    options: Mapping[str, Any],
    cells: Mapping[str, Any],
    start: tuple[Floats, Floats, float] | None,
) -> tuple[Floats, Floats, float]:
    """`solve_program` on plain data, as the engine calls it.

    The start and the result are the leaves' values, the multipliers and the duality gap.
    """
    found = solve_program(solver, options, Program(**cells), start and Solution(*start))
    return found.value, found.multipliers, found.gap


def solve_vector_leaves(
    kind: type[VectorProgram],
    solver: str,
    options: Mapping[str, Any],
    cells: Mapping[str, Any],
    start: tuple[Floats, Floats, float] | None,
) -> tuple[Floats, Floats, float]:
    """As `solve_cells`, for leaves that are not constant: CLARABEL, or the start if better."""
    program: Any = kind.read(cells)
    with np.errstate(all="ignore"):
        value, raw = program.propose(
            **options if solver == "clarabel" else DEFAULT_OPTIONS["clarabel"]
        )
        # Where only the pooled risk decides a leaf, the multipliers give its value more exactly.
        implied = program.leaf_values(program.mixture(on_simplex(raw, program.present)))
    values, multipliers = [value, implied], [raw]
    if start is not None:
        values, multipliers = [start[0], *values], [start[1], raw]
    found = program.certify(values, multipliers)
    return found.value, found.multipliers, found.gap


def _check_option(solver: str, name: str, value: Any) -> int | float | None:
    if name == "dual_step_size" and value is None:
        return None
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if name == "scale_steps":
        if isinstance(value, bool | np.bool_):
            return bool(value)
        wanted = "True or False"
    elif name in _LEAST_COUNT:
        if is_number and isinstance(value, Integral) and _LEAST_COUNT[name] <= int(value):
            # No run gets further, and the cap lets native code hold the count in 32 bits.
            return min(int(value), _MAX_COUNT)
        wanted = f"an integer >= {_LEAST_COUNT[name]}"
    else:
        if is_number and math.isfinite(value) and (value >= 0 if name == "tol" else value > 0):
            return float(value)
        wanted = "a finite number " + (">= 0" if name == "tol" else "> 0")
    raise ValueError(
        f"solver_options[{name!r}] for solver={solver!r} must be {wanted}, got {value!r}."
    )
