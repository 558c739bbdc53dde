# The C kernels that solve for leaf values. Their headers in csrc/ explain every field.

from libc.stdint cimport int32_t, int64_t


cdef extern from "solver/kkt.h" nogil:
    enum:
        MRM_STOPPED
        MRM_NO_MEMORY
        MRM_KKT_MAX_ENVS

    ctypedef struct mrm_cell:
        double weight
        double mean
        int32_t env

    ctypedef struct mrm_span:
        int64_t first
        int64_t count

    ctypedef struct mrm_leaf_kind:
        pass

    ctypedef struct mrm_program:
        int64_t n_leaves
        int32_t n_envs
        mrm_span* leaves
        mrm_cell* cells
        double* constant
        double* share
        double rho
        const mrm_leaf_kind* kind
        const void* details
        int64_t extra_work

    ctypedef struct mrm_point:
        double* multiplier
        double* mixture
        double* risk
        double* value
        double* mass
        double bound
        double gap
        double magnitude
        int32_t worst

    ctypedef struct mrm_poll:
        int (*call)(void* context, int64_t work) except -1 nogil
        void* context

    ctypedef struct mrm_dual:
        int64_t max_steps
        mrm_poll poll
        int64_t n_steps

    void mrm_evaluate(const mrm_program* program, mrm_point* point)
    void mrm_dual_release(mrm_dual* dual)
    # MRM_STOPPED means that the poll raised.
    int mrm_dual_solve(mrm_dual* dual, const mrm_program* program, mrm_point* point) except -1
    int mrm_dual_solve_cold(mrm_dual* dual, const mrm_program* program, mrm_point* point) except -1
    int mrm_kkt_solve(mrm_dual* dual, const mrm_program* program, mrm_point* point) except -1
