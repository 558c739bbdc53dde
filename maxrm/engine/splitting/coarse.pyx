"""CART's search, with coarse histograms that spare large nodes most of their scan."""

from libc.stdint cimport int64_t, uint16_t, uint32_t

from .count_kernels cimport MRM_COARSE_BINS, mrm_coarse_best
from .histograms cimport make_stack
from ..common.kernels cimport mrm_sweep
from .nodes cimport Node, Split
from .splitter cimport Splitter

N_COARSE_BINS = MRM_COARSE_BINS

cdef enum:
    LEAST_ROWS = 3000  # of a child, for coarse bins to pay if all features are drawn


def bin_coarsely(const uint32_t[::1] order, uint16_t[::1] codes):
    """Deal the rows, in a feature's order, to bins of equal size."""
    cdef int64_t n = order.shape[0], code, i
    with nogil:
        for code in range(MRM_COARSE_BINS):
            for i in range(code * n // MRM_COARSE_BINS, (code + 1) * n // MRM_COARSE_BINS):
                codes[order[i]] = code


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
            self.coarse_codes.table = &table[0, 0]
        self.coarse_stack = make_stack(self, &self.coarse_codes, LEAST_ROWS, 0)

    cdef int start(self, Node* root) except -1 nogil:
        self.coarse_stack.n_kept = 0
        return 0

    cdef int commit(self, Node* nodes, const Node* parent) except -1 nogil:
        if self.coarse_stack.n_kept:
            self.coarse_stack.divide(parent, nodes + parent.child, 0)
        return 0

    cdef int search_sweeps(self, const Node* node, Split* best) except -1 nogil:
        self.coarse_stack.fetch(node, 0, &self.coarse)
        return Search.search_sweeps(self, node, best)

    cdef int64_t best_cut(self, const mrm_sweep* sweep, double floor, double* gain) noexcept nogil:
        cdef int32_t column = self.coarse_column[sweep.feature]
        if self.coarse and 0 <= column < self.coarse.n_columns and not sweep.missing_left:
            return mrm_coarse_best(self.coarse, column, &self.splitter.scan, sweep, floor, gain)
        return Search.best_cut(self, sweep, floor, gain)
