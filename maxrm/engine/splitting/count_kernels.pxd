# The C kernels that search by counting. Their headers in csrc/ explain every field.

from libc.stdint cimport int32_t, int64_t, uint64_t

from ..common.kernels cimport mrm_codes, mrm_gap, mrm_moments, mrm_row, mrm_scan


cdef extern from "splitting/bins.h" nogil:
    enum: MRM_GROUP

    ctypedef struct mrm_bin:
        pass

    ctypedef struct mrm_totals:
        pass

    mrm_bin* mrm_align_bins(void* memory)
    int mrm_group_size(int32_t n_columns)
    double mrm_scatter(const mrm_totals* totals)
    bint mrm_totals_are_precise(const mrm_totals* totals, const mrm_totals* source)


cdef extern from "splitting/histogram.h" nogil:
    ctypedef struct mrm_histogram:
        mrm_bin* bins
        int32_t n_columns
        double centre
        mrm_totals totals
        mrm_totals source

    void mrm_histogram_start(
        mrm_histogram* histogram, const mrm_codes* codes, int32_t n_columns, double centre
    )
    void mrm_histogram_add(
        mrm_histogram* histogram, const mrm_codes* codes, const mrm_row* rows, int64_t n,
        const double* env_factor, uint64_t skipped
    )
    void mrm_histogram_change(
        mrm_histogram* histogram, const mrm_codes* codes, const mrm_row* rows, int64_t n,
        const double* env_factor, double sign
    )
    bint mrm_histogram_is_divisible(const mrm_histogram* histogram)
    void mrm_histogram_subtract(
        mrm_histogram* whole, const mrm_codes* codes, const mrm_histogram* part
    )


cdef extern from "splitting/count.h" nogil:
    ctypedef struct mrm_entry:
        pass

    ctypedef struct mrm_counter:
        const mrm_codes* codes
        const mrm_row* rows
        int64_t n_rows
        int64_t min_samples_leaf
        mrm_scan* scan
        mrm_bin* bins
        mrm_entry* list
        int64_t n_listed

    ctypedef struct mrm_code_cut:
        double gain
        int32_t cut
        bint missing_left
        mrm_gap gap

    bint mrm_count_weigh(mrm_counter* counter, mrm_moments* moments, const double* env_factor)
    void mrm_count(mrm_counter* counter, const int32_t* columns, int n_columns, mrm_bin** starts)
    void mrm_list_counted(mrm_counter* counter, int32_t column, mrm_bin* bins)
    void mrm_list_kept(mrm_counter* counter, int32_t column, const mrm_bin* all_bins)
    bint mrm_is_sparse(const mrm_counter* counter, int32_t column)
    void mrm_list_sparse(mrm_counter* counter, int32_t column)
    bint mrm_list_best(const mrm_counter* counter, int32_t column, double floor, mrm_code_cut* best)
