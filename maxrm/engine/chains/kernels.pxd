from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t


cdef extern from "common/threshold.h" nogil:
    double mrm_threshold_between(double lower, double upper)


cdef extern from "chains/byte_codes.h" nogil:
    enum:
        MRM_BYTE_CODES
        MRM_BYTE_BLOCK

    void mrm_encode_bytes(
        const char* values, int64_t stride, int64_t n, const double* edges, int32_t n_edges,
        uint8_t* codes
    )


cdef extern from "chains/small_tree.h" nogil:
    enum: MRM_MOST_LEAVES

    ctypedef struct mrm_small_tree:
        int32_t n_splits
        uint8_t* leaf
        int32_t* feature
        uint8_t* cut
        uint8_t* missing_left
        float* value

    void mrm_add_small_tree(
        const mrm_small_tree* tree, const uint8_t* codes, int64_t stride, int64_t n, double* sums
    )


cdef extern from "chains/gradient.h" nogil:
    ctypedef enum mrm_link:
        MRM_IDENTITY
        MRM_LOG
        MRM_LOGIT
        MRM_SOFTMAX

    ctypedef uint64_t mrm_sums

    ctypedef struct mrm_units:
        pass

    ctypedef struct mrm_targets:
        mrm_link link
        int64_t n_rows
        const double* y
        const float* weight
        double* log_total
        float* gradient
        float* curvature
        mrm_sums* packed

    void mrm_total_classes(const mrm_targets* targets, const double* scores, int32_t n_classes)
    mrm_units mrm_pack_gradients(
        const mrm_targets* targets, const double* scores, int32_t output, double ridge
    )


cdef extern from "chains/leafwise.h" nogil:
    ctypedef struct mrm_byte_table:
        int64_t n_features
        const uint8_t* by_row
        const uint8_t* by_column
        int64_t column_stride
        const int64_t* first_bin

    ctypedef struct mrm_tree_shape:
        int32_t most_leaves
        double least_rows
        int32_t n_drawn_features
        int32_t most_cuts
        double ridge
        double step
        double most_newton

    ctypedef struct mrm_workspace:
        uint32_t* rows
        uint32_t* spare_rows
        mrm_sums* bins
        int32_t* features
        uint64_t random

    int64_t mrm_draw_rows(mrm_workspace* space, const uint32_t* rows, int64_t n, uint32_t chance)
    void mrm_grow_small_tree(
        const mrm_byte_table* table, const mrm_sums* packed, mrm_units units,
        const mrm_tree_shape* shape, mrm_workspace* space, int64_t n, mrm_small_tree* tree,
        float* shares, double* gains
    )
