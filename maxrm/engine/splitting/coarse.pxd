from libc.stdint cimport int32_t

from .count_kernels cimport mrm_histogram
from .histograms cimport HistogramStack
from ..common.kernels cimport mrm_codes
from .search cimport Search


cdef class CoarseSearch(Search):
    cdef mrm_codes coarse_codes
    cdef int32_t n_bins                    # of each column
    cdef const int32_t[::1] coarse_column  # by feature
    cdef HistogramStack coarse_stack
    cdef const mrm_histogram* coarse       # of the node being searched, or NULL
