# The C kernels of nodes that have no orders. Their headers in csrc/ explain every field.

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t

from ..common.kernels cimport mrm_codes, mrm_row
from .count_kernels cimport mrm_bin, mrm_histogram


cdef extern from "splitting/stretches.h" nogil:
    enum: MRM_MOST_BIN_WIDTH

    ctypedef struct mrm_stretches:
        mrm_codes bins
        const uint16_t* ranks
        const uint32_t* first_row
        const uint32_t* orders
        const int32_t* feature
        int64_t n_rows
        int32_t n_bins
        int32_t width

    ctypedef struct mrm_large_node:
        const mrm_stretches* stretches
        mrm_row* rows
        uint32_t start
        uint32_t n_rows
        uint32_t* place
        uint64_t* marks
        uint32_t n_marked

    ctypedef struct mrm_border:
        uint32_t last_key
        int32_t far_bin

    int64_t mrm_bin_width(int64_t n_rows, int32_t n_bins)
    void mrm_deal_to_bins(
        const uint32_t* order, int64_t n, int64_t n_missing, const char* values, int64_t stride,
        int32_t n_bins, uint32_t* first_row, uint32_t* keys
    )
    void mrm_mark_rows(mrm_large_node* node)
    bint mrm_keys_agree(const mrm_large_node* node, int32_t column)
    void mrm_large_divide(
        const mrm_large_node* node, int32_t column, mrm_border border, bint missing_left,
        int64_t cut, uint32_t* ids, uint8_t* flags
    )
    void mrm_note_places(const mrm_large_node* node)
    void mrm_gather_keys(
        const mrm_large_node* node, int64_t first, int64_t end, uint32_t* keys, int64_t stride
    )
    void mrm_order_by_keys(
        const mrm_stretches* stretches, uint32_t* keys, int64_t n, uint64_t* scratch
    )


cdef extern from "splitting/coarse.h" nogil:
    enum: MRM_BINS_IN_GROUP

    ctypedef struct mrm_coarse_search:
        const mrm_large_node* node
        const mrm_histogram* histogram
        const double* env_factor
        int64_t min_samples_leaf
        mrm_bin* edges
        uint32_t* ids
        int64_t work

    ctypedef struct mrm_coarse_gap:
        mrm_border border
        uint32_t lower
        uint32_t upper
        bint saw_missing

    double mrm_coarse_survey(const mrm_coarse_search* search, int32_t column)
    int64_t mrm_coarse_best(
        mrm_coarse_search* search, int32_t column, bint missing_left, double floor, double* gain
    )
    mrm_coarse_gap mrm_coarse_locate(
        const mrm_coarse_search* search, int32_t column, bint missing_left, int64_t cut
    )
