"""Counts and sums over the rows of each level of a categorical column."""

from libc.stdint cimport int64_t

import numpy as np


def tally(const int64_t[::1] codes, int64_t n_values):
    """How many rows have each code, and the first of them. Other codes, as of gaps, are skipped."""
    cdef int64_t[::1] n_rows = np.zeros(n_values, np.int64)
    cdef int64_t[::1] first_row = np.full(n_values, codes.shape[0], np.int64)
    cdef int64_t row
    with nogil:
        for row in reversed(range(codes.shape[0])):
            if 0 <= codes[row] < n_values:
                n_rows[codes[row]] += 1
                first_row[codes[row]] = row
    return n_rows.base, first_row.base


def sum_targets(
    const int64_t[::1] cell, const double[:] target, const double[:] weight, int64_t n_cells
):
    """The fields of `LevelSums`, by cell. Rows outside the cells are skipped."""
    cdef double[:, ::1] sums = np.zeros((4, n_cells))
    cdef int64_t row, at
    cdef double w, y
    if not cell.shape[0] == target.shape[0] == weight.shape[0]:
        raise ValueError("The targets do not fit the rows.")
    with nogil:
        for row in range(cell.shape[0]):
            at, w, y = cell[row], weight[row], target[row]
            if 0 <= at < n_cells:
                sums[0, at] += w
                sums[1, at] += w * w
                sums[2, at] += w * y
                sums[3, at] += w * y * y
    return sums.base


def class_moments(table, const double[::1] scale, const double[::1] say):
    """The sum of a CSR table's scaled rows, and that of their outer products, weighted by `say`."""
    cdef const int64_t[::1] start = table.indptr.astype(np.int64)
    cdef const int64_t[::1] label = table.indices.astype(np.int64)
    cdef const double[::1] entry = table.data.astype(np.float64)
    cdef double[::1] centre = np.zeros(table.shape[1])
    cdef double[:, ::1] moments = np.zeros((table.shape[1], table.shape[1]))
    cdef int64_t level, i, j
    cdef double weighted
    if not table.shape[0] == scale.shape[0] == say.shape[0]:
        raise ValueError("The weights do not fit the levels.")
    with nogil:
        for level in range(say.shape[0]):
            for i in range(start[level], start[level + 1]):
                weighted = scale[level] * entry[i] * say[level]
                centre[label[i]] += weighted
                for j in range(start[level], start[level + 1]):
                    moments[label[i], label[j]] += weighted * (scale[level] * entry[j])
    return centre.base, moments.base
