"""Histograms that are kept from a node to its children, so that the larger needs no counting."""

cimport cython

from .count_kernels cimport (
    mrm_align_bins, mrm_bin, mrm_histogram_add, mrm_histogram_change, mrm_histogram_is_divisible,
    mrm_histogram_start, mrm_histogram_subtract, mrm_totals_are_precise
)
from ..common.kernels cimport mrm_count_values, mrm_row

cdef enum:
    ROWS_BETWEEN_TICKS = 4096
    CENTRE_SAMPLES = 16


cdef HistogramStack make_stack(
    Search search, const mrm_codes* codes, double least_rows, double rows_per_bin
):
    """The limits are those for a search that draws all features."""
    cdef HistogramStack stack = HistogramStack()
    cdef Sample sample = search.splitter.sample
    stack.sample, stack.stop_check, stack.arena = sample, search.splitter.stop_check, Arena()
    stack.codes, stack.factor = codes, search.pooled_factor
    # A kept histogram has all its columns counted, drawn or not.
    cdef double drawn_share = <double>search.splitter.max_features / sample.n_features
    stack.least_rows = least_rows / drawn_share**2
    stack.rows_per_bin = rows_per_bin / drawn_share**2
    stack.least_read_rows = max(2 * search.splitter.min_samples_leaf, search.splitter.few_rows + 1)
    if 4 * drawn_share >= 1:
        stack.max_columns = codes.n_columns
    while stack.max_columns and codes.first_value[stack.max_columns] > MAX_KEPT_BINS:
        stack.max_columns -= 1
    return stack


@cython.final
cdef class HistogramStack:
    """The histograms of the large nodes that wait in a depth-first search, the leftmost on top.

    When a node splits, only its smaller child is counted, and the larger is what remains.
    A histogram has the leading columns, which are those with the fewest values. Those with a bit in
    `skipped` are not counted, and must never be read in that node or below it.
    """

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

    cdef int count(self, Kept* kept, const Node* node, uint64_t skipped, int sign) except -1 nogil:
        """Add the node's rows, or with a `sign` of -1 take them out."""
        cdef const mrm_row* rows = self.sample.rows + node.start
        cdef int64_t done = 0, n
        while done < node.n_rows:
            n = min(node.n_rows - done, <int64_t>ROWS_BETWEEN_TICKS)
            self.stop_check.tick(n * kept.histogram.n_columns)
            if self.is_coarse or sign < 0:
                mrm_histogram_change(&kept.histogram, self.codes, rows + done, n, self.factor, sign)
            else:
                mrm_histogram_add(&kept.histogram, self.codes, rows + done, n, self.factor, skipped)
            done += n
        return 0

    cdef Kept* push(
        self, const Node* node, int32_t n_columns, double centre, uint64_t skipped
    ) except NULL nogil:
        """Count the node's rows into a new histogram."""
        cdef Kept* top = self.kept + self.n_kept
        self.arena.reserve(&top.memory, (self.codes.first_value[n_columns] + 1) * sizeof(mrm_bin))
        top.histogram.bins = mrm_align_bins(top.memory)
        top.start, top.n_rows = node.start, node.n_rows
        self.n_kept += 1
        mrm_histogram_start(&top.histogram, self.codes, n_columns, centre)
        self.count(top, node, skipped, 1)
        top.histogram.source = top.histogram.totals
        return top

    cdef int fetch(
        self, const Node* node, uint64_t skipped, const mrm_histogram** found
    ) except -1 nogil:
        """Set `found` to the node's histogram, or to NULL if none is worth keeping."""
        cdef const mrm_row* rows = self.sample.rows + node.start
        cdef int32_t n_columns
        found[0] = NULL
        while self.n_kept and self.kept[self.n_kept - 1].start < node.start:
            self.n_kept -= 1
        cdef Kept* top = self.top_if_of(node)
        if not (top and self.keep_if_precise(top)):
            n_columns = self.count_columns(node.n_rows // 2, self.max_columns)
            if n_columns == 0:
                return 0
            top = self.push(node, n_columns, rough_mean(rows, node.n_rows), skipped)
            if not self.keep_if_precise(top):
                return 0
        found[0] = &top.histogram
        return 0

    cdef bint keep_if_precise(self, const Kept* top) noexcept nogil:
        cdef bint is_precise = mrm_totals_are_precise(&top.histogram.totals, &top.histogram.source)
        self.n_kept -= not is_precise
        return is_precise

    cdef int divide(self, const Node* parent, const Node* left, uint64_t skipped) except -1 nogil:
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
        whole.start, whole.n_rows = larger.start, larger.n_rows
        if smaller.n_rows < self.least_read_rows:
            whole.histogram.n_columns = n_columns
            return self.count(whole, smaller, 0, -1)
        cdef Kept* part = self.push(smaller, n_columns, whole.histogram.centre, skipped)
        part.histogram.source = whole.histogram.source
        mrm_histogram_subtract(&whole.histogram, self.codes, &part.histogram)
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
