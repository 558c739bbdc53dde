"""Binning values to bytes, and applying fitted trees to those. Neither holds the GIL."""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t
from libc.string cimport memset

from ..common.support cimport StopCheck
from .kernels cimport (
    MRM_BYTE_BLOCK,
    MRM_BYTE_CODES,
    MRM_MOST_LEAVES,
    mrm_add_to_doubles,
    mrm_add_to_floats,
    mrm_encode_bytes,
    mrm_route_rows,
    mrm_small_tree,
)

import numpy as np

BLOCK = MRM_BYTE_BLOCK

cdef enum:
    # A run of rows whose codes stay in the cache while all trees are applied to it.
    ROWS_AT_A_TIME = 2048

ctypedef fused score_t:
    float
    double


def encode_bytes(
    const double[:, :] X, const double[::1] edges, const int64_t[::1] first_edge,
    uint8_t[:, :] by_column,
):
    """Write the codes of the rows of X. A feature's edges start at its entry of `first_edge`."""
    cdef int64_t n = X.shape[0], j
    check_shapes(n, X.shape[1], edges, first_edge, by_column)
    with nogil:
        for j in range(X.shape[1] if n else 0):
            mrm_encode_bytes(
                <const char*>&X[0, j], X.strides[0], n, &edges[first_edge[j]],
                first_edge[j + 1] - first_edge[j], &by_column[j, 0],
            )


def encode_sparse_bytes(
    X, const double[::1] edges, const int64_t[::1] first_edge, uint8_t[:, :] by_column
):
    """The same for a CSC array without repeated entries."""
    X.check_format()
    cdef const int64_t[::1] start = np.asarray(X.indptr, np.int64)
    cdef const int64_t[::1] row = np.asarray(X.indices, np.int64)
    cdef const double[::1] value = np.asarray(X.data, np.float64)
    cdef uint8_t[::1] codes = np.empty(len(value) + 1, np.uint8)
    cdef int64_t n = X.shape[0], n_edges, j, i
    cdef double zero = 0
    check_shapes(n, X.shape[1], edges, first_edge, by_column)
    with nogil:
        for j in range(by_column.shape[0] if n else 0):
            n_edges = first_edge[j + 1] - first_edge[j]
            mrm_encode_bytes(<const char*>&zero, 0, 1, &edges[first_edge[j]], n_edges, &codes[0])
            memset(&by_column[j, 0], codes[0], n)
            mrm_encode_bytes(
                <const char*>&value[start[j]], sizeof(double), start[j + 1] - start[j],
                &edges[first_edge[j]], n_edges, &codes[0],
            )
            for i in range(start[j], start[j + 1]):
                by_column[j, row[i]] = codes[i - start[j]]


cdef int check_shapes(
    int64_t n_rows, int64_t n_features, const double[::1] edges, const int64_t[::1] first_edge,
    uint8_t[:, :] by_column,
) except -1:
    cdef int64_t j, start, n_edges
    if not (
        n_features == by_column.shape[0] == first_edge.shape[0] - 1
        and n_rows <= by_column.shape[1] and (by_column.strides[1] == 1 or n_rows < 2)
    ):
        raise ValueError("The codes do not fit the rows.")
    for j in range(n_features):
        start, n_edges = first_edge[j], first_edge[j + 1] - first_edge[j]
        if not (0 < n_edges < MRM_BYTE_CODES and 0 <= start <= edges.shape[0] - n_edges):
            raise ValueError("The edges do not fit the features.")
    return 0


cdef class TreeAdder:
    """`SmallTrees` that are known to be safe to apply. Making one raises ValueError otherwise."""

    cdef const uint8_t[::1] n_splits, leaf, cut, missing_left
    cdef const uint16_t[::1] output
    cdef const int32_t[::1] feature
    cdef const float[:, ::1] value
    cdef int64_t n_features, n_outputs

    def __init__(self, trees, int64_t n_features, int64_t n_outputs):
        (
            self.n_splits, self.output, self.leaf, self.feature, self.cut, self.missing_left,
            self.value, share,
        ) = trees
        self.n_features, self.n_outputs = n_features, n_outputs
        cdef int64_t n_trees = self.n_splits.shape[0], n_splits = 0, i
        cdef bint is_sound = self.output.shape[0] == n_trees
        for i in range(n_trees if is_sound else 0):
            n_splits += self.n_splits[i]
            is_sound &= self.n_splits[i] < MRM_MOST_LEAVES
            is_sound &= self.output[i] + self.value.shape[1] <= n_outputs
        for i in range(self.feature.shape[0]):
            is_sound &= <uint32_t>self.feature[i] < n_features
        if not (
            is_sound and self.value.shape[0] == len(share) == n_splits + n_trees
            and n_splits == self.leaf.shape[0] == self.feature.shape[0] == self.cut.shape[0]
            == self.missing_left.shape[0]
        ):
            raise ValueError("the arrays of the chains do not fit together")

    def add(self, const uint8_t[:, ::1] by_column, score_t[:, ::1] scores, stop=None):
        """Add the trees' values to the rows' scores, which have a row for each output."""
        cdef StopCheck stop_check = StopCheck(stop)
        cdef int64_t n = scores.shape[1], stride = by_column.shape[1], width = self.value.shape[1]
        cdef int64_t first = 0, n_rows, split, t, k
        cdef uint8_t leaves[ROWS_AT_A_TIME]
        cdef mrm_small_tree tree
        if not (
            n <= stride and stride % MRM_BYTE_BLOCK == 0
            and by_column.shape[0] >= self.n_features and scores.shape[0] == self.n_outputs
        ):
            raise ValueError("The codes do not fit the rows.")
        with nogil:
            while first < n:
                n_rows, split = min(n - first, <int64_t>ROWS_AT_A_TIME), 0
                for t in range(self.n_splits.shape[0]):
                    tree = mrm_small_tree(
                        self.n_splits[t], &self.leaf[split], &self.feature[split],
                        &self.cut[split], &self.missing_left[split],
                    )
                    mrm_route_rows(&tree, &by_column[0, first], stride, n_rows, leaves)
                    for k in range(width):
                        if score_t is float:
                            mrm_add_to_floats(
                                &self.value[split + t, k], width, tree.n_splits + 1, leaves,
                                n_rows, &scores[self.output[t] + k, first],
                            )
                        else:
                            mrm_add_to_doubles(
                                &self.value[split + t, k], width, tree.n_splits + 1, leaves,
                                n_rows, &scores[self.output[t] + k, first],
                            )
                    split += tree.n_splits
                    stop_check.tick(n_rows * width)
                first += n_rows
