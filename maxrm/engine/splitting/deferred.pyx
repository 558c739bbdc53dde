"""A splitter for large data, whose large nodes have no orders.

Many splits of a large node cut off only a few rows, and carrying every feature's order through
each would take most of the time. Without orders, a split costs about as much as its smaller side.
"""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy

from .coarse_kernels cimport (
    mrm_bin_width, mrm_gather_keys, mrm_keys_agree, mrm_large_divide, mrm_mark_rows,
    mrm_note_places, mrm_order_by_keys
)

cdef int64_t ROWS_BETWEEN_TICKS = 4096


cdef class DeferredSplitter(PresortedSplitter):
    """A splitter that sorts a node's rows once its search asks for that, and from there on carries
    the orders through the splits. Only a `CoarseSearch` asks."""

    def __init__(self, *args, bint is_depth_first):
        super().__init__(*args)
        bins = self.sample.arrays.coarse_bins
        cdef const uint16_t[:, ::1] table = bins.table, ranks = bins.ranks
        cdef const uint32_t[:, ::1] first_row = bins.first_row
        cdef int64_t* first_bin = NULL
        cdef int32_t n_bins = first_row.shape[1] - 1, column
        if not 0 < self.n_sorted == table.shape[1]:
            raise ValueError("Every sorted feature needs coarse bins.")
        self.arena.reserve(&first_bin, (self.n_sorted + 1) * sizeof(int64_t))
        for column in range(self.n_sorted + 1):
            first_bin[column] = <int64_t>column * n_bins
        self.stretches.bins.table, self.stretches.ranks = &table[0, 0], &ranks[0, 0]
        self.stretches.bins.n_columns, self.stretches.bins.first_value = self.n_sorted, first_bin
        self.stretches.first_row, self.stretches.orders = &first_row[0, 0], self.sample.table
        self.stretches.feature, self.stretches.n_rows = self.features, self.sample.n_rows
        self.stretches.n_bins, self.stretches.width = n_bins, mrm_bin_width(len(table), n_bins)
        self.large.stretches, self.is_depth_first = &self.stretches, is_depth_first
        self.arena.reserve(&self.large.place, self.sample.n_rows * sizeof(uint32_t))
        self.arena.reserve(&self.large.marks, (self.sample.n_rows // 64 + 1) * sizeof(uint64_t))

    cdef int load_orders(self, bint by_env) except -1 nogil:
        self.large.n_marked = 0
        memcpy(self.large.place, self.new_id, self.sample.n_rows * sizeof(uint32_t))
        return 0 if self.is_depth_first else self.reserve_orders(0, self.sample.n_drawn)

    cdef const mrm_large_node* look_at(self, const Node* node) noexcept nogil:
        self.large.rows = self.sample.rows + node.start
        self.large.start, self.large.n_rows = node.start, node.n_rows
        return &self.large

    cdef const mrm_large_node* mark(self, const Node* node) noexcept nogil:
        """Look at the node, and get ready to list its rows in a feature's order."""
        self.look_at(node)
        mrm_mark_rows(&self.large)
        return &self.large

    cdef int sort_rows(self, Node* node) except -1 nogil:
        """Give the node its orders. That overwrites the workspace."""
        cdef int64_t first = 0, end
        cdef int32_t feature
        if self.is_depth_first:  # all earlier subtrees are finished, so this one takes their room
            self.reserve_orders(node.start, node.n_rows)
        while first < node.n_rows:
            end = min(first + ROWS_BETWEEN_TICKS, <int64_t>node.n_rows)
            self.stop_check.tick((end - first) * self.n_sorted)
            mrm_gather_keys(
                self.look_at(node), first, end, self.order_of(self.features[0], node.start),
                self.n_ordered,
            )
            first = end
        for feature in self.features[:self.n_sorted]:
            self.stop_check.tick(node.n_rows)
            mrm_order_by_keys(
                &self.stretches, self.order_of(feature, node.start), node.n_rows,
                <uint64_t*>self.workspace,
            )
        node.lacks_orders = False
        return 0

    cdef bint is_constant(self, const Node* node, int32_t feature) noexcept nogil:
        if not node.lacks_orders:
            return PresortedSplitter.is_constant(self, node, feature)
        return <uint32_t>node.n_rows <= self.sample.longest_tie[feature] and mrm_keys_agree(
            self.look_at(node), self.place[feature]
        )

    cdef int partition(self, Node* node, bint keep_orders) except -1 nogil:
        if not node.lacks_orders or node.n_rows <= self.few_rows:
            return PresortedSplitter.partition(self, node, keep_orders)
        self.stop_check.tick(node.n_rows)
        if self.column_of[node.split.feature] >= 0:
            self.partition_coded(node, False)
            mrm_note_places(self.look_at(node))
        else:
            mrm_large_divide(
                self.mark(node), self.place[node.split.feature], node.border,
                node.split.missing_left, node.split.cut, self.spare, <uint8_t*>self.workspace,
            )
        return 0
