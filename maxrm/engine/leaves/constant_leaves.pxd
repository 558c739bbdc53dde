from libc.stdint cimport int32_t, int64_t


cdef inline void average_tree(
    int64_t n_nodes, const int32_t* child, const double* weight, double* value
) noexcept nogil:
    """Set each inner node's value to its leaves' weighted mean."""
    cdef int64_t i, left
    for i in range(n_nodes - 1, -1, -1):  # children follow their parents
        left = child[i]
        if left >= 0:
            value[i] = (
                weight[left] / weight[i] * value[left]
                + weight[left + 1] / weight[i] * value[left + 1]
            )
