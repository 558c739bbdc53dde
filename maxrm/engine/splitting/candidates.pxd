from libc.stdint cimport int32_t, int64_t, uint32_t

from .nodes cimport Node, Split
from .splitter cimport Splitter
from ..common.support cimport Arena


cdef struct Group:  # the candidates of one sweep
    int32_t node
    int32_t feature
    bint missing_left
    int64_t count


cdef class Candidates:
    cdef Splitter splitter
    cdef Arena arena
    cdef Group* groups
    cdef int64_t n_groups
    # By candidate, group after group:
    cdef int64_t n
    cdef uint32_t* cuts
    cdef double* bounds   # no less than its decrease of the objective
    cdef double* gains    # pooled; set once has_gains
    cdef double* scratch
    cdef bint has_gains

    cdef void clear(self) noexcept nogil
    cdef int collect(self, Node* nodes, int32_t node, double floor) except -1 nogil
    cdef int rescan(self, Node* nodes, const double* factor, double* gains) except -1 nogil
    cdef int tighten(self, Node* nodes, const double* factor, double shift) except -1 nogil
    cdef Split describe(self, const Group* group, int64_t i) noexcept nogil
    cdef void prune(self, const Split* best, double floor, double tolerance) noexcept nogil
    cdef int take(
        self, Node* nodes, const double* pooled_factor, const Split* best, double floor,
        double tolerance, Split* taken
    ) except -1 nogil
