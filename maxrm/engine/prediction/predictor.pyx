"""Prediction from the plain arrays of fitted trees."""

from libc.math cimport isfinite
from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from ..common.support cimport Arena, StopCheck


cdef extern from "prediction/traverse.h" nogil:
    enum: MRM_LANES

    ctypedef union mrm_word:
        pass

    int64_t mrm_tree_words(int64_t n_nodes)
    void mrm_pack_split(
        mrm_word* tree, uint32_t node, int32_t feature, double threshold, int missing_left,
        uint32_t child
    )
    void mrm_pack_leaf(mrm_word* tree, uint32_t node, double value)
    int64_t mrm_group_keys(int64_t n_features)
    void mrm_encode_row(
        const char* row, int64_t stride, int64_t n_features, int64_t i, uint64_t* keys
    )
    int64_t mrm_traverse(
        const mrm_word* tree, const uint64_t* keys, int64_t n_features, int64_t n_groups,
        double weight, double* sums, uint32_t* leaves
    )


cdef extern from "prediction/narrow.h" nogil:
    bint mrm_narrow_fits(int64_t n_nodes, int64_t n_features)
    bint mrm_narrow_holds(double threshold)
    void mrm_narrow_split(
        mrm_word* tree, uint32_t node, int32_t feature, double threshold, int missing_left,
        uint32_t child
    )
    void mrm_narrow_leaf(mrm_word* tree, int64_t n_nodes, uint32_t node, double value)
    void mrm_narrow_encode_row(
        const char* row, int64_t stride, int64_t n_features, int64_t i, uint64_t* keys
    )
    int64_t mrm_narrow_traverse(
        const mrm_word* tree, int64_t n_nodes, const uint64_t* keys, int64_t n_features,
        int64_t n_groups, double weight, double* sums, uint32_t* leaves
    )

    ctypedef struct mrm_packed:
        mrm_word* words
        int64_t n_nodes
        bint is_narrow

    double mrm_narrow_sum_one(
        const mrm_packed* trees, int64_t n_trees, const uint64_t* keys, const double* weights
    )


# A block of rows goes through all trees before the next is read. It is as large as stays in cache.
cdef int64_t BLOCK_BYTES = 1 << 18
cdef int64_t MAX_FEATURES = 1 << 27  # a packed node counts keys in 32 bits


