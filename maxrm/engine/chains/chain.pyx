"""Growing a chain's trees, and applying them. Neither holds the GIL or keeps any state."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t

from ..common.support cimport Arena, StopCheck
from .kernels cimport (
    MRM_BYTE_BLOCK,
    MRM_BYTE_CODES,
    MRM_IDENTITY,
    MRM_LOG,
    MRM_LOGIT,
    MRM_MOST_LEAVES,
    MRM_SOFTMAX,
    mrm_add_small_tree,
    mrm_byte_table,
    mrm_draw_rows,
    mrm_encode_bytes,
    mrm_grow_small_tree,
    mrm_pack_gradients,
    mrm_small_tree,
    mrm_sums,
    mrm_targets,
    mrm_threshold_between,
    mrm_total_classes,
    mrm_tree_shape,
    mrm_units,
    mrm_workspace,
)

import math

import numpy as np

from .records import SmallTrees

BLOCK = MRM_BYTE_BLOCK
LINKS = {"identity": MRM_IDENTITY, "log": MRM_LOG, "logit": MRM_LOGIT, "softmax": MRM_SOFTMAX}

# Under a curved link, a leaf of little curvature would overshoot by far with its Newton step.
cdef double MOST_NEWTON = 4
# A run of rows whose codes stay in the cache while all trees are applied to it.
cdef int64_t ROWS_AT_A_TIME = 16 * MRM_BYTE_BLOCK


def thresholds_between(const double[::1] lower, const double[::1] upper):
    """For each pair of neighbouring values, the threshold that a forest would put there."""
    cdef double[::1] out = np.empty(min(lower.shape[0], upper.shape[0]))
    cdef int64_t i
    for i in range(out.shape[0]):
        out[i] = mrm_threshold_between(lower[i], upper[i])
    return out.base


def encode_bytes(
    const double[:, :] X, const double[::1] edges, const int64_t[::1] first_edge,
    uint8_t[:, :] by_column,
):
    """Write the codes of the rows of X. A feature's edges start at its entry of `first_edge`."""
    cdef int64_t n = X.shape[0], n_features = X.shape[1], j, start, n_edges
    if not (
        n_features == by_column.shape[0] == first_edge.shape[0] - 1
        and n <= by_column.shape[1] and (by_column.strides[1] == 1 or n < 2)
    ):
        raise ValueError("The codes do not fit the rows.")
    for j in range(n_features):
        start, n_edges = first_edge[j], first_edge[j + 1] - first_edge[j]
        if not (0 < n_edges < MRM_BYTE_CODES and 0 <= start <= edges.shape[0] - n_edges):
            raise ValueError("The edges do not fit the features.")
    with nogil:
        for j in range(n_features if n else 0):
            mrm_encode_bytes(
                <const char*>&X[0, j], X.strides[0], n, &edges[first_edge[j]],
                first_edge[j + 1] - first_edge[j], &by_column[j, 0],
            )


cdef class TreeList:
    """A view of `SmallTrees` that steps from one tree to the next."""

    cdef const uint8_t[::1] n_splits, leaf, cut, missing_left
    cdef const uint16_t[::1] output
    cdef const int32_t[::1] feature
    cdef const float[::1] value, share
    cdef int64_t n_done, first_split

    def __init__(self, trees):
        (
            self.n_splits, self.output, self.leaf, self.feature, self.cut, self.missing_left,
            self.value, self.share,
        ) = trees

    cdef int check(self, int64_t n_features, int64_t n_outputs) except -1:
        """Raise ValueError unless it is safe to apply the trees."""
        cdef int64_t n_trees = self.n_splits.shape[0], n_splits = 0, i
        cdef bint is_sound = self.output.shape[0] == n_trees
        for i in range(n_trees if is_sound else 0):
            n_splits += self.n_splits[i]
            is_sound &= self.n_splits[i] < MRM_MOST_LEAVES and self.output[i] < n_outputs
        for i in range(self.feature.shape[0]):
            is_sound &= <uint32_t>self.feature[i] < n_features
        if not (
            is_sound and self.value.shape[0] == self.share.shape[0] == n_splits + n_trees
            and n_splits == self.leaf.shape[0] == self.feature.shape[0] == self.cut.shape[0]
            == self.missing_left.shape[0]
        ):
            raise ValueError("the arrays of the chains do not fit together")
        return 0

    cdef mrm_small_tree current(self) noexcept nogil:
        cdef int64_t split = self.first_split
        return mrm_small_tree(
            self.n_splits[self.n_done], <uint8_t*>&self.leaf[split], <int32_t*>&self.feature[split],
            <uint8_t*>&self.cut[split], <uint8_t*>&self.missing_left[split],
            <float*>&self.value[split + self.n_done],
        )

    cdef void advance(self) noexcept nogil:
        self.first_split += self.n_splits[self.n_done]
        self.n_done += 1


def add_trees(trees, const uint8_t[:, ::1] by_column, double[:, ::1] scores, stop=None):
    """Add the trees' values to the rows' scores, which have a row for each output."""
    cdef TreeList listed = TreeList(trees)
    cdef StopCheck stop_check = StopCheck(stop)
    cdef int64_t n = scores.shape[1], stride = by_column.shape[1], first = 0, n_rows
    cdef mrm_small_tree tree
    if stride < n or stride % MRM_BYTE_BLOCK:
        raise ValueError("The codes do not fit the rows.")
    listed.check(by_column.shape[0], scores.shape[0])
    with nogil:
        while first < n:
            n_rows = min(n - first, ROWS_AT_A_TIME)
            listed.n_done = listed.first_split = 0
            while listed.n_done < listed.n_splits.shape[0]:
                tree = listed.current()
                mrm_add_small_tree(
                    &tree, &by_column[0, first], stride, n_rows,
                    &scores[listed.output[listed.n_done], first],
                )
                listed.advance()
            stop_check.tick(n_rows * listed.n_done)
            first += n_rows


