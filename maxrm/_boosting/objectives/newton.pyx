"""The best change of a blend's few coordinates, if each cell's loss is a quadratic in them.

A general optimiser spends far longer on its own bookkeeping than so small a problem takes.
"""

from libc.math cimport fabs, sqrt

from .risks cimport Objective

import numpy as np

cdef enum:
    MOST_COORDINATES = 4
    MOST_STEPS = 20
    MOST_SWEEPS = 1000
    MOST_HALVINGS = 20

# Lengths are in units in which each coordinate has a curvature near 1.
cdef double NUDGE = 1e-6  # for the Hessian, which is taken from differences of the gradient
cdef double LONGEST_STEP = 2.0
cdef double LEAST_GAIN = 1e-7


def best_step(Objective objective not None, sums, away, pull, low, high):
    """The step between `low` and `high` that gains most, and its gain.

    `sums` are those of `Shard.newton_sums`. The coordinates pay the quadratic form `pull` of their
    distance from home, which is now `away`.
    """
    cdef Model model = Model(objective, sums, away, pull, low, high)
    cdef double point[MOST_COORDINATES]
    cdef double slope[MOST_COORDINATES]
    cdef int i
    for i in range(model.n):
        point[i] = 0
    cdef double first = model.evaluate(point, slope), value = first, before
    for _ in range(MOST_STEPS):
        before, value = value, model.descend(point, slope, value)
        if not value < before - LEAST_GAIN:
            break
    step = np.array([point[i] * model.unit[i] for i in range(model.n)])
    return np.clip(step, low, high), first - value


cdef class Model:
    """The objective plus the pull, as a function of the step in those units."""

    cdef Objective objective
    cdef const double[:, :, ::1] sums
    cdef const double[::1] away
    cdef const double[:, ::1] pull
    cdef double[::1] losses, by_cell
    cdef double[:, ::1] rises
    cdef int n
    cdef double unit[MOST_COORDINATES]
    cdef double low[MOST_COORDINATES]
    cdef double high[MOST_COORDINATES]

    def __init__(self, Objective objective, sums, away, pull, low, high):
        self.objective, self.sums, self.away, self.pull = objective, sums, away, pull
        self.n, n_cells = len(away), objective.n_cells
        if not (
            sums.shape == (n_cells, self.n + 1, self.n + 1)
            and pull.shape == (self.n, self.n) and len(low) == len(high) == self.n <= MOST_COORDINATES
        ):
            raise ValueError("The sums do not fit the coordinates.")
        self.losses, self.rises = sums[:, 0, 0].copy(), np.empty((n_cells, self.n))
        self.by_cell = objective(self.losses).by_cell
        cdef Py_ssize_t cell, i
        cdef double bend
        for i in range(self.n):
            bend = 2 * self.pull[i, i]
            for cell in range(objective.n_cells):
                bend += self.by_cell[cell] * self.sums[cell, i + 1, i + 1]
            self.unit[i] = self.low[i] = self.high[i] = 0
            if bend > 1e-12:
                self.unit[i] = 1 / sqrt(bend)
                self.low[i], self.high[i] = low[i] * sqrt(bend), high[i] * sqrt(bend)

    cdef double evaluate(self, const double* point, double* slope) noexcept:
        cdef Py_ssize_t cell, i, j
        cdef double loss, bent, pulled
        for cell in range(self.objective.n_cells):
            loss = self.sums[cell, 0, 0]
            for i in range(self.n):
                bent = 0
                for j in range(self.n):
                    bent += self.sums[cell, i + 1, j + 1] * self.unit[j] * point[j]
                self.rises[cell, i] = self.sums[cell, 0, i + 1] + bent
                loss += (self.sums[cell, 0, i + 1] + bent / 2) * self.unit[i] * point[i]
            self.losses[cell] = max(loss, 0)
        cdef double value = self.objective.evaluate(&self.losses[0], &self.by_cell[0])
        for i in range(self.n):
            pulled = 0
            for j in range(self.n):
                pulled += self.pull[i, j] * (self.away[j] + self.unit[j] * point[j])
            value, slope[i] = value + pulled * (self.away[i] + self.unit[i] * point[i]), 2 * pulled
            for cell in range(self.objective.n_cells):
                slope[i] += self.by_cell[cell] * self.rises[cell, i]
            slope[i] *= self.unit[i]
        return value

    cdef double descend(self, double* point, double* slope, double value) noexcept:
        """Take one step of Newton's method in place, if any part of it helps. Returns the value."""
        cdef double step[MOST_COORDINATES]
        cdef double tried[MOST_COORDINATES]
        cdef double tried_slope[MOST_COORDINATES]
        cdef double tried_value, length = 1
        cdef int i
        self.find_step(point, slope, step)
        for _ in range(MOST_HALVINGS):
            for i in range(self.n):
                tried[i] = point[i] + length * step[i]
            tried_value = self.evaluate(tried, tried_slope)
            if tried_value < value:
                for i in range(self.n):
                    point[i], slope[i] = tried[i], tried_slope[i]
                return tried_value
            length /= 2
        return value

    cdef void find_step(self, double* point, const double* slope, double* step) noexcept:
        """Minimise the local quadratic within the bounds, one coordinate at a time."""
        cdef double hessian[MOST_COORDINATES][MOST_COORDINATES]
        cdef double own, change, largest
        cdef int i, j
        for i in range(self.n):
            own, step[i] = point[i], 0
            point[i] = own + NUDGE
            self.evaluate(point, hessian[i])
            point[i] = own
            for j in range(self.n):
                hessian[i][j] = (hessian[i][j] - slope[j]) / NUDGE
        for _ in range(MOST_SWEEPS):
            largest = 0
            for i in range(self.n):
                own = slope[i]
                for j in range(self.n):
                    own += (hessian[i][j] + hessian[j][i]) / 2 * step[j]
                change = -own / max(hessian[i][i], 1e-3)
                change = max(change, max(self.low[i] - point[i], -LONGEST_STEP) - step[i])
                change = min(change, min(self.high[i] - point[i], LONGEST_STEP) - step[i])
                step[i], largest = step[i] + change, max(largest, fabs(change))
            if largest < 1e-8:
                break
