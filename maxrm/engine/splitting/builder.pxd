from libc.stdint cimport int32_t, int64_t, uint64_t

from .nodes cimport Node, Split
from .search cimport Search
from .splitter cimport Splitter
from ..common.support cimport Arena


cdef class Builder:
    cdef Search search
    cdef Splitter splitter
    cdef Arena arena
    cdef int64_t max_depth, min_samples_split, max_leaf_nodes
    cdef uint64_t* random  # the tree's generator

    cdef Node* nodes       # the root is first, and children follow their parents
    cdef int64_t n_nodes, room
    cdef int32_t* leaves   # while growing, those that may yet split; then all, left to right
    cdef int64_t n_leaves

    cdef int build(self, int64_t start, int64_t n_rows, uint64_t* random) except -1 nogil
    cdef int grow(self) except -1 nogil
    cdef int offer(self, int32_t node) except -1 nogil
    cdef bint has_room(self) noexcept nogil
    cdef int add_node(self, int64_t start, int64_t n_rows, int32_t depth) except -1 nogil
    cdef int divide(self, Split split) except -1 nogil
    cdef int list_leaves(self) except -1 nogil

    cdef inline bint may_split(self, const Node* node) noexcept nogil:
        return node.n_rows >= self.min_samples_split and node.depth < self.max_depth
