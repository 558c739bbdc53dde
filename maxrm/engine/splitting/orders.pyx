"""The two ways to have a node's rows sorted. Both are exact, and give the same trees."""

from libc.math cimport isnan
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from ..common.kernels cimport (
    MRM_PARTITION_SLACK, mrm_partition, mrm_partition_by_sides, mrm_partition_init, mrm_prefetch,
    mrm_row, mrm_sides_of_counts, mrm_sides_pay, mrm_sort_items
)
from ..common.sample cimport Sample

mrm_partition_init()

cdef int64_t LEAST_ROWS_LOADED_BY_SIDES = 150_000  # with fewer, the new ids stay in the cache


cdef inline bint ends_agree(
    Sample sample, const Node* node, int32_t feature, uint32_t first_id, uint32_t last_id
) noexcept nogil:
    """Whether the feature is constant, given the rows that are first and last in its order."""
    if <uint32_t>node.n_rows > sample.longest_tie[feature]:
        return False
    cdef const mrm_row* rows = sample.rows + node.start
    cdef const char* column = sample.X + feature * sample.column_stride
    cdef int64_t stride = sample.row_stride
    cdef double first = (<const double*>(column + rows[first_id].index * stride))[0]
    return isnan(first) or first == (<const double*>(column + rows[last_id].index * stride))[0]


cdef class PresortedSplitter(Splitter):
    """A splitter that keeps every feature's order through every split, from presorted rows."""

    def __init__(self, *args):
        super().__init__(*args)
        cdef int32_t feature, n = 0
        self.arena.reserve(&self.features, self.n_sorted * sizeof(int32_t))
        self.arena.reserve(&self.place, self.sample.n_features * sizeof(int32_t))
        for feature in range(self.sample.n_features):
            if self.column_of[feature] < 0:
                self.features[n], self.place[feature] = feature, n
                n += 1

    cdef int reserve_orders(self, int64_t first, int64_t n_rows) except -1 nogil:
        self.first_ordered, self.n_ordered = first, n_rows
        return self.arena.reserve(
            &self.orders, (self.n_sorted * n_rows + MRM_PARTITION_SLACK) * sizeof(uint32_t)
        )

    cdef int load_orders(self, bint by_env) except -1 nogil:
        cdef int64_t n = self.sample.n_rows, n_drawn = self.sample.n_drawn, feature
        self.reserve_orders(0, n_drawn)
        # Unless they go by environment, the in-bag rows keep their order, as in a split.
        cdef bint by_sides = n >= LEAST_ROWS_LOADED_BY_SIDES and mrm_sides_pay(n) and not by_env
        cdef const uint32_t* all_rows
        cdef uint32_t* order
        if by_sides:
            mrm_sides_of_counts(self.sides, self.sample.counts, n)
        for feature in self.features[:self.n_sorted]:
            self.stop_check.tick(n)
            all_rows, order = self.sample.table + feature * n, self.order_of(feature, 0)
            if by_sides:
                mrm_partition_by_sides(all_rows, n, self.sides, order, self.spare)
            else:
                mrm_partition(all_rows, n, self.new_id, n_drawn, order, self.spare)
            if by_env:
                self.deal_to_envs(order)
        return 0

    cdef void deal_to_envs(self, uint32_t* order) noexcept nogil:
        cdef uint32_t* next_place = self.new_id + self.sample.n_rows
        cdef uint32_t* mixed = self.spare
        cdef uint32_t start = 0
        cdef int64_t i, e
        memcpy(mixed, order, self.sample.n_drawn * sizeof(uint32_t))
        for e in range(self.sample.n_envs):
            next_place[e] = start
            start += self.sample.env_rows[e]
        for i in range(self.sample.n_drawn):
            e = self.sample.rows[mixed[i]].env
            order[next_place[e]] = mixed[i]
            next_place[e] += 1
        for e in range(self.sample.n_envs):
            start = next_place[e] - self.sample.env_rows[e]
            for i in range(start, next_place[e]):
                order[i] -= start

    cdef const uint32_t* sorted_rows(self, const Node* node, int32_t feature) noexcept nogil:
        return self.order_of(feature, node.start)

    cdef bint is_constant(self, const Node* node, int32_t feature) noexcept nogil:
        cdef const uint32_t* order = self.order_of(feature, node.start)
        return ends_agree(self.sample, node, feature, order[0], order[node.n_rows - 1])

    cdef int partition_orders(self, const Node* node) except -1 nogil:
        cdef uint32_t* order
        cdef uint32_t cut = node.split.cut, n = node.n_rows, i
        cdef int32_t feature
        for feature in self.features[:self.n_sorted]:
            self.stop_check.tick(n)
            order = self.order_of(feature, node.start)
            if feature == node.split.feature and self.is_in_order:
                for i in range(cut):
                    order[i] = i
                for i in range(n - cut):
                    order[cut + i] = i
            elif order[0] == order[1]:
                pass  # no true order repeats a row: an ancestor marked the feature constant, below
            elif ends_agree(
                self.sample, node, feature, self.new_id[order[0]], self.new_id[order[n - 1]]
            ):
                # An order of zeros repeats one row, so it is constant in all descendants too.
                memset(order, 0, n * sizeof(uint32_t))
            else:
                if self.has_sides:
                    mrm_partition_by_sides(order, n, self.sides, order, self.spare)
                else:
                    mrm_partition(order, n, self.new_id, cut, order, self.spare)
                memcpy(order + cut, self.spare, (n - cut) * sizeof(uint32_t))
        return 0


cdef class NodeSortSplitter(Splitter):
    """A splitter that sorts a feature when a node asks for it, by the rows' ranks."""

    cdef uint64_t* items  # rank and id; twice as many as there are in-bag rows
    cdef uint32_t* order

    cdef int load_orders(self, bint by_env) except -1 nogil:
        self.arena.reserve(&self.items, 2 * self.sample.n_drawn * sizeof(uint64_t))
        return self.arena.reserve(&self.order, self.sample.n_drawn * sizeof(uint32_t))

    cdef const uint32_t* sorted_rows(self, const Node* node, int32_t feature) noexcept nogil:
        cdef const uint32_t* rank = self.sample.table + feature * self.sample.n_rows
        cdef const mrm_row* rows = self.sample.rows + node.start
        cdef uint64_t* items = self.items
        cdef int64_t i, n = node.n_rows
        for i in range(n):
            items[i] = <uint64_t>rank[rows[i].index] << 32 | <uint64_t>i
        if self.next_drawn + 1 < self.n_drawn:  # its ranks arrive while these are sorted
            rank = self.sample.table + self.drawn[self.next_drawn + 1] * self.sample.n_rows
            for i in range(n):
                mrm_prefetch(rank + rows[i].index)
        items = mrm_sort_items(items, items + n, n)
        for i in range(n):
            self.order[i] = <uint32_t>items[i]
        return self.order

    cdef bint is_constant(self, const Node* node, int32_t feature) noexcept nogil:
        cdef const uint32_t* rank = self.sample.table + feature * self.sample.n_rows
        cdef const mrm_row* rows = self.sample.rows + node.start
        cdef int64_t i
        if <uint32_t>node.n_rows > self.sample.longest_tie[feature]:
            return False
        for i in range(1, node.n_rows):
            if rank[rows[i].index] != rank[rows[0].index]:
                return False
        return True
