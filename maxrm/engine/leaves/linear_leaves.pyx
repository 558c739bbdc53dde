"""Leaves that hold a ridge regression: their program, their values under a mixture, their sum."""

from libc.stdint cimport int32_t, int64_t, uint32_t

from ..common.kernels cimport mrm_row
from ..solver.leaf_solver cimport LeafSolver
from ..common.sample cimport Sample
from ..solver.solver_kernels cimport mrm_leaf_kind
from ..common.support cimport StopCheck, copy_out
from ..prediction.visits cimport LeafAdder

from functools import partial

import numpy as np

from ..programs.dispatch import solve_vector_leaves
from ..programs.linear_program import LinearProgram
from ..records import LinearCells


cdef extern from "leaves/linear_leaves.h" nogil:
    enum:
        MRM_MAX_COVARIATES

    ctypedef struct mrm_linear_leaves:
        int64_t n_covariates
        const double* z
        const double* y
        const int32_t* env
        const int64_t* first_row
        const int32_t* rows
        const double* weight
        double penalty
        double* gradients

    void mrm_fit_linear_leaf(
        const mrm_linear_leaves* leaves, int64_t leaf, const double* mixture, double* coefficients
    )
    void mrm_add_linear_losses(
        const mrm_linear_leaves* leaves, int64_t leaf, const double* coefficients, double* risk
    )
    void mrm_measure_linear_leaf(const mrm_linear_leaves* leaves, int64_t leaf, double* limits)
    double mrm_predict_linear(
        const double* coefficients, const double* limits, const double* z, int64_t n_covariates
    )
    const mrm_leaf_kind* mrm_linear_kind()


cdef class Design:
    """The covariates, targets and environments of all rows, on which linear leaves are fitted."""

    cdef readonly object z
    cdef object y, env
    cdef mrm_linear_leaves shared  # without the fields that belong to one tree

    def __init__(self, const double[:, ::1] z, const double[::1] y, const int32_t[::1] env):
        if z.shape[1] > MRM_MAX_COVARIATES or not z.shape[0] == y.shape[0] == env.shape[0]:
            raise ValueError("The covariates do not fit.")
        self.z, self.y, self.env = np.asarray(z), y, env
        self.shared.n_covariates, self.shared.z = z.shape[1], &z[0, 0]
        self.shared.y, self.shared.env = &y[0], &env[0]

    cdef mrm_linear_leaves view(self, cells):
        """It is valid for as long as the cells are."""
        cdef const int64_t[::1] first_row = cells.first_row
        cdef const int32_t[::1] rows = cells.rows
        cdef const double[::1] weight = cells.weight
        cdef mrm_linear_leaves leaves = self.shared
        leaves.first_row, leaves.rows, leaves.weight = &first_row[0], &rows[0], &weight[0]
        return leaves

    def fit(self, cells, const double[::1] mixture, double alpha, double[:, ::1] out):
        """Write the coefficients that are best for the mixture, for each leaf of `LinearCells`."""
        cdef mrm_linear_leaves leaves = self.view(cells)
        cdef int64_t leaf
        leaves.penalty = alpha * cells.row_share
        with nogil:
            for leaf in range(out.shape[0]):
                mrm_fit_linear_leaf(&leaves, leaf, &mixture[0], &out[leaf, 0])
                out[leaf, 0] += leaves.y[leaves.rows[leaves.first_row[leaf]]]

    def measure(self, cells, double[:, :, ::1] out):
        """Write each leaf's least covariates, and then its greatest."""
        cdef mrm_linear_leaves leaves = self.view(cells)
        cdef int64_t leaf
        with nogil:
            for leaf in range(out.shape[0]):
                mrm_measure_linear_leaf(&leaves, leaf, &out[leaf, 0, 0])


