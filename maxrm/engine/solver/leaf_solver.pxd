from libc.stdint cimport int32_t, int64_t, uint32_t

from ..common.kernels cimport mrm_row
from .solver_kernels cimport mrm_dual, mrm_point, mrm_program
from ..common.sample cimport Sample
from ..common.support cimport Arena, StopCheck


cdef struct Tally:
    double weight
    double sum


cdef class LeafSolver:
    cdef Sample sample
    cdef StopCheck stop_check
    cdef Arena arena
    cdef mrm_program program
    cdef mrm_point point   # the last solution
    cdef mrm_dual dual
    cdef int64_t n_cells
    cdef int64_t n_values  # of the point

    # One tree's risks, by environment.
    cdef double* offset      # times the scale, less a number common to all environments
    cdef double* cell_factor  # what turns a row's weight into its part of a cell's weight
    cdef double scale_unit   # a criterion's scales are divided by this

    # As in SolverConfig:
    cdef object in_python
    cdef bint is_native
    cdef double gap_tolerance

    cdef Tally* tallies      # by environment; zero between calls
    cdef int32_t* touched
    cdef double* any_mixture  # for a leaf of one environment

    cdef void clear(self) noexcept nogil
    cdef int add_leaf(
        self, const mrm_row* rows, const uint32_t* ids, int64_t n, double origin
    ) except -1 nogil
    cdef void add_scatter(
        self, const mrm_row* rows, int64_t n, double origin, double* by_cell
    ) noexcept nogil
    cdef int add_plain_loss(self, const mrm_row* rows, int64_t n) except -1 nogil
    cdef void reset_constants(self) noexcept nogil
    cdef void start_pooled(self) noexcept nogil
    cdef int solve_natively(self, bint warm) except -1 nogil
    cdef void solve_pooled(self) noexcept nogil
    cdef dict describe_leaves(self)
    cdef int solve_in_python(self, bint from_point) except -1
    cdef int solve(self, bint warm) except -1 nogil
    cdef double relative_gap(self) noexcept nogil
