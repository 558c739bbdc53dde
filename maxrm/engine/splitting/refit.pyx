"""The exact searches of the local and global strategies. docs/method.md has the argument.

Under any mixture, a candidate's CART gain bounds its decrease of the objective. So a search solves
the candidate with the best bound, tightens the others' with its mixture, and repeats while any
could still win.
"""

from libc.stdint cimport int64_t
from libc.string cimport memcmp, memcpy, memmove, memset

from ..common.kernels cimport MRM_GAIN_TOLERANCE, mrm_row, mrm_sweep
from ..solver.solver_kernels cimport MRM_KKT_MAX_ENVS, MRM_NO_MEMORY, mrm_evaluate, mrm_kkt_solve
from .nodes cimport Split, beats
from .splitter cimport Splitter

# The tolerances for a tie and for rounding error in a decrease, as shares of the highest risks.
cdef double TIE_TOLERANCE = 1e-12
cdef double ROUNDING = 1e-14


cdef class RefitSearch(Search):
    """The global strategies' search: a split is worth what the optimum falls by, once its two
    children are among the leaves of the program."""

    def __init__(self, Splitter splitter, LeafSolver solver):
        super().__init__(splitter)
        cdef int64_t n_envs = solver.program.n_envs
        self.solver, self.candidates = solver, Candidates(splitter)
        solver.arena.reserve(&self.constant, n_envs * sizeof(double))
        solver.arena.reserve(&self.multiplier, n_envs * sizeof(double))
        solver.arena.reserve(&self.mixture, n_envs * sizeof(double))
        solver.arena.reserve(&self.factor, n_envs * sizeof(double))
        solver.arena.reserve(&self.trial_factor, n_envs * sizeof(double))
        solver.arena.reserve(&self.chosen, n_envs * sizeof(double))
        solver.arena.reserve(&self.left_cell, n_envs * sizeof(mrm_cell))
        memset(self.left_cell, 0, n_envs * sizeof(mrm_cell))

    cdef int solve(self, bint warm) except -1 nogil:
        self.solver.solve(warm)
        # Candidates may differ only in the pooled term, by less than CLARABEL resolves.
        return 0 if self.solver.is_native else self.solver.solve_natively(True)

    cdef void mix(self, double* factor) noexcept nogil:
        cdef int32_t e
        for e in range(self.solver.program.n_envs):
            factor[e] = self.solver.point.mixture[e] * self.solver.cell_factor[e]

    cdef void remember(self) noexcept nogil:
        """Take the solved program as the one before the next split."""
        cdef int64_t size = self.solver.program.n_envs * sizeof(double)
        self.epoch += memcmp(self.multiplier, self.solver.point.multiplier, size) != 0
        memcpy(self.multiplier, self.solver.point.multiplier, size)
        memcpy(self.mixture, self.solver.point.mixture, size)
        memcpy(self.constant, self.solver.program.constant, size)
        self.bound, self.magnitude = self.solver.point.bound, self.solver.point.magnitude
        self.mix(self.factor)

    cdef int start(self, Node* root) except -1 nogil:
        cdef const mrm_row* rows = self.solver.sample.rows + root.start
        self.solver.clear()
        self.solver.reset_constants()
        self.solver.add_leaf(rows, NULL, root.n_rows, rows.y)
        self.solver.add_scatter(rows, root.n_rows, rows.y, NULL)
        self.solve(False)
        memset(self.multiplier, 0, self.solver.program.n_envs * sizeof(double))
        self.epoch, self.slack, self.largest_gap = 0, 0, self.solver.relative_gap()
        self.remember()
        root.value = rows.y + self.solver.point.value[0]
        root.leaf = 0
        return 0

    cdef double join_children(self, const Node* parent) noexcept nogil:
        """Put the two newest leaves in the parent's stead: the right takes its place.

        The scatter between an environment's two cells leaves its constant. Returns the pooled
        term's part of that, which the dual's bound does not count.
        """
        cdef int64_t last = self.solver.program.n_leaves - 1, i
        cdef mrm_span left = self.solver.program.leaves[last - 1]
        cdef mrm_span right = self.solver.program.leaves[last]
        cdef mrm_cell* cells = self.solver.program.cells
        cdef double* constant = self.solver.program.constant
        cdef mrm_cell a, b
        cdef double between, pooled = 0
        self.solver.program.leaves[parent.leaf] = right
        self.solver.program.n_leaves = self.solver.n_values = last
        memcpy(constant, self.constant, self.solver.program.n_envs * sizeof(double))
        for i in range(left.first, left.first + left.count):
            self.left_cell[cells[i].env] = cells[i]
        for i in range(right.first, right.first + right.count):
            a, b = self.left_cell[cells[i].env], cells[i]
            between = a.weight / (a.weight + b.weight) * b.weight * (a.mean - b.mean) ** 2
            constant[b.env] -= between
            pooled += self.solver.program.share[b.env] * between
        for i in range(left.first, left.first + left.count):
            self.left_cell[cells[i].env].weight = 0
        return (1 - self.solver.program.rho) * pooled

    cdef double pooled_gain(self, mrm_span left, mrm_span right) noexcept nogil:
        cdef double[2] total = [0, 0]
        cdef double[2] moment = [0, 0]
        cdef const mrm_cell* cell
        cdef double weight
        cdef int64_t i, side
        for i in range(left.count + right.count):  # the right's cells follow the left's
            cell, side = self.solver.program.cells + left.first + i, i >= left.count
            weight = cell.weight / self.solver.cell_factor[cell.env] * self.pooled_factor[cell.env]
            total[side] += weight
            moment[side] += weight * cell.mean
        return gain_between(total[0], moment[0] / total[0], total[1], moment[1] / total[1])

    cdef int score_candidate(
        self, Node* node, const mrm_sweep* sweep, Split* split
    ) except -1 nogil:
        cdef int64_t n_leaves = self.solver.program.n_leaves, n_cells = self.solver.n_cells
        cdef int64_t size = self.solver.program.n_envs * sizeof(double)
        cdef mrm_span parent = self.solver.program.leaves[node.leaf]
        cdef double origin = sweep.rows.y, uncounted, gain
        self.solver.add_leaf(sweep.rows, sweep.order, split.cut, origin)
        self.solver.add_leaf(sweep.rows, sweep.order + split.cut, node.n_rows - split.cut, origin)
        split.gain = self.pooled_gain(
            self.solver.program.leaves[n_leaves], self.solver.program.leaves[n_leaves + 1]
        )
        uncounted = self.join_children(node)
        memcpy(self.solver.point.multiplier, self.multiplier, size)
        self.solve(True)

        gain = gain_between(
            self.solver.point.mass[n_leaves], self.solver.point.value[n_leaves],
            self.solver.point.mass[node.leaf], self.solver.point.value[node.leaf],
        )
        # If the mixture stands, the gain is the decrease, and free of the bounds' cancellation.
        self.kept_mixture = memcmp(self.solver.point.multiplier, self.multiplier, size) == 0
        split.score = gain
        if not self.kept_mixture:
            split.score = self.bound - self.solver.point.bound + uncounted
            self.mix(self.trial_factor)
        self.shift = split.score - gain
        split.score += self.slack

        self.solver.program.leaves[node.leaf] = parent
        self.solver.program.n_leaves = self.solver.n_values = n_leaves
        self.solver.n_cells = n_cells
        return 0

    cdef int choose(self, Node* node, Split* split) except -1 nogil:
        cdef mrm_sweep sweep
        self.splitter.make_sweep(node, split.feature, split.missing_left, &sweep)
        self.score_candidate(node, &sweep, split)
        memcpy(
            self.chosen, self.solver.point.multiplier, self.solver.program.n_envs * sizeof(double)
        )
        return 0

    cdef int scan_leaves(self, Node* nodes, const int32_t* leaves, int n_leaves) except -2 nogil:
        """Give each leaf its CART split under the mixture. Returns the best leaf, or -1."""
        cdef int32_t top = -1
        cdef int i
        cdef Node* node
        for i in range(n_leaves):
            node = nodes + leaves[i]
            if node.epoch != self.epoch:
                self.best_gain(node, self.factor, &node.split)
                node.split.node, node.epoch = leaves[i], self.epoch
            if node.split.cut and (top < 0 or node.split.score > nodes[top].split.score):
                top = leaves[i]
        return top

    cdef int find(
        self, Node* nodes, const int32_t* leaves, int64_t n_leaves, Split* best
    ) except -1 nogil:
        cdef mrm_sweep sweep
        cdef Split trial
        cdef int64_t i
        self.open_leaf(nodes + leaves[0])
        cdef bint is_weighed = n_leaves == 1 and nodes[leaves[0]].epoch != self.epoch
        cdef int32_t top = self.scan_leaves(nodes, leaves, n_leaves)
        if top < 0 or nodes[top].split.score + self.slack < self.min_decrease:
            return 0
        best[0] = nodes[top].split
        self.choose(nodes + top, best)
        cdef bint is_exact = self.kept_mixture

        # From here on, scores leave out the slack, which all candidates share.
        cdef double tolerance = TIE_TOLERANCE * self.magnitude + MRM_GAIN_TOLERANCE * best.score
        cdef double least = self.min_decrease - self.slack
        best.score -= self.slack
        cdef double floor = max(best.score - tolerance, least)
        self.candidates.clear()
        for i in range(n_leaves):
            if nodes[leaves[i]].split.cut and nodes[leaves[i]].split.score >= floor:
                if not is_weighed:
                    self.splitter.weigh(nodes + leaves[i], self.factor)
                self.candidates.collect(nodes, leaves[i], floor)
        self.candidates.prune(best, floor, tolerance)
        while self.candidates.n:
            if not self.kept_mixture:
                self.candidates.tighten(nodes, self.trial_factor, self.shift)
            floor = max(best.score - tolerance, least)
            if not self.candidates.take(nodes, self.pooled_factor, best, floor, tolerance, &trial):
                break
            self.splitter.make_sweep(nodes + trial.node, trial.feature, trial.missing_left, &sweep)
            self.score_candidate(nodes + trial.node, &sweep, &trial)
            trial.score -= self.slack
            if beats(&trial, best, tolerance):
                best[0], is_exact = trial, self.kept_mixture
                memcpy(
                    self.chosen, self.solver.point.multiplier,
                    self.solver.program.n_envs * sizeof(double),
                )
        best.score += self.slack
        return best.score >= self.min_decrease and (
            is_exact or best.score > ROUNDING * self.magnitude
        )

    cdef int commit(self, Node* nodes, const Node* parent) except -1 nogil:
        cdef const mrm_row* rows = self.solver.sample.rows + parent.start
        cdef Node* left = nodes + parent.child
        cdef Node* right = left + 1
        cdef mrm_span vacant = self.solver.program.leaves[parent.leaf]
        left.leaf, right.leaf = self.solver.program.n_leaves, parent.leaf
        self.solver.add_leaf(rows, NULL, left.n_rows, rows.y)
        self.solver.add_leaf(rows + left.n_rows, NULL, right.n_rows, rows.y)
        self.join_children(parent)

        # The right child's cells, which are last, fit where the parent's were.
        cdef mrm_span* moving = self.solver.program.leaves + right.leaf
        cdef mrm_cell* cells = self.solver.program.cells
        memmove(cells + vacant.first, cells + moving.first, moving.count * sizeof(mrm_cell))
        self.solver.n_cells, moving.first = moving.first, vacant.first

        memcpy(
            self.solver.point.multiplier, self.chosen, self.solver.program.n_envs * sizeof(double)
        )
        mrm_evaluate(&self.solver.program, &self.solver.point)
        self.remember()
        self.largest_gap = max(self.largest_gap, self.solver.relative_gap())
        left.value = rows.y + self.solver.point.value[left.leaf]
        right.value = rows.y + self.solver.point.value[right.leaf]
        return 0


