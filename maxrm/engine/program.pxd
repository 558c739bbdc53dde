from libc.stdint cimport int32_t, int64_t, uint32_t

from .kernels cimport mrm_dual, mrm_point, mrm_program, mrm_row
from .sample cimport Sample
from .support cimport Arena, Watch


cdef struct Tally:
    double weight
    double sum


cdef class LeafProgram:
    cdef Sample sample
    cdef Watch watch
    cdef Arena arena
    cdef mrm_program terms
    cdef mrm_point point   # the last solution
    cdef mrm_dual dual
    cdef int64_t n_cells

    # One tree's risks, by environment.
    cdef double* offset      # times the scale, less a number common to all environments
    cdef double* cell_factor  # what turns a row's weight into its part of a cell's weight
    cdef double scale_unit   # a criterion's scales are divided by this

    cdef object solver       # solves a Program in Python, given a start or None
    cdef bint is_native      # whether `solver` is only for when the native one fails

    cdef Tally* tallies      # by environment; zero between calls
    cdef int32_t* touched

    cdef void clear(self) noexcept nogil
    cdef int add_leaf(
        self, const mrm_row* rows, const uint32_t* ids, int64_t n, double origin
    ) except -1 nogil
    cdef void add_scatter(
        self, const mrm_row* rows, int64_t n, double origin, double* by_cell
    ) noexcept nogil
    cdef void reset_constants(self) noexcept nogil
    cdef int solve_natively(self, bint warm) except -1 nogil
    cdef int solve_in_python(self, bint from_point) except -1
    cdef int solve(self, bint warm) except -1 nogil
    cdef double relative_gap(self) noexcept nogil
