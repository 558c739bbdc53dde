from libc.stdint cimport int32_t, int64_t, uint32_t

from .nodes cimport Node
from .splitter cimport Splitter


cdef class PresortedSplitter(Splitter):
    # By sorted feature, an entry for each of `n_ordered` rows of the sample, from `first_ordered`
    # on. A node's lie where its rows do.
    cdef uint32_t* orders
    cdef int64_t first_ordered, n_ordered
    cdef int32_t* features  # the sorted ones
    cdef int32_t* place     # by feature: its place among them

    cdef int reserve_orders(self, int64_t first, int64_t n_rows) except -1 nogil
    cdef void deal_to_envs(self, uint32_t* order) noexcept nogil

    cdef inline uint32_t* order_of(self, int64_t feature, int64_t start) noexcept nogil:
        return self.orders + self.place[feature] * self.n_ordered + (start - self.first_ordered)
