"""The second pass of a prediction: adding up the leaves that rows are known to end in."""

from ..common.support cimport StopCheck


cdef class LeafAdder:
    """The base of what adds up one kind of leaf. The leaves of all trees are in one sequence."""

    cdef void add(
        self, const int32_t* rows, const int32_t* leaves, int64_t n, int64_t first_leaf,
        double weight, double* out
    ) noexcept nogil:
        pass

    def add_visits(
        self,
        const int32_t[::1] rows,
        const int32_t[::1] leaves,
        const int64_t[::1] start,
        const int64_t[::1] end,
        const int64_t[::1] first_leaf,
        const double[::1] weights,
        double[:, ::1] out,
        stop=None,
    ):
        """Add each tree's visits `start[tree]:end[tree]`, in the order of the trees.

        A visit is a row, and its leaf as counted from the tree's first. Neither is checked.
        """
        cdef StopCheck stop_check = StopCheck(stop)
        cdef int64_t tree, n
        if out.shape[1] != self.n_outputs or weights.shape[0] != start.shape[0]:
            raise ValueError("The weights or the output do not fit.")
        with nogil:
            for tree in range(start.shape[0]):
                n = end[tree] - start[tree]
                if n > 0:
                    self.add(
                        &rows[start[tree]], &leaves[start[tree]], n, first_leaf[tree],
                        weights[tree], &out[0, 0],
                    )
                stop_check.tick(n)
