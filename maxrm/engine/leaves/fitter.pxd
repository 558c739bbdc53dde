from libc.stdint cimport int32_t, int64_t

from ..splitting.builder cimport Builder
from ..criterion cimport CellStats, Criterion
from ..solver.leaf_solver cimport LeafSolver
from .risks cimport Risks


cdef class LeafFitter:
    cdef LeafSolver solver
    cdef Builder builder
    cdef Risks risks
    cdef bint in_python   # whether the criterion overrides leaf_values
    cdef bint is_warm     # whether the program's multipliers are those that the tree grew with
    cdef bint is_solved
    cdef bint shows_cells  # whether anything reads the arrays by cell; the built-in criteria do not
    cdef CellStats cells  # points to the arrays below
    cdef int64_t* leaf
    cdef int32_t* env
    cdef double* weight
    cdef double* mean
    cdef double* scatter
    cdef double* origin  # by leaf: what its cells' means are measured from

    cdef int gather(self) except -1 nogil
    cdef int show_cells(self) except -1 nogil
    cdef void reset_values(self) noexcept nogil
    cdef int solve(self) except -1 nogil
    cdef int fit(self, Criterion criterion) except -1 nogil
    cdef object snapshot(self, fit)
    cdef int fit_in_python(self, Criterion criterion) except -1
