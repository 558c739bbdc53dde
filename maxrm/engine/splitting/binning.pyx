"""Dealing a sorted feature's rows to coarse bins, once a fit."""

from libc.stdint cimport int64_t, uint16_t, uint32_t

from .count_kernels cimport MRM_MAX_COARSE_BINS
from .histograms cimport MAX_KEPT_BINS

MAX_COARSE_BINS = MRM_MAX_COARSE_BINS  # of one feature
MAX_BINS_IN_ALL = MAX_KEPT_BINS


def bin_coarsely(const uint32_t[::1] order, int64_t n_bins, uint16_t[::1] bins):
    """Deal the rows, in a feature's order, to bins of equal size."""
    cdef int64_t n = order.shape[0], code, i
    with nogil:
        for code in range(n_bins):
            for i in range(code * n // n_bins, (code + 1) * n // n_bins):
                bins[order[i]] = code
