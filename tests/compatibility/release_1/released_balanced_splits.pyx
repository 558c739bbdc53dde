"""The score of examples/balanced_splits.py in Cython. It gives the same trees, without the GIL."""

cimport cython

from maxrm.engine.criterion cimport PosthocCriterion, SplitStats

cdef double TINY = 1e-9  # with very unequal weights, the mean fraction can round to 1


cdef class BalancedSplits(PosthocCriterion):
    """Multiplies the built-in score by ``1 - penalty * imbalance``."""

    cdef public double penalty

    def __init__(self, penalty=1.0):
        self.penalty = penalty

    @cython.cdivision(True)
    cdef double score_split(self, const SplitStats* split) except? -1 nogil:
        cdef const double* left = split.left_weight
        cdef const double* weight = split.weight
        cdef double norm = 0, mean = 0, mean_square = 0
        cdef int e
        for e in range(split.n_envs):
            norm += weight[e] * weight[e]
            mean += left[e] * weight[e]
            mean_square += left[e] * left[e]
        mean, mean_square = mean / norm, mean_square / norm
        cdef double imbalance = (mean_square - mean * mean) / (mean - mean * mean + TINY)
        return split.score * (1 - self.penalty * imbalance)
