"""Leaves that hold one number: their values under a mixture, and the means above them."""

from libc.float cimport DBL_MIN
from libc.stdint cimport int32_t, int64_t

from ..prediction.visits cimport LeafAdder


def average_upward(
    const int64_t[::1] root, const int32_t[::1] child, const double[::1] weight, double[::1] value
):
    """Set the inner nodes' values, in trees that the engine grew, from those of the leaves."""
    cdef int64_t tree, first
    with nogil:
        for tree in range(root.shape[0] - 1):
            first = root[tree]
            average_tree(root[tree + 1] - first, &child[first], &weight[first], &value[first])


def mix_constant_leaves(
    const int64_t[::1] first_cell,
    const int32_t[::1] env,
    const double[::1] weight,
    const double[::1] moment,
    const double[::1] mixture,
    double[::1] out,
):
    """Write each leaf's moment over its weight. `first_cell` has one more entry than `out`."""
    cdef int64_t leaf, i
    cdef double total, mass
    with nogil:
        for leaf in range(out.shape[0]):
            total = mass = 0
            for i in range(first_cell[leaf], first_cell[leaf + 1]):
                total += moment[i] * mixture[env[i]]
                mass += weight[i] * mixture[env[i]]
            out[leaf] = total / max(mass, DBL_MIN)


cdef class ConstantAdder(LeafAdder):
    """A `LeafAdder` of one value a leaf."""

    cdef const double[::1] value

    def __init__(self, const double[::1] value):
        self.value, self.n_outputs = value, 1

    cdef void add(
        self, const int32_t* rows, const int32_t* leaves, int64_t n, int64_t first_leaf,
        double weight, double* out
    ) noexcept nogil:
        cdef const double* value = &self.value[first_leaf]
        cdef int64_t i
        for i in range(n):
            out[rows[i]] += weight * value[leaves[i]]
