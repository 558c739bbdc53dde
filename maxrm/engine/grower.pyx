"""Puts the engine's parts together as a `TreeConfig` says, and grows one tree after another."""

from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

from .builder cimport Builder
from .criterion cimport Criterion
from .kernels cimport MRM_GAIN_TOLERANCE, mrm_random, mrm_row
from .leaves cimport LeafFitter
from .nodes cimport Node
from .leaf_solver cimport LeafSolver
from .refit cimport RefitSearch
from .risks cimport Risks
from .sample cimport Sample
from .search cimport Search
from .support cimport StopCheck

from copy import deepcopy

import numpy as np

from .builder import BestFirstBuilder, OpenLeavesBuilder
from .orders import NodeSortSplitter, PresortedSplitter
from .records import NODE_FIELDS, GrownTree
from .refit import LocalSearch
from .scoring import ScoredSearch


cdef Builder make_builder(Search search, config, bint scores_change):
    kind = Builder
    if config.best_first:
        kind = OpenLeavesBuilder if scores_change else BestFirstBuilder
    return kind(search, config.max_depth, config.min_samples_split, config.max_leaf_nodes)


cdef class Grower:
    """A grower of trees from seeds. It owns all their working memory, so a thread keeps one."""

    cdef object config
    cdef Sample sample
    cdef LeafSolver solver
    cdef Search built_in      # the builder's search, or the one inside it
    cdef RefitSearch refit    # the same, if it refits leaves; else None
    cdef Builder builder
    cdef Risks risks
    cdef LeafFitter fitter    # None if the leaves keep the values that they grow with
    cdef const double[::1] env_split_weight
    cdef int64_t n_draws
    cdef double min_risk_decrease

    def __init__(self, data, config, stop=None):
        cdef StopCheck stop_check = StopCheck(stop)
        hooks = config.hooks
        objective = config.criterion.split_objective
        self.config, self.sample = config, Sample(data)
        self.n_draws, self.min_risk_decrease = config.n_draws, config.min_risk_decrease
        given = config.env_split_weight
        self.env_split_weight = np.ones(data.n_envs) if given is None else given
        if self.env_split_weight.shape[0] != data.n_envs:
            raise ValueError("env_split_weight needs an entry for each environment.")
        splitter = (NodeSortSplitter if data.holds_ranks else PresortedSplitter)(
            self.sample, stop_check, config.min_samples_leaf, config.max_features
        )
        self.solver = LeafSolver(self.sample, stop_check, config.rho, config.solver)
        if objective == "pooled":
            self.built_in = Search(splitter)
        else:
            kind = LocalSearch if objective == "local" else RefitSearch
            self.built_in = self.refit = kind(splitter, self.solver)
        search = self.built_in
        if hooks.scores_splits:
            search = ScoredSearch(search, hooks.scores_in_python)
        self.builder = make_builder(search, config, self.refit is not None)

        fits_leaves = hooks.fits_leaves
        risk = config.risk if fits_leaves or self.refit is not None else "mse"
        cdef Builder reference = None
        if risk == "regret":
            reference = make_builder(Search(splitter), config, False)
            reference.search.min_decrease = self.min_risk_decrease / data.y_unit / data.y_unit
        is_custom = hooks.changes_risks and (fits_leaves or self.refit is not None)
        self.risks = Risks(self.solver, reference, risk == "nrw", is_custom)
        if fits_leaves or config.keep_cells:
            self.fitter = LeafFitter(
                self.builder, self.risks, config.robustness, hooks.leaves_in_python,
                self.refit is not None,
            )

    def grow(self, uint64_t seed):
        """The tree of this seed, as a `GrownTree`."""
        cdef Criterion criterion = self.config.criterion
        if type(criterion).__module__ != Criterion.__module__:
            criterion = deepcopy(criterion)
        self.builder.search.criterion = criterion
        with nogil:
            self.grow_partition(criterion, seed)
        nodes = {name: np.zeros(self.builder.n_nodes, kind) for name, kind in NODE_FIELDS.items()}
        self.write_nodes(criterion, nodes)

        cdef double[::1] mixture = np.empty(self.sample.n_envs)
        cdef const double* source = self.solver.program.share
        cdef double gap = 0
        if self.fitter is not None and self.fitter.is_solved:
            source, gap = self.solver.point.mixture, self.solver.relative_gap()
        elif self.refit is not None:
            source, gap = self.refit.mixture, self.refit.largest_gap
        memcpy(&mixture[0], source, self.sample.n_envs * sizeof(double))
        cells = self.fitter.snapshot(None) if self.config.keep_cells else None
        cdef int32_t[::1] leaves = np.empty(self.builder.n_leaves, np.int32)
        memcpy(&leaves[0], self.builder.leaves, self.builder.n_leaves * sizeof(int32_t))
        return GrownTree(nodes, mixture.base, gap, cells, leaves.base)

    cdef int grow_partition(self, Criterion criterion, uint64_t seed) except -1 nogil:
        # The regret's trees have a generator of their own, so the risk changes no feature draw.
        cdef uint64_t state = ~seed
        cdef uint64_t random = mrm_random(&state), reference_random = mrm_random(&state)
        cdef double y_unit = self.sample.y_unit, total = 0, scale_unit = 1
        cdef int32_t e
        self.sample.draw(seed, self.n_draws)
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
                total_gain += gain[i]
                missing_left[i] = node.split.missing_left if node.saw_missing else (
                    weight[left] > weight[right] * (1 + MRM_GAIN_TOLERANCE)
                )
            self.fit_leaves(criterion, &value[0])
            for i in range(self.builder.n_nodes - 1, -1, -1):
                left, right = child[i], child[i] + 1
                if left >= 0:
                    value[i] = (
                        weight[left] / weight[i] * value[left]
                        + weight[right] / weight[i] * value[right]
                    )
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
        """Write each leaf's value, in the units of y, at its node's place."""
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
                value[node] = self.fitter.cells.value[t]
            else:
                value[node] = self.builder.nodes[node].value * self.sample.y_unit
        return 0
