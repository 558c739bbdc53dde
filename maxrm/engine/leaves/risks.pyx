"""One tree's risks: each environment's share, offset and scale, from the in-bag rows."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from ..splitting.nodes cimport Node
from ..common.support cimport copy_in, copy_out

import numpy as np

from ..hooks import risk_terms


cdef class Risks:
    """One tree's risks. It measures their terms, and hands those to the leaf solver."""

    def __init__(self, LeafSolver solver, Builder reference, is_nrw, is_custom):
        cdef int64_t by_env = solver.program.n_envs * sizeof(double)
        self.sample, self.solver, self.reference = solver.sample, solver, reference
        self.is_nrw, self.is_custom = is_nrw, is_custom
        solver.arena.reserve(&self.mean, by_env)
        solver.arena.reserve(&self.variance, by_env)
        solver.arena.reserve(&self.offset, by_env)
        solver.arena.reserve(&self.scale, by_env)

    cdef int measure(self, Criterion criterion, uint64_t* random) except -1 nogil:
        """Call after the sample's draw and before the splitter is loaded for the tree itself."""
        cdef double* offset = self.solver.offset
        cdef double* share = self.solver.program.share
        cdef double y_unit = self.sample.y_unit, least = INFINITY
        cdef int32_t e, n_envs = self.sample.n_envs
        self.solver.scale_unit = 1
        for e in range(n_envs):
            share[e] = self.sample.env_weight[e] / self.sample.total_weight
            self.solver.cell_factor[e] = 1 / self.sample.env_weight[e] if share[e] > 0 else 0
            offset[e], self.offset[e], self.scale[e] = 0, 0, 1
        if self.is_nrw or self.is_custom:
            self.measure_moments()
        if self.is_nrw:
            # All offsets share the origin's square. Adding it would round the rest away.
            for e in range(n_envs):
                offset[e] = self.variance[e] + self.mean[e] * (self.mean[e] + 2 * self.origin)
                self.offset[e] = (offset[e] + self.origin * self.origin) * y_unit * y_unit
        elif self.reference is not None:
            self.measure_regret(random)
        if self.is_custom:
            with gil:
                self.ask(criterion)
        # Without their common part, the offsets of binding environments are no larger than MSEs.
        for e in range(n_envs):
            least = min(least, offset[e]) if share[e] > 0 else least
        for e in range(n_envs):
            offset[e] = offset[e] - least if share[e] > 0 else 0
        return 0

    cdef void measure_moments(self) noexcept nogil:
        cdef const double* y = self.sample.y
        cdef double* factor = self.solver.cell_factor
        cdef double weight
        cdef int64_t i, e
        self.origin = y[0]
        for e in range(self.sample.n_envs):
            self.mean[e], self.variance[e] = 0, 0
        for i in range(self.sample.n_rows):
            e, weight = self.sample.env[i], self.sample.counts[i] * self.sample.weight[i]
            self.mean[e] += weight * factor[e] * (y[i] - self.origin)
        for i in range(self.sample.n_rows):
            e, weight = self.sample.env[i], self.sample.counts[i] * self.sample.weight[i]
            self.variance[e] += weight * factor[e] * (y[i] - self.origin - self.mean[e]) ** 2

    cdef int measure_regret(self, uint64_t* random) except -1 nogil:
        """An offset is the in-bag loss of a plain tree grown on that environment alone."""
        cdef int64_t start = 0, i
        cdef const Node* leaf
        cdef int32_t e
        self.reference.splitter.load(True, random)
        self.solver.reset_constants()
        for e in range(self.sample.n_envs):
            self.reference.search.pooled_factor[e] = self.solver.cell_factor[e]
            if self.sample.env_rows[e] == 0:
                continue
            self.reference.build(start, self.sample.env_rows[e], random)
            start += self.sample.env_rows[e]
            for i in range(self.reference.n_leaves):
                leaf = self.reference.nodes + self.reference.leaves[i]
                self.solver.add_plain_loss(self.sample.rows + leaf.start, leaf.n_rows)
            self.solver.offset[e] = self.solver.program.constant[e]
            self.offset[e] = self.solver.offset[e] * self.sample.y_unit * self.sample.y_unit
        return 0

    cdef int ask(self, Criterion criterion) except -1:
        """Put the criterion's offsets and scales in the place of the built-in ones."""
        cdef int64_t n = self.sample.n_envs
        y_unit = self.sample.y_unit
        share = copy_out(self.solver.program.share, n, float)
        mean, variance = copy_out(self.mean, n, float), copy_out(self.variance, n, float)
        offset, scale = risk_terms(
            criterion,
            copy_out(self.sample.env_rows, n, np.int64),
            share,
            (mean + self.origin) * y_unit,
            variance * y_unit * y_unit,
            copy_out(self.offset, n, float),
        )
        copy_in(offset, self.offset, n)
        copy_in(scale, self.scale, n)
        # The solvers measure gaps against the variance of y, so keep the risks of that size.
        spread = share * (variance + (mean - (share * mean).sum()) ** 2)
        spread = spread if spread.any() else share
        spread = spread / spread.sum()
        # Dividing again makes scales of 1 give exactly 1, and so change no digit.
        self.solver.scale_unit = (scale * spread).sum() / spread.sum()
        scale = scale / self.solver.scale_unit
        if not 1e-100 < scale[share > 0].min() <= scale[share > 0].max() < 1e100:
            raise ValueError(f"The scales of {type(criterion).__name__} are too far apart.")
        copy_in(scale * (offset / y_unit / y_unit), self.solver.offset, n)
        copy_in(scale * copy_out(self.solver.cell_factor, n, float), self.solver.cell_factor, n)
        return 0
