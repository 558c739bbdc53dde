"""CART's search in a node of few rows, which needs neither orders nor histograms."""

from ..common.kernels cimport mrm_count_values
from .nodes cimport column_bit, sorted_split


cdef class FewRows:
    """The search of the nodes that have at most `Splitter.few_rows`."""

    def __init__(self, Splitter splitter):
        cdef mrm_source* sources = NULL
        cdef mrm_source* source
        cdef int32_t feature, column
        self.splitter, sample = splitter, splitter.sample
        splitter.arena.reserve(&sources, sample.n_features * sizeof(mrm_source))
        splitter.arena.reserve(&self.drawn, sample.n_features * sizeof(int32_t))
        for feature in range(sample.n_features):
            source, column = sources + feature, splitter.coded_as[feature]
            source[0] = mrm_source(
                sample.X + feature * sample.column_stride, sample.row_stride, NULL,
                MRM_FEW_ROWS, 0, sample.n_missing[feature] > 0,
            )
            if column >= 0:
                source.first = <const char*>(sample.codes.table + column)
                source.stride = sample.codes.n_columns * sizeof(sample.codes.table[0])
                source.values = sample.codes.values + sample.codes.first_value[column]
                source.bit = column_bit(column)
                if not source.has_missing:
                    source.n_gaps = mrm_count_values(&sample.codes, column) - 1
        self.few.sources, self.few.priority = sources, splitter.priority
        self.few.min_samples_leaf = splitter.min_samples_leaf

    cdef int best_gain(self, Node* node, const double* factor, Split* best) except -1 nogil:
        """It draws the same features as `Splitter.rewind`."""
        cdef mrm_few* few = &self.few
        cdef int32_t n_features = self.splitter.sample.n_features, n_taken, n = 0, feature
        cdef uint64_t random = node.seed
        best[0] = sorted_split(0, 0, 0, 0, 0, False)
        if not mrm_few_begin(few, self.splitter.sample.rows + node.start, node.n_rows, factor):
            return 0
        few.constant, n_taken = node.constant, self.splitter.max_features
        for feature in range(n_taken):
            self.drawn[n] = self.splitter.take_card(feature, &random)
            n += few.constant & few.sources[self.drawn[n]].bit == 0
        while not mrm_few_search(few, self.drawn, n) and n_taken < n_features:
            self.drawn[0] = self.splitter.take_card(n_taken, &random)
            n, n_taken = few.constant & few.sources[self.drawn[0]].bit == 0, n_taken + 1
        self.splitter.return_cards(n_taken)
        self.splitter.stop_check.tick(<int64_t>node.n_rows * n_taken)
        node.constant = few.constant
        if few.feature < 0:
            return 0
        cdef mrm_few_cut found = mrm_few_finish(few)
        node.threshold, node.saw_missing = found.threshold, found.saw_missing
        node.goes_left = found.goes_left
        best[0] = sorted_split(
            found.gain, 0, few.feature, few.priority[few.feature], found.cut, few.missing_left
        )
        return 0
