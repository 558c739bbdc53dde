from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from .kernels cimport mrm_codes, mrm_row
from .support cimport Arena


cdef class Bootstrap:
    cdef int64_t n_rows
    cdef int64_t n_clusters  # what is drawn; without any, each row is its own
    cdef bint has_clusters
    cdef const int32_t[::1] cluster     # by row
    cdef uint32_t[::1] cluster_counts   # scratch, so each thread needs a Bootstrap of its own

    cdef void draw(self, uint64_t seed, int64_t n_draws, uint32_t* counts) noexcept nogil


cdef class Sample:
    # The training data, shared by all trees. `arrays` keeps it alive.
    cdef object arrays
    cdef int64_t n_rows
    cdef int32_t n_features, n_envs
    cdef int32_t n_classes                  # 0 unless y holds classes
    cdef const char* X
    cdef int64_t row_stride, column_stride  # in bytes
    cdef const double* y                    # divided by `y_unit`
    cdef const double* weight
    cdef const int32_t* env
    cdef const uint32_t* table        # per feature, n_rows entries: the rows' order or their ranks
    cdef const uint32_t* n_missing    # by feature
    cdef const uint32_t* longest_tie  # by feature: the most rows that share a value
    cdef mrm_codes codes              # of the features that can be counted
    cdef const int32_t* coded_feature  # by column of the codes
    cdef double y_unit                # a power of two near y's standard deviation
    cdef double variance              # of y / y_unit

    # One tree's draw.
    cdef Bootstrap bootstrap
    cdef Arena arena
    cdef uint32_t* counts     # by row of X: how often it was drawn
    cdef int64_t n_drawn      # distinct rows
    cdef mrm_row* rows        # those rows; the splitter keeps each node's together
    cdef int64_t* env_rows    # by environment: distinct rows
    cdef double* env_weight   # by environment: in-bag weight
    cdef double total_weight

    cdef int draw(self, uint64_t seed, int64_t n_draws) except -1 nogil
    cdef int tally(self) except -1 nogil
    cdef void lay_out(self, bint by_env, uint32_t* place) noexcept nogil
