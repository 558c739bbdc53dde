# What a criterion is told of a candidate's children, from sums over their rows.

from libc.stdint cimport int32_t, int64_t

from ..common.support cimport Arena

cdef enum:
    N_STATISTICS = 6  # weight, mean and scatter of the left child, then of the right


cdef struct Sums:  # over some rows of one environment, with y measured from its mean in the node
    int64_t n_rows
    double weight
    double sum
    double squares


cdef struct Change:  # an environment's left child, from some candidate of a batch onward
    Sums left
    int32_t env
    int32_t candidate


cdef inline Sums rest_of(const Sums* total, Sums left) noexcept nogil:
    return Sums(
        total.n_rows - left.n_rows, total.weight - left.weight, total.sum - left.sum,
        total.squares - left.squares,
    )


cdef inline void describe(Sums child, double centre, double* out, int64_t stride) noexcept nogil:
    """Write the child's weight, mean and scatter, `stride` apart."""
    cdef double mean = 0, scatter = 0
    if child.n_rows and child.weight > 0:
        mean = child.sum / child.weight
        scatter = max(child.squares - child.sum * mean, 0.0)
        mean += centre
    else:
        child.weight = 0
    out[0], out[stride], out[2 * stride] = child.weight, mean, scatter


cdef class Batch:
    cdef Arena arena
    cdef int64_t n_envs, n_candidates
    cdef Change* changes
    cdef int64_t n_changes, room
    cdef Sums* total     # by environment
    cdef double* centre  # by environment too

    cdef int grow(self) except -1 nogil
    cdef double read(self, int statistic, const Change* change) noexcept nogil
    cdef void write(self, int statistic, double* current, double* out) noexcept nogil
