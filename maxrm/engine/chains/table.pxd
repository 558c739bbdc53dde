from libc.stdint cimport int64_t, uint8_t, uint16_t

from ..common.support cimport Arena
from .kernels cimport mrm_sparse_group


cdef class ByteTable:
    cdef readonly object by_column
    cdef object lane_features
    cdef const uint8_t[:, ::1] codes
    cdef int64_t n_rows, n_groups
    cdef uint8_t* by_lane
    cdef mrm_sparse_group* groups
    cdef uint16_t* odd_rows
    cdef bint has_sparse_groups
    cdef Arena arena

    cdef int list_odd_rows(self, int64_t group) except -1 nogil
