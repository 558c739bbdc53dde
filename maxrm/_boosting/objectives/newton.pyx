"""The best change of a blend's few coordinates, if each cell's loss is a quadratic in them.

A general optimiser spends far longer on its own bookkeeping than so small a problem takes.
"""

from libc.math cimport NAN, fabs, sqrt

from .risks cimport Objective

import numpy as np

cdef enum:
    MOST_COORDINATES = 4
    MOST_STEPS = 20
    MOST_HALVINGS = 30

# Lengths are in units in which each coordinate has a curvature near 1, times the slope if that is
# steeper than 1.
cdef double NUDGE = 1e-6  # for the Hessian, which is taken from differences of the gradient
cdef double LONGEST_STEP = 1000.0
cdef double LEAST_GAIN = 1e-7


cdef struct Quadratic:
    int n
    double slope[MOST_COORDINATES]
    double hessian[MOST_COORDINATES][MOST_COORDINATES]
    double low[MOST_COORDINATES]
    double high[MOST_COORDINATES]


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
            sums.shape == (n_cells, self.n + 1, self.n + 1) and pull.shape == (self.n, self.n)
            and len(low) == len(high) == self.n <= MOST_COORDINATES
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
        """Minimise the local quadratic within the bounds."""
        cdef Quadratic local
        cdef double own, reach = 1
        cdef int i, j
        local.n = self.n
        for i in range(self.n):
            reach = max(reach, fabs(slope[i]))
        for i in range(self.n):
            own, local.slope[i] = point[i], slope[i]
            local.low[i] = max(self.low[i] - own, -LONGEST_STEP * reach)
            local.high[i] = min(self.high[i] - own, LONGEST_STEP * reach)
            point[i] = own + NUDGE * reach
            self.evaluate(point, local.hessian[i])
            point[i] = own
            for j in range(self.n):
                local.hessian[i][j] = (local.hessian[i][j] - slope[j]) / (NUDGE * reach)
        minimise(&local, step)


cdef void minimise(const Quadratic* local, double* best) noexcept:
    """Each coordinate is free or at one of its bounds, and all those cases are tried.

    Going one coordinate at a time would crawl, as the scores of a blend are much alike.
    """
    cdef double step[MOST_COORDINATES]
    cdef bint is_free[MOST_COORDINATES]
    cdef double least = 0, value
    cdef int n_cases = 1, case, rest, i, j
    for i in range(local.n):
        best[i], n_cases = 0, 3 * n_cases
    for case in range(n_cases):
        rest, value = case, 0
        for i in range(local.n):
            is_free[i] = rest % 3 == 0
            step[i] = local.low[i] if rest % 3 == 1 else local.high[i]
            rest //= 3
        solve(local, is_free, step)
        for i in range(local.n):
            value += local.slope[i] * step[i] if local.low[i] <= step[i] <= local.high[i] else NAN
            for j in range(local.n):
                value += local.hessian[i][j] * step[i] * step[j] / 2
        if value < least:
            least = value
            for i in range(local.n):
                best[i] = step[i]


cdef void solve(const Quadratic* local, const bint* is_free, double* step) noexcept:
    """Set the free coordinates so that their slopes are 0, by Gauss and Jordan's elimination."""
    cdef double rows[MOST_COORDINATES][MOST_COORDINATES + 1]
    cdef int n = local.n, pivot, i, j
    cdef double factor
    for i in range(n):
        for j in range(n):
            rows[i][j] = local.hessian[i][j] if is_free[i] else i == j
        rows[i][n] = -local.slope[i] if is_free[i] else step[i]
    for pivot in range(n):
        for i in range(n):
            factor = rows[i][pivot] / rows[pivot][pivot] if i != pivot else 0
            for j in range(n + 1):
                rows[i][j] -= factor * rows[pivot][j]
    for i in range(n):
        if is_free[i]:
            step[i] = rows[i][n] / rows[i][i]
