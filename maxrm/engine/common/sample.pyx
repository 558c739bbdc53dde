"""The training rows as the engine sees them, and each tree's bootstrap draw."""

from libc.stdint cimport INT32_MAX, uint16_t
from libc.string cimport memset

from .kernels cimport (
    MRM_MAX_VALUES, MRM_ROWS_AHEAD, mrm_column_summary, mrm_random_below, mrm_sort_column
)

import numpy as np

from ..records import SortedData


cdef extern from "common/key.h" nogil:
    uint64_t mrm_key(double value)


MAX_CODES = MRM_MAX_VALUES  # distinct values of a counted feature

cdef enum:
    # Neighbouring rows often share an environment. They add to separate sums, so that none waits.
    N_TALLIES = 4


def sort_feature(const double[:] column, bint as_ranks, uint32_t[::1] out, uint64_t[::1] scratch):
    """Fill one row of the table. Returns how many NaN, rows in the longest tie, and values."""
    cdef int64_t n = column.shape[0]
    cdef mrm_column_summary summary
    if n == 0 or out.shape[0] != n or scratch.shape[0] < 3 * n:
        raise ValueError("The buffers do not fit the column.")
    with nogil:
        summary = mrm_sort_column(
            <const char*>&column[0], column.strides[0], n, as_ranks, &out[0], &scratch[0]
        )
    return summary.n_missing, summary.longest_tie, summary.n_values


def encode_feature(
    const double[:] column, bint as_ranks, const uint32_t[::1] entries, uint16_t[:] codes,
    double[::1] values
):
    """From a feature's row of the table, fill in its codes and its distinct values."""
    cdef int64_t i, row, code = -1
    cdef uint64_t key, previous = 0  # which is no value's key
    with nogil:
        for i in range(column.shape[0]):
            row = i if as_ranks else entries[i]
            key = mrm_key(column[row])
            code = entries[i] if as_ranks else code + (key != previous)
            codes[row], values[code], previous = code, column[row], key


cdef class Bootstrap:
    """A drawer of rows with replacement: one by one, or in whole clusters."""

    def __init__(self, int64_t n_rows, cluster=None):
        if n_rows < 1:
            raise ValueError("There are no rows to draw from.")
        self.n_rows = self.n_clusters = n_rows
        if cluster is not None:
            self.cluster, self.n_clusters = cluster, cluster.max() + 1
            if len(cluster) != n_rows or cluster.min() < 0:
                raise ValueError("The clusters do not fit the rows.")
            self.cluster_counts = np.empty(self.n_clusters, np.uint32)
        self.has_clusters = cluster is not None

    cdef void draw(self, uint64_t seed, int64_t n_draws, uint32_t* counts) noexcept nogil:
        cdef uint32_t* drawn = &self.cluster_counts[0] if self.has_clusters else counts
        cdef int64_t i, _
        if n_draws == 0:
            for i in range(self.n_rows):
                counts[i] = 1
            return
        memset(drawn, 0, self.n_clusters * sizeof(uint32_t))
        for _ in range(n_draws):
            drawn[mrm_random_below(&seed, <uint32_t>self.n_clusters)] += 1
        if self.has_clusters:
            for i in range(self.n_rows):
                counts[i] = drawn[self.cluster[i]]

    def counts(self, uint64_t seed, int64_t n_draws):
        """How often the tree with this seed drew each row. No draws means every row once."""
        cdef uint32_t[::1] counts = np.empty(self.n_rows, np.uint32)
        with nogil:
            self.draw(seed, n_draws, &counts[0])
        return counts.base


