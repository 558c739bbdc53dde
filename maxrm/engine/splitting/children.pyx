"""The children's statistics for a batch of candidate splits, worked out when a hook reads them."""

cimport cython
from libc.string cimport memcpy

import numpy as np

# Candidates whose statistics are copied at once and then corrected. Copying each from the last
# would have to wait for that one's correction to reach the cache.
cdef int64_t COPIED_TOGETHER = 8
cdef int64_t FIRST_ROOM = 4096  # changes


@cython.final
cdef class Batch:
    """Candidates of one node. Each differs from the last in few environments, so only the changes
    are stored. The first has one for every environment."""

    def __init__(self, int64_t n_envs):
        self.arena, self.n_envs = Arena(), n_envs
        self.arena.reserve(&self.total, n_envs * (sizeof(Sums) + sizeof(double)))
        self.centre = <double*>(self.total + n_envs)

    cdef int grow(self) except -1 nogil:
        cdef int64_t room = max(2 * self.room, FIRST_ROOM)
        self.arena.reserve(&self.changes, room * sizeof(Change))
        self.room = room
        return 0

    cdef inline double read(self, int statistic, const Change* change) noexcept nogil:
        cdef double[3] statistics
        cdef Sums child = change.left
        if statistic == 0:  # the one most often read, and it needs no division
            return child.weight
        if statistic >= 3:
            child = rest_of(self.total + change.env, child)
        describe(child, self.centre[change.env], statistics, 1)
        return statistics[statistic % 3]

    cdef void write(self, int statistic, double* current, double* out) noexcept nogil:
        """Fill `out`, a row a candidate. `current` is scratch for one such row."""
        cdef const Change* change = self.changes
        cdef const Change* last_change = change + self.n_changes
        cdef int64_t n_envs = self.n_envs, first = 0, end, i
        cdef double value
        while first < self.n_candidates:
            end = min(first + COPIED_TOGETHER, self.n_candidates)
            for i in range(first, end):
                memcpy(out + i * n_envs, current, n_envs * sizeof(double))
            while change < last_change and change.candidate < end:
                value = self.read(statistic, change)
                current[change.env] = value
                for i in range(change.candidate, end):
                    out[i * n_envs + change.env] = value
                change += 1
            first = end

    def expand(self, int statistic):
        """One of the `N_STATISTICS`, for each candidate and environment."""
        cdef double[:, ::1] table = np.empty((self.n_candidates + 1, self.n_envs))
        with nogil:
            self.write(statistic, &table[self.n_candidates, 0], &table[0, 0])
        return table.base[: self.n_candidates]
