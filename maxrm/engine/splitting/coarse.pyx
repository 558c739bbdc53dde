"""CART's search, with histograms of coarse bins in the place of a large node's orders."""

from libc.float cimport DBL_EPSILON
from libc.stdint cimport int64_t
from libc.string cimport memset

from ..common.kernels cimport mrm_threshold_between, mrm_y_varies
from .coarse_kernels cimport (
    MRM_BINS_IN_GROUP, mrm_coarse_best, mrm_coarse_gap, mrm_coarse_locate, mrm_coarse_survey
)
from .count_kernels cimport mrm_bin, mrm_scatter
from .histograms cimport make_stack
from .nodes cimport gain_to_beat, sorted_split
from .splitter cimport Splitter

# When all features are tried, a node is searched by coarse bins if it has enough rows. The limit is
# a fixed number, plus some for each of a column's bins and for each row of the widest bin.
cdef double LEAST_ROWS = 1000, ROWS_PER_STEP = 1.2


cdef class CoarseSearch(Search):
    """CART's search. It weighs the rows by the pooled factor only, as the kept histograms do."""

    def __init__(self, Splitter splitter):
        super().__init__(splitter)
        if not isinstance(splitter, DeferredSplitter):
            return
        self.deferred = splitter
        cdef int64_t n_bins = self.deferred.stretches.n_bins
        cdef int64_t n_edges = splitter.n_sorted * (n_bins // MRM_BINS_IN_GROUP)
        least_rows = LEAST_ROWS + ROWS_PER_STEP * (n_bins + self.deferred.stretches.width)
        self.coarse_stack = make_stack(self, &self.deferred.stretches.bins, least_rows, 0)
        self.coarse_stack.max_columns, self.coarse_stack.is_coarse = splitter.n_sorted, True
        self.coarse_stack.least_read_rows = self.coarse_stack.least_rows
        self.coarse.env_factor, self.coarse.ids = self.pooled_factor, splitter.spare
        self.coarse.min_samples_leaf = splitter.min_samples_leaf
        splitter.arena.reserve(&self.coarse.edges, n_edges * sizeof(mrm_bin))

    cdef int start(self, Node* root) except -1 nogil:
        if self.deferred is not None:
            root.lacks_orders, self.coarse_stack.n_kept = True, 0
        return 0

    cdef int commit(self, Node* nodes, const Node* parent) except -1 nogil:
        if parent.lacks_orders:
            self.coarse_stack.divide(parent, nodes + parent.child, 0)
        return 0

    cdef int best_gain(self, Node* node, const double* factor, Split* best) except -1 nogil:
        if not node.lacks_orders:
            return Search.best_gain(self, node, factor, best)
        memset(best, 0, sizeof(Split))
        if not mrm_y_varies(self.splitter.sample.rows + node.start, node.n_rows):
            return 0
        if not self.fetch_bins(node):
            return Search.best_gain(self, node, factor, best)
        self.splitter.rewind(node)
        return self.search_bins(node, best)

    cdef int fetch_bins(self, Node* node) except -1 nogil:
        """Whether the node is to be searched by its bins. If not, it has orders from now on."""
        if node.lacks_orders:
            self.coarse_stack.fetch(node, 0, &self.coarse.histogram)
            if not self.coarse.histogram:
                self.deferred.sort_rows(node)
        return node.lacks_orders

    cdef int search_bins(self, Node* node, Split* best) except -1 nogil:
        """Put the best cut of the drawn features in `best`, if it is better."""
        cdef double noise = DBL_EPSILON * mrm_scatter(&self.coarse.histogram.totals), lifted = 0
        cdef int32_t feature, column
        self.coarse.node = self.deferred.mark(node)
        # Without a floor close to the best gain, every bin on the way up to it would be read.
        for feature in self.splitter.drawn[:self.splitter.n_drawn]:
            lifted = max(lifted, mrm_coarse_survey(&self.coarse, self.deferred.place[feature]))
        column = self.walk_columns(lifted, noise, best)
        if column < 0 and lifted > max(best.gain, noise):  # rounding has lifted it too far
            column = self.walk_columns(0, noise, best)
        if column < 0:
            return 0

        cdef mrm_coarse_gap gap = mrm_coarse_locate(
            &self.coarse, column, best.missing_left, best.cut
        )
        cdef int64_t stride = self.splitter.sample.row_stride
        cdef const char* values = (
            self.splitter.sample.X + best.feature * self.splitter.sample.column_stride
        )
        node.border, node.saw_missing = gap.border, gap.saw_missing
        node.threshold = mrm_threshold_between(
            (<const double*>(values + gap.lower * stride))[0],
            (<const double*>(values + gap.upper * stride))[0],
        )
        return 0

    cdef int32_t walk_columns(self, double lifted, double noise, Split* best) except -2 nogil:
        """Returns the column of the cut that it has put in `best`, or -1."""
        cdef int32_t feature, priority, cut, column, found = -1, missing_left
        cdef double floor, gain
        for feature in self.splitter.drawn[:self.splitter.n_drawn]:
            self.splitter.stop_check.tick(self.deferred.stretches.n_bins + self.coarse.work)
            self.coarse.work = 0
            priority, column = self.splitter.priority[feature], self.deferred.place[feature]
            for missing_left in range(2):
                floor = max(gain_to_beat(best, priority, noise), lifted)
                cut = mrm_coarse_best(&self.coarse, column, missing_left, floor, &gain)
                if cut:
                    best[0] = sorted_split(gain, 0, feature, priority, cut, missing_left)
                    found = column
        return found
