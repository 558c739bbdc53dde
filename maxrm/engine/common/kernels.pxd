# The C kernels that sort, split and predict. Their headers in csrc/ explain every field.

from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t, uint64_t


cdef extern from "common/random.h" nogil:
    uint64_t mrm_random(uint64_t* state)
    uint32_t mrm_random_below(uint64_t* state, uint32_t limit)


cdef extern from "common/threshold.h" nogil:
    double mrm_threshold_between(double lower, double upper)


cdef extern from "common/sort.h" nogil:
    ctypedef struct mrm_column_summary:
        uint32_t n_missing
        uint32_t longest_tie
        uint32_t n_values

    uint64_t* mrm_sort_items(uint64_t* items, uint64_t* spare, int64_t n)
    mrm_column_summary mrm_sort_column(
        const char* column, int64_t stride, int64_t n, int as_ranks, uint32_t* out,
        uint64_t* scratch
    )


cdef extern from "splitting/partition.h" nogil:
    enum: MRM_PARTITION_SLACK
    void mrm_partition_init()
    int64_t mrm_partition(
        const uint32_t* order, int64_t n, const uint32_t* new_id, uint32_t boundary,
        uint32_t* left, uint32_t* right
    )
    int64_t mrm_partition_by_sides(
        const uint32_t* order, int64_t n, const uint32_t* sides, uint32_t* left, uint32_t* right
    )


cdef extern from "splitting/scan.h" nogil:
    const double MRM_GAIN_TOLERANCE

    ctypedef struct mrm_row:
        double y
        double weight
        uint32_t index
        int32_t env

    ctypedef struct mrm_sweep:
        const uint32_t* order
        int64_t n_rows
        int64_t first_cut
        int64_t last_cut
        const mrm_row* rows
        const char* column
        int64_t stride
        bint has_ties
        bint has_long_ties
        int32_t feature
        bint missing_left

    ctypedef struct mrm_moments:
        pass

    ctypedef struct mrm_block:
        pass

    ctypedef struct mrm_scan:
        mrm_moments* moments
        mrm_block* blocks
        double noise

    double mrm_sweep_value(const mrm_sweep* sweep, int64_t position)
    bint mrm_y_varies(const mrm_row* rows, int64_t n)
    void mrm_scan_prepare(mrm_scan* scan, const mrm_row* rows, int64_t n, const double* env_factor)
    int64_t mrm_scan_best(const mrm_scan* scan, const mrm_sweep* sweep, double floor, double* gain)
    int64_t mrm_scan_above(
        const mrm_scan* scan, const mrm_sweep* sweep, double floor, uint32_t* cuts, double* gains
    )
    int64_t mrm_scan_all(
        const mrm_scan* scan, const mrm_sweep* sweep, uint32_t* cuts, double* gains
    )
    void mrm_scan_at(
        const mrm_scan* scan, const mrm_sweep* sweep, const uint32_t* cuts, int64_t n, double* gains
    )


cdef extern from "splitting/sides.h" nogil:
    int64_t mrm_sides_entries(int64_t n_rows)
    bint mrm_sides_pay(int64_t n_rows)
    void mrm_sides_mark(uint32_t* sides, const uint32_t* order, int64_t n, int64_t cut)
    void mrm_sides_of_counts(uint32_t* sides, const uint32_t* counts, int64_t n)
    void mrm_sides_move(
        const uint32_t* sides, mrm_row* rows, int64_t n, int64_t cut, uint32_t* new_id,
        mrm_row* scratch
    )


cdef extern from "splitting/gini.h" nogil:
    ctypedef struct mrm_classes:
        int32_t* place
        double* share
        double* left

    void mrm_gini_prepare(
        mrm_scan* scan, mrm_classes* classes, const mrm_row* rows, int64_t n,
        const double* env_factor
    )
    int64_t mrm_gini_best(
        const mrm_scan* scan, const mrm_classes* classes, const mrm_sweep* sweep, double floor,
        double* gain
    )


cdef extern from "splitting/codes.h" nogil:
    enum: MRM_MAX_VALUES

    ctypedef struct mrm_codes:
        const uint16_t* table
        int64_t n_columns
        const double* values
        const int64_t* first_value
        const uint16_t* by_column
        int64_t n_rows

    ctypedef struct mrm_gap:
        uint16_t lower
        uint16_t upper
        bint saw_missing

    bint mrm_codes_agree(const mrm_codes* codes, int32_t column, const mrm_row* rows, int64_t n)
    int64_t mrm_count_values(const mrm_codes* codes, int32_t column)
    double mrm_decode(const mrm_codes* codes, int32_t column, int64_t code)
    void mrm_codes_divide(
        const mrm_codes* codes, int32_t column, uint32_t lower, bint missing_left, mrm_row* rows,
        int64_t n, int64_t cut, uint32_t* new_id, uint32_t* scratch
    )


cdef extern from "common/prefetch.h" nogil:
    void mrm_prefetch(const void* address)
    enum: MRM_ROWS_AHEAD
