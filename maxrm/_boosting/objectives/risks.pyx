"""The objectives themselves. A fit evaluates them hundreds of times, so they are compiled."""

from libc.math cimport log

from maxrm._risk.noisy_maximum cimport bound_maximum

from collections import namedtuple

import numpy as np

# Under "auto", 1% off the worst risk is worth as much as 1% over this number off the pooled risk.
EXCHANGE_RATE = 0.3
cdef double RATE = EXCHANGE_RATE
# The least noise of a risk, as a part of the worst loss. Without any there would be kinks.
cdef double LEAST_NOISE = 1e-3

# An objective, in a unit such that 0.01 is about 1% of a risk, and its gradient in the cells' sums.
Value = namedtuple("Value", ["value", "by_cell"])


cdef class Objective:
    """A function of the sums of the losses in each cell."""

    def __call__(self, const double[::1] sums):
        if sums.shape[0] != self.n_cells:
            raise ValueError("The sums do not fit the cells.")
        cdef double[::1] by_cell = np.empty(self.n_cells)
        return Value(self.evaluate(&sums[0], &by_cell[0]), by_cell.base)

    cdef double evaluate(self, const double* sums, double* by_cell) noexcept:
        raise NotImplementedError


cdef class PooledLoss(Objective):
    """The total loss, over that of some other model."""

    cdef double unit

    def __init__(self, Py_ssize_t n_cells, double unit):
        self.n_cells, self.unit = n_cells, unit

    cdef double evaluate(self, const double* sums, double* by_cell) noexcept:
        cdef double total = 0
        cdef Py_ssize_t cell
        for cell in range(self.n_cells):
            total, by_cell[cell] = total + sums[cell], 1 / self.unit
        return total / self.unit


cdef class WorstRisk(Objective):
    """The expected worst risk, traded against the pooled one.

    `env_of_cell` is by grouping and cell, and the other arrays are by environment. A risk is first
    drawn toward the pooled risk, and keeps only the part `trust` of its distance. Its standard
    error is the part `noise` of its mean loss, which at first is `means`. `rho` is the worst risk's
    weight, or None for the trade at the exchange rate.
    """

    cdef const Py_ssize_t[:, ::1] env_of_cell
    cdef const double[::1] weight, offset, trust, noise
    cdef double[::1] errors, risks, multiplier
    cdef double total_weight, unit, rho
    cdef bint is_auto

    def __init__(self, env_of_cell, weight, offset, trust, noise, means, rho):
        self.env_of_cell, self.n_cells = env_of_cell, env_of_cell.shape[1]
        self.weight, self.offset, self.trust, self.noise = weight, offset, trust, noise
        if not (
            weight.shape == offset.shape == trust.shape == noise.shape == means.shape
            and 0 <= env_of_cell.min() <= env_of_cell.max() < len(weight)
        ):
            raise ValueError("The arrays of the environments do not fit together.")
        self.total_weight, self.unit = weight.sum() / len(env_of_cell), means.max()
        self.is_auto, self.rho = rho is None, rho or 0
        self.risks, self.multiplier = np.array(means), np.empty(len(weight))
        self.scale_noise()

    def with_noise_at(self, const double[::1] sums):
        """The same objective, with standard errors in proportion to these losses."""
        if sums.shape[0] != self.n_cells:
            raise ValueError("The sums do not fit the cells.")
        cdef WorstRisk new = WorstRisk.__new__(WorstRisk)
        new.env_of_cell, new.n_cells, new.weight = self.env_of_cell, self.n_cells, self.weight
        new.offset, new.trust, new.noise = self.offset, self.trust, self.noise
        new.total_weight, new.unit = self.total_weight, self.unit
        new.is_auto, new.rho = self.is_auto, self.rho
        new.risks, new.multiplier = self.risks, self.multiplier  # these only hold work in progress
        new.average(&sums[0])
        new.scale_noise()
        return new

    def mixture(self, sums):
        """The part of the gradient that each environment has."""
        weight = np.asarray(self.weight)
        by_cell = self(sums).by_cell
        own = np.asarray(self.multiplier) * weight
        rest = by_cell[0] - np.asarray(self.multiplier)[np.asarray(self.env_of_cell)[:, 0]].sum()
        mixture = own + max(rest, 0) * weight / self.env_of_cell.shape[0]
        return mixture / mixture.sum()

    cdef double evaluate(self, const double* sums, double* by_cell) noexcept:
        cdef Py_ssize_t n_envs = self.weight.shape[0], env, cell, grouping
        cdef double pooled = max(self.average(sums), 1e-300), value, of_worst, of_pooled
        for env in range(n_envs):
            self.risks[env] -= self.offset[env] + pooled
            self.risks[env] = pooled + self.trust[env] * self.risks[env]
        cdef double worst = bound_maximum(
            &self.risks[0], &self.errors[0], n_envs, &self.multiplier[0]
        )
        if self.is_auto:
            worst = max(worst, 1e-3 * pooled)
            value, of_worst, of_pooled = log(worst) + RATE * log(pooled), 1 / worst, RATE / pooled
        else:
            of_worst, of_pooled = self.rho / self.unit, (1 - self.rho) / self.unit
            value = of_worst * worst + of_pooled * pooled
        cdef double rest = of_worst + of_pooled
        for env in range(n_envs):
            rest -= of_worst * self.multiplier[env] * self.trust[env]
            self.multiplier[env] *= of_worst * self.trust[env] / self.weight[env]
        for cell in range(self.n_cells):
            by_cell[cell] = rest / self.total_weight
            for grouping in range(self.env_of_cell.shape[0]):
                by_cell[cell] += self.multiplier[self.env_of_cell[grouping, cell]]
        return value

    cdef double average(self, const double* sums) noexcept:
        """Set the risks to the environments' mean losses. Returns the pooled one."""
        cdef Py_ssize_t env, cell, grouping
        cdef double total = 0
        for env in range(self.weight.shape[0]):
            self.risks[env] = 0
        for cell in range(self.n_cells):
            total += sums[cell]
            for grouping in range(self.env_of_cell.shape[0]):
                self.risks[self.env_of_cell[grouping, cell]] += sums[cell]
        for env in range(self.weight.shape[0]):
            self.risks[env] /= self.weight[env]
        return total / self.total_weight

    cdef int scale_noise(self) except -1:
        """From the mean losses, which the risks must hold."""
        cdef Py_ssize_t env
        cdef double least = 1e-100
        self.errors = np.empty(self.weight.shape[0])
        for env in range(self.weight.shape[0]):
            least = max(least, LEAST_NOISE * self.risks[env])
        for env in range(self.weight.shape[0]):
            self.errors[env] = max(self.trust[env] * self.noise[env] * self.risks[env], least)
        return 0
