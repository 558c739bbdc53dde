"""Puts the engine's parts together as a `TreeConfig` says, and grows one tree after another."""

from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from .splitting.builder cimport Builder
from .leaves.constant_leaves cimport average_tree
from .criterion cimport Criterion
from .common.kernels cimport MRM_GAIN_TOLERANCE, mrm_random, mrm_row
from .leaves.fitter cimport LeafFitter
from .splitting.nodes cimport Node
from .solver.leaf_solver cimport LeafSolver
from .splitting.refit cimport RefitSearch
from .leaves.risks cimport Risks
from .common.sample cimport Sample
from .splitting.search cimport Search
from .common.support cimport StopCheck, copy_out

from copy import deepcopy

import numpy as np

from .splitting.builder import BestFirstBuilder, OpenLeavesBuilder
from .leaves.class_leaves import ClassSolver, two_class_leaves
from .leaves.linear_leaves import LinearSolver
from .splitting.counting import pooled_search
from .splitting.deferred import DeferredSplitter
from .splitting.orders import NodeSortSplitter, PresortedSplitter
from .common.pool import NodePool
from .records import GrownTree
from .splitting.refit import LocalSearch
from .splitting.scoring import ScoredSearch


cdef object make_splitter(Sample sample, StopCheck stop_check, config):
    # Only the plain CART search can skip cuts. Every other search needs all cuts, in order.
    is_cart = config.criterion.split_objective == "pooled" and not config.hooks.scores_splits
    args = sample, stop_check, config.min_samples_leaf, config.max_features, is_cart
    if is_cart and sample.arrays.coarse_bins is not None:
        return DeferredSplitter(*args, is_depth_first=not config.best_first)
    return (NodeSortSplitter if sample.arrays.holds_ranks else PresortedSplitter)(*args)


def make_solver(Sample sample, StopCheck stop_check, config):
    if config.leaves == "constant":
        return LeafSolver(sample, stop_check, config.rho, config.solver)
    kind = LinearSolver if config.leaves == "linear" else ClassSolver
    return kind(sample, stop_check, config)


cdef bint is_built_in(criterion):
    return type(criterion).__module__ == Criterion.__module__


cdef Builder make_builder(Search search, config, bint scores_change):
    kind = Builder
    if config.best_first:
        kind = OpenLeavesBuilder if scores_change else BestFirstBuilder
    return kind(search, config.max_depth, config.min_samples_split, config.max_leaf_nodes)


