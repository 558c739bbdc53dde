"""The test that nearly every array of numbers passes, in one pass and with no temporary."""

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy


cdef inline uint64_t carries_of(const char* first, int64_t n, int64_t step) noexcept nogil:
    """The top bit is set just if some value's exponent is all ones, as in NaN and infinity."""
    cdef uint64_t bits, carries = 0
    cdef int64_t i
    for i in range(n):
        memcpy(&bits, first + i * step, sizeof(bits))
        carries |= (bits & 0x7FF0000000000000ULL) + 0x0010000000000000ULL
    return carries


def are_finite(values):
    """Whether a vector or a matrix of float64 holds neither NaN nor infinity."""
    cdef const double[:, :] table = values if values.ndim == 2 else values.reshape(1, -1)
    cdef bint by_rows = abs(table.strides[1]) <= abs(table.strides[0])
    cdef int64_t n_lines = table.shape[1 - by_rows], length = table.shape[by_rows], line
    cdef int64_t line_step = table.strides[1 - by_rows], step = table.strides[by_rows]
    cdef const char* first
    cdef uint64_t carries = 0
    if line_step == length * step:
        n_lines, length = 1, n_lines * length
    with nogil:
        for line in range(n_lines):
            first = <const char*>&table[0, 0] + line * line_step
            if step == sizeof(double):  # A constant step lets the compiler use vectors.
                carries |= carries_of(first, length, sizeof(double))
            else:
                carries |= carries_of(first, length, step)
    return carries >> 63 == 0
