"""Block-coordinate descent on the leaf program."""

from dataclasses import replace

import numpy as np

from maxrm._utils.types import Floats
from maxrm.engine.programs.cell_program import Program
from maxrm.engine.programs.certificate import Solution
from maxrm.engine.programs.socp import solve_socp


def solve_bcd(
    program: Program, *, block_size: int, max_iter: int, tol: float, patience: int
) -> Solution:
    """Run the paper's Algorithm 2 on the objective. ``tol`` is in the units of y squared."""
    value = best_value = program.plain_values
    best_objective, stalled = np.inf, 0
    bounds = []
    starts = range(0, program.n_leaves, block_size)
    for iteration in range(max_iter):
        first = starts[iteration % len(starts)]
        stop = min(first + block_size, program.n_leaves)
        block = _block_program(program, value, first, stop)
        solution = solve_socp(block)
        bounds.append(solution.multipliers)
        value = value.copy()
        value[first:stop] = block.certify([solution.value, value[first:stop]], []).value

        objective = program.relative_objective(value)
        with np.errstate(all="ignore"):
            change = abs(objective - best_objective) * np.float64(program.unit) * program.unit
        stalled = stalled + 1 if change < tol else 0
        if objective < best_objective:
            best_value, best_objective = value, objective
        if stalled >= patience:
            break
    return program.certify([best_value], bounds)


def _block_program(program: Program, value: Floats, first: int, stop: int) -> Program:
    """Return the program of the leaves ``first:stop``, with the others frozen at ``value``."""
    cells = slice(*np.searchsorted(program.leaf, [first, stop]))
    frozen = program.weight * (value[program.leaf] - program.mean) ** 2
    frozen[cells] = 0.0
    return replace(
        program,
        n_leaves=stop - first,
        leaf=program.leaf[cells] - first,
        env=program.env[cells],
        weight=program.weight[cells],
        mean=program.mean[cells],
        constant=program.relative_constant + program.sum_by_env(frozen),
    )
