"""Dealing the sorted features' rows to coarse bins, once a fit."""

from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t

from .coarse_kernels cimport MRM_BINS_IN_GROUP, MRM_MOST_BIN_WIDTH, mrm_bin_width, mrm_deal_to_bins

BINS_IN_GROUP = MRM_BINS_IN_GROUP


def can_bin(int64_t n_rows, int32_t n_bins):
    """`n_bins` includes that of the missing values."""
    return n_bins > 1 and mrm_bin_width(n_rows, n_bins) <= MRM_MOST_BIN_WIDTH


def bin_coarsely(
    const uint32_t[::1] order, int64_t n_missing, const double[:] values,
    uint32_t[::1] first_row, uint32_t[::1] keys,
):
    """Fill in a feature's row of `CoarseBins.first_row`, and each row's bin and rank as one key.

    `values` may be None if they all differ.
    """
    cdef int64_t n = order.shape[0], n_bins = first_row.shape[0] - 1, stride = 0
    cdef const char* first_value = NULL
    if not (0 <= n_missing <= n == keys.shape[0] and n > 0 and can_bin(n, n_bins)):
        raise ValueError("The bins do not fit the rows.")
    if values is not None:
        first_value, stride = <const char*>&values[0], values.strides[0]
    with nogil:
        mrm_deal_to_bins(
            &order[0], n, n_missing, first_value, stride, n_bins, &first_row[0], &keys[0]
        )


def spread_keys(const uint32_t[:, :] keys, uint16_t[:, :] bins, uint16_t[:, :] ranks):
    """Split keys, which have a row for each column, into tables with a row for each row of X."""
    cdef int64_t row, column
    if not (
        keys.shape[1] == bins.shape[0] == ranks.shape[0]
        and keys.shape[0] == bins.shape[1] == ranks.shape[1]
    ):
        raise ValueError("The tables do not fit the keys.")
    with nogil:
        for row in range(keys.shape[1]):
            for column in range(keys.shape[0]):
                bins[row, column] = keys[column, row] >> 16
                ranks[row, column] = keys[column, row] & 0xffff
