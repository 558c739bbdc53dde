"""Sums by group, several times as fast as ``np.bincount`` where the groups are few."""

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memset

import numpy as np

ctypedef fused group_t:
    uint8_t
    uint16_t
    uint32_t
    uint64_t

ctypedef fused term_t:
    float
    double

cdef enum:
    # With up to so many groups, neighbouring terms add to different copies of a group's sum, and
    # so do not wait for each other.
    FEW_GROUPS = 256
    N_COPIES = 4


def sum_by(group, terms, n_groups=None):
    """The sum of the terms in each group, or in each of the first so many."""
    group, terms = np.ascontiguousarray(group), np.ascontiguousarray(terms)
    if terms.dtype != np.float32:
        terms = np.asarray(terms, np.float64)
    if group.dtype.kind not in "biu" or group.ndim != 1 or group.shape != terms.shape:
        raise ValueError("Each term needs a group, which is a whole number.")
    if not group.dtype.isnative:
        group = group.astype(np.intp)
    if n_groups is None:
        n_groups = int(group.max()) + 1 if len(group) else 0
    sums = np.zeros(n_groups)
    cdef const uint8_t[::1] groups = group.view(np.uint8), values = terms.view(np.uint8)
    cdef double[::1] out = sums
    cdef int64_t n = len(group), size = group.itemsize
    with nogil:
        if values.shape[0] == 4 * n:
            add_as(&groups[0], size, <const float*>&values[0], n, &out[0], out.shape[0])
        else:
            add_as(&groups[0], size, <const double*>&values[0], n, &out[0], out.shape[0])
    return sums


cdef void add_as(
    const uint8_t* group, int64_t size, const term_t* terms, int64_t n, double* sums,
    uint64_t n_groups,
) noexcept nogil:
    """The groups' numbers have `size` bytes each."""
    if size == 1:
        add(group, terms, n, sums, n_groups)
    elif size == 2:
        add(<const uint16_t*>group, terms, n, sums, n_groups)
    elif size == 4:
        add(<const uint32_t*>group, terms, n, sums, n_groups)
    else:
        add(<const uint64_t*>group, terms, n, sums, n_groups)


cdef void add(
    const group_t* group, const term_t* terms, int64_t n, double* sums, uint64_t n_groups
) noexcept nogil:
    cdef double copies[FEW_GROUPS][N_COPIES]
    cdef int64_t n_copied = n - n % N_COPIES if n_groups <= <uint64_t>FEW_GROUPS else 0
    cdef int64_t first, i, j
    if n_copied:
        memset(copies, 0, n_groups * sizeof(copies[0]))
        for first in range(n_copied // N_COPIES):
            for j in range(N_COPIES):
                i = N_COPIES * first + j
                if group[i] < n_groups:
                    copies[group[i]][j] += terms[i]
        for i in range(<int64_t>n_groups):
            for j in range(N_COPIES):
                sums[i] += copies[i][j]
    for i in range(n_copied, n):
        if group[i] < n_groups:
            sums[group[i]] += terms[i]
