"""The extragradient method on the saddle-point form of the leaf program."""

import numpy as np

from maxrm._utils.types import Floats
from maxrm.engine.programs.cell_program import Program
from maxrm.engine.programs.certificate import Solution


def solve_extragradient(
    program: Program,
    start: Solution | None = None,
    *,
    step_size: float,
    dual_step_size: float | None,
    scale_steps: bool,
    max_iter: int,
    tol: float,
    patience: int,
) -> Solution:
    """Run the paper's Algorithm 1 on the objective. Steps and ``tol`` are in the units of y.

    A leaf's gradient is as small as its share of the rows, so small leaves hardly move. With
    ``scale_steps``, each leaf's step is divided by that share.
    """
    present = program.present
    value = program.plain_values if start is None else start.value
    multipliers = present / present.sum() if start is None else start.multipliers
    first_value = best_value = value
    best_multipliers, best_gap = multipliers, program.gap(value, multipliers)
    best_objective, stalled = np.inf, 0
    descent = np.full(program.n_leaves, step_size)
    if scale_steps:
        pooled = program.sum_by_leaf(program.share[program.env] * program.weight)
        descent /= np.where(pooled > 0, pooled, 1.0)

    # Steps that are too long overflow. That ends the loop, and the best point so far stands.
    with np.errstate(all="ignore"):
        to_y = np.float64(program.unit) ** 2
        ascent = (step_size if dual_step_size is None else dual_step_size) * to_y * program.rho

        def step(at_value: Floats, at_multipliers: Floats) -> tuple[Floats, Floats]:
            """Step from the present iterate, along the gradients at the given point."""
            mass = program.mixture(at_multipliers)[program.env] * program.weight
            gradient = 2 * program.sum_by_leaf(mass * (at_value[program.leaf] - program.mean))
            # The projection ignores what all risks share, the objective's pooled term included.
            risks = (program.misfit(at_value) + program.relative_constant)[present]
            moved = np.zeros(len(present))
            moved[present] = project(multipliers[present] + ascent * (risks - risks.max()))
            return value - descent * gradient, moved

        for _ in range(max_iter):
            value, multipliers = step(*step(value, multipliers))
            objective = program.relative_objective(value)
            if not (np.isfinite(objective) and np.isfinite(multipliers).all()):
                break
            # Gaps at one fixed point rank the bounds.
            gap = program.gap(first_value, multipliers)
            if gap < best_gap:
                best_multipliers, best_gap = multipliers, gap
            if best_objective == np.inf or (best_objective - objective) * to_y > tol:
                best_value, best_objective, stalled = value, objective, 0
            else:
                stalled += 1
            if stalled >= patience:
                break
    return program.certify([best_value, first_value], [best_multipliers])


def project(point: Floats) -> Floats:
    """Return the nearest point of the simplex."""
    descending = np.sort(point)[::-1]
    threshold = np.max((np.cumsum(descending) - 1) / np.arange(1, len(point) + 1))
    return np.maximum(point - threshold, 0.0)
