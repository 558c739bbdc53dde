from libc.stdint cimport int32_t

from .coarse_kernels cimport mrm_coarse_search
from .deferred cimport DeferredSplitter
from .histograms cimport HistogramStack
from .nodes cimport Node, Split
from .search cimport Search


cdef class CoarseSearch(Search):
    cdef DeferredSplitter deferred  # the splitter, if it is of that kind; else None
    cdef HistogramStack coarse_stack
    cdef mrm_coarse_search coarse

    cdef int fetch_bins(self, Node* node) except -1 nogil
    cdef int search_bins(self, Node* node, Split* best) except -1 nogil
    cdef int32_t walk_columns(self, double lifted, double noise, Split* best) except -2 nogil
