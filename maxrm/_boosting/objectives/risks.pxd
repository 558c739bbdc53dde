cdef class Objective:
    cdef readonly Py_ssize_t n_cells

    cdef double evaluate(self, const double* sums, double* by_cell) noexcept