def grow_chain(
    table, link, const double[::1] y, const float[::1] weight, double[:, ::1] scores, shape,
    int64_t n_rounds, uint64_t seed, stop=None,
):
    """Grow a tree for each round and output, and add it to the scores of all rows.

    Rows of weight 0 are held out. Returns the trees, and the gains of their splits by feature.
    """
    cdef const uint8_t[:, ::1] by_row = table.by_row, by_column = table.by_column
    cdef const int64_t[::1] first_bin = table.first_bin
    cdef int64_t n = by_row.shape[0], n_features = by_row.shape[1], n_outputs = scores.shape[0]
    if not (0 < n == y.shape[0] == weight.shape[0] == scores.shape[1] and n_features > 0):
        raise ValueError("The targets do not fit the rows.")
    if by_column.shape[1] < n or by_column.shape[1] % MRM_BYTE_BLOCK:
        raise ValueError("The codes do not fit the rows.")
    if not (
        0 < shape.most_leaves <= MRM_MOST_LEAVES and shape.least_rows >= 1 and shape.ridge > 0
        and 0 <= shape.most_cuts < MRM_BYTE_CODES
    ):
        raise ValueError(f"{shape} cannot be grown.")

    cdef mrm_byte_table codes = mrm_byte_table(
        n_features, &by_row[0, 0], &by_column[0, 0], by_column.shape[1], &first_bin[0]
    )
    cdef mrm_tree_shape rules = mrm_tree_shape(
        min(shape.most_leaves, n), shape.least_rows, math.ceil(shape.feature_fraction * n_features),
        shape.most_cuts, shape.ridge, shape.step, INFINITY if link == "identity" else MOST_NEWTON,
    )
    cdef mrm_targets targets = mrm_targets(
        LINKS[link], n, &y[0], &weight[0], NULL, NULL, NULL, NULL
    )
    cdef mrm_workspace space = mrm_workspace(NULL, NULL, NULL, NULL, seed)
    cdef uint32_t* training_rows = NULL
    cdef Arena arena = Arena()
    arena.reserve(&targets.log_total, n * sizeof(double) if targets.link == MRM_SOFTMAX else 0)
    arena.reserve(&targets.gradient, n * sizeof(float))
    arena.reserve(&targets.curvature, n * sizeof(float))
    arena.reserve(&targets.packed, n * sizeof(mrm_sums))
    arena.reserve(&training_rows, n * sizeof(uint32_t))
    arena.reserve(&space.rows, (n + 1) * sizeof(uint32_t))
    arena.reserve(&space.spare_rows, (n + 1) * sizeof(uint32_t))
    arena.reserve(&space.bins, rules.most_leaves * first_bin[n_features] * sizeof(mrm_sums))
    arena.reserve(&space.features, n_features * sizeof(int32_t))

    trees = room_for_trees(n_rounds, n_outputs, rules.most_leaves)
    cdef TreeList listed = TreeList(trees)
    cdef uint8_t[::1] n_splits = trees.n_splits
    cdef double[::1] gains = np.zeros(n_features)
    cdef StopCheck stop_check = StopCheck(stop)
    cdef uint32_t chance = round(256 * shape.row_fraction)
    cdef int64_t n_training = 0, n_drawn, i
    cdef double* own_scores
    cdef mrm_small_tree tree
    cdef mrm_units units
    with nogil:
        for i in range(n):
            training_rows[n_training] = i
            n_training += weight[i] > 0
        for i in range(n_features):
            space.features[i] = i
        for i in range(n_rounds * n_outputs):
            if targets.link == MRM_SOFTMAX and listed.output[i] == 0:
                mrm_total_classes(&targets, &scores[0, 0], n_outputs)
            own_scores, tree = &scores[listed.output[i], 0], listed.current()
            units = mrm_pack_gradients(&targets, own_scores, listed.output[i], rules.ridge)
            n_drawn = mrm_draw_rows(&space, training_rows, n_training, chance)
            mrm_grow_small_tree(
                &codes, targets.packed, units, &rules, &space, n_drawn, &tree,
                <float*>&listed.share[listed.first_split + i], &gains[0],
            )
            mrm_add_small_tree(&tree, codes.by_column, codes.column_stride, n, own_scores)
            n_splits[i] = tree.n_splits
            listed.advance()
            stop_check.tick((n + MRM_BYTE_CODES * tree.n_splits) * n_features)
    return trimmed(trees, listed.first_split), gains.base


cdef object room_for_trees(int64_t n_rounds, int64_t n_outputs, int64_t most_leaves):
    size = n_rounds * n_outputs * most_leaves
    return SmallTrees(
        np.zeros(n_rounds * n_outputs, np.uint8),
        np.tile(np.arange(n_outputs, dtype=np.uint16), n_rounds),
        *[np.empty(size, kind) for kind in ("u1", "i4", "u1", "u1", "f4", "f4")],
    )


cdef object trimmed(object trees, int64_t n_splits):
    n_leaves = n_splits + len(trees.n_splits)
    by_split = [array[:n_splits] for array in trees[2:6]]
    return SmallTrees(*trees[:2], *by_split, trees.value[:n_leaves], trees.share[:n_leaves])
