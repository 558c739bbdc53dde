from libc.stdint cimport int32_t, int64_t

from ..common.kernels cimport mrm_sweep
from .few_rows cimport FewRows
from .nodes cimport Node, Split
from .splitter cimport Splitter


cdef class Search:
    cdef Splitter splitter
    cdef FewRows few_rows
    cdef double* pooled_factor  # by environment: what turns a row's weight into its pooled share
    cdef double score_unit      # a score of 1, in the units of y squared
    cdef double min_decrease    # as a score
    cdef object criterion       # the tree's own copy

    cdef int best_gain(self, Node* node, const double* factor, Split* best) except -1 nogil
    cdef int search_sweeps(self, const Node* node, Split* best) except -1 nogil

    cdef int start(self, Node* root) except -1 nogil
    cdef int find(
        self, Node* nodes, const int32_t* leaves, int64_t n_leaves, Split* best
    ) except -1 nogil
    cdef int commit(self, Node* nodes, const Node* parent) except -1 nogil

    # For a criterion that scores the candidates itself:
    cdef int open_leaf(self, Node* node) except -1 nogil
    cdef int score_candidate(self, Node* node, const mrm_sweep* sweep, Split* split) except -1 nogil
    cdef int choose(self, Node* node, Split* split) except -1 nogil
