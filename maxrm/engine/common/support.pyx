"""Memory, interruption and array copies for code that runs without the GIL."""

from cpython.exc cimport PyErr_CheckSignals
from libc.stdlib cimport free, realloc

from concurrent.futures import CancelledError

import numpy as np


cdef extern from "common/pages.h" nogil:
    void mrm_advise_huge_pages(void* memory, int64_t n_bytes)


cdef class Arena:
    """An owner of growable buffers, which frees them all when it goes."""

    def __dealloc__(self):
        cdef Allocation* allocation
        while self.newest:
            allocation = self.newest
            self.newest = allocation.previous
            free(allocation)

    cdef int grow(self, void* pointer, Allocation* old, int64_t n_bytes) except -1 nogil:
        cdef Allocation* new
        if old:
            n_bytes = max(n_bytes, old.capacity + old.capacity // 2)
        cdef bint is_first = old == NULL
        new = <Allocation*>realloc(old, sizeof(Allocation) + n_bytes)
        if not new:
            with gil:
                raise MemoryError(f"Could not allocate {n_bytes} bytes.")
        mrm_advise_huge_pages(new, sizeof(Allocation) + n_bytes)
        if is_first:
            new.previous = self.newest
            new.next = NULL
        new.capacity = n_bytes
        if new.previous:
            new.previous.next = new
        if new.next:
            new.next.previous = new
        else:
            self.newest = new
        new += 1
        memcpy(pointer, &new, sizeof(new))
        return 0


cdef class StopCheck:
    """A periodic check, in a long computation, for Ctrl-C or a stop asked for by another thread."""

    def __init__(self, stop=None):
        self.stop = stop

    cdef int look(self) except -1 nogil:
        self.work = 0
        with gil:
            PyErr_CheckSignals()
            if self.stop is not None and self.stop.is_set():
                raise CancelledError
        return 0


cdef object copy_out(const void* data, int64_t n, object dtype, int64_t stride=0):
    """A new array of the `n` items that lie `stride` bytes apart (by default, side by side)."""
    array = np.empty(n, dtype)
    cdef int64_t size = array.itemsize, i
    cdef unsigned char[::1] target = array.view(np.uint8)
    if size == 8:  # the usual size, and a constant one makes the copy a single move
        for i in range(n):
            memcpy(&target[i * 8], <const char*>data + i * (stride or 8), 8)
    else:
        for i in range(n):
            memcpy(&target[i * size], <const char*>data + i * (stride or size), size)
    return array


cdef int copy_in(object array, double* data, int64_t n) except -1:
    cdef const double[:] source = np.asarray(array, dtype=np.float64).reshape(n)
    cdef int64_t i
    for i in range(n):
        data[i] = source[i]
    return 0
