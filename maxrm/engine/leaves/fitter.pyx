"""From a grown partition to cell statistics, and through the criterion to leaf values."""

from libc.math cimport isfinite

from ..common.kernels cimport mrm_row
from ..solver.solver_kernels cimport mrm_cell, mrm_span
from ..splitting.nodes cimport Node
from ..common.support cimport copy_in, copy_out

import numpy as np

from ..hooks import checked_result
from ..records import ConstantCells
from ..views import Cells


cdef int solve_for_hook(void* fitter) except -1 nogil:
    return (<LeafFitter>fitter).solve()


cdef class LeafFitter:
    """The step that gives a grown tree its constant leaf values, through the criterion."""

    def __init__(self, Builder builder, Risks risks, robustness, in_python, is_warm, shows_cells):
        self.solver, self.builder, self.risks = risks.solver, builder, risks
        self.in_python, self.is_warm, self.shows_cells = in_python, is_warm, shows_cells
        self.cells.n_envs, self.cells.robustness = self.solver.program.n_envs, robustness
        self.cells.env_share = self.solver.program.share
        self.cells.env_offset, self.cells.env_scale = risks.offset, risks.scale
        self.cells._solve, self.cells._context = solve_for_hook, <void*>self

    cdef int gather(self) except -1 nogil:
        """Fill the program and `cells` from the builder's leaves."""
        cdef int64_t n_leaves = self.builder.n_leaves, t
        cdef const mrm_row* rows
        cdef const Node* node
        self.solver.clear()
        self.solver.reset_constants()
        self.solver.arena.reserve(&self.cells.value, n_leaves * sizeof(double))
        self.solver.arena.reserve(&self.origin, n_leaves * sizeof(double))
        for t in range(n_leaves):
            node = self.builder.nodes + self.builder.leaves[t]
            rows = self.solver.sample.rows + node.start
            self.origin[t], self.cells.value[t] = rows.y, node.value * self.solver.sample.y_unit
            self.solver.add_leaf(rows, NULL, node.n_rows, rows.y)
            if self.shows_cells:
                self.solver.arena.reserve(&self.scatter, self.solver.n_cells * sizeof(double))
            self.solver.add_scatter(rows, node.n_rows, rows.y, self.scatter)
        self.cells.n_leaves, self.is_solved = n_leaves, False
        return self.show_cells() if self.shows_cells else 0

    cdef int show_cells(self) except -1 nogil:
        """Fill in the arrays by cell, in the units of y."""
        cdef double y_unit = self.solver.sample.y_unit, unscale
        cdef mrm_span span
        cdef mrm_cell cell
        cdef int64_t t, i
        self.solver.arena.reserve(&self.leaf, self.solver.n_cells * sizeof(int64_t))
        self.solver.arena.reserve(&self.env, self.solver.n_cells * sizeof(int32_t))
        self.solver.arena.reserve(&self.weight, self.solver.n_cells * sizeof(double))
        self.solver.arena.reserve(&self.mean, self.solver.n_cells * sizeof(double))
        for t in range(self.cells.n_leaves):
            span = self.solver.program.leaves[t]
            for i in range(span.first, span.first + span.count):
                cell = self.solver.program.cells[i]
                unscale = self.solver.scale_unit / self.risks.scale[cell.env]
                self.leaf[i], self.env[i], self.weight[i] = t, cell.env, cell.weight * unscale
                self.mean[i] = (self.origin[t] + cell.mean) * y_unit
                self.scatter[i] = self.scatter[i] * unscale * y_unit * y_unit
        self.cells.n_cells = self.solver.n_cells
        self.cells.leaf, self.cells.env, self.cells.weight = self.leaf, self.env, self.weight
        self.cells.mean, self.cells.scatter = self.mean, self.scatter
        return 0

    cdef void reset_values(self) noexcept nogil:
        cdef int64_t t
        for t in range(self.cells.n_leaves):
            self.cells.value[t] = (
                self.builder.nodes[self.builder.leaves[t]].value * self.solver.sample.y_unit
            )

    cdef int solve(self) except -1 nogil:
        cdef double y_unit = self.solver.sample.y_unit
        cdef int64_t t
        if not self.is_solved:
            self.solver.solve(self.is_warm)
            self.is_solved = True
        for t in range(self.cells.n_leaves):
            self.cells.value[t] = (self.origin[t] + self.solver.point.value[t]) * y_unit
        return 0

    cdef int fit(self, Criterion criterion) except -1 nogil:
        """Leave the criterion's values in `cells.value`."""
        cdef int64_t t
        if self.in_python:
            with gil:
                self.fit_in_python(criterion)
        else:
            criterion.fit_leaves(&self.cells)
        for t in range(self.cells.n_leaves):
            if not isfinite(self.cells.value[t]):
                with gil:
                    raise ValueError(
                        f"{type(criterion).__name__} gave leaf {t} the value "
                        f"{self.cells.value[t]}; leaf values must be finite, not NaN or infinite."
                    )
        return 0

    cdef object snapshot(self, fit):
        cdef int64_t n = self.cells.n_cells, n_envs = self.cells.n_envs
        return Cells(
            n_leaves=self.cells.n_leaves,
            leaf=copy_out(self.leaf, n, np.int64),
            env=copy_out(self.env, n, np.int32),
            weight=copy_out(self.weight, n, float),
            mean=copy_out(self.mean, n, float),
            scatter=copy_out(self.scatter, n, float),
            value=copy_out(self.cells.value, self.cells.n_leaves, float),
            env_share=copy_out(self.cells.env_share, n_envs, float),
            env_offset=copy_out(self.cells.env_offset, n_envs, float),
            env_scale=copy_out(self.cells.env_scale, n_envs, float),
            robustness=self.cells.robustness,
            _fit=fit,
        )

    def export_cells(self):
        """The gathered leaves, from left to right, as `ConstantCells`."""
        cdef int64_t n = self.cells.n_cells, i
        cdef double y_unit = self.solver.sample.y_unit
        cdef int32_t[::1] n_cells = np.zeros(self.cells.n_leaves, np.int32)
        cdef double[::1] moment = np.empty(n)
        with nogil:
            for i in range(n):
                n_cells[self.leaf[i]] += 1
                moment[i] = self.weight[i] * (
                    self.mean[i] / y_unit - self.cells.value[self.leaf[i]] / y_unit
                )
        env, weight = copy_out(self.env, n, np.int32), copy_out(self.weight, n, float)
        return ConstantCells(n_cells.base, env, weight, moment.base)

    def fit_natively(self, Criterion criterion):
        """The values that the criterion's Cython hook gives, or with None the optimum."""
        with nogil:
            self.reset_values()
            if criterion is None:
                self.solve()
            else:
                criterion.fit_leaves(&self.cells)
        return copy_out(self.cells.value, self.cells.n_leaves, float)

    cdef int fit_in_python(self, Criterion criterion) except -1:
        cells = self.snapshot(self.fit_natively)
        try:
            values = criterion.leaf_values(cells)
        finally:
            cells._fit = None
        values = checked_result(criterion, "leaf_values", values, self.cells.n_leaves)
        return copy_in(values, self.cells.value, self.cells.n_leaves)
