"""Criteria that override each Cython hook, for test_criterion_cython.py."""

from libc.stdint cimport int32_t, int64_t

from maxrm.engine.criterion cimport (
    CellStats, Criterion, EnvStats, GlobalCriterion, LocalCriterion, PosthocCriterion, SplitStats,
    solve_leaves
)

ctypedef fused number:
    double
    int32_t
    int64_t

seen = {"envs": [], "splits": [], "cells": []}


cdef list listed(const number* values, int64_t n):
    return [values[i] for i in range(n)]


cdef class Spy(PosthocCriterion):
    """Copies all that it is given to `seen`, under the names that a Python hook knows."""

    cdef int adjust_risks(self, EnvStats* envs) except -1 nogil:
        cdef int64_t n = envs.n_envs
        with gil:
            seen["envs"].append(dict(
                n_rows=listed(envs.n_rows, n), share=listed(envs.share, n),
                mean=listed(envs.mean, n), variance=listed(envs.variance, n),
                offset=listed(envs.offset, n), scale=listed(envs.scale, n),
            ))
        return 0

    cdef double score_split(self, const SplitStats* split) except? -1 nogil:
        cdef int64_t n = split.n_envs
        with gil:
            seen["splits"].append(dict(
                score=split.score, env_share=listed(split.env_share, n),
                weight=listed(split.weight, n),
                left_weight=listed(split.left_weight, n), left_mean=listed(split.left_mean, n),
                left_scatter=listed(split.left_scatter, n),
                right_weight=listed(split.right_weight, n), right_mean=listed(split.right_mean, n),
                right_scatter=listed(split.right_scatter, n),
            ))
        return split.score

    cdef int fit_leaves(self, CellStats* cells) except -1 nogil:
        cdef int64_t n = cells.n_cells
        with gil:
            seen["cells"].append(dict(
                n_leaves=cells.n_leaves, robustness=cells.robustness,
                env_share=listed(cells.env_share, cells.n_envs),
                env_offset=listed(cells.env_offset, cells.n_envs),
                env_scale=listed(cells.env_scale, cells.n_envs),
                leaf=listed(cells.leaf, n), env=listed(cells.env, n),
                weight=listed(cells.weight, n), mean=listed(cells.mean, n),
                scatter=listed(cells.scatter, n), value=listed(cells.value, cells.n_leaves),
            ))
        return solve_leaves(cells)


cdef class Relative(GlobalCriterion):
    cdef int adjust_risks(self, EnvStats* envs) except -1 nogil:
        cdef int32_t e
        for e in range(envs.n_envs):
            envs.offset[e], envs.scale[e] = envs.mean[e], 1 / envs.variance[e]
        return 0


cdef class LeftHeavy(LocalCriterion):
    cdef double score_split(self, const SplitStats* split) except? -1 nogil:
        return split.score * split.left_weight[1]


cdef class Counting(Criterion):
    """Adds to the optimum the number of trees that it has fitted."""

    cdef public int n_trees

    cdef int fit_leaves(self, CellStats* cells) except -1 nogil:
        cdef int64_t t
        self.n_trees += 1
        solve_leaves(cells)
        for t in range(cells.n_leaves):
            cells.value[t] += self.n_trees
        return 0


cdef class Faulty(Criterion):
    """The hook with this index gives `answer`, or raises if that is 0."""

    cdef int hook
    cdef double answer

    def __init__(self, hook, answer):
        self.hook, self.answer = hook, answer

    cdef int spoil(self, int hook, double* result) except -1 nogil:
        if hook == self.hook:
            if self.answer == 0:
                raise LookupError("from the hook")
            result[0] = self.answer
        return 0

    cdef int adjust_risks(self, EnvStats* envs) except -1 nogil:
        return self.spoil(0, envs.scale)

    cdef double score_split(self, const SplitStats* split) except? -1 nogil:
        cdef double score = split.score
        self.spoil(1, &score)
        return score

    cdef int fit_leaves(self, CellStats* cells) except -1 nogil:
        return self.spoil(2, cells.value)
