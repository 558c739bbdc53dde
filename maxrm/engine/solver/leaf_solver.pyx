"""The cell statistics of a set of leaves, and the solution of their MaxRM program."""

from libc.string cimport memcpy, memset

from .solver_kernels cimport (
    MRM_NO_MEMORY, mrm_cell, mrm_dual_release, mrm_dual_solve, mrm_dual_solve_cold, mrm_evaluate,
    mrm_span
)
from ..common.support cimport copy_in, copy_out

from functools import partial

import numpy as np

from ..programs.dispatch import DEFAULT_OPTIONS, GAP_TOLERANCE, solve_cells


cdef int poll(void* stop_check, int64_t work) except -1 nogil:
    return (<StopCheck>stop_check).tick(work)


cdef class LeafSolver:
    """The MaxRM program of some constant leaves, with its solver.

    Cells are added a leaf at a time, with means measured from an origin of the leaf's own.
    A subclass for another kind of leaf sets `program.kind` and `in_python`, extends `add_leaf`,
    overrides `add_plain_loss` and `describe_leaves`, and offers `export_values` and
    `export_cells`.
    """

    def __init__(self, Sample sample, StopCheck stop_check, double rho, config):
        cdef int64_t by_env = sample.n_envs * sizeof(double)
        self.sample, self.stop_check, self.arena = sample, stop_check, Arena()
        self.is_native, self.gap_tolerance = config.name == "auto", GAP_TOLERANCE
        self.in_python = partial(solve_cells, *config)
        self.program.n_envs, self.program.rho = sample.n_envs, rho
        options = config.options if self.is_native else DEFAULT_OPTIONS["auto"]
        self.dual.max_steps = options["max_iter"]
        self.dual.poll.call, self.dual.poll.context = poll, <void*>stop_check
        self.arena.reserve(&self.program.constant, by_env)
        self.arena.reserve(&self.program.share, by_env)
        self.arena.reserve(&self.point.multiplier, by_env)
        self.arena.reserve(&self.point.mixture, by_env)
        self.arena.reserve(&self.point.risk, by_env)
        self.arena.reserve(&self.offset, by_env)
        self.arena.reserve(&self.cell_factor, by_env)
        self.arena.reserve(&self.tallies, sample.n_envs * sizeof(Tally))
        self.arena.reserve(&self.any_mixture, by_env)
        memset(self.tallies, 0, sample.n_envs * sizeof(Tally))
        for e in range(sample.n_envs):
            self.any_mixture[e] = 1

    def __dealloc__(self):
        mrm_dual_release(&self.dual)

    cdef void clear(self) noexcept nogil:
        self.program.n_leaves, self.n_cells = 0, 0
        self.n_values = 0

    cdef int add_leaf(
        self, const mrm_row* rows, const uint32_t* ids, int64_t n, double origin
    ) except -1 nogil:
        """Add a leaf of the rows with these `ids`, or of the first `n` if that is NULL."""
        cdef int64_t leaf = self.program.n_leaves, n_touched = 0, i
        cdef Tally* tallies = self.tallies
        cdef const mrm_row* row
        cdef int32_t e
        self.stop_check.tick(n)
        self.arena.reserve(&self.program.leaves, (leaf + 1) * sizeof(mrm_span))
        self.arena.reserve(&self.point.value, (leaf + 1) * sizeof(double))
        self.arena.reserve(&self.point.mass, (leaf + 1) * sizeof(double))
        self.arena.reserve(
            &self.program.cells, (self.n_cells + min(n, self.program.n_envs)) * sizeof(mrm_cell)
        )
        self.arena.reserve(&self.touched, n * sizeof(int32_t))
        cdef int32_t* touched = self.touched
        # All but the first row of an environment are marked -1, and dropped in a second pass. In
        # one pass, each tally would wait to learn where the mark before it is stored.
        for i in range(n):
            row = rows + (ids[i] if ids else i)
            touched[i] = row.env | -(tallies[row.env].weight != 0)
            tallies[row.env].weight += row.weight
            tallies[row.env].sum += row.weight * (row.y - origin)
        for i in range(n):
            e = touched[i]
            touched[n_touched] = e
            n_touched += e >= 0
        for i in range(n_touched):
            e = touched[i]
            self.program.cells[self.n_cells + i] = mrm_cell(
                tallies[e].weight * self.cell_factor[e], tallies[e].sum / tallies[e].weight, e
            )
            tallies[e] = Tally(0, 0)
        self.program.leaves[leaf] = mrm_span(self.n_cells, n_touched)
        self.program.n_leaves += 1
        self.n_cells += n_touched
        self.n_values += 1
        return 0

    cdef void add_scatter(
        self, const mrm_row* rows, int64_t n, double origin, double* by_cell
    ) noexcept nogil:
        """Add the scatter within the newest leaf's cells to the constants, and to `by_cell`."""
        cdef int64_t first = self.program.leaves[self.program.n_leaves - 1].first, i
        cdef Tally* tallies = self.tallies
        cdef double deviation, scatter
        cdef int32_t e
        for i in range(first, self.n_cells):
            tallies[self.program.cells[i].env].sum = self.program.cells[i].mean
        for i in range(n):
            deviation = rows[i].y - origin - tallies[rows[i].env].sum
            tallies[rows[i].env].weight += rows[i].weight * deviation * deviation
        for i in range(first, self.n_cells):
            e = self.program.cells[i].env
            scatter = tallies[e].weight * self.cell_factor[e]
            self.program.constant[e] += scatter
            if by_cell:
                by_cell[i] = scatter
            tallies[e] = Tally(0, 0)

    cdef int add_plain_loss(self, const mrm_row* rows, int64_t n) except -1 nogil:
        """Add to its constant what a leaf of one environment's rows loses, if fitted to them."""
        self.clear()
        self.add_leaf(rows, NULL, n, rows.y)
        self.add_scatter(rows, n, rows.y, NULL)
        return 0

    cdef void reset_constants(self) noexcept nogil:
        cdef int32_t e
        for e in range(self.program.n_envs):
            self.program.constant[e] = -self.offset[e]

    cdef void start_pooled(self) noexcept nogil:
        memcpy(self.point.multiplier, self.program.share, self.program.n_envs * sizeof(double))

    cdef int solve_natively(self, bint warm) except -1 nogil:
        cdef int status
        if warm:
            status = mrm_dual_solve(&self.dual, &self.program, &self.point)
        else:
            status = mrm_dual_solve_cold(&self.dual, &self.program, &self.point)
        if status == MRM_NO_MEMORY:
            with gil:
                raise MemoryError("Could not allocate the solver's matrices.")
        return 0

    cdef void solve_pooled(self) noexcept nogil:
        """Set the values that minimise the pooled risk."""
        self.start_pooled()
        mrm_evaluate(&self.program, &self.point)

    cdef dict describe_leaves(self):
        """The arrays that the solver in Python needs for this kind of leaf."""
        cdef int64_t n_leaves = self.program.n_leaves
        first = copy_out(&self.program.leaves.first, n_leaves, np.int64, sizeof(mrm_span))
        count = copy_out(&self.program.leaves.count, n_leaves, np.int64, sizeof(mrm_span))
        live = np.repeat(first - count.cumsum() + count, count) + np.arange(count.sum())
        env = copy_out(&self.program.cells.env, self.n_cells, np.int32, sizeof(mrm_cell))
        weight = copy_out(&self.program.cells.weight, self.n_cells, float, sizeof(mrm_cell))
        return dict(
            n_leaves=n_leaves,
            leaf=np.repeat(np.arange(n_leaves, dtype=np.int64), count),
            env=env[live].astype(np.intp),
            weight=weight[live],
            mean=copy_out(&self.program.cells.mean, self.n_cells, float, sizeof(mrm_cell))[live],
        )

    cdef int solve_in_python(self, bint from_point) except -1:
        cdef int64_t n_envs = self.program.n_envs
        cells = dict(
            self.describe_leaves(),
            constant=copy_out(self.program.constant, n_envs, float),
            share=copy_out(self.program.share, n_envs, float),
            rho=self.program.rho,
            unit=self.sample.y_unit,
            variance=self.sample.variance,
        )
        start = None
        if from_point:
            start = (
                copy_out(self.point.value, self.n_values, float),
                copy_out(self.point.multiplier, n_envs, float),
                self.point.gap,
            )
        value, multipliers, gap = self.in_python(cells, start)
        copy_in(multipliers, self.point.multiplier, n_envs)
        mrm_evaluate(&self.program, &self.point)
        copy_in(value, self.point.value, self.n_values)
        self.point.gap = gap
        return 0

    cdef int solve(self, bint warm) except -1 nogil:
        """Solve with the estimator's solver; with `warm`, from the point's multipliers."""
        if self.is_native:
            self.solve_natively(warm)
            if self.relative_gap() <= self.gap_tolerance:
                return 0
        with gil:
            return self.solve_in_python(self.is_native)

    cdef double relative_gap(self) noexcept nogil:
        return self.point.gap / self.sample.variance if self.sample.variance > 0 else 0
