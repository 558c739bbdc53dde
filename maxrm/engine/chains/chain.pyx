"""Growing some rounds of a chain from the sums that the shards of the rows answer with."""

from cpython.object cimport PyObject
from libc.stdint cimport INT32_MAX, int8_t, int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from ..common.support cimport Arena, StopCheck
from .kernels cimport (
    MRM_LANES,
    MRM_MOST_LEAVES,
    MRM_PROBES_OF_ALL_CUTS,
    MRM_SUM_LEAVES,
    mrm_add_values,
    mrm_answer,
    mrm_begin_tree,
    mrm_continue_tree,
    mrm_count_sums,
    mrm_find_leaves,
    mrm_grower,
    mrm_lanes,
    mrm_leaf_rule,
    mrm_probe,
    mrm_probe_sums,
    mrm_request,
    mrm_search_sums,
    mrm_set_leaf_values,
    mrm_small_tree,
    mrm_tree_of,
    mrm_tree_shape,
)
from .shard cimport ChainShard

import numpy as np

from .records import SmallTrees


cdef class ChainGrower:
    """A batch of rounds of one chain, each of which grows a tree.

    The `guide` shows where to cut. It is one of the shards if `guide_counts`, and else only a
    sample of them. Call `grow` with the other shards. If those are elsewhere, pass each `request`
    to them and their total to `take`, until there is no further request.
    """

    cdef mrm_grower grower
    cdef mrm_leaf_rule rule
    cdef ChainShard guide
    cdef bint guide_counts, is_growing
    cdef double* sums
    cdef int64_t n_trees, first_split
    cdef uint8_t[::1] n_splits, leaf, cut, missing_left
    cdef int32_t[::1] feature
    cdef float[:, ::1] value
    cdef float[::1] share
    cdef object lanes, room
    cdef readonly object gains
    cdef Arena arena

    def __init__(
        self, ChainShard guide not None, lanes, search, rule, int64_t n_rounds, uint64_t seed,
        bint guide_counts=True,
    ):
        cdef const int32_t[::1] feature = lanes.feature
        cdef const uint8_t[::1] top = lanes.top, has_gaps = lanes.has_gaps, chance = lanes.chance
        cdef const int8_t[::1] sign = lanes.sign
        cdef int64_t n_groups = guide.table.n_groups, n_features = guide.table.codes.shape[0], i
        cdef bint is_sound = {len(each) for each in lanes} == {n_groups * MRM_LANES}
        for i in range(feature.shape[0]):
            is_sound &= 0 <= feature[i] < n_features
        if not (
            is_sound and 1 < search.most_leaves <= MRM_MOST_LEAVES and search.least_rows >= 1
            and 0 < search.n_groups <= n_groups
            and 0 < search.row_fraction <= 1 and rule.ridge > 0
        ):
            raise ValueError(f"{search} cannot be grown on these lanes.")

        self.guide, self.guide_counts, self.lanes = guide, guide_counts, lanes
        self.rule = mrm_leaf_rule(
            rule.ridge, rule.learning_rate, rule.most_step, rule.is_multiplicative
        )
        self.grower.lanes = mrm_lanes(
            n_groups, &feature[0], &top[0], &has_gaps[0], &sign[0], &chance[0]
        )
        self.grower.shape = mrm_tree_shape(
            search.most_leaves, search.most_depth, search.least_rows, search.n_groups,
            search.row_fraction, search.wave_fraction, search.sharp_gain, rule.ridge,
            search.usual_curvature,
        )
        self.gains = np.zeros(n_features)
        cdef double[::1] gains = self.gains
        self.grower.guide, self.grower.gains, self.grower.random = &guide.rows, &gains[0], seed
        self.make_room(n_rounds)

    cdef int make_room(self, int64_t n_rounds) except -1:
        cdef mrm_tree_shape* shape = &self.grower.shape
        cdef int64_t n_outputs = self.guide.rows.n_outputs, size = n_rounds * shape.most_leaves
        cdef int64_t most_probes = shape.most_leaves * max(
            <int64_t>shape.n_groups, <int64_t>MRM_PROBES_OF_ALL_CUTS
        )
        self.arena = Arena()
        self.arena.reserve(
            &self.grower.request, sizeof(mrm_request) + most_probes * sizeof(mrm_probe)
        )
        memset(self.grower.request, 0, sizeof(mrm_request))
        self.arena.reserve(&self.sums, (most_probes + 1) * sizeof(mrm_probe_sums))
        self.arena.reserve(&self.sums, 2 * shape.most_leaves * n_outputs * sizeof(double))
        self.room = SmallTrees(
            np.zeros(n_rounds, np.uint8),
            np.zeros(n_rounds, np.uint16),
            *[np.empty(size, kind) for kind in (np.uint8, np.int32, np.uint8, np.uint8)],
            np.empty((size, n_outputs), np.float32),
            np.empty(size, np.float32),
        )
        self.n_splits, self.share = self.room.n_splits, self.room.share
        self.leaf, self.feature, self.cut, self.missing_left, self.value = self.room[2:7]
        return 0

    def grow(self, list shards not None, stop=None, int64_t n_rounds=INT32_MAX):
        """Grow the rounds that are left, or so many of them, with these shards beside the guide.

        It does not hold the GIL.
        """
        cdef StopCheck stop_check = StopCheck(stop)
        cdef PyObject** others = NULL
        cdef int64_t n_others = len(shards), end = self.n_trees + n_rounds, i
        cdef const float* value = NULL
        cdef int32_t n_leaves = 0
        cdef ChainShard shard
        shards = shards.copy()  # so that they outlive the pointers
        self.arena.reserve(&others, n_others * sizeof(PyObject*))
        for i, shard in enumerate(shards):
            if shard.rows.n_outputs != self.guide.rows.n_outputs:
                raise ValueError("The shards differ in their outputs.")
            others[i] = <PyObject*>shard
        cdef mrm_request* request = self.grower.request
        with nogil:
            while self.n_trees < end and self.has_request():
                memset(self.sums, 0, self.count_sums() * sizeof(double))
                for i in range(n_others):
                    if value:  # only now, as the next tree begins by reading these scores
                        mrm_add_values(&(<ChainShard>others[i]).rows, value, n_leaves)
                    (<ChainShard>others[i]).respond(request, self.sums)
                stop_check.tick((n_others + 1) * self.guide.rows.n_rows + self.count_sums())
                value, n_leaves = self.advance(), request.n_splits + 1
            for i in range(n_others if value else 0):
                mrm_add_values(&(<ChainShard>others[i]).rows, value, n_leaves)

    def request(self):
        """What the shards must answer next and with how many sums, or None at the end."""
        cdef bint has_request
        with nogil:
            has_request = self.has_request()
        if not has_request:
            return None
        cdef int64_t size = sizeof(mrm_request) + self.grower.request.n_probes * sizeof(mrm_probe)
        return (<const char*>self.grower.request)[:size], self.count_sums()

    def take(self, const double[::1] sums):
        """Take the total of the answers. If that ends a tree, returns its values for the shards."""
        cdef const float* value
        if not self.is_growing or sums.shape[0] != self.count_sums():
            raise ValueError("The sums do not fit the request.")
        with nogil:
            memcpy(self.sums, &sums[0], sums.shape[0] * sizeof(double))
            value = self.advance()
        if not value:
            return None
        end = self.first_split + self.n_trees
        return self.room.value[end - self.grower.request.n_splits - 1 : end]

    def trees(self):
        """Those that are finished."""
        room, n_leaves = self.room, self.first_split + self.n_trees
        return SmallTrees(
            *[array[: self.n_trees] for array in room[:2]],
            *[array[: self.first_split] for array in room[2:6]],
            room.value[:n_leaves],
            room.share[:n_leaves],
        )

    cdef int64_t count_sums(self) noexcept nogil:
        return mrm_count_sums(self.grower.request, self.guide.rows.n_outputs)

    cdef int has_request(self) except -1 nogil:
        if not self.is_growing and self.n_trees < self.n_splits.shape[0]:
            self.guide.differentiate()
            mrm_begin_tree(&self.grower)
            self.is_growing = True
        return self.is_growing

    cdef const float* advance(self) noexcept nogil:
        """Act on the other shards' sums. Returns the tree's values if it is finished."""
        cdef mrm_request* request = self.grower.request
        if self.guide_counts:
            mrm_answer(&self.guide.rows, request, self.sums)
        if request.step != MRM_SUM_LEAVES:
            mrm_continue_tree(&self.grower, <const mrm_search_sums*>self.sums)
            return NULL
        cdef int64_t first = self.first_split, n = request.n_splits
        cdef float* value = &self.value[first + self.n_trees, 0]
        cdef mrm_small_tree tree = mrm_tree_of(request)
        mrm_set_leaf_values(
            &self.rule, &tree, self.grower.sign, self.guide.rows.n_outputs, self.sums, value,
            &self.share[first + self.n_trees],
        )
        if not self.guide_counts:
            mrm_find_leaves(&self.guide.rows, request)
        mrm_add_values(&self.guide.rows, value, n + 1)
        memcpy(&self.leaf[first], request.leaf, n)
        memcpy(&self.feature[first], request.feature, n * sizeof(int32_t))
        memcpy(&self.cut[first], request.cut, n)
        memcpy(&self.missing_left[first], request.missing_left, n)
        self.n_splits[self.n_trees] = n
        self.first_split, self.n_trees, self.is_growing = first + n, self.n_trees + 1, False
        return value
