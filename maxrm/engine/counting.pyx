"""CART's search for data in which some features are counted, and not sorted."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from .count_kernels cimport (
    MRM_FEW_ROWS, MRM_GROUP, mrm_align_bins, mrm_bin, mrm_code_cut, mrm_count, mrm_count_varies,
    mrm_count_weigh, mrm_counter, mrm_entry, mrm_group_size, mrm_histogram, mrm_histogram_add,
    mrm_histogram_is_divisible, mrm_histogram_start, mrm_histogram_subtract, mrm_list_best,
    mrm_list_counted, mrm_list_few, mrm_list_kept, mrm_scatter, mrm_totals_are_precise
)
from .kernels cimport mrm_codes, mrm_count_values, mrm_moments, mrm_row
from .nodes cimport Node, Split, column_bit, gain_to_beat
from .sample cimport Sample
from .search cimport Search
from .splitter cimport Splitter
from .support cimport Arena, StopCheck

cdef enum:
    MAX_KEPT = 32             # histograms
    MAX_KEPT_BINS = 1 << 15   # in each
    ROWS_BETWEEN_TICKS = 4096
    CENTRE_SAMPLES = 16
    # With all features drawn, subtracting pays from this many rows: in all, and for each bin.
    LEAST_ROWS = 40
    ROWS_PER_BIN = 1


cdef struct Kept:  # the histogram of the node with these rows
    int32_t start
    int32_t n_rows
    mrm_histogram histogram
    void* memory  # of its bins


@cython.final
cdef class HistogramStack:
    """The histograms of the large nodes that wait in a depth-first search, the leftmost on top.

    When a node splits, only its smaller child is counted, and the larger is what remains.
    A histogram has the leading columns, which are those with the fewest values.
    """

    cdef Sample sample
    cdef StopCheck stop_check
    cdef Arena arena
    cdef const mrm_codes* codes
    cdef const double* factor  # by environment
    cdef Kept[MAX_KEPT] kept
    cdef int n_kept
    cdef int32_t max_columns
    # With fewer rows than these, subtracting costs more than counting afresh:
    cdef double least_rows, rows_per_bin

    cdef int32_t count_columns(self, int64_t n_rows, int32_t most) noexcept nogil:
        """How many columns, up to `most`, are worth keeping for a child of so many rows."""
        if n_rows < self.least_rows or self.n_kept == MAX_KEPT:
            return 0
        while most and self.rows_per_bin * mrm_count_values(self.codes, most - 1) > n_rows:
            most -= 1
        return most

    cdef Kept* top_if_of(self, const Node* node) noexcept nogil:
        if self.n_kept == 0:
            return NULL
        cdef Kept* top = self.kept + self.n_kept - 1
        return top if top.start == node.start and top.n_rows == node.n_rows else NULL

    cdef Kept* push(self, const Node* node, int32_t n_columns, double centre) except NULL nogil:
        """Count the node's rows into a new histogram."""
        cdef Kept* top = self.kept + self.n_kept
        cdef const mrm_row* rows = self.sample.rows + node.start
        cdef int64_t done = 0, n
        self.arena.reserve(&top.memory, (self.codes.first_value[n_columns] + 1) * sizeof(mrm_bin))
        top.histogram.bins = mrm_align_bins(top.memory)
        top.start, top.n_rows = node.start, node.n_rows
        self.n_kept += 1
        mrm_histogram_start(&top.histogram, self.codes, n_columns, centre)
        while done < node.n_rows:
            n = min(node.n_rows - done, <int64_t>ROWS_BETWEEN_TICKS)
            self.stop_check.tick(n * n_columns)
            mrm_histogram_add(
                &top.histogram, self.codes, rows + done, n, self.factor, node.constant
            )
            done += n
        top.histogram.source = top.histogram.totals
        return top

    cdef int fetch(self, const Node* node) except -1 nogil:
        """Bring the node's histogram to the top. Returns 0 if none is worth keeping."""
        while self.n_kept and self.kept[self.n_kept - 1].start < node.start:
            self.n_kept -= 1
        cdef Kept* top = self.top_if_of(node)
        if top and self.keep_if_precise(top):
            return 1
        cdef int32_t n_columns = self.count_columns(node.n_rows // 2, self.max_columns)
        if n_columns == 0:
            return 0
        top = self.push(node, n_columns, rough_mean(self.sample.rows + node.start, node.n_rows))
        return self.keep_if_precise(top)

    cdef bint keep_if_precise(self, const Kept* top) noexcept nogil:
        cdef bint is_precise = mrm_totals_are_precise(&top.histogram.totals, &top.histogram.source)
        self.n_kept -= not is_precise
        return is_precise

    cdef int divide(self, const Node* parent, const Node* left) except -1 nogil:
        """Replace the parent's histogram, if it has one, by its children's."""
        cdef Kept* whole = self.top_if_of(parent)
        if not whole:
            return 0
        cdef const Node* right = left + 1
        cdef const Node* smaller = left if left.n_rows <= right.n_rows else right
        cdef const Node* larger = right if smaller == left else left
        cdef int32_t n_columns = self.count_columns(larger.n_rows, whole.histogram.n_columns)
        if n_columns == 0 or not mrm_histogram_is_divisible(&whole.histogram):
            self.n_kept -= 1
            return 0
        cdef Kept* part = self.push(smaller, n_columns, whole.histogram.centre)
        part.histogram.source = whole.histogram.source
        mrm_histogram_subtract(&whole.histogram, self.codes, &part.histogram)
        whole.start, whole.n_rows = larger.start, larger.n_rows
        if smaller == right:
            whole[0], part[0] = part[0], whole[0]
        return 0


cdef double rough_mean(const mrm_row* rows, int64_t n) noexcept nogil:
    """The mean y of a few of the rows."""
    cdef double total = 0
    cdef int64_t i
    for i in range(CENTRE_SAMPLES):
        total += rows[i * n // CENTRE_SAMPLES].y - rows.y
    return rows.y + total / CENTRE_SAMPLES


@cython.final
cdef class CountingSearch(Search):
    """CART's search, with the coded features' cuts taken from histograms."""

    cdef mrm_counter counter
    cdef HistogramStack stack
    cdef double noise      # gains of the node up to this are rounding error
    cdef int32_t* waiting  # the columns that a node has yet to count

    def __init__(self, Splitter splitter):
        super().__init__(splitter)
        cdef Sample sample = splitter.sample
        cdef const mrm_codes* codes = &sample.codes
        cdef int64_t n = codes.n_columns
        cdef int64_t most_values = codes.first_value[n] - codes.first_value[n - 1]
        cdef int64_t bins_size = MRM_GROUP * most_values * sizeof(mrm_bin)
        cdef int64_t class_bins_size = sample.n_classes * most_values * sizeof(double)
        self.counter.codes, self.counter.scan = codes, &splitter.scan
        self.counter.classes = &splitter.classes if sample.n_classes > 2 else NULL
        self.counter.min_samples_leaf = splitter.min_samples_leaf
        cdef void* memory = NULL
        splitter.arena.reserve(&memory, bins_size + sizeof(mrm_bin))
        self.counter.bins = mrm_align_bins(memory)
        splitter.arena.reserve(&self.counter.class_bins, class_bins_size)
        splitter.arena.reserve(&self.counter.list, (most_values + 1) * sizeof(mrm_entry))
        splitter.arena.reserve(&self.waiting, n * sizeof(int32_t))
        memset(self.counter.bins, 0, bins_size)
        memset(self.counter.class_bins, 0, class_bins_size)

        self.stack = HistogramStack()
        self.stack.sample, self.stack.stop_check = sample, splitter.stop_check
        self.stack.arena, self.stack.codes, self.stack.factor = Arena(), codes, self.pooled_factor
        # A kept histogram has all its columns counted, drawn or not.
        cdef double drawn_share = <double>splitter.max_features / sample.n_features
        if sample.n_classes <= 2 and 4 * drawn_share >= 1:
            while codes.first_value[n] > MAX_KEPT_BINS:
                n -= 1
            self.stack.max_columns = n
        self.stack.least_rows = LEAST_ROWS / drawn_share ** 2
        self.stack.rows_per_bin = ROWS_PER_BIN / drawn_share ** 2

    cdef int start(self, Node* root) except -1 nogil:
        self.stack.n_kept = 0
        return 0

    cdef int commit(self, Node* nodes, const Node* parent) except -1 nogil:
        nodes[parent.child].constant = nodes[parent.child + 1].constant = parent.constant
        return self.stack.divide(parent, nodes + parent.child)

    cdef inline void judge(self, Node* node, int32_t column, Split* best) noexcept nogil:
        """Put the best cut of the column just listed in `best`, if it is better."""
        cdef int32_t feature = self.splitter.sample.coded_feature[column]
        cdef int32_t priority = self.splitter.priority[feature]
        cdef mrm_code_cut found
        node.constant |= column_bit(column) * (self.counter.n_listed == 1)
        if mrm_list_best(&self.counter, column, gain_to_beat(best, priority, self.noise), &found):
            best.score = best.gain = found.gain
            best.feature, best.priority, best.cut = feature, priority, found.cut
            best.missing_left, best.gap = found.missing_left, found.gap

    cdef int count(self, Node* node, int32_t n_waiting, Split* best) except -1 nogil:
        """Judge the waiting columns from the node's rows."""
        cdef const int32_t* group = self.waiting
        cdef mrm_bin* starts[MRM_GROUP]
        cdef int32_t i, n
        self.splitter.stop_check.tick(<int64_t>n_waiting * MRM_FEW_ROWS)
        if node.n_rows <= MRM_FEW_ROWS:
            for i in range(n_waiting):
                mrm_list_few(&self.counter, group[i])
                self.judge(node, group[i], best)
            return 0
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
        if not mrm_count_varies(&self.counter):
            return 0
        self.splitter.rewind(node)
        cdef const mrm_histogram* histogram = NULL
        if self.stack.fetch(node):
            histogram = &self.stack.kept[self.stack.n_kept - 1].histogram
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
        if n_waiting == 0 and self.splitter.n_drawn == 0:
            return 0

        if self.splitter.n_drawn or self.counter.classes or not mrm_count_weigh(
            &self.counter, <mrm_moments*>self.splitter.workspace, factor
        ):
            self.splitter.weigh(node, factor)
        self.noise = self.splitter.scan.noise
        if self.noise == 0:
            return 0
        self.count(node, n_waiting, best)
        return self.search_sweeps(node, best) if self.splitter.n_drawn else 0


def pooled_search(Splitter splitter):
    """CART's search for this splitter."""
    counts = splitter.n_sorted < splitter.sample.n_features
    return CountingSearch(splitter) if counts else Search(splitter)
