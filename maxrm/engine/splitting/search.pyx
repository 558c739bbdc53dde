"""A search finds the best split. This one is CART's, and is the base of the others."""

from libc.string cimport memset

from ..common.kernels cimport mrm_gini_best, mrm_scan, mrm_scan_best
from .nodes cimport gain_to_beat, sorted_split


cdef class Search:
    """CART's search: it takes the split that most lowers the pooled MSE, or Gini impurity."""

    def __init__(self, Splitter splitter):
        self.splitter = splitter
        if splitter.few_rows:
            self.few_rows = FewRows(splitter)
        splitter.arena.reserve(&self.pooled_factor, splitter.sample.n_envs * sizeof(double))

    cdef int best_gain(self, Node* node, const double* factor, Split* best) except -1 nogil:
        """CART's split with each environment's rows weighed by its `factor`."""
        memset(best, 0, sizeof(Split))
        self.splitter.weigh(node, factor)
        if self.splitter.scan.noise == 0:
            return 0
        self.splitter.rewind(node)
        return self.search_sweeps(node, best)

    cdef int search_sweeps(self, const Node* node, Split* best) except -1 nogil:
        """Put the best cut of the sorted features in `best`, if it is better."""
        cdef const mrm_scan* scan = &self.splitter.scan
        cdef mrm_sweep sweep
        cdef double floor, gain
        cdef int32_t cut, priority
        while self.splitter.next_sweep(node, &sweep):
            priority = self.splitter.priority[sweep.feature]
            floor = gain_to_beat(best, priority, scan.noise)
            if self.splitter.sample.n_classes > 2:
                cut = mrm_gini_best(scan, &self.splitter.classes, &sweep, floor, &gain)
            else:
                cut = mrm_scan_best(scan, &sweep, floor, &gain)
            if cut:
                best[0] = sorted_split(gain, 0, sweep.feature, priority, cut, sweep.missing_left)
        return 0

    cdef int start(self, Node* root) except -1 nogil:
        """Begin a tree."""
        return 0

    cdef int find(
        self, Node* nodes, const int32_t* leaves, int64_t n_leaves, Split* best
    ) except -1 nogil:
        """Find the best split of any of the leaves, and return whether it is worth making.

        Builders pass several leaves only to a search whose scores change as the tree grows.
        """
        cdef Node* node = nodes + leaves[0]
        if node.n_rows <= self.splitter.few_rows:
            self.few_rows.best_gain(node, self.pooled_factor, best)
        else:
            self.best_gain(node, self.pooled_factor, best)
        best.node = leaves[0]
        return best.cut > 0 and best.score >= self.min_decrease

    cdef int commit(self, Node* nodes, const Node* parent) except -1 nogil:
        """Take note that the split last found, or chosen, has been made."""
        return 0

    cdef int open_leaf(self, Node* node) except -1 nogil:
        """Get ready to score the node's candidates."""
        return 0

    cdef int score_candidate(
        self, Node* node, const mrm_sweep* sweep, Split* split
    ) except -1 nogil:
        """Set the score of a candidate whose other fields are set."""
        split.score = split.gain
        return 0

    cdef int choose(self, Node* node, Split* split) except -1 nogil:
        """Make this the split that `commit` will be told of."""
        return 0
