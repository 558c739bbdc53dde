"""Leaf values from the second-order cone program on cell statistics."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from maxrm.engine.programs.cell_program import Program
from maxrm.engine.programs.certificate import Solution
from maxrm.engine.programs.cones import MAX_ITER, TOLERANCE, SquaredRisks, minimise_objective


def solve_socp(program: Program, *, max_iter: int = MAX_ITER, tol: float = TOLERANCE) -> Solution:
    """Return CLARABEL's values with their true gap, or the plain means if those are better."""
    plain = program.certify([], [])
    may_bind = _may_bind(program)
    scale = program.misfit(plain.value)[may_bind].max()
    if plain.gap <= np.finfo(np.float64).eps * scale or scale == 0:
        return plain

    # The variables are moves from the plain means, in units that make the pooled risk grow by
    # their squared length. So the program looks the same at any scale and for any size of leaf.
    mass = program.sum_by_leaf(program.share[program.env] * program.weight)
    stride = 1 / np.sqrt(np.where(mass > 0, mass, 1.0))
    root = np.sqrt(program.weight)
    n_cells = len(program.leaf)
    risks = SquaredRisks(
        matrix=sparse.coo_array(
            (root * stride[program.leaf], (np.arange(n_cells), program.leaf)),
            shape=(n_cells, program.n_leaves),
        ),
        target=root * (program.mean - plain.value[program.leaf]) / np.sqrt(scale),
        env=program.env,
        constant=np.where(may_bind, program.relative_constant, 0.0) / scale,
        may_bind=may_bind,
    )
    pooled = sparse.eye_array(program.n_leaves, format="coo")
    move, multipliers = minimise_objective(risks, program.rho, pooled, max_iter=max_iter, tol=tol)
    with np.errstate(over="ignore", invalid="ignore"):
        value = plain.value + np.sqrt(scale) * stride * move
    return program.certify([value], [multipliers])


def _may_bind(program: Program) -> NDArray[np.bool_]:
    """Rule out the environments that stay below another's constant.

    An optimal value is a weighted mean of its leaf's cell means, so it lies within their range.
    """
    low, high = np.full(program.n_leaves, np.inf), np.full(program.n_leaves, -np.inf)
    np.minimum.at(low, program.leaf, program.mean)
    np.maximum.at(high, program.leaf, program.mean)
    reach = np.maximum(program.mean - low[program.leaf], high[program.leaf] - program.mean)
    ceiling = program.sum_by_env(program.weight * reach**2) + program.relative_constant
    return program.present & (ceiling >= 0)
