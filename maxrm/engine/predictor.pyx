"""Prediction from the plain arrays of fitted trees."""

from libc.math cimport isfinite
from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memset

from .kernels cimport (
    MRM_LANES, mrm_encode_row, mrm_find_leaves, mrm_make_leaf, mrm_make_split, mrm_node
)
from .support cimport Arena, Watch

# A block of rows goes through all trees before the next is read. It is as large as stays in cache.
cdef int64_t BLOCK_BYTES = 1 << 18


cdef class Predictor:
    """Checks the trees once, and keeps a compact copy of its own that no one can spoil."""

    cdef Arena arena
    cdef mrm_node* nodes
    cdef int64_t* roots
    cdef const double[:] value
    cdef int64_t n_trees, n_features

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
        cdef int64_t n_nodes = child.shape[0], n_trees = roots.shape[0] - 1, tree, i, size
        if not (
            feature.shape[0] == threshold.shape[0] == missing_left.shape[0] == value.shape[0]
            == n_nodes
        ):
            raise ValueError("the arrays of the nodes differ in length")
        if n_trees < 1 or roots[0] != 0 or roots[n_trees] != n_nodes:
            raise ValueError("the trees do not cover the nodes")
        if not 0 < n_features <= INT32_MAX:
            raise ValueError(f"the number of features, {n_features}, is out of range")
        self.arena, self.value, self.n_features = Arena(), value, n_features
        self.arena.reserve(&self.nodes, n_nodes * sizeof(mrm_node))
        self.arena.reserve(&self.roots, n_trees * sizeof(int64_t))
        for tree in range(n_trees):
            if not roots[tree] < roots[tree + 1] <= min(n_nodes, roots[tree] + INT32_MAX):
                raise ValueError(f"tree {tree} has an impossible number of nodes")
            self.roots[tree], size = roots[tree], roots[tree + 1] - roots[tree]
            for i in range(roots[tree], roots[tree + 1]):
                if child[i] == -1:
                    if not isfinite(value[i]):
                        raise ValueError(f"tree {tree} has a leaf value that is not finite")
                    self.nodes[i] = mrm_make_leaf(i - roots[tree])
                    continue
                if not i - roots[tree] < child[i] < size - 1:
                    raise ValueError(f"tree {tree} has the child index {child[i]}, out of range")
                if not 0 <= feature[i] < n_features:
                    raise ValueError(
                        f"tree {tree} has the feature index {feature[i]}, out of range"
                    )
                if not isfinite(threshold[i]):
                    raise ValueError(f"tree {tree} has a threshold that is not finite")
                self.nodes[i] = mrm_make_split(
                    feature[i], threshold[i], missing_left[i] != 0, child[i]
                )
        self.n_trees = n_trees

    def predict(self, const double[:, :] X, const double[::1] weights, double[::1] out, stop=None):
        """Write the trees' weighted sum, added in their order, for each row."""
        if weights.shape[0] != self.n_trees or out.shape[0] != X.shape[0]:
            raise ValueError("The weights or the output do not fit.")
        if X.shape[0]:
            memset(&out[0], 0, X.shape[0] * sizeof(double))
            self.run(X, &weights[0], &out[0], NULL, Watch(stop))

    def apply(self, const double[:, :] X, int64_t[:, ::1] out, stop=None):
        """Write the node at which each row ends in each tree."""
        if out.shape[0] != X.shape[0] or out.shape[1] != self.n_trees:
            raise ValueError("The output does not fit.")
        if X.shape[0]:
            self.run(X, NULL, NULL, &out[0, 0], Watch(stop))

    cdef int run(
        self, const double[:, :] X, const double* weights, double* sums, int64_t* ends, Watch watch
    ) except -1:
        if X.shape[1] != self.n_features:
            raise ValueError(f"X has {X.shape[1]} features, but the trees need {self.n_features}.")
        cdef int64_t width = 2 * self.n_features, first = 0, n, padded, tree, root, i
        cdef int64_t block = in_lanes(min(X.shape[0], 1 + BLOCK_BYTES // (8 * width)))
        cdef Arena scratch = Arena()
        cdef uint64_t* keys = NULL
        cdef uint32_t* leaves = NULL
        scratch.reserve(&keys, block * width * sizeof(uint64_t))
        scratch.reserve(&leaves, block * sizeof(uint32_t))
        with nogil:
            while first < X.shape[0]:
                n = min(block, X.shape[0] - first)
                padded = in_lanes(n)
                for i in range(padded):  # spare lanes repeat the last row
                    mrm_encode_row(
                        <const char*>&X[first + min(i, n - 1), 0], X.strides[1], self.n_features,
                        keys + i * width,
                    )
                for tree in range(self.n_trees):
                    root = self.roots[tree]
                    watch.tick(mrm_find_leaves(self.nodes + root, keys, width, padded, leaves))
                    if sums:
                        for i in range(n):
                            sums[first + i] += weights[tree] * self.value[root + leaves[i]]
                    else:
                        for i in range(n):
                            ends[(first + i) * self.n_trees + tree] = leaves[i]
                first += n
        return 0


cdef inline int64_t in_lanes(int64_t n) noexcept nogil:
    return (n + MRM_LANES - 1) // MRM_LANES * MRM_LANES
