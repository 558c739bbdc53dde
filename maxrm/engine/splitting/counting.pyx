"""CART's search for data in which some features are counted, and not sorted."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from ..common.kernels cimport mrm_codes, mrm_count_values, mrm_moments, mrm_y_varies
from .coarse cimport CoarseSearch
from .count_kernels cimport (
    MRM_GROUP, mrm_align_bins, mrm_bin, mrm_code_cut, mrm_count, mrm_count_weigh, mrm_counter,
    mrm_entry, mrm_group_size, mrm_histogram, mrm_is_sparse, mrm_list_best, mrm_list_counted,
    mrm_list_kept, mrm_list_sparse, mrm_scatter
)
from .histograms cimport HistogramStack, make_stack
from .nodes cimport Node, Split, column_bit, gain_to_beat, take_code_cut
from .splitter cimport Splitter

from .class_counting import ClassCountingSearch

cdef enum:
    # If all features are tried, histogram subtraction needs this many rows, and some for each bin.
    LEAST_ROWS = 60
    ROWS_PER_BIN = 1


@cython.final
cdef class CountingSearch(CoarseSearch):
    """CART's search, with the coded features' cuts taken from histograms."""

    cdef mrm_counter counter
    cdef HistogramStack stack
    cdef double noise      # gains of the node up to this are rounding error
    cdef int32_t* waiting  # the columns that a node has yet to count

    def __init__(self, Splitter splitter):
        super().__init__(splitter)
        cdef const mrm_codes* codes = &splitter.sample.codes
        cdef int64_t n = codes.n_columns
        cdef int64_t most_values = mrm_count_values(codes, n - 1)
        cdef int64_t bins_size = MRM_GROUP * most_values * sizeof(mrm_bin)
        self.counter.codes, self.counter.scan = codes, &splitter.scan
        self.counter.min_samples_leaf = splitter.min_samples_leaf
        cdef void* memory = NULL
        splitter.arena.reserve(&memory, bins_size + sizeof(mrm_bin))
        self.counter.bins = mrm_align_bins(memory)
        splitter.arena.reserve(&self.counter.list, (most_values + 1) * sizeof(mrm_entry))
        splitter.arena.reserve(&self.waiting, n * sizeof(int32_t))
        memset(self.counter.bins, 0, bins_size)
        self.stack = make_stack(self, codes, LEAST_ROWS, ROWS_PER_BIN)

    cdef int start(self, Node* root) except -1 nogil:
        self.stack.n_kept = 0
        return CoarseSearch.start(self, root)

    cdef int commit(self, Node* nodes, const Node* parent) except -1 nogil:
        self.stack.divide(parent, nodes + parent.child, parent.constant)
        return CoarseSearch.commit(self, nodes, parent)

    cdef inline void judge(self, Node* node, int32_t column, Split* best) noexcept nogil:
        """Put the best cut of the column just listed in `best`, if it is better."""
        cdef int32_t feature = self.splitter.sample.coded_feature[column]
        cdef int32_t priority = self.splitter.priority[feature]
        cdef mrm_code_cut found
        node.constant |= column_bit(column) * (self.counter.n_listed == 1)
        if mrm_list_best(&self.counter, column, gain_to_beat(best, priority, self.noise), &found):
            take_code_cut(best, &found, feature, priority)

    cdef int count(self, Node* node, int32_t n_waiting, Split* best) except -1 nogil:
        """Judge the waiting columns from the node's rows."""
        cdef const int32_t* group = self.waiting
        cdef mrm_bin* starts[MRM_GROUP]
        cdef int32_t i, n = n_waiting, column
        n_waiting = 0
        for column in self.waiting[:n]:
            if mrm_is_sparse(&self.counter, column):
                mrm_list_sparse(&self.counter, column)
                self.judge(node, column, best)
            else:
                self.waiting[n_waiting] = column
                n_waiting += 1
        self.splitter.stop_check.tick(<int64_t>(n - n_waiting) * node.n_rows)
        while n_waiting:
            n = mrm_group_size(n_waiting)
            self.splitter.stop_check.tick(<int64_t>n * node.n_rows)
            mrm_count(&self.counter, group, n, starts)
            for i in range(n):
                mrm_list_counted(&self.counter, group[i], starts[i])
                self.judge(node, group[i], best)
            group += n
            n_waiting -= n
        return 0

    cdef int best_gain(self, Node* node, const double* factor, Split* best) except -1 nogil:
        """`factor` must be the pooled one, which the kept histograms have."""
        cdef int32_t column, n_waiting = 0
        memset(best, 0, sizeof(Split))
        self.counter.rows, self.counter.n_rows = self.splitter.sample.rows + node.start, node.n_rows
        if not mrm_y_varies(self.counter.rows, node.n_rows):
            return 0
        self.splitter.rewind(node)
        cdef const mrm_histogram* histogram
        self.stack.fetch(node, node.constant, &histogram)
        if histogram:
            self.noise = DBL_EPSILON * mrm_scatter(&histogram.totals)
        for column in self.splitter.counted[:self.splitter.n_counted]:
            if node.constant & column_bit(column):
                continue
            if histogram and column < histogram.n_columns:
                mrm_list_kept(&self.counter, column, histogram.bins)
                self.judge(node, column, best)
            else:
                self.waiting[n_waiting] = column
                n_waiting += 1
        cdef bint by_bins = self.splitter.n_drawn and self.fetch_bins(node)
        cdef bint by_sweeps = self.splitter.n_drawn and not by_bins
        if n_waiting == 0 and not by_sweeps:
            return self.search_bins(node, best) if by_bins else 0

        if by_sweeps or not mrm_count_weigh(
            &self.counter, <mrm_moments*>self.splitter.workspace, factor
        ):
            self.splitter.weigh(node, factor)
        self.noise = self.splitter.scan.noise
        if self.noise == 0:
            return 0
        self.count(node, n_waiting, best)
        if by_bins:
            return self.search_bins(node, best)
        return self.search_sweeps(node, best) if by_sweeps else 0


def pooled_search(Splitter splitter):
    """CART's search for this splitter."""
    if splitter.n_sorted == splitter.sample.n_features:
        return CoarseSearch(splitter)
    return (ClassCountingSearch if splitter.sample.n_classes > 2 else CountingSearch)(splitter)
