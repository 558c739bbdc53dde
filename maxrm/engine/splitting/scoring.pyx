"""The search for a criterion that scores splits itself. It sees every candidate: none is pruned."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.string cimport memcpy, memset

from .children cimport N_STATISTICS, Batch, Change, Sums, describe, rest_of
from ..criterion cimport Criterion, SplitStats
from ..common.kernels cimport MRM_GAIN_TOLERANCE, mrm_row, mrm_scan_all, mrm_sweep
from .nodes cimport Node, Split, beats, sorted_split
from ..common.sample cimport Sample
from .search cimport Search
from ..common.support cimport Arena

from sys import getrefcount

import numpy as np

from ..hooks import checked_result
from .refit import RefitSearch
from ..views import Splits

cdef enum:
    BATCH_ENTRIES = 65536  # candidates times environments in one call of a Python hook
    SHORT_TIE = 4          # up to so many rows between two cuts, the hooks are told of each alone


@cython.final
cdef class ScoredSearch(Search):
    """A search in which the criterion scores each candidate, given the score of a built-in search
    and the children's statistics."""

    cdef Search inner
    cdef Sample sample
    cdef Arena arena
    cdef bint in_python, is_native  # which hooks the criterion has
    cdef bint inner_refits    # if not, the built-in score is the gain
    cdef double floor         # scores up to this are rounding error

    # By environment:
    cdef Sums* total
    cdef Sums* left
    cdef double* centre       # its mean in the node, as the engine scales y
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

    def __init__(self, Search inner, hooks):
        super().__init__(inner.splitter)
        cdef int64_t n = inner.splitter.sample.n_envs
        self.inner, self.sample, self.arena = inner, inner.splitter.sample, Arena()
        self.pooled_factor, self.inner_refits = inner.pooled_factor, isinstance(inner, RefitSearch)
        self.in_python, self.is_native = hooks.scores_in_python, hooks.scores_natively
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
        self.batch = Batch(n)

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

    cdef inline Sums add_row(self, Sums* sums, const mrm_row* row) noexcept nogil:
        """Add the row to the sums of its environment, and return those."""
        cdef double weight = row.weight * self.factor[row.env]
        cdef double deviation = (row.y - self.centre[row.env]) * self.sample.y_unit
        sums += row.env
        sums.n_rows += 1
        sums.weight += weight
        sums.sum += weight * deviation
        sums.squares += weight * deviation * deviation
        return sums[0]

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

    cdef inline int publish(self, int32_t e, Sums left) except -1 nogil:
        """Let the hooks know an environment's left child."""
        cdef int64_t n_envs = self.sample.n_envs
        cdef double centre = self.centre[e] * self.sample.y_unit
        cdef double* statistics = self.statistics + e
        cdef Change* change
        if self.is_native:
            describe(left, centre, statistics, n_envs)
            describe(rest_of(self.total + e, left), centre, statistics + 3 * n_envs, n_envs)
        if self.in_python:
            if self.batch.n_changes == self.batch.room:
                self.batch.grow()
            change = self.batch.changes + self.batch.n_changes
            change.left, change.env, change.candidate = left, e, self.batch.n_candidates
            self.batch.n_changes += 1
        return 0

    cdef inline int move_left(
        self, const mrm_sweep* sweep, int64_t start, int64_t cut
    ) except -1 nogil:
        """Add the sweep's rows from `start` up to `cut` to the left child, and publish it."""
        cdef const mrm_row* row
        cdef int64_t i
        if cut - start <= SHORT_TIE and self.n_stale == 0:
            for i in range(start, cut):
                row = sweep.rows + sweep.order[i]
                self.publish(row.env, self.add_row(self.left, row))
            return 0
        for i in range(start, cut):
            row = sweep.rows + sweep.order[i]
            self.add_row(self.left, row)
            self.stale[self.n_stale] = row.env
            self.n_stale += not self.is_stale[row.env]
            self.is_stale[row.env] = True
        return self.publish_stale()

    cdef inline int publish_stale(self) except -1 nogil:
        cdef int32_t e
        for e in self.stale[:self.n_stale]:
            self.is_stale[e] = False
            self.publish(e, self.left[e])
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
        cdef int64_t n = batch.n_candidates, n_envs = batch.n_envs, i
        memcpy(batch.total, self.total, n_envs * sizeof(Sums))
        for i in range(n_envs):
            batch.centre[i] = self.centre[i] * self.sample.y_unit
        n_references = getrefcount(batch)
        self.mark_all_stale()
        # One array for the three, as making each would take longer than filling it.
        given = np.empty(n + 2 * n_envs)
        cdef double[::1] entries = given
        for i in range(n):
            entries[i] = self.waiting[i].score
        for i in range(n_envs):
            entries[n + i], entries[n + n_envs + i] = self.share[i], self.weight[i]
        splits = Splits(given[:n], given[n : n + n_envs], given[n + n_envs :], batch.expand)
        cdef const double[::1] scores = checked_result(
            self.criterion, "score_splits", self.criterion.score_splits(splits), n
        )
        del splits
        if getrefcount(batch) == n_references:
            batch.n_candidates = batch.n_changes = 0
        else:  # the hook kept it
            self.batch = Batch(n_envs)
        for i in range(n):
            self.waiting[i].score = scores[i]
            self.consider(self.waiting + i, best)
        return 0

    cdef int flush_if_full(self, Split* best) except -1 nogil:
        if self.batch.n_candidates == self.batch_size:
            self.splitter.stop_check.tick(self.batch_size * (8 + self.sample.n_envs))
            with gil:
                self.flush(best)
        return 0

    cdef int queue_cuts(
        self, const mrm_sweep* sweep, Split* split, int64_t first, int64_t n
    ) except -1 nogil:
        """Add n of the sweep's cuts to the batch, with a change for each row and their gains as
        their scores. `split` is the cut before them, and becomes the last."""
        cdef const uint32_t* cuts = self.cuts + first
        cdef const mrm_row* row
        cdef int32_t candidate = self.batch.n_candidates, start = split.cut, end = cuts[n - 1]
        cdef int64_t i, n_passed = 0
        self.publish_stale()
        while self.batch.n_changes + end - start > self.batch.room:
            self.batch.grow()
        cdef Change* change = self.batch.changes + self.batch.n_changes
        for i in range(start, end):
            row = sweep.rows + sweep.order[i]
            change.left = self.add_row(self.left, row)
            change.env, change.candidate = row.env, candidate + n_passed
            n_passed += cuts[n_passed] == i + 1
            change += 1
        cdef Split* waiting = self.waiting + candidate
        for i in range(n):
            waiting[i] = split[0]
            waiting[i].cut, waiting[i].gain = cuts[i], self.gains[first + i]
            waiting[i].score = self.gains[first + i] * self.inner.score_unit
        self.batch.n_changes += end - start
        self.batch.n_candidates += n
        split.cut = end
        return 0

    cdef int score_sweep(
        self, Node* nodes, int32_t node, const mrm_sweep* sweep, Split* best
    ) except -1 nogil:
        cdef int64_t n_cuts = mrm_scan_all(&self.splitter.scan, sweep, self.cuts, self.gains), i, n
        cdef int32_t priority = self.splitter.priority[sweep.feature]
        cdef Split split = sorted_split(0, node, sweep.feature, priority, 0, sweep.missing_left)
        memset(self.left, 0, self.sample.n_envs * sizeof(Sums))
        self.mark_all_stale()
        # Where nothing is to be done between two cuts, many are taken at a time.
        if not (self.is_native or self.inner_refits) and sweep.n_rows <= SHORT_TIE * n_cuts:
            i = 0
            while i < n_cuts:
                n = min(n_cuts - i, self.batch_size - self.batch.n_candidates)
                self.queue_cuts(sweep, &split, i, n)
                i += n
                self.flush_if_full(best)
            return 0
        for i in range(n_cuts):
            if i % 64 == 0:
                self.splitter.stop_check.tick(64 * (8 + self.sample.n_envs))
            self.move_left(sweep, split.cut, self.cuts[i])
            split.cut, split.gain, split.score = self.cuts[i], self.gains[i], self.gains[i]
            if self.inner_refits:
                self.inner.score_candidate(nodes + node, sweep, &split)
            split.score *= self.inner.score_unit
            if self.is_native:
                self.stats.score = split.score
                split.score = (<Criterion>self.criterion).score_split(&self.stats)
            if not self.in_python:
                self.consider(&split, best)
                continue
            self.waiting[self.batch.n_candidates] = split
            self.batch.n_candidates += 1
            self.flush_if_full(best)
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
