from libc.stdint cimport int32_t, int64_t


cdef class LeafAdder:
    cdef readonly int64_t n_outputs

    # Add `weight` times what each of these leaves of one tree predicts to its row of `out`.
    cdef void add(
        self, const int32_t* rows, const int32_t* leaves, int64_t n, int64_t first_leaf,
        double weight, double* out
    ) noexcept nogil
