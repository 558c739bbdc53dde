from libc.stdint cimport uint64_t

from ..splitting.builder cimport Builder
from ..criterion cimport Criterion
from ..solver.leaf_solver cimport LeafSolver
from ..common.sample cimport Sample


cdef class Risks:
    cdef Sample sample
    cdef LeafSolver solver
    cdef Builder reference  # grows the regret's plain trees; None for the other risks
    cdef bint is_nrw, is_custom

    # By environment. The first two are of the scaled y. The last two are in the user's unit.
    cdef double* mean       # less `origin`
    cdef double* variance
    cdef double* offset
    cdef double* scale
    cdef double origin

    cdef int measure(self, Criterion criterion, uint64_t* random) except -1 nogil
    cdef void measure_moments(self) noexcept nogil
    cdef int measure_regret(self, uint64_t* random) except -1 nogil
    cdef int ask(self, Criterion criterion) except -1
