"""Puts the engine's parts together as a recipe says, and grows one tree after another."""

from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

from .builder cimport Builder
from .criterion cimport Criterion
from .kernels cimport MRM_GAIN_TOLERANCE, mrm_random, mrm_row
from .leaves cimport LeafFitter
from .nodes cimport Node
from .program cimport LeafProgram
from .refit cimport RefitSearch
from .risks cimport Risks
from .sample cimport Sample
from .search cimport Search
from .support cimport Watch

from copy import deepcopy
from functools import partial

import numpy as np

from maxrm._risks import blend
from maxrm.solvers import dispatch

from .builder import BestFirstBuilder, OpenLeavesBuilder
from .hooks import changes_risks, overridden
from .orders import NodeSortSplitter, PresortedSplitter
from .records import NODE_FIELDS, GrownTree
from .refit import LocalSearch
from .scoring import ScoredSearch


cdef Builder make_builder(Search search, recipe, bint scores_change):
    kind = Builder
    if recipe.best_first:
        kind = OpenLeavesBuilder if scores_change else BestFirstBuilder
    return kind(search, recipe.max_depth, recipe.min_samples_split, recipe.max_leaf_nodes)


cdef class Grower:
    """Owns all the memory that a tree needs, so a thread makes one and keeps it."""

    cdef object recipe
    cdef Sample sample
    cdef LeafProgram program
    cdef Search built_in      # the builder's search, or the one inside it
    cdef RefitSearch refit    # the same, if it refits leaves; else None
    cdef Builder builder
    cdef Risks risks
    cdef LeafFitter fitter    # None if the leaves keep the values that they grow with
    cdef const double[::1] env_boost
    cdef int64_t n_draws
    cdef double min_risk_decrease

    def __init__(self, data, recipe, stop=None):
        cdef Watch watch = Watch(stop)
        hooks = overridden(recipe.criterion)
        objective = recipe.criterion.split_objective
        self.recipe, self.sample = recipe, Sample(data)
        self.n_draws, self.min_risk_decrease = recipe.n_draws, recipe.min_risk_decrease
        self.env_boost = np.ones(data.n_envs) if recipe.env_boost is None else recipe.env_boost
        if self.env_boost.shape[0] != data.n_envs:
            raise ValueError("env_boost needs an entry for each environment.")
        splitter = (NodeSortSplitter if data.holds_ranks else PresortedSplitter)(
            self.sample, watch, recipe.min_samples_leaf, recipe.max_features
        )
        native = recipe.solver == "auto"
        self.program = LeafProgram(
            self.sample,
            watch,
            blend(recipe.robustness),
            partial(dispatch.solve_program, recipe.solver, recipe.solver_options),
            native,
            (recipe.solver_options if native else dispatch.check_solver_options("auto", None))[
                "max_iter"
            ],
        )
        if objective == "pooled":
            self.built_in = Search(splitter)
        else:
            kind = LocalSearch if objective == "local" else RefitSearch
            self.built_in = self.refit = kind(splitter, self.program)
        search = self.built_in
        if hooks & {"score_split", "score_splits"}:
            search = ScoredSearch(search, "score_splits" in hooks)
        self.builder = make_builder(search, recipe, self.refit is not None)

        fits_leaves = bool(hooks & {"fit_leaves", "leaf_values"})
        risk = recipe.risk if fits_leaves or self.refit is not None else "mse"
        cdef Builder reference = None
        if risk == "regret":
            reference = make_builder(Search(splitter), recipe, False)
            reference.search.min_decrease = self.min_risk_decrease / data.unit / data.unit
        is_custom = changes_risks(recipe.criterion) and (fits_leaves or self.refit is not None)
        self.risks = Risks(self.program, reference, risk == "nrw", is_custom)
        if fits_leaves or recipe.keep_cells:
            self.fitter = LeafFitter(
                self.builder, self.risks, recipe.robustness, "leaf_values" in hooks,
                self.refit is not None,
            )

    def grow(self, uint64_t seed):
        """The tree of this seed, as a `GrownTree`."""
        cdef Criterion criterion = self.recipe.criterion
        if type(criterion).__module__ != Criterion.__module__:
            criterion = deepcopy(criterion)
        self.builder.search.criterion = criterion
        with nogil:
            self.grow_partition(criterion, seed)
        nodes = {name: np.zeros(self.builder.n_nodes, kind) for name, kind in NODE_FIELDS.items()}
        self.write_nodes(criterion, nodes)

        cdef double[::1] mixture = np.empty(self.sample.n_envs)
        cdef const double* source = self.program.terms.share
        cdef double gap = 0
        if self.fitter is not None and self.fitter.is_solved:
            source, gap = self.program.point.mixture, self.program.relative_gap()
        elif self.refit is not None:
            source, gap = self.refit.mixture, self.refit.largest_gap
        memcpy(&mixture[0], source, self.sample.n_envs * sizeof(double))
        cells = self.fitter.snapshot(None) if self.recipe.keep_cells else None
        cdef int32_t[::1] leaves = np.empty(self.builder.n_leaves, np.int32)
        memcpy(&leaves[0], self.builder.leaves, self.builder.n_leaves * sizeof(int32_t))
        return GrownTree(nodes, mixture.base, gap, cells, leaves.base)

    cdef int grow_partition(self, Criterion criterion, uint64_t seed) except -1 nogil:
        # The regret's trees have a generator of their own, so the risk changes no feature draw.
        cdef uint64_t state = ~seed
        cdef uint64_t random = mrm_random(&state), reference_random = mrm_random(&state)
        cdef double unit = self.sample.unit, total = 0, scale_unit = 1
        cdef int32_t e
        self.sample.draw(seed, self.n_draws)
        self.risks.measure(criterion, &reference_random)

        for e in range(self.sample.n_envs):
            total += self.env_boost[e] * self.sample.env_weight[e]
        for e in range(self.sample.n_envs):
            self.built_in.pooled_factor[e] = self.env_boost[e] / total
        if self.refit is not None:
            scale_unit = self.program.scale_unit
        self.builder.search.min_decrease = self.min_risk_decrease  # a hook's scores are unscaled
        self.built_in.min_decrease = self.min_risk_decrease / unit / unit / scale_unit
        self.built_in.unit = unit * unit * scale_unit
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
                    self.program.point.multiplier, self.refit.multiplier,
                    self.sample.n_envs * sizeof(double),
                )
            self.fitter.gather()
            self.fitter.fit(criterion)
        for t in range(self.builder.n_leaves):
            node = self.builder.leaves[t]
            if self.fitter is not None:
                value[node] = self.fitter.cells.value[t]
            else:
                value[node] = self.builder.nodes[node].value * self.sample.unit
        return 0
