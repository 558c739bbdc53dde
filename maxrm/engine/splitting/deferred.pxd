from .coarse_kernels cimport mrm_large_node, mrm_stretches
from .nodes cimport Node
from .orders cimport PresortedSplitter


cdef class DeferredSplitter(PresortedSplitter):
    cdef mrm_stretches stretches
    cdef mrm_large_node large  # the node last looked at
    cdef bint is_depth_first

    cdef const mrm_large_node* look_at(self, const Node* node) noexcept nogil
    cdef const mrm_large_node* mark(self, const Node* node) noexcept nogil
    cdef int sort_rows(self, Node* node) except -1 nogil