cdef class LinearSolver(LeafSolver):
    """The MaxRM program of linear leaves. Its values are the leaves' coefficients in turn."""

    cdef Design design
    cdef mrm_linear_leaves details  # a view of the design and of the next three
    cdef int64_t* first_row
    cdef int32_t* rows
    cdef double* weight
    cdef double alpha, mean_weight

    def __init__(self, Sample sample, StopCheck stop_check, config):
        LeafSolver.__init__(self, sample, stop_check, config.rho, config.solver)
        self.in_python = partial(solve_vector_leaves, LinearProgram, *config.solver)
        data = sample.arrays
        self.design = Design(config.covariates.standardise(data.X), data.y, data.env)
        self.details, self.alpha = self.design.shared, config.leaf_alpha
        self.mean_weight = data.weight.mean()
        self.program.kind, self.program.details = mrm_linear_kind(), &self.details
        self.arena.reserve(
            &self.details.gradients, sample.n_envs * (MRM_MAX_COVARIATES + 1) * sizeof(double)
        )

    cdef int add_leaf(
        self, const mrm_row* rows, const uint32_t* ids, int64_t n, double origin
    ) except -1 nogil:
        """Add a leaf of the first `n` rows."""
        cdef int64_t leaf = self.program.n_leaves, i
        cdef int64_t first = self.first_row[leaf] if leaf else 0
        LeafSolver.add_leaf(self, rows, NULL, n, origin)
        self.n_values = (leaf + 1) * (self.details.n_covariates + 1)
        self.arena.reserve(&self.point.value, self.n_values * sizeof(double))
        self.arena.reserve(&self.first_row, (leaf + 2) * sizeof(int64_t))
        self.arena.reserve(&self.rows, (first + n) * sizeof(int32_t))
        self.arena.reserve(&self.weight, (first + n) * sizeof(double))
        self.details.first_row, self.details.rows = self.first_row, self.rows
        self.details.weight = self.weight
        self.details.penalty = self.alpha * (self.mean_weight / self.sample.total_weight)
        for i in range(n):
            self.rows[first + i] = rows[i].index
            self.weight[first + i] = rows[i].weight * self.cell_factor[rows[i].env]
        self.first_row[leaf], self.first_row[leaf + 1] = first, first + n
        self.program.extra_work = 32 * (first + n)
        return 0

    cdef int add_plain_loss(self, const mrm_row* rows, int64_t n) except -1 nogil:
        self.clear()
        self.add_leaf(rows, NULL, n, rows.y)
        self.details.penalty = self.alpha * self.mean_weight * self.cell_factor[rows.env]
        mrm_fit_linear_leaf(&self.details, 0, self.any_mixture, self.point.value)
        mrm_add_linear_losses(&self.details, 0, self.point.value, self.program.constant)
        return 0

    cdef dict describe_leaves(self):
        cells, data = self.export_cells(), self.sample.arrays
        leaf = np.repeat(np.arange(self.program.n_leaves), np.diff(cells.first_row))
        y = data.y.take(cells.rows)
        return dict(
            leaf=leaf,
            env=data.env.take(cells.rows).astype(np.intp),
            weight=cells.weight,
            terms=np.column_stack([np.ones(len(y)), self.design.z.take(cells.rows, axis=0)]),
            target=y - y[cells.first_row[leaf]],
            penalty=self.details.penalty,
        )

    def export_cells(self):
        """The leaves that were added, as `LinearCells`."""
        cdef int64_t n_rows = self.first_row[self.program.n_leaves]
        return LinearCells(
            copy_out(self.first_row, self.program.n_leaves + 1, np.int64),
            copy_out(self.rows, n_rows, np.int32),
            copy_out(self.weight, n_rows, float),
            self.mean_weight / self.sample.total_weight,
        )

    def export_values(self):
        """The arrays of `LinearLeaves` for the last solution."""
        cells, n_leaves = self.export_cells(), self.program.n_leaves
        values = copy_out(self.point.value, self.n_values, float).reshape(n_leaves, -1)
        values[:, 0] += self.sample.arrays.y.take(cells.rows[cells.first_row[:n_leaves]])
        limits = np.empty((n_leaves, 2, self.details.n_covariates))
        self.design.measure(cells, limits)
        return {"coefficients": values, "limits": limits}


cdef class LinearAdder(LeafAdder):
    """A `LeafAdder` of linear leaves' predictions, for rows with these covariates."""

    cdef const double[:, ::1] coefficients
    cdef const double[:, :, ::1] limits
    cdef const double[:, ::1] z

    def __init__(self, coefficients, limits, z):
        self.coefficients, self.limits, self.z, self.n_outputs = coefficients, limits, z, 1

    cdef void add(
        self, const int32_t* rows, const int32_t* leaves, int64_t n, int64_t first_leaf,
        double weight, double* out
    ) noexcept nogil:
        cdef int64_t i, leaf
        for i in range(n):
            leaf = first_leaf + leaves[i]
            out[rows[i]] += weight * mrm_predict_linear(
                &self.coefficients[leaf, 0], &self.limits[leaf, 0, 0], &self.z[rows[i], 0],
                self.z.shape[1],
            )
