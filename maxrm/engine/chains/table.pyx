"""A shard's codes, in the forms that the kernels read them in."""

from libc.stdint cimport int32_t

from .kernels cimport (
    MRM_BYTE_BLOCK,
    MRM_LANES,
    MRM_MOST_SHARD_ROWS,
    MRM_SPARSE_RATIO,
    mrm_fill_lanes,
    mrm_list_odd_rows,
)

cdef size_t CACHE_LINE = 64


cdef class ByteTable:
    """A code is 0 for a missing value, and from 1 up for a feature's bins.

    `by_column` has a row for each feature, padded to whole blocks. The search reads the same codes
    by row, in groups of lanes, and `lane_features` says what is in each lane.
    """

    def __cinit__(self, by_column, lane_features, int64_t n_rows):
        cdef const int32_t[::1] feature = lane_features
        self.codes, self.by_column, self.lane_features = by_column, by_column, lane_features
        self.n_rows, self.n_groups = n_rows, feature.shape[0] // MRM_LANES
        cdef int64_t stride = self.codes.shape[1], size = n_rows * MRM_LANES, i
        cdef bint is_sound = feature.shape[0] == self.n_groups * MRM_LANES > 0
        for i in range(feature.shape[0]):
            is_sound &= 0 <= feature[i] < self.codes.shape[0]
        if not (
            is_sound and 0 < n_rows <= min(stride, <int64_t>MRM_MOST_SHARD_ROWS)
            and stride % MRM_BYTE_BLOCK == 0
        ):
            raise ValueError("The lanes do not fit the codes.")

        cdef uint8_t* room = NULL
        self.arena = Arena()
        self.arena.reserve(&room, self.n_groups * size + CACHE_LINE)
        self.arena.reserve(&self.groups, self.n_groups * sizeof(mrm_sparse_group))
        self.by_lane = room + -<size_t>room % CACHE_LINE  # so that no row lies across two lines
        with nogil:
            for i in range(self.n_groups):
                mrm_fill_lanes(
                    &self.codes[0, 0], stride, &feature[i * MRM_LANES], n_rows,
                    self.by_lane + i * size,
                )
                self.list_odd_rows(i)

    def __reduce__(self):
        """The lanes are not sent, but filled again."""
        return ByteTable, (self.by_column, self.lane_features, self.n_rows)

    cdef int list_odd_rows(self, int64_t group) except -1 nogil:
        cdef mrm_sparse_group* own = self.groups + group
        own.first = 0
        if group:
            own.first = self.groups[group - 1].first + max(self.groups[group - 1].n_odd, 0)
        self.arena.reserve(
            &self.odd_rows, (own.first + self.n_rows // MRM_SPARSE_RATIO + 1) * sizeof(uint16_t)
        )
        mrm_list_odd_rows(
            self.by_lane + group * self.n_rows * MRM_LANES, self.n_rows, own, self.odd_rows
        )
        self.has_sparse_groups |= own.n_odd >= 0
        return 0
