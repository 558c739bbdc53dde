"""The candidate splits that an exact search has not yet ruled out, each with a bound."""

from libc.math cimport INFINITY

from ..common.kernels cimport mrm_scan_above, mrm_scan_at, mrm_sweep
from .nodes cimport sorted_split, wins_tie


cdef inline bint holds(const Group* group, const Split* split) noexcept nogil:
    return (
        group.feature == split.feature and group.node == split.node
        and group.missing_left == split.missing_left
    )


cdef class Candidates:
    """A list of candidate splits, each with a bound on what it can be worth."""

    def __init__(self, Splitter splitter):
        self.splitter, self.arena = splitter, Arena()

    cdef void clear(self) noexcept nogil:
        self.n, self.n_groups, self.has_gains = 0, 0, False

    cdef int collect(self, Node* nodes, int32_t node, double floor) except -1 nogil:
        """Add the candidates of the node last weighed that gain more than `floor`."""
        cdef mrm_sweep sweep
        cdef int64_t count
        floor = max(floor, self.splitter.scan.noise)
        self.splitter.rewind(nodes + node)
        while self.splitter.next_sweep(nodes + node, &sweep):
            self.arena.reserve(&self.cuts, (self.n + sweep.n_rows) * sizeof(uint32_t))
            self.arena.reserve(&self.bounds, (self.n + sweep.n_rows) * sizeof(double))
            count = mrm_scan_above(
                &self.splitter.scan, &sweep, floor, self.cuts + self.n, self.bounds + self.n
            )
            if count:
                self.arena.reserve(&self.groups, (self.n_groups + 1) * sizeof(Group))
                self.groups[self.n_groups] = Group(node, sweep.feature, sweep.missing_left, count)
                self.n_groups += 1
                self.n += count
        return 0

    cdef int rescan(self, Node* nodes, const double* factor, double* gains) except -1 nogil:
        """The candidates' CART gains with each environment's rows weighed by its `factor`."""
        cdef mrm_sweep sweep
        cdef const Group* group
        cdef int64_t g, first = 0
        for g in range(self.n_groups):
            group = self.groups + g
            self.splitter.stop_check.tick(nodes[group.node].n_rows)
            if g == 0 or group.node != self.groups[g - 1].node:
                self.splitter.weigh(nodes + group.node, factor)
            self.splitter.make_sweep(nodes + group.node, group.feature, group.missing_left, &sweep)
            mrm_scan_at(&self.splitter.scan, &sweep, self.cuts + first, group.count, gains + first)
            first += group.count
        return 0

    cdef int tighten(self, Node* nodes, const double* factor, double shift) except -1 nogil:
        """Lower each bound to `shift` plus the candidate's gain under `factor`."""
        cdef int64_t i
        self.arena.reserve(&self.scratch, self.n * sizeof(double))
        self.rescan(nodes, factor, self.scratch)
        for i in range(self.n):
            self.bounds[i] = min(self.bounds[i], shift + self.scratch[i])
        return 0

    cdef Split describe(self, const Group* group, int64_t i) noexcept nogil:
        cdef Split split = sorted_split(
            self.gains[i] if self.has_gains else 0, group.node, group.feature,
            self.splitter.priority[group.feature], self.cuts[i], group.missing_left,
        )
        split.score = self.bounds[i]
        return split

    cdef void prune(self, const Split* best, double floor, double tolerance) noexcept nogil:
        """Drop those whose bound is under `floor`, and those that can only tie and then lose."""
        cdef int64_t g, i, first = 0, n_kept = 0, n_groups = 0, kept_before
        cdef Group group
        cdef Split split
        for g in range(self.n_groups):
            group, kept_before = self.groups[g], n_kept
            for i in range(first, first + group.count):
                if self.bounds[i] < floor:
                    continue
                if self.cuts[i] == <uint32_t>best.cut and holds(&group, best):
                    continue
                if self.has_gains:
                    split = self.describe(&group, i)
                    if split.score <= best.score + tolerance and not wins_tie(&split, best):
                        continue
                    self.gains[n_kept] = split.gain
                self.cuts[n_kept], self.bounds[n_kept] = self.cuts[i], self.bounds[i]
                n_kept += 1
            first += group.count
            group.count = n_kept - kept_before
            self.groups[n_groups] = group
            n_groups += group.count > 0
        self.n, self.n_groups = n_kept, n_groups

    cdef int take(
        self, Node* nodes, const double* pooled_factor, const Split* best, double floor,
        double tolerance, Split* taken
    ) except -1 nogil:
        """Remove the candidate most likely to beat `best`. Returns 0 if none can."""
        cdef const Group* group = self.groups
        cdef int64_t i, top = 0, end
        self.prune(best, floor, tolerance)
        if self.n == 0:
            return 0
        for i in range(self.n):
            top = i if self.bounds[i] > self.bounds[top] else top
        if self.bounds[top] <= best.score + tolerance:  # only ties are left
            if not self.has_gains:
                self.arena.reserve(&self.gains, self.n * sizeof(double))
                self.rescan(nodes, pooled_factor, self.gains)
                self.has_gains = True
                self.prune(best, floor, tolerance)
                if self.n == 0:
                    return 0
            top = 0
            for i in range(self.n):
                top = i if self.gains[i] > self.gains[top] else top
        end = group.count
        while end <= top:
            group += 1
            end += group.count
        taken[0] = self.describe(group, top)
        self.bounds[top] = -INFINITY
        return 1
