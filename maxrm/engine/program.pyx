"""The cell statistics of a set of leaves, and the solution of their MaxRM program."""

from libc.string cimport memset

from .kernels cimport (
    MRM_NO_MEMORY, mrm_cell, mrm_dual_release, mrm_dual_solve, mrm_dual_solve_cold, mrm_evaluate,
    mrm_span
)
from .support cimport copy_in, copy_out

import numpy as np

from maxrm.solvers import dispatch
from maxrm.solvers.program import Program, Solution

cdef double GAP_TOLERANCE = dispatch.GAP_TOLERANCE


cdef int poll(void* watch, int64_t work) except -1 nogil:
    return (<Watch>watch).tick(work)


cdef class LeafProgram:
    """Cells are added a leaf at a time, with means measured from an origin of the leaf's own."""

    def __init__(self, Sample sample, Watch watch, double rho, solver, is_native, max_steps):
        cdef int64_t by_env = sample.n_envs * sizeof(double)
        self.sample, self.watch, self.arena = sample, watch, Arena()
        self.solver, self.is_native = solver, is_native
        self.terms.n_envs, self.terms.rho = sample.n_envs, rho
        self.dual.max_steps = max_steps
        self.dual.poll.call, self.dual.poll.context = poll, <void*>watch
        self.arena.reserve(&self.terms.constant, by_env)
        self.arena.reserve(&self.terms.share, by_env)
        self.arena.reserve(&self.point.multiplier, by_env)
        self.arena.reserve(&self.point.mixture, by_env)
        self.arena.reserve(&self.point.risk, by_env)
        self.arena.reserve(&self.offset, by_env)
        self.arena.reserve(&self.cell_factor, by_env)
        self.arena.reserve(&self.touched, (sample.n_envs + 1) * sizeof(int32_t))
        self.arena.reserve(&self.tallies, sample.n_envs * sizeof(Tally))
        memset(self.tallies, 0, sample.n_envs * sizeof(Tally))

    def __dealloc__(self):
        mrm_dual_release(&self.dual)

    cdef void clear(self) noexcept nogil:
        self.terms.n_leaves, self.n_cells = 0, 0

    cdef int add_leaf(
        self, const mrm_row* rows, const uint32_t* ids, int64_t n, double origin
    ) except -1 nogil:
        """Add a leaf of the rows with these `ids`, or of the first `n` if that is NULL."""
        cdef int64_t leaf = self.terms.n_leaves, n_touched = 0, i
        cdef Tally* tallies = self.tallies
        cdef int32_t* touched = self.touched
        cdef const mrm_row* row
        cdef int32_t e
        self.watch.tick(n)
        self.arena.reserve(&self.terms.leaves, (leaf + 1) * sizeof(mrm_span))
        self.arena.reserve(&self.point.value, (leaf + 1) * sizeof(double))
        self.arena.reserve(&self.point.mass, (leaf + 1) * sizeof(double))
        self.arena.reserve(
            &self.terms.cells, (self.n_cells + min(n, self.terms.n_envs)) * sizeof(mrm_cell)
        )
        for i in range(n):
            row = rows + (ids[i] if ids else i)
            touched[n_touched] = row.env
            n_touched += tallies[row.env].weight == 0
            tallies[row.env].weight += row.weight
            tallies[row.env].sum += row.weight * (row.y - origin)
        for i in range(n_touched):
            e = touched[i]
            self.terms.cells[self.n_cells + i] = mrm_cell(
                tallies[e].weight * self.cell_factor[e], tallies[e].sum / tallies[e].weight, e
            )
            tallies[e] = Tally(0, 0)
        self.terms.leaves[leaf] = mrm_span(self.n_cells, n_touched)
        self.terms.n_leaves += 1
        self.n_cells += n_touched
        return 0

    cdef void add_scatter(
        self, const mrm_row* rows, int64_t n, double origin, double* by_cell
    ) noexcept nogil:
        """Add the scatter within the newest leaf's cells to the constants, and to `by_cell`."""
        cdef int64_t first = self.terms.leaves[self.terms.n_leaves - 1].first, i
        cdef Tally* tallies = self.tallies
        cdef double deviation, scatter
        cdef int32_t e
        for i in range(first, self.n_cells):
            tallies[self.terms.cells[i].env].sum = self.terms.cells[i].mean
        for i in range(n):
            deviation = rows[i].y - origin - tallies[rows[i].env].sum
            tallies[rows[i].env].weight += rows[i].weight * deviation * deviation
        for i in range(first, self.n_cells):
            e = self.terms.cells[i].env
            scatter = tallies[e].weight * self.cell_factor[e]
            self.terms.constant[e] += scatter
            if by_cell:
                by_cell[i] = scatter
            tallies[e] = Tally(0, 0)

    cdef void reset_constants(self) noexcept nogil:
        cdef int32_t e
        for e in range(self.terms.n_envs):
            self.terms.constant[e] = -self.offset[e]

    cdef int solve_natively(self, bint warm) except -1 nogil:
        cdef int status
        if warm:
            status = mrm_dual_solve(&self.dual, &self.terms, &self.point)
        else:
            status = mrm_dual_solve_cold(&self.dual, &self.terms, &self.point)
        if status == MRM_NO_MEMORY:
            with gil:
                raise MemoryError("Could not allocate the solver's matrices.")
        return 0

    cdef int solve_in_python(self, bint from_point) except -1:
        cdef int64_t n_leaves = self.terms.n_leaves, n_envs = self.terms.n_envs
        first = copy_out(&self.terms.leaves.first, n_leaves, np.int64, sizeof(mrm_span))
        count = copy_out(&self.terms.leaves.count, n_leaves, np.int64, sizeof(mrm_span))
        live = np.repeat(first - count.cumsum() + count, count) + np.arange(count.sum())
        env = copy_out(&self.terms.cells.env, self.n_cells, np.int32, sizeof(mrm_cell))
        program = Program(
            n_leaves=n_leaves,
            leaf=np.repeat(np.arange(n_leaves, dtype=np.int64), count),
            env=env[live].astype(np.intp),
            weight=copy_out(&self.terms.cells.weight, self.n_cells, float, sizeof(mrm_cell))[live],
            mean=copy_out(&self.terms.cells.mean, self.n_cells, float, sizeof(mrm_cell))[live],
            constant=copy_out(self.terms.constant, n_envs, float),
            share=copy_out(self.terms.share, n_envs, float),
            rho=self.terms.rho,
            unit=self.sample.unit,
            variance=self.sample.variance,
        )
        start = None
        if from_point:
            start = Solution(
                copy_out(self.point.value, n_leaves, float),
                copy_out(self.point.multiplier, n_envs, float),
                self.point.gap,
            )
        solution = self.solver(program, start)
        copy_in(solution.multipliers, self.point.multiplier, n_envs)
        mrm_evaluate(&self.terms, &self.point)
        copy_in(solution.value, self.point.value, n_leaves)
        self.point.gap = solution.gap
        return 0

    cdef int solve(self, bint warm) except -1 nogil:
        """Solve with the estimator's solver; with `warm`, from the point's multipliers."""
        if self.is_native:
            self.solve_natively(warm)
            if self.relative_gap() <= GAP_TOLERANCE:
                return 0
        with gil:
            return self.solve_in_python(self.is_native)

    cdef double relative_gap(self) noexcept nogil:
        return self.point.gap / self.sample.variance if self.sample.variance > 0 else 0
