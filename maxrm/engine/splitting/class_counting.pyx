"""CART's search for a y of more than two classes, where some features are counted."""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t
from libc.string cimport memset

from ..common.kernels cimport mrm_codes, mrm_count_values, mrm_row, mrm_y_varies
from .count_kernels cimport MRM_GROUP, mrm_code_cut, mrm_group_size
from .nodes cimport Node, Split, column_bit, gain_to_beat, take_code_cut
from .search cimport Search
from .splitter cimport Splitter


cdef extern from "splitting/class_count.h" nogil:
    enum: MRM_MAX_COUNTED_CLASSES

    ctypedef struct mrm_class_counter:
        const mrm_codes* codes
        const mrm_row* rows
        int64_t n_rows
        int64_t min_samples_leaf
        const double* env_factor
        int32_t n_classes
        double* bins
        uint32_t* n_binned
        uint16_t* listed
        double* totals
        int64_t n_listed

    int64_t mrm_class_bin_size(int32_t n_classes)
    void mrm_class_count(
        mrm_class_counter* counter, const int32_t* columns, int n_columns, int64_t* starts
    )
    bint mrm_class_best(
        mrm_class_counter* counter, int32_t column, int64_t start, double floor, mrm_code_cut* best
    )


@cython.final
cdef class ClassCountingSearch(Search):
    """CART's search by Gini impurity, with the coded features' cuts taken from histograms."""

    cdef mrm_class_counter counter
    cdef int32_t* waiting  # the columns that a node has yet to count

    def __init__(self, Splitter splitter):
        super().__init__(splitter)
        cdef const mrm_codes* codes = &splitter.sample.codes
        cdef int64_t most_values = mrm_count_values(codes, codes.n_columns - 1)
        cdef int64_t bin_bytes = mrm_class_bin_size(splitter.sample.n_classes) * sizeof(double)
        if splitter.sample.n_classes > MRM_MAX_COUNTED_CLASSES:
            raise ValueError(f"At most {MRM_MAX_COUNTED_CLASSES} classes can be counted.")
        self.counter.codes, self.counter.n_classes = codes, splitter.sample.n_classes
        self.counter.min_samples_leaf = splitter.min_samples_leaf
        splitter.arena.reserve(&self.counter.bins, MRM_GROUP * most_values * bin_bytes)
        splitter.arena.reserve(&self.counter.totals, most_values * (bin_bytes + 2 * sizeof(double)))
        splitter.arena.reserve(&self.counter.listed, (most_values + 1) * sizeof(uint16_t))
        splitter.arena.reserve(&self.waiting, codes.n_columns * sizeof(int32_t))
        splitter.arena.reserve(&self.counter.n_binned, MRM_GROUP * most_values * sizeof(uint32_t))
        memset(self.counter.n_binned, 0, MRM_GROUP * most_values * sizeof(uint32_t))
        memset(self.counter.bins, 0, MRM_GROUP * most_values * bin_bytes)

    cdef inline void judge(
        self, Node* node, int32_t column, int64_t start, Split* best
    ) noexcept nogil:
        """Put the best cut of a column just counted in `best`, if it is better."""
        cdef int32_t feature = self.splitter.sample.coded_feature[column]
        cdef int32_t priority = self.splitter.priority[feature]
        cdef mrm_code_cut found
        if mrm_class_best(&self.counter, column, start, gain_to_beat(best, priority, 0), &found):
            take_code_cut(best, &found, feature, priority)
        node.constant |= column_bit(column) * (self.counter.n_listed == 1)

    cdef int best_gain(self, Node* node, const double* factor, Split* best) except -1 nogil:
        cdef const int32_t* group = self.waiting
        cdef int64_t starts[MRM_GROUP]
        cdef int32_t column, n_waiting = 0, n, i
        memset(best, 0, sizeof(Split))
        self.counter.rows, self.counter.n_rows = self.splitter.sample.rows + node.start, node.n_rows
        self.counter.env_factor = factor
        if not mrm_y_varies(self.counter.rows, node.n_rows):
            return 0
        self.splitter.rewind(node)
        for column in self.splitter.counted[:self.splitter.n_counted]:
            self.waiting[n_waiting] = column
            n_waiting += node.constant & column_bit(column) == 0
        while n_waiting:
            n = mrm_group_size(n_waiting)
            self.splitter.stop_check.tick(<int64_t>n * node.n_rows)
            mrm_class_count(&self.counter, group, n, starts)
            for i in range(n):
                self.judge(node, group[i], starts[i], best)
            group += n
            n_waiting -= n
        if self.splitter.n_drawn == 0:
            return 0
        self.splitter.weigh(node, factor)
        return self.search_sweeps(node, best) if self.splitter.scan.noise else 0
