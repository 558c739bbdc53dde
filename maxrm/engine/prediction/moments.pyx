"""Each environment's mean loss and its variance, which a search works out hundreds of times."""

from libc.stdint cimport int32_t, int64_t

import numpy as np


cdef class LossMoments:
    """A summary of rows' losses by environment, under weights that sum to 1 in each.

    Rows of weight 0 are left out, whatever their losses. Rows of one `unit` err together, and
    must be of one environment. Without units, each row is one.
    """

    cdef const int32_t[::1] env
    cdef const double[::1] weight
    cdef const int64_t[::1] unit
    cdef const int32_t[::1] unit_env
    cdef int64_t n_envs

    def __init__(self, env, weight, int64_t n_envs, unit=None):
        if len(env) != len(weight) or env.min() < 0 or env.max() >= n_envs:
            raise ValueError("The environments do not fit.")
        self.env, self.weight, self.n_envs, self.unit = env, weight, n_envs, unit
        if unit is not None:
            if len(unit) != len(env) or unit.min() < 0:
                raise ValueError("The units do not fit.")
            unit_env = np.zeros(unit.max() + 1, np.int32)
            unit_env[unit] = env
            self.unit_env = unit_env

    def means(self, const double[::1] losses):
        """By environment; 0 for one without weight."""
        cdef double[::1] mean = np.zeros(self.n_envs)
        cdef int64_t i
        self.check(losses)
        with nogil:
            for i in range(losses.shape[0]):
                if self.weight[i] > 0:
                    mean[self.env[i]] += self.weight[i] * losses[i]
        return mean.base

    def variances(self, const double[::1] losses, const double[::1] mean):
        """The variance of each of those means."""
        cdef bint has_units = self.unit is not None
        cdef double[::1] variance = np.zeros(self.n_envs)
        cdef double[::1] by_unit = np.zeros(self.unit_env.shape[0] if has_units else 0)
        cdef double deviation
        cdef int64_t i
        self.check(losses)
        if mean.shape[0] != self.n_envs:
            raise ValueError("The means do not fit.")
        with nogil:
            for i in range(losses.shape[0]):
                if self.weight[i] > 0:
                    deviation = self.weight[i] * (losses[i] - mean[self.env[i]])
                    if has_units:
                        by_unit[self.unit[i]] += deviation
                    else:
                        variance[self.env[i]] += deviation * deviation
            for i in range(by_unit.shape[0]):
                variance[self.unit_env[i]] += by_unit[i] * by_unit[i]
        return variance.base

    cdef int check(self, const double[::1] losses) except -1:
        if losses.shape[0] != self.env.shape[0]:
            raise ValueError("The losses do not fit.")
        return 0
