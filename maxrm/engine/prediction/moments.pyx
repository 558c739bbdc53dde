"""Each environment's mean loss and its variance, which a search works out hundreds of times."""

from libc.stdint cimport int32_t, int64_t

import numpy as np

# Rows of one environment often follow one another. If such runs are this long on average, each is
# summed in a register: the same additions, without waiting for each to reach memory.
cdef int64_t LEAST_RUN = 32


cdef class LossMoments:
    """A summary of rows' losses by environment, under weights that sum to 1 in each.

    Rows of weight 0 are left out, whatever their losses. Rows of one `group` err together, and
    must be of one environment. Without groups, each row is one.
    """

    cdef const int32_t[::1] env
    cdef const double[::1] weight
    cdef const int64_t[::1] group
    cdef const int32_t[::1] group_env
    cdef const int64_t[::1] run_start  # and then the number of rows; empty if the runs are short
    cdef int64_t n_envs

    def __init__(self, env, weight, int64_t n_envs, group=None):
        if len(env) != len(weight) or env.min() < 0 or env.max() >= n_envs:
            raise ValueError("The environments do not fit.")
        self.env, self.weight, self.n_envs, self.group = env, weight, n_envs, group
        changes = np.diff(env) != 0
        self.run_start = np.empty(0, np.int64)
        if np.count_nonzero(changes) * LEAST_RUN < len(env):
            self.run_start = np.flatnonzero(np.r_[True, changes, True]).astype(np.int64)
        if group is not None:
            if len(group) != len(env) or group.min() < 0:
                raise ValueError("The groups do not fit.")
            group_env = np.zeros(group.max() + 1, np.int32)
            group_env[group] = env
            self.group_env = group_env

    def means(self, const double[::1] losses):
        """By environment; 0 for one without weight."""
        cdef double[::1] mean = np.zeros(self.n_envs)
        cdef int64_t i
        self.check(losses)
        if self.run_start.shape[0]:
            return self.sum_runs(losses, None)
        with nogil:
            for i in range(losses.shape[0]):
                if self.weight[i] > 0:
                    mean[self.env[i]] += self.weight[i] * losses[i]
        return mean.base

    def variances(self, const double[::1] losses, const double[::1] mean):
        """The variance of each of those means."""
        cdef bint has_groups = self.group is not None
        cdef double[::1] variance = np.zeros(self.n_envs)
        cdef double[::1] by_group = np.zeros(self.group_env.shape[0] if has_groups else 0)
        cdef double deviation
        cdef int64_t i
        self.check(losses)
        if mean.shape[0] != self.n_envs:
            raise ValueError("The means do not fit.")
        if self.run_start.shape[0] and not has_groups:
            return self.sum_runs(losses, mean)
        with nogil:
            for i in range(losses.shape[0]):
                if self.weight[i] > 0:
                    deviation = self.weight[i] * (losses[i] - mean[self.env[i]])
                    if has_groups:
                        by_group[self.group[i]] += deviation
                    else:
                        variance[self.env[i]] += deviation * deviation
            for i in range(by_group.shape[0]):
                variance[self.group_env[i]] += by_group[i] * by_group[i]
        return variance.base

    cdef object sum_runs(self, const double[::1] losses, const double[::1] mean):
        """The means or, if they are given, the variances."""
        cdef double[::1] sums = np.zeros(self.n_envs)
        cdef bint squares = mean is not None
        cdef double total, centre, term
        cdef int64_t run, i
        cdef int32_t env
        with nogil:
            for run in range(self.run_start.shape[0] - 1):
                env = self.env[self.run_start[run]]
                total, centre = sums[env], mean[env] if squares else 0
                for i in range(self.run_start[run], self.run_start[run + 1]):
                    if self.weight[i] > 0:
                        term = self.weight[i] * (losses[i] - centre)
                        total += term * term if squares else term
                sums[env] = total
        return sums.base

    cdef int check(self, const double[::1] losses) except -1:
        if losses.shape[0] != self.env.shape[0]:
            raise ValueError("The losses do not fit.")
        return 0
