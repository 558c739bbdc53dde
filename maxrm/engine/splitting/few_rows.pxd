from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from ..common.kernels cimport mrm_row
from .nodes cimport Node, Split
from .splitter cimport Splitter


cdef extern from "splitting/few_rows.h" nogil:
    enum: MRM_FEW_ROWS

    ctypedef struct mrm_source:
        const char* first
        int64_t stride
        const double* values
        int64_t n_gaps
        uint64_t bit
        bint has_missing

    ctypedef struct mrm_few:
        const mrm_source* sources
        const int32_t* priority
        int64_t min_samples_leaf
        uint64_t constant
        int32_t feature
        bint missing_left

    ctypedef struct mrm_few_cut:
        double gain
        double threshold
        int32_t cut
        uint32_t goes_left
        bint saw_missing

    bint mrm_few_begin(mrm_few* few, const mrm_row* rows, int64_t n, const double* env_factor)
    bint mrm_few_search(mrm_few* few, const int32_t* features, int32_t n)
    mrm_few_cut mrm_few_finish(const mrm_few* few)


cdef class FewRows:
    cdef Splitter splitter
    cdef mrm_few few
    cdef int32_t* drawn

    cdef int best_gain(self, Node* node, const double* factor, Split* best) except -1 nogil
