from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from ..common.kernels cimport mrm_classes, mrm_random_below, mrm_row, mrm_scan, mrm_sweep
from .nodes cimport Node
from ..common.sample cimport Sample
from ..common.support cimport Arena, StopCheck


cdef class Splitter:
    cdef Sample sample
    cdef StopCheck stop_check
    cdef Arena arena
    cdef int64_t min_samples_leaf
    cdef int32_t max_features
    cdef int32_t few_rows    # a node of up to so many is searched by `FewRows`, and has no orders

    cdef int32_t* coded_as   # by feature: its column of the codes, or -1
    cdef int32_t* column_of  # the same, but -1 unless the search counts
    cdef int32_t n_sorted    # features that are not counted

    cdef int32_t* priority   # by feature: its place in the tree's random order
    cdef int32_t* deck       # the features in that order; a node's draw shuffles it
    cdef int32_t* swaps      # the swaps of that shuffle, which are undone after the draw
    cdef int32_t* drawn      # the sorted features of the node being enumerated
    cdef int32_t n_drawn
    cdef int32_t* counted    # the columns of its counted features
    cdef int32_t n_counted
    cdef int32_t next_drawn
    cdef bint missing_next   # whether the next sweep is the last feature's, with NaN on the left

    cdef mrm_scan scan       # the node last weighed; lives in `workspace`
    cdef mrm_classes classes  # its classes, if the data has more than two
    cdef mrm_row* workspace  # room for all in-bag rows; a partition overwrites it
    cdef uint32_t* new_id    # where each row moves to, by its old id
    cdef uint32_t* sides     # if `has_sides`, a smaller table that tells the new ids too
    cdef bint has_sides
    cdef bint is_in_order    # whether the rows now lie in the order of the split's feature
    cdef uint32_t* spare     # room for one order
    cdef int64_t n_missing   # of the sweep last made

    cdef int load(self, bint by_env, uint64_t* random) except -1 nogil
    cdef void weigh(self, const Node* node, const double* env_factor) noexcept nogil
    cdef void add_to_draw(self, const Node* node, int32_t feature) noexcept nogil
    cdef bint draw_varies(self, const Node* node) noexcept nogil
    cdef void rewind(self, const Node* node) noexcept nogil
    cdef int next_sweep(self, const Node* node, mrm_sweep* sweep) except -1 nogil
    cdef bint make_sweep(
        self, const Node* node, int32_t feature, bint missing_left, mrm_sweep* sweep
    ) noexcept nogil
    cdef int partition(self, Node* node, bint keep_orders) except -1 nogil
    cdef void find_gap(self, Node* node) noexcept nogil
    cdef int partition_coded(self, Node* node, bint keep_orders) except -1 nogil

    cdef inline int32_t take_card(self, int32_t n_taken, uint64_t* random) noexcept nogil:
        """The next feature of a node's draw."""
        cdef int32_t other = n_taken + mrm_random_below(random, self.sample.n_features - n_taken)
        self.swaps[n_taken] = other
        self.deck[n_taken], self.deck[other] = self.deck[other], self.deck[n_taken]
        return self.deck[n_taken]

    cdef inline void return_cards(self, int32_t n) noexcept nogil:
        while n:
            n -= 1
            self.deck[n], self.deck[self.swaps[n]] = self.deck[self.swaps[n]], self.deck[n]

    # What a subclass supplies: how a node's rows come to be sorted.
    cdef int load_orders(self, bint by_env) except -1 nogil
    cdef const uint32_t* sorted_rows(self, const Node* node, int32_t feature) noexcept nogil
    cdef bint is_constant(self, const Node* node, int32_t feature) noexcept nogil
    cdef int partition_orders(self, const Node* node) except -1 nogil
