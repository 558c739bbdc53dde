from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t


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
        const uint8_t* leaf
        const int32_t* feature
        const uint8_t* cut
        const uint8_t* missing_left

    void mrm_route_rows(
        const mrm_small_tree* tree, const uint8_t* codes, int64_t stride, int64_t n, uint8_t* leaves
    )


cdef extern from "chains/adding.h" nogil:
    void mrm_add_to_floats(
        const float* value, int64_t spacing, int32_t n_leaves, const uint8_t* leaves, int64_t n,
        float* sums
    )
    void mrm_add_to_doubles(
        const float* value, int64_t spacing, int32_t n_leaves, const uint8_t* leaves, int64_t n,
        double* sums
    )


cdef extern from "chains/gradients.h" nogil:
    ctypedef struct mrm_loss_rows:
        int64_t n_rows
        int64_t stride
        int32_t n_outputs
        const float* y
        const float* weight
        const float* score
        float* gradient
        float* curvature

    ctypedef void (*mrm_loss_kernel)(
        const mrm_loss_rows* rows, float parameter, float size
    ) noexcept nogil

    mrm_loss_kernel mrm_find_loss_kernel(const char* name)


cdef extern from "chains/shard.h" nogil:
    enum:
        MRM_LANES
        MRM_MOST_SHARD_ROWS
        MRM_SPARSE_RATIO
        MRM_FIRST_SEARCH
        MRM_SUM_LEAVES

    ctypedef struct mrm_probe:
        pass

    ctypedef struct mrm_probe_sums:
        pass

    ctypedef struct mrm_search_sums:
        pass

    ctypedef struct mrm_request:
        int32_t step
        int32_t n_splits
        int32_t n_probes
        int32_t* feature
        uint8_t* leaf
        uint8_t* cut
        uint8_t* missing_left

    ctypedef struct mrm_span:
        int32_t begin
        int32_t end

    ctypedef struct mrm_sparse_group:
        int64_t first
        int64_t n_odd

    ctypedef struct mrm_shard:
        uint64_t number
        int64_t n_rows
        mrm_span training[2]
        int32_t n_outputs
        const uint8_t* by_column
        int64_t column_stride
        const uint8_t* by_lane
        const mrm_sparse_group* groups
        const uint16_t* odd_rows
        float* score
        float* gradient
        float* curvature
        float* mixed_gradient
        float* mixed_curvature
        uint32_t* entries[2]
        uint8_t* leaves
        uint32_t* by_row

    void mrm_fill_lanes(
        const uint8_t* by_column, int64_t column_stride, const int32_t* feature, int64_t n_rows,
        uint8_t* lanes
    )
    void mrm_list_odd_rows(
        const uint8_t* lanes, int64_t n_rows, mrm_sparse_group* group, uint16_t* odd_rows
    )
    mrm_small_tree mrm_tree_of(const mrm_request* request)
    int64_t mrm_count_sums(const mrm_request* request, int32_t n_outputs)
    void mrm_mix_outputs(mrm_shard* shard, const mrm_request* request)
    void mrm_draw_entries(mrm_shard* shard, const mrm_request* request)
    void mrm_answer(mrm_shard* shard, const mrm_request* request, double* sums)
    void mrm_find_leaves(mrm_shard* shard, const mrm_request* request)
    void mrm_add_values(mrm_shard* shard, const float* value, int32_t n_leaves)


cdef extern from "chains/leaf_values.h" nogil:
    ctypedef struct mrm_leaf_rule:
        double ridge
        double learning_rate
        double most_step
        int32_t is_multiplicative

    void mrm_set_leaf_values(
        const mrm_leaf_rule* rule, const mrm_small_tree* tree, const int8_t* sign,
        int32_t n_outputs, double* sums, float* value, float* share
    )


cdef extern from "chains/grower.h" nogil:
    enum: MRM_PROBES_OF_ALL_CUTS

    ctypedef struct mrm_lanes:
        int32_t n_groups
        const int32_t* feature
        const uint8_t* top
        const uint8_t* has_gaps
        const int8_t* sign
        const uint8_t* chance

    ctypedef struct mrm_tree_shape:
        int32_t most_leaves
        int32_t most_depth
        double least_rows
        int32_t n_groups
        double row_fraction
        double wave_fraction
        double sharp_gain
        double ridge
        double usual_curvature

    ctypedef struct mrm_grower:
        mrm_tree_shape shape
        mrm_lanes lanes
        mrm_shard* guide
        mrm_request* request
        double* gains
        uint64_t random
        int8_t* sign

    void mrm_begin_tree(mrm_grower* grower)
    void mrm_continue_tree(mrm_grower* grower, const mrm_search_sums* sums)


cdef extern from "chains/ridge.h" nogil:
    enum: MRM_RIDGE_WIDTH

    ctypedef struct mrm_ridge_design:
        int64_t n_rows
        int64_t n_features
        const uint8_t* by_column
        int64_t column_stride
        const int32_t* feature
        const int8_t* sign
        const int16_t* usual
        const uint8_t* term
        const float* value
        const int64_t* first_term

    void mrm_sweep_ridge(
        const mrm_ridge_design* design, const float* gradient, const float* curvature,
        float penalty, int32_t n_sweeps, float* coefficient, float* intercept, float* move
    )
