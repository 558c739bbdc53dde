"""CART's search, with coarse histograms that spare large nodes most of their scan."""

from libc.stdint cimport int64_t, uint16_t

from ..common.kernels cimport mrm_sweep
from .count_kernels cimport mrm_coarse_best
from .histograms cimport make_stack
from .nodes cimport Node, Split
from .splitter cimport Splitter

cdef enum:
    # With all features drawn, coarse bins pay in a child of this many rows, and of these more for
    # each of a column's bins.
    LEAST_ROWS = 2000
    ROWS_PER_BIN = 4


cdef class CoarseSearch(Search):
    """CART's search. It weighs the rows by the pooled factor only, as the kept histograms do."""

    def __init__(self, Splitter splitter):
        super().__init__(splitter)
        bins = splitter.sample.arrays.coarse_bins
        cdef const uint16_t[:, ::1] table = bins.table
        cdef const int64_t[::1] first_bin = bins.first_bin
        self.coarse_column = bins.column
        self.coarse_codes.n_columns, self.coarse_codes.first_value = table.shape[1], &first_bin[0]
        if table.shape[1]:
            self.coarse_codes.table, self.n_bins = &table[0, 0], first_bin[1]
        self.coarse_stack = make_stack(
            self, &self.coarse_codes, LEAST_ROWS + ROWS_PER_BIN * self.n_bins, 0
        )

    cdef int start(self, Node* root) except -1 nogil:
        self.coarse_stack.n_kept = 0
        return 0

    cdef int commit(self, Node* nodes, const Node* parent) except -1 nogil:
        if self.coarse_stack.n_kept:
            self.coarse_stack.divide(parent, nodes + parent.child, 0)
        return 0

    cdef int search_sweeps(self, const Node* node, Split* best) except -1 nogil:
        self.coarse_stack.fetch(node, 0, &self.coarse)
        if 4 * node.n_rows < self.coarse_stack.least_rows:
            self.coarse = NULL  # such a node was counted only to be taken from its parent
        return Search.search_sweeps(self, node, best)

    cdef int64_t best_cut(self, const mrm_sweep* sweep, double floor, double* gain) noexcept nogil:
        cdef int32_t column = self.coarse_column[sweep.feature]
        if self.coarse and 0 <= column < self.coarse.n_columns and not sweep.missing_left:
            return mrm_coarse_best(
                self.coarse, column, self.n_bins, &self.splitter.scan, sweep, floor, gain
            )
        return Search.best_cut(self, sweep, floor, gain)
