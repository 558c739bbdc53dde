"""The values of leaves that were grown elsewhere, from rows that are already sorted into them."""

from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from .criterion cimport Criterion
from .common.kernels cimport mrm_row
from .solver.leaf_solver cimport LeafSolver
from .leaves.risks cimport Risks
from .common.sample cimport Sample
from .common.support cimport StopCheck, copy_out

import numpy as np

from .grower import make_solver
from .records import GrownTree


def fit_given_leaves(
    data, config, const int64_t[::1] first_row, const double[::1] scatter, stop=None
):
    """Solve for constant or class leaves, under a built-in criterion and no regret.

    Leaf t has the rows from `first_row[t]` up to `first_row[t + 1]`. A row may stand for several,
    with their weight and mean. `scatter` has what that leaves out of each environment's MSE.

    Returns a `GrownTree` without splits: its nodes are the leaves, and have only a `value`.
    """
    cdef Sample sample = Sample(data, config.y_unit)
    cdef int64_t n_leaves = first_row.shape[0] - 1, t
    if (
        n_leaves < 1 or first_row[0] != 0 or first_row[n_leaves] != sample.n_rows
        or np.diff(first_row).min() < 1 or scatter.shape[0] != sample.n_envs
    ):
        raise ValueError("The leaves do not fit the rows.")
    cdef LeafSolver solver = make_solver(sample, StopCheck(stop), config)
    cdef bint solves = config.hooks.fits_leaves, is_constant = config.leaves == "constant"
    cdef Risks risks = Risks(solver, None, config.risk == "nrw", False)
    cdef Criterion criterion = config.criterion
    cdef uint32_t[::1] place = np.empty(sample.n_rows + sample.n_envs, np.uint32)
    cdef const mrm_row* rows
    cdef uint64_t unused = 0
    cdef int32_t e
    with nogil:
        sample.draw(0, 0)
        sample.lay_out(False, &place[0])
        risks.measure(criterion, &unused)
        solver.clear()
        solver.reset_constants()
        for t in range(n_leaves):
            rows = sample.rows + first_row[t]
            solver.add_leaf(rows, NULL, first_row[t + 1] - first_row[t], rows.y)
            if is_constant:
                solver.add_scatter(rows, first_row[t + 1] - first_row[t], rows.y, NULL)
        if not risks.is_nrw:  # whose offset lacks the same scatter
            for e in range(sample.n_envs):
                solver.program.constant[e] += scatter[e]
        if solves:
            solver.solve(False)
        else:
            solver.solve_pooled()

    value, leaf_arrays = data.y.take(first_row[:n_leaves]), None
    if is_constant:
        value = value + copy_out(solver.point.value, n_leaves, float)
    else:
        leaf_arrays = solver.export_values()
    cdef const double* source = solver.point.mixture if solves else solver.program.share
    mixture = copy_out(source, sample.n_envs, float)
    gap = solver.relative_gap() if solves else 0.0
    leaves = np.arange(n_leaves, dtype=np.int32)
    return GrownTree({"value": value}, mixture, gap, None, leaves, leaf_arrays)
