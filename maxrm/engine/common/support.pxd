from libc.stdint cimport int64_t
from libc.string cimport memcpy

cdef enum:
    # A unit of work is about one row of one feature, so this is some tens of milliseconds.
    WORK_BETWEEN_LOOKS = 1 << 23


cdef struct Allocation:
    Allocation* previous
    Allocation* next
    int64_t capacity  # bytes that follow this header
    int64_t padding   # keeps them aligned to 16


cdef class Arena:
    cdef Allocation* newest

    cdef int grow(self, void* pointer, Allocation* old, int64_t n_bytes) except -1 nogil

    cdef inline int reserve(self, void* pointer, int64_t n_bytes) except -1 nogil:
        """Make the buffer at `*pointer` (NULL at first) hold `n_bytes`, keeping its contents."""
        cdef Allocation* buffer = NULL
        memcpy(&buffer, pointer, sizeof(buffer))
        if buffer and n_bytes <= (buffer - 1).capacity:
            return 0
        return self.grow(pointer, buffer - 1 if buffer else NULL, n_bytes)


cdef class StopCheck:
    cdef object stop    # a threading.Event, or None
    cdef int64_t work   # done since the last look

    cdef int look(self) except -1 nogil

    cdef inline int tick(self, int64_t work) except -1 nogil:
        self.work += work
        return self.look() if self.work >= WORK_BETWEEN_LOOKS else 0


cdef object copy_out(const void* data, int64_t n, object dtype, int64_t stride=*)
cdef int copy_in(object array, double* data, int64_t n) except -1