cdef class Predictor:
    """Fitted trees, packed for prediction. It checks them once, and keeps its own copy."""

    cdef Arena arena
    cdef mrm_word* words
    cdef mrm_packed* trees
    cdef int64_t n_trees, n_narrow, n_features

    def __init__(
        self,
        int64_t n_features,
        const int64_t[:] roots,
        const int32_t[:] feature,
        const double[:] threshold,
        const int32_t[:] child,
        const unsigned char[:] missing_left,
        const double[:] value,
    ):
        """`roots` has each tree's first node, and then the number of nodes."""
        cdef int64_t n_nodes = child.shape[0], n_trees = roots.shape[0] - 1, tree, i
        cdef int64_t n_words = 0, size, node
        cdef mrm_word* packed
        cdef bint is_narrow
        if not (
            feature.shape[0] == threshold.shape[0] == missing_left.shape[0] == value.shape[0]
            == n_nodes
        ):
            raise ValueError("the arrays of the nodes differ in length")
        if n_trees < 1 or roots[0] != 0 or roots[n_trees] != n_nodes:
            raise ValueError("the trees do not cover the nodes")
        if not 0 < n_features <= MAX_FEATURES:
            raise ValueError(f"the number of features, {n_features}, is out of range")
        self.arena, self.n_features = Arena(), n_features
        self.arena.reserve(&self.words, mrm_tree_words(n_nodes + 2 * n_trees) * sizeof(mrm_word))
        self.arena.reserve(&self.trees, n_trees * sizeof(mrm_packed))
        for tree in range(n_trees):
            if not roots[tree] < roots[tree + 1] <= min(n_nodes, roots[tree] + INT32_MAX):
                raise ValueError(f"tree {tree} has an impossible number of nodes")
            size = roots[tree + 1] - roots[tree]
            is_narrow = mrm_narrow_fits(size, n_features)
            for i in range(roots[tree], roots[tree + 1]):
                is_narrow &= mrm_narrow_holds(threshold[i])
            packed = self.words + n_words
            self.trees[tree] = mrm_packed(packed, size, is_narrow)
            self.n_narrow += is_narrow
            n_words += mrm_tree_words(size)
            for node in range(size):
                i = roots[tree] + node
                if child[i] == -1:
                    if not isfinite(value[i]):
                        raise ValueError(f"tree {tree} has a leaf value that is not finite")
                    if is_narrow:
                        mrm_narrow_leaf(packed, size, node, value[i])
                    else:
                        mrm_pack_leaf(packed, node, value[i])
                    continue
                if not node < child[i] < size - 1 or child[i] % 2 == 0:
                    raise ValueError(f"tree {tree} has the child index {child[i]}, out of range")
                if not 0 <= feature[i] < n_features:
                    raise ValueError(
                        f"tree {tree} has the feature index {feature[i]}, out of range"
                    )
                if not isfinite(threshold[i]):
                    raise ValueError(f"tree {tree} has a threshold that is not finite")
                (mrm_narrow_split if is_narrow else mrm_pack_split)(
                    packed, node, feature[i], threshold[i], missing_left[i], child[i]
                )
        self.n_trees = n_trees

    def predict(self, const double[:, :] X, const double[::1] weights, double[::1] out, stop=None):
        """Write the trees' weighted sum, added in their order, for each row."""
        if weights.shape[0] != self.n_trees or out.shape[0] != X.shape[0]:
            raise ValueError("The weights or the output do not fit.")
        if X.shape[0]:
            self.run(X, &weights[0], &out[0], NULL, StopCheck(stop))

    def apply(self, const double[:, :] X, int64_t[:, ::1] out, stop=None):
        """Write the node at which each row ends in each tree."""
        if out.shape[0] != X.shape[0] or out.shape[1] != self.n_trees:
            raise ValueError("The output does not fit.")
        if X.shape[0]:
            self.run(X, NULL, NULL, &out[0, 0], StopCheck(stop))

    cdef int run(
        self, const double[:, :] X, const double* weights, double* out, int64_t* ends,
        StopCheck stop_check
    ) except -1:
        if X.shape[1] != self.n_features:
            raise ValueError(f"X has {X.shape[1]} features, but the trees need {self.n_features}.")
        cdef int64_t width = mrm_group_keys(self.n_features), first = 0, n, n_groups, tree, i
        cdef int64_t block = min(count_groups(X.shape[0]), 1 + BLOCK_BYTES // (8 * width))
        cdef int64_t n_steps
        cdef double weight
        cdef Arena scratch = Arena()
        cdef uint64_t* keys = NULL
        cdef uint64_t* narrow_keys = NULL
        cdef const char* row
        cdef const mrm_packed* packed
        cdef double* sums = NULL
        cdef uint32_t* leaves = NULL
        if self.n_narrow < self.n_trees:
            scratch.reserve(&keys, block * width * sizeof(uint64_t))
        if self.n_narrow:
            scratch.reserve(&narrow_keys, block * width * sizeof(uint64_t))
        if out and X.shape[0] == 1 and self.n_narrow == self.n_trees:
            with nogil:
                row = <const char*>&X[0, 0]
                mrm_narrow_encode_row(row, X.strides[1], self.n_features, 0, narrow_keys)
                out[0] = mrm_narrow_sum_one(self.trees, self.n_trees, narrow_keys, weights)
            return 0
        if out:
            scratch.reserve(&sums, block * MRM_LANES * sizeof(double))
        else:
            scratch.reserve(&leaves, block * MRM_LANES * sizeof(uint32_t))
        with nogil:
            while first < X.shape[0]:
                n = min(block * MRM_LANES, X.shape[0] - first)
                n_groups = count_groups(n)
                for i in range(n_groups * MRM_LANES):  # spare lanes repeat the last row
                    row = <const char*>&X[first + min(i, n - 1), 0]
                    if keys:
                        mrm_encode_row(row, X.strides[1], self.n_features, i, keys)
                    if narrow_keys:
                        mrm_narrow_encode_row(row, X.strides[1], self.n_features, i, narrow_keys)
                stop_check.tick(n_groups * width)
                if out:
                    memset(sums, 0, n_groups * MRM_LANES * sizeof(double))
                for tree in range(self.n_trees):
                    packed, weight = self.trees + tree, weights[tree] if out else 0
                    if packed.is_narrow:
                        n_steps = mrm_narrow_traverse(
                            packed.words, packed.n_nodes, narrow_keys, self.n_features, n_groups,
                            weight, sums, leaves,
                        )
                    else:
                        n_steps = mrm_traverse(
                            packed.words, keys, self.n_features, n_groups, weight, sums, leaves
                        )
                    stop_check.tick(n_steps)
                    if ends:
                        for i in range(n):
                            ends[(first + i) * self.n_trees + tree] = leaves[i]
                if out:
                    memcpy(out + first, sums, n * sizeof(double))
                first += n
        return 0


cdef inline int64_t count_groups(int64_t n_rows) noexcept nogil:
    return (n_rows + MRM_LANES - 1) // MRM_LANES
