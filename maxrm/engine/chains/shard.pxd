from libc.stdint cimport uint32_t

from ..common.support cimport Arena
from .kernels cimport mrm_loss_kernel, mrm_loss_rows, mrm_request, mrm_shard
from .table cimport ByteTable


cdef class Derivatives:
    cdef mrm_loss_kernel kernel
    cdef float parameter, size
    cdef object function

    cdef int fill(self, const mrm_loss_rows* rows, object y) except -1 nogil


cdef class ChainShard:
    cdef mrm_shard rows
    cdef Derivatives derivatives
    cdef const float[::1] y, weight
    cdef const float[:, ::1] drift
    cdef ByteTable table
    cdef uint32_t[::1] by_row
    cdef float[:, ::1] scores
    cdef tuple training_y
    cdef bint has_drift
    cdef Arena arena

    cdef int differentiate(self) except -1 nogil
    cdef int respond(self, const mrm_request* request, double* sums) except -1 nogil
