"""The search for a criterion that scores splits itself. It sees every candidate: none is pruned."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.string cimport memcpy, memset

from .criterion cimport Criterion, SplitStats
from .kernels cimport MRM_GAIN_TOLERANCE, mrm_row, mrm_scan_at, mrm_sweep, mrm_sweep_cuts
from .nodes cimport Node, Split, beats, no_gap
from .sample cimport Sample
from .search cimport Search
from .support cimport Arena, copy_out

import numpy as np

from .hooks import checked_result
from .views import Splits

cdef enum:
    N_STATISTICS = 6       # weight, mean and scatter of the left child, then of the right
    BATCH_ENTRIES = 65536  # candidates times environments in one call of a Python hook


cdef struct Sums:  # over some rows of one environment, with y measured from its mean in the node
    int64_t n_rows
    double weight
    double sum
    double squares


cdef struct Change:  # an environment's statistics, from some candidate of a batch onward
    int32_t candidate
    int32_t env
    double statistics[N_STATISTICS]


@cython.final
cdef class Batch:
    """Candidates for a Python hook. One differs from the last in few environments, so only the
    changes are stored, and a statistic is written out in full when the hook reads it."""

    cdef Arena arena
    cdef Change* changes
    cdef int64_t n_changes, room, n_candidates, n_envs

    def expand(self, int statistic):
        cdef double[:, ::1] table = np.empty((self.n_candidates, self.n_envs))
        cdef const Change* change = self.changes
        cdef const Change* end = change + self.n_changes
        cdef int64_t i
        with nogil:
            for i in range(self.n_candidates):
                if i:
                    memcpy(&table[i, 0], &table[i - 1, 0], self.n_envs * sizeof(double))
                while change < end and change.candidate == i:
                    table[i, change.env] = change.statistics[statistic]
                    change += 1
        return table.base


@cython.final
cdef class ScoredSearch(Search):
    """A search in which the criterion scores each candidate, given the score of a built-in search
    and the children's statistics."""

    cdef Search inner
    cdef Sample sample
    cdef Arena arena
    cdef bint in_python
    cdef double floor         # scores up to this are rounding error

    # By environment:
    cdef Sums* total
    cdef Sums* left
    cdef double* centre       # its mean in the node
    cdef double* factor       # turns a row's weight into its part of the environment's
    cdef double* share
    cdef double* weight
    cdef double* statistics   # N_STATISTICS such arrays
    cdef int32_t* stale       # the environments whose statistics lag behind `left`
    cdef int32_t* is_stale
    cdef int32_t n_stale
    cdef SplitStats stats

    cdef uint32_t* cuts       # of one sweep
    cdef double* gains
    cdef Batch batch
    cdef Split* waiting       # the batch's candidates
    cdef int64_t batch_size

    def __init__(self, Search inner, in_python):
        super().__init__(inner.splitter)
        cdef int64_t n = inner.splitter.sample.n_envs
        self.inner, self.sample, self.arena = inner, inner.splitter.sample, Arena()
        self.pooled_factor, self.in_python = inner.pooled_factor, in_python
        self.batch_size = max(BATCH_ENTRIES // max(n, 8), 256)
        self.arena.reserve(&self.total, n * sizeof(Sums))
        self.arena.reserve(&self.left, n * sizeof(Sums))
        self.arena.reserve(&self.centre, (4 + N_STATISTICS) * n * sizeof(double))
        self.arena.reserve(&self.stale, (n + 1) * sizeof(int32_t))
        self.arena.reserve(&self.is_stale, n * sizeof(int32_t))
        self.arena.reserve(&self.waiting, self.batch_size * sizeof(Split))
        self.factor, self.share = self.centre + n, self.centre + 2 * n
        self.weight, self.statistics = self.centre + 3 * n, self.centre + 4 * n
        self.stats = SplitStats(
            n, 0, self.share, self.weight, self.statistics, self.statistics + n,
            self.statistics + 2 * n, self.statistics + 3 * n, self.statistics + 4 * n,
            self.statistics + 5 * n,
        )
        self.new_batch()

    cdef int new_batch(self) except -1:
        self.batch = Batch()
        self.batch.arena, self.batch.n_envs = Arena(), self.sample.n_envs
        return 0

    cdef int start(self, Node* root) except -1 nogil:
        cdef int32_t e
        for e in range(self.sample.n_envs):
            self.share[e] = self.sample.env_weight[e] / self.sample.total_weight
            self.factor[e] = 1 / self.sample.env_weight[e] if self.share[e] > 0 else 0
        self.arena.reserve(&self.cuts, root.n_rows * sizeof(uint32_t))
        self.arena.reserve(&self.gains, root.n_rows * sizeof(double))
        return self.inner.start(root)

    cdef int commit(self, Node* nodes, const Node* parent) except -1 nogil:
        return self.inner.commit(nodes, parent)

    cdef inline void add_row(self, Sums* sums, const mrm_row* row) noexcept nogil:
        cdef double weight = row.weight * self.factor[row.env]
        cdef double deviation = (row.y - self.centre[row.env]) * self.sample.y_unit
        sums += row.env
        sums.n_rows += 1
        sums.weight += weight
        sums.sum += weight * deviation
        sums.squares += weight * deviation * deviation

    cdef void sum_node(self, const Node* node) noexcept nogil:
        cdef const mrm_row* rows = self.sample.rows + node.start
        cdef int64_t i, e, n_envs = self.sample.n_envs
        cdef Sums* total = self.total
        cdef int attempt
        for e in range(n_envs):
            self.centre[e] = rows.y
        for attempt in range(2):  # the first finds the centres
            memset(total, 0, n_envs * sizeof(Sums))
            for i in range(node.n_rows):
                self.add_row(total, rows + i)
            for e in range(n_envs):
                self.weight[e] = total[e].weight
                if attempt == 0 and total[e].n_rows:
                    self.centre[e] += total[e].sum / total[e].weight / self.sample.y_unit

    cdef void mark_all_stale(self) noexcept nogil:
        cdef int32_t e
        for e in range(self.sample.n_envs):
            self.stale[e], self.is_stale[e] = e, True
        self.n_stale = self.sample.n_envs

    cdef inline void describe(self, int32_t e, Sums child, double* statistics) noexcept nogil:
        cdef int64_t n_envs = self.sample.n_envs
        cdef double mean = 0, scatter = 0
        if child.n_rows and child.weight > 0:
            mean = child.sum / child.weight
            scatter = max(child.squares - child.sum * mean, 0.0)
            mean += self.centre[e] * self.sample.y_unit
        else:
            child.weight = 0
        statistics[e], statistics[n_envs + e] = child.weight, mean
        statistics[2 * n_envs + e] = scatter

    cdef inline int refresh(self) except -1 nogil:
        """Bring the statistics up to date, and note the changes in the batch."""
        cdef int64_t n_envs = self.sample.n_envs, i, s
        cdef Sums left, total
        cdef Change* change
        cdef int32_t e
        if self.in_python and self.batch.n_changes + self.n_stale > self.batch.room:
            self.batch.room = 2 * (self.batch.n_changes + self.n_stale)
            self.batch.arena.reserve(&self.batch.changes, self.batch.room * sizeof(Change))
        for i in range(self.n_stale):
            e = self.stale[i]
            left, total, self.is_stale[e] = self.left[e], self.total[e], False
            self.describe(e, left, self.statistics)
            self.describe(
                e,
                Sums(
                    total.n_rows - left.n_rows, total.weight - left.weight, total.sum - left.sum,
                    total.squares - left.squares,
                ),
                self.statistics + 3 * n_envs,
            )
            if self.in_python:
                change = self.batch.changes + self.batch.n_changes
                change.candidate, change.env = self.batch.n_candidates, e
                for s in range(N_STATISTICS):
                    change.statistics[s] = self.statistics[s * n_envs + e]
                self.batch.n_changes += 1
        self.n_stale = 0
        return 0

    cdef inline int consider(self, const Split* split, Split* best) except -1 nogil:
        if not split.score < INFINITY:
            with gil:
                raise ValueError(
                    f"{type(self.criterion).__name__} gave a split the score {split.score}; "
                    "a score cannot be NaN or plus infinity."
                )
        if split.score > self.floor and beats(split, best, MRM_GAIN_TOLERANCE * best.score):
            best[0] = split[0]
        return 0

    cdef int flush(self, Split* best) except -1:
        """Have the Python hook score the batch."""
        cdef Batch batch = self.batch
        cdef int64_t n = batch.n_candidates, i
        self.new_batch()
        self.mark_all_stale()
        splits = Splits(
            copy_out(&self.waiting.score, n, float, sizeof(Split)),
            copy_out(self.share, batch.n_envs, float),
            copy_out(self.weight, batch.n_envs, float),
            batch.expand,
        )
        cdef const double[::1] scores = checked_result(
            self.criterion, "score_splits", self.criterion.score_splits(splits), n
        )
        for i in range(n):
            self.waiting[i].score = scores[i]
            self.consider(self.waiting + i, best)
        return 0

    cdef int score_sweep(
        self, Node* nodes, int32_t node, const mrm_sweep* sweep, Split* best
    ) except -1 nogil:
        cdef int64_t n_cuts = mrm_sweep_cuts(sweep, self.cuts)
        cdef int32_t priority = self.splitter.priority[sweep.feature]
        cdef Split split = Split(
            0, 0, node, sweep.feature, priority, 0, sweep.missing_left, no_gap()
        )
        cdef const mrm_row* row
        cdef int64_t i
        mrm_scan_at(&self.splitter.scan, sweep, self.cuts, n_cuts, self.gains)
        memset(self.left, 0, self.sample.n_envs * sizeof(Sums))
        self.mark_all_stale()
        for i in range(n_cuts):
            while <uint32_t>split.cut < self.cuts[i]:
                row = sweep.rows + sweep.order[split.cut]
                self.add_row(self.left, row)
                self.stale[self.n_stale] = row.env
                self.n_stale += not self.is_stale[row.env]
                self.is_stale[row.env] = True
                split.cut += 1
            self.refresh()
            if i % 16 == 0:
                self.splitter.stop_check.tick(16 * (8 + self.sample.n_envs))
            split.gain = self.gains[i]
            self.inner.score_candidate(nodes + node, sweep, &split)
            self.stats.score = split.score * self.inner.score_unit
            split.score = (<Criterion>self.criterion).score_split(&self.stats)
            if not self.in_python:
                self.consider(&split, best)
                continue
            self.waiting[self.batch.n_candidates] = split
            self.batch.n_candidates += 1
            if self.batch.n_candidates == self.batch_size:
                with gil:
                    self.flush(best)
        return 0

    cdef int find(
        self, Node* nodes, const int32_t* leaves, int64_t n_leaves, Split* best
    ) except -1 nogil:
        cdef mrm_sweep sweep
        cdef Split chosen
        cdef Node* node
        cdef int64_t i
        memset(&chosen, 0, sizeof(Split))
        for i in range(n_leaves):
            node = nodes + leaves[i]
            self.splitter.weigh(node, self.pooled_factor)
            if self.splitter.scan.noise == 0:
                continue
            self.floor = self.splitter.scan.noise * self.inner.score_unit
            self.inner.open_leaf(node)
            self.sum_node(node)
            self.splitter.rewind(node)
            while self.splitter.next_sweep(node, &sweep):
                self.score_sweep(nodes, leaves[i], &sweep, &chosen)
            if self.batch.n_candidates:
                with gil:
                    self.flush(&chosen)
        best[0] = chosen
        if chosen.cut == 0 or chosen.score < self.min_decrease:
            return 0
        self.inner.choose(nodes + chosen.node, &chosen)
        return 1
