# The public interface for criteria written in Cython; docs/extending.md is its manual.
#
# Everything is in the units of y. Arrays "by environment" have n_envs entries and follow the
# estimator's `envs_`. No pointer may be kept after a hook returns.

from libc.stdint cimport int32_t, int64_t


# The rows on which risks are measured. An environment's risk is scale * (MSE - offset).
# One without rows has share 0 and a NaN mean and variance; its offset and scale are not read.
cdef struct EnvStats:
    int32_t n_envs
    const int64_t* n_rows    # distinct rows, by environment
    const double* share      # of the total weight
    const double* mean       # of y
    const double* variance   # of y
    double* offset           # as the estimator's `risk` has it; may be changed
    double* scale            # 1; may be changed to any positive number


# One candidate split. All arrays are by environment, and hold 0 where a child lacks one.
cdef struct SplitStats:
    int32_t n_envs
    double score                 # the built-in score: the decrease of the objective
    const double* env_share      # the environment's share of the tree's weight
    const double* weight         # the part of the environment's weight that is in the node
    const double* left_weight    # the part that goes left
    const double* left_mean      # of y over those rows
    const double* left_scatter   # left_weight times their variance
    const double* right_weight
    const double* right_mean
    const double* right_scatter


# A grown tree's non-empty cells, a cell being the rows of one environment in one leaf.
cdef struct CellStats:
    int32_t n_envs
    int64_t n_leaves
    int64_t n_cells
    double robustness
    const double* env_share    # by environment, as in EnvStats
    const double* env_offset
    const double* env_scale
    const int64_t* leaf        # by cell; ascending, the leaves being numbered from left to right
    const int32_t* env         # by cell
    const double* weight       # by cell: its part of the environment's weight
    const double* mean         # by cell
    const double* scatter      # by cell: weight times variance
    double* value              # by leaf: what it predicts; at first, the value it was grown with
    int (*_solve)(void* context) except -1 nogil
    void* _context


cdef inline int solve_leaves(CellStats* cells) except -1 nogil:
    """Set `cells.value` to the MaxRM optimum, with the estimator's solver."""
    return cells._solve(cells._context)


# A criterion has no fields, so those of a subclass are all that copying and pickling must carry.
cdef class Criterion:
    cdef int adjust_risks(self, EnvStats* envs) except -1 nogil
    cdef double score_split(self, const SplitStats* split) except? -1 nogil
    cdef int fit_leaves(self, CellStats* cells) except -1 nogil


cdef class PosthocCriterion(Criterion):
    pass


cdef class LocalCriterion(Criterion):
    pass


cdef class GlobalCriterion(PosthocCriterion):
    pass
