"""The passes that summarise the targets for their checks."""

from libc.math cimport fabs, frexp, ldexp
from libc.stdint cimport INT64_MAX, int64_t

import numpy as np


def merge_pools(pools, const int64_t[::1] group, int64_t n_groups):
    """Merge each group's pools, which all have weight or all have none. The group -1 is skipped.

    Returns the fields of the merged pools from `first_row` on, and each given pool's part of the
    variance of its group.
    """
    cdef const int64_t[:] first_row = pools.first_row, n_rows = pools.n_rows
    cdef const int64_t[:] n_zeros = pools.n_zeros
    cdef const double[:] weight = pools.weight, y = pools.mean, spread = pools.spread
    cdef int64_t[::1] least_row = np.full(n_groups, INT64_MAX, np.int64)
    cdef int64_t[::1] all_rows = np.zeros(n_groups, np.int64)
    cdef int64_t[::1] all_zeros = np.zeros(n_groups, np.int64)
    cdef double[::1] total = np.zeros(n_groups), variance = np.zeros(n_groups)
    # The mean is taken about one of the values, so that the mean of equal values is exact.
    cdef double[::1] origin = np.zeros(n_groups), shift = np.zeros(n_groups)
    cdef double[::1] part = np.zeros(group.shape[0])
    cdef double largest = 0, unit, deviation, own
    cdef int64_t n = group.shape[0], i, g
    cdef int exponent
    if {len(field) for field in pools} != {n} or np.max(group.base, initial=-1) >= n_groups:
        raise ValueError("The groups do not fit the pools.")
    with nogil:
        for i in range(n):
            g = group[i]
            if g >= 0:
                least_row[g] = min(least_row[g], first_row[i])
                all_rows[g] += n_rows[i]
                all_zeros[g] += n_zeros[i]
                if weight[i] > 0:
                    total[g] += weight[i]
                    origin[g] = y[i]
                    largest = max(largest, max(fabs(y[i]), spread[i]))
        # With shares of the weight, and y near 1, no product leaves the range of a float.
        frexp(largest, &exponent)
        unit = ldexp(0.5, exponent)
        for g in range(n_groups):
            origin[g] /= unit
        for i in range(n if largest > 0 else 0):
            g = group[i]
            if g >= 0 and weight[i] > 0:
                part[i] = weight[i] / total[g]
                shift[g] += part[i] * (y[i] / unit - origin[g])
        for i in range(n if largest > 0 else 0):
            g = group[i]
            if part[i] > 0:
                deviation, own = y[i] / unit - (origin[g] + shift[g]), spread[i] / unit
                part[i] *= deviation * deviation + own * own
                variance[g] += part[i]
        for i in range(n if largest > 0 else 0):
            if part[i] > 0:
                part[i] /= variance[group[i]]
    moments = total.base, (origin.base + shift.base) * unit, np.sqrt(variance.base) * unit
    return (least_row.base, all_rows.base, all_zeros.base, *moments), part.base
