from libc.stdint cimport int32_t, int64_t, uint64_t

from .count_kernels cimport mrm_histogram
from ..common.kernels cimport mrm_codes
from .nodes cimport Node
from ..common.sample cimport Sample
from .search cimport Search
from ..common.support cimport Arena, StopCheck

cdef enum:
    MAX_KEPT = 32  # histograms
    MAX_KEPT_BINS = 1 << 15  # in one histogram of counted features


cdef struct Kept:  # the histogram of the node with these rows
    int32_t start
    int32_t n_rows
    mrm_histogram histogram
    void* memory  # of its bins


cdef class HistogramStack:
    cdef Sample sample
    cdef StopCheck stop_check
    cdef Arena arena
    cdef const mrm_codes* codes
    cdef const double* factor  # by environment
    cdef Kept[MAX_KEPT] kept
    cdef int n_kept
    cdef int32_t max_columns
    # With fewer rows than these, a histogram is not worth keeping:
    cdef double least_rows, rows_per_bin
    cdef double least_read_rows  # a smaller child's would never be read
    cdef bint is_coarse          # whether the bins need their squares

    cdef int32_t count_columns(self, int64_t n_rows, int32_t most) noexcept nogil
    cdef Kept* top_if_of(self, const Node* node) noexcept nogil
    cdef int count(self, Kept* kept, const Node* node, uint64_t skipped, int sign) except -1 nogil
    cdef Kept* push(
        self, const Node* node, int32_t n_columns, double centre, uint64_t skipped
    ) except NULL nogil
    cdef bint keep_if_precise(self, const Kept* top) noexcept nogil
    cdef int fetch(
        self, const Node* node, uint64_t skipped, const mrm_histogram** found
    ) except -1 nogil
    cdef int divide(self, const Node* parent, const Node* left, uint64_t skipped) except -1 nogil


cdef HistogramStack make_stack(
    Search search, const mrm_codes* codes, double least_rows, double rows_per_bin
)
