from libc.stdint cimport int32_t

from .candidates cimport Candidates
from ..solver.solver_kernels cimport mrm_cell, mrm_span
from .nodes cimport Node
from ..solver.leaf_solver cimport LeafSolver
from .search cimport Search


cdef class RefitSearch(Search):
    cdef LeafSolver solver  # holds the leaves that a split refits, and between calls their solution
    cdef Candidates candidates

    # The program before the split. Arrays are by environment.
    cdef double* constant
    cdef double* multiplier
    cdef double* mixture
    cdef double* factor       # turns a row's weight into its weight under the mixture
    cdef double bound         # the optimum
    cdef double magnitude     # of the terms in it
    cdef double slack         # by how much the tree as it stands falls short of that optimum
    cdef int32_t epoch        # changes whenever the mixture does

    # The candidate last scored.
    cdef double* trial_factor
    cdef double shift         # its decrease less its CART gain, under its own mixture
    cdef bint kept_mixture    # whether the mixture before the split solves it too
    cdef double* chosen       # the multipliers of the best candidate so far

    cdef mrm_cell* left_cell  # scratch, by environment; zero between calls
    cdef double largest_gap   # over the programs whose values the tree keeps

    cdef int solve(self, bint warm) except -1 nogil
    cdef void remember(self) noexcept nogil
    cdef void mix(self, double* factor) noexcept nogil
    cdef double join_children(self, const Node* parent) noexcept nogil
    cdef double pooled_gain(self, mrm_span left, mrm_span right) noexcept nogil
    cdef int scan_leaves(
        self, Node* nodes, const int32_t* leaves, int n_leaves
    ) except -2 nogil