cdef class Grower:
    """A grower of trees from seeds. It owns all their working memory, so a thread keeps one."""

    cdef object config
    cdef object node_pool
    cdef Sample sample
    cdef LeafSolver solver
    cdef Search built_in      # the builder's search, or the one inside it
    cdef RefitSearch refit    # the same, if it refits leaves; else None
    cdef Builder builder
    cdef Risks risks
    cdef LeafFitter fitter    # of constant leaves; None if they keep the values that they grow with
    cdef const double[::1] env_split_weight
    cdef int64_t n_draws
    cdef double min_risk_decrease

    def __init__(self, data, config, stop=None, n_trees=1):
        """`n_trees` are those of the forest, if this grower is to grow them all."""
        cdef StopCheck stop_check = StopCheck(stop)
        hooks = config.hooks
        objective = config.criterion.split_objective
        self.config, self.node_pool = config, NodePool(n_trees)
        self.sample = Sample(data, config.y_unit)
        self.n_draws, self.min_risk_decrease = config.n_draws, config.min_risk_decrease
        given = config.env_split_weight
        self.env_split_weight = np.ones(data.n_envs) if given is None else given
        if self.env_split_weight.shape[0] != data.n_envs:
            raise ValueError("env_split_weight needs an entry for each environment.")
        splitter = make_splitter(self.sample, stop_check, config)
        self.solver = make_solver(self.sample, stop_check, config)
        if objective == "pooled":
            self.built_in = pooled_search(splitter)
        else:
            kind = LocalSearch if objective == "local" else RefitSearch
            self.built_in = self.refit = kind(splitter, self.solver)
        search = self.built_in
        if hooks.scores_splits:
            search = ScoredSearch(search, hooks)
        self.builder = make_builder(search, config, self.refit is not None)

        fits_leaves = hooks.fits_leaves
        risk = config.risk if fits_leaves or self.refit is not None else "mse"
        cdef Builder reference = None
        if risk == "regret":
            reference = make_builder(pooled_search(splitter), config, False)
            reference.search.min_decrease = self.min_risk_decrease / config.y_unit / config.y_unit
        is_custom = hooks.changes_risks and (fits_leaves or self.refit is not None)
        self.risks = Risks(self.solver, reference, risk == "nrw", is_custom)
        if config.leaves == "constant" and (fits_leaves or config.keep_cells):
            self.fitter = LeafFitter(
                self.builder, self.risks, config.robustness, hooks.leaves_in_python,
                self.refit is not None, config.keep_cells or not is_built_in(config.criterion),
            )

    def grow(self, uint64_t seed, const uint32_t[::1] counts=None):
        """The tree of this seed, as a `GrownTree`. `counts`, by row, replaces its own draw."""
        cdef Criterion criterion = self.config.criterion
        if not is_built_in(criterion):
            criterion = deepcopy(criterion)
        self.builder.search.criterion = criterion
        if counts is not None and (len(counts) != self.sample.n_rows or not np.any(counts)):
            raise ValueError("counts needs an entry for each row, and one that is not 0.")
        with nogil:
            if counts is None:
                self.sample.draw(seed, self.n_draws)
            else:
                memcpy(self.sample.counts, &counts[0], counts.shape[0] * sizeof(uint32_t))
                self.sample.tally()
            self.grow_partition(criterion, seed)
        nodes = self.node_pool.take(self.builder.n_nodes)
        self.write_nodes(criterion, nodes)

        cells = leaf_arrays = None
        leaves = (nodes["child"] < 0).nonzero()[0].astype(np.int32)
        cdef bint is_solved = self.fitter is not None and self.fitter.is_solved
        if self.config.leaves != "constant":
            is_solved = self.config.hooks.fits_leaves
            cells, leaf_arrays = self.fit_vector_leaves(is_solved)
        elif self.config.keep_cells:
            cells = self.fitter.export_cells()
            leaves = copy_out(self.builder.leaves, self.builder.n_leaves, np.int32)
        elif self.sample.n_classes:
            leaf_arrays = two_class_leaves(nodes["value"].take(leaves))

        cdef double[::1] mixture = np.empty(self.sample.n_envs)
        cdef const double* source = self.solver.program.share
        cdef double gap = 0
        if is_solved:
            source, gap = self.solver.point.mixture, self.solver.relative_gap()
        elif self.refit is not None:
            source, gap = self.refit.mixture, self.refit.largest_gap
        memcpy(&mixture[0], source, self.sample.n_envs * sizeof(double))
        return GrownTree(nodes, mixture.base, gap, cells, leaves, leaf_arrays)

    cdef tuple fit_vector_leaves(self, bint solves):
        """Either the cells of leaves that are not constant or, if those are not kept, their values.

        Such leaves are in the order of their nodes.
        """
        cdef const mrm_row* rows
        cdef int64_t i
        with nogil:
            self.solver.clear()
            self.solver.reset_constants()
            for i in range(self.builder.n_nodes):
                if self.builder.nodes[i].child < 0:
                    rows = self.sample.rows + self.builder.nodes[i].start
                    self.solver.add_leaf(rows, NULL, self.builder.nodes[i].n_rows, rows.y)
        if self.config.keep_cells:
            return self.solver.export_cells(), None
        with nogil:
            if solves:
                self.solver.solve(False)
            else:
                self.solver.solve_pooled()
        return None, self.solver.export_values()

    cdef int grow_partition(self, Criterion criterion, uint64_t seed) except -1 nogil:
        # The regret's trees have a generator of their own, so the risk changes no feature draw.
        cdef uint64_t state = ~seed
        cdef uint64_t random = mrm_random(&state), reference_random = mrm_random(&state)
        cdef double y_unit = self.sample.y_unit, total = 0, scale_unit = 1
        cdef int32_t e
        self.risks.measure(criterion, &reference_random)

        for e in range(self.sample.n_envs):
            total += self.env_split_weight[e] * self.sample.env_weight[e]
        for e in range(self.sample.n_envs):
            self.built_in.pooled_factor[e] = self.env_split_weight[e] / total
        if self.refit is not None:
            scale_unit = self.solver.scale_unit
        self.builder.search.min_decrease = self.min_risk_decrease  # a hook's scores are unscaled
        self.built_in.min_decrease = self.min_risk_decrease / y_unit / y_unit / scale_unit
        self.built_in.score_unit = y_unit * y_unit * scale_unit
        self.builder.splitter.load(False, &random)
        return self.builder.build(0, self.sample.n_drawn, &random)

    cdef int write_nodes(self, Criterion criterion, nodes) except -1:
        cdef int32_t[::1] feature = nodes["feature"], child = nodes["child"]
        cdef double[::1] threshold = nodes["threshold"], value = nodes["value"]
        cdef double[::1] weight = nodes["weight"], gain = nodes["gain"]
        cdef unsigned char[::1] missing_left = nodes["missing_left"]
        cdef int64_t i, left, right
        cdef double total_gain = 0, step
        cdef Node* node
        with nogil:
            # Children follow their parents, so going backward meets them first.
            # `value` holds the plain means until the leaves are fitted.
            for i in range(self.builder.n_nodes - 1, -1, -1):
                node = self.builder.nodes + i
                left, right = node.child, node.child + 1
                child[i], feature[i] = left, -1
                if left < 0:
                    self.sum_leaf(node, &weight[i], &value[i])
                    if self.refit is None:
                        node.value = value[i]
                    continue
                feature[i], threshold[i] = node.split.feature, node.threshold
                weight[i], step = weight[left] + weight[right], value[right] - value[left]
                value[i] = value[left] + step * (weight[right] / weight[i])
                gain[i] = weight[left] * (weight[right] / weight[i]) * step * step
                if self.sample.n_classes > 2:  # the mean of their numbers says nothing
                    gain[i] = node.split.gain
                total_gain += gain[i]
                missing_left[i] = node.split.missing_left if node.saw_missing else (
                    weight[left] > weight[right] * (1 + MRM_GAIN_TOLERANCE)
                )
            self.fit_leaves(criterion, &value[0])
            average_tree(self.builder.n_nodes, &child[0], &weight[0], &value[0])
            for i in range(self.builder.n_nodes):
                gain[i] /= total_gain or 1
        return 0

    cdef void sum_leaf(self, const Node* leaf, double* weight, double* mean) noexcept nogil:
        cdef const mrm_row* rows = self.sample.rows + leaf.start
        cdef double total = 0, moment = 0
        cdef int64_t i
        for i in range(leaf.n_rows):
            total += rows[i].weight
            moment += rows[i].weight * (rows[i].y - rows.y)
        weight[0], mean[0] = total / self.sample.total_weight, rows.y + moment / total

    cdef int fit_leaves(self, Criterion criterion, double* value) except -1 nogil:
        """Write each leaf's value at its node's place."""
        cdef int64_t t, node
        if self.fitter is not None:
            if self.refit is not None:
                memcpy(
                    self.solver.point.multiplier, self.refit.multiplier,
                    self.sample.n_envs * sizeof(double),
                )
            self.fitter.gather()
            self.fitter.fit(criterion)
        for t in range(self.builder.n_leaves):
            node = self.builder.leaves[t]
            if self.fitter is not None:
                value[node] = self.fitter.cells.value[t] / self.sample.y_unit
            else:
                value[node] = self.builder.nodes[node].value
        return 0