cdef inline double gain_between(
    double left_weight, double left_mean, double right_weight, double right_mean
) noexcept nogil:
    return left_weight / (left_weight + right_weight) * right_weight * (left_mean - right_mean) ** 2


cdef class LocalSearch(RefitSearch):
    """The local strategy's search. It refits only the two children: the program holds one leaf,
    and the other leaves are constants."""

    cdef double* risk  # of the tree as it stands, by environment

    def __init__(self, Splitter splitter, LeafSolver solver):
        super().__init__(splitter, solver)
        solver.arena.reserve(&self.risk, solver.program.n_envs * sizeof(double))

    cdef int solve(self, bint warm) except -1 nogil:
        if self.solver.program.n_envs > MRM_KKT_MAX_ENVS:
            return self.solver.solve_natively(warm)
        if mrm_kkt_solve(
            &self.solver.dual, &self.solver.program, &self.solver.point
        ) == MRM_NO_MEMORY:
            with gil:
                raise MemoryError("Could not allocate the solver's matrices.")
        return 0

    cdef int start(self, Node* root) except -1 nogil:
        RefitSearch.start(self, root)
        memcpy(self.risk, self.solver.point.risk, self.solver.program.n_envs * sizeof(double))
        return 0

    cdef int open_leaf(self, Node* node) except -1 nogil:
        cdef const mrm_row* rows = self.solver.sample.rows + node.start
        cdef int64_t size = self.solver.program.n_envs * sizeof(double), i
        cdef const double* share = self.solver.program.share
        cdef double* constant = self.solver.program.constant
        cdef double rho = self.solver.program.rho, excess, objective
        cdef const mrm_cell* cell
        cdef int32_t e, worst = -1
        for e in range(self.solver.program.n_envs):
            if share[e] > 0 and (worst < 0 or self.risk[e] > self.risk[worst]):
                worst = e
        objective = rho * self.risk[worst]

        node.leaf = 0
        self.solver.clear()
        self.solver.add_leaf(rows, NULL, node.n_rows, rows.y)
        memcpy(constant, self.risk, size)
        for i in range(self.solver.n_cells):
            cell = self.solver.program.cells + i
            excess = cell.weight * (node.value - rows.y - cell.mean) ** 2
            constant[cell.env] -= excess
            objective += (1 - rho) * share[cell.env] * excess
        memcpy(self.solver.point.multiplier, self.multiplier, size)
        self.solve(True)
        self.remember()
        self.slack = max(objective - self.bound, 0)
        return 0

    cdef int commit(self, Node* nodes, const Node* parent) except -1 nogil:
        RefitSearch.commit(self, nodes, parent)
        memcpy(self.risk, self.solver.point.risk, self.solver.program.n_envs * sizeof(double))
        return 0
