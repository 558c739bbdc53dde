from libc.stdint cimport int64_t


cdef struct Allocation:
    Allocation* previous
    Allocation* next
    int64_t capacity  # bytes that follow this header
    int64_t padding   # keeps them aligned to 16


cdef class Arena:
    cdef Allocation* newest

    cdef int reserve(self, void* pointer, int64_t n_bytes) except -1 nogil


cdef class StopCheck:
    cdef object stop    # a threading.Event, or None
    cdef int64_t work   # done since the last look

    cdef int tick(self, int64_t work) except -1 nogil


cdef object copy_out(const void* data, int64_t n, object dtype, int64_t stride=*)
cdef int copy_in(object array, double* data, int64_t n) except -1
