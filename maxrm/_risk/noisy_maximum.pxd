from libc.stdint cimport int64_t


cdef double bound_maximum(
    const double* risks, const double* noise, int64_t n, double* gradient
) noexcept nogil