cdef class Sample:
    """A view of `Targets` or `SortedData`, with room for the in-bag rows of one tree at a time."""

    def __init__(self, data, double y_unit):
        cdef const double[::1] y = data.y, weight = data.weight
        cdef const int32_t[::1] env = data.env
        self.arrays = data
        self.n_rows, self.n_envs, self.n_classes = y.shape[0], data.n_envs, data.n_classes
        self.y, self.weight, self.env = &y[0], &weight[0], &env[0]
        self.y_unit, self.variance = y_unit, data.variance
        self.bootstrap, self.arena = Bootstrap(self.n_rows, data.cluster), Arena()
        self.arena.reserve(&self.counts, self.n_rows * sizeof(uint32_t))
        self.arena.reserve(&self.env_rows, N_TALLIES * self.n_envs * sizeof(int64_t))
        self.arena.reserve(&self.env_weight, N_TALLIES * self.n_envs * sizeof(double))
        if isinstance(data, SortedData):
            self.read_features(data)

    def read_features(self, data):
        cdef const double[:, :] X = data.X
        cdef const uint32_t[:, ::1] table = data.table
        cdef const uint32_t[::1] n_missing = data.n_missing, longest_tie = data.longest_tie
        cdef const uint16_t[:, ::1] codes = data.codes.table, by_column = data.codes.by_column
        cdef const double[::1] values = data.codes.values
        cdef const int64_t[::1] first_value = data.codes.first_value
        cdef const int32_t[::1] coded_feature = data.codes.feature
        if codes.shape[1]:
            self.codes = mrm_codes(
                &codes[0, 0], codes.shape[1], &values[0], &first_value[0], &by_column[0, 0],
                codes.shape[0],
            )
            self.coded_feature = &coded_feature[0]
        self.n_features = X.shape[1]
        self.X = <const char*>&X[0, 0]
        self.row_stride, self.column_stride = X.strides[0], X.strides[1]
        self.table = &table[0, 0]
        self.n_missing, self.longest_tie = &n_missing[0], &longest_tie[0]

    cdef int draw(self, uint64_t seed, int64_t n_draws) except -1 nogil:
        self.bootstrap.draw(seed, n_draws, self.counts)
        return self.tally()

    cdef int tally(self) except -1 nogil:
        """Make the tree's draw of what `counts` holds."""
        cdef int64_t i, at, n_envs = self.n_envs
        cdef int32_t e
        cdef int64_t* env_rows = self.env_rows
        cdef double* env_weight = self.env_weight
        memset(env_rows, 0, N_TALLIES * n_envs * sizeof(int64_t))
        memset(env_weight, 0, N_TALLIES * n_envs * sizeof(double))
        for i in range(self.n_rows):
            at = (i & (N_TALLIES - 1)) * n_envs + self.env[i]
            env_rows[at] += self.counts[i] > 0
            env_weight[at] += self.counts[i] * self.weight[i]
        for at in range(n_envs, N_TALLIES * n_envs):
            env_rows[at % n_envs] += env_rows[at]
            env_weight[at % n_envs] += env_weight[at]
        self.n_drawn, self.total_weight = 0, 0
        for e in range(self.n_envs):
            self.n_drawn += self.env_rows[e]
            self.total_weight += self.env_weight[e]
        self.arena.reserve(&self.rows, (self.n_drawn + MRM_ROWS_AHEAD) * sizeof(mrm_row))
        memset(self.rows + self.n_drawn, 0, MRM_ROWS_AHEAD * sizeof(mrm_row))
        return 0

    cdef void lay_out(self, bint by_env, uint32_t* place) noexcept nogil:
        """Fill `rows`, and `place` with where each row of X went (INT32_MAX if nowhere).

        With `by_env`, each environment's rows are together, in the order of the environments.
        `place` has room for n_rows + n_envs entries.
        """
        cdef uint32_t* next_place = place + self.n_rows
        cdef uint32_t at = 0, absent
        cdef int64_t i
        cdef int32_t e
        if by_env:
            for e in range(self.n_envs):
                next_place[e] = at
                at += self.env_rows[e]
        for i in range(self.n_rows):
            absent = self.counts[i] == 0
            if by_env:
                at = self.n_drawn if absent else next_place[self.env[i]]
                next_place[self.env[i]] += 1 - absent
            # An absent row is written too, where it does no harm: that saves a branch.
            self.rows[at] = mrm_row(self.y[i], self.counts[i] * self.weight[i], i, self.env[i])
            place[i] = at | (absent * INT32_MAX)
            at += 1 - absent
