"""The chains of a boosted model: pooled ones of two shapes, and tilted ones that go on from there.

docs/boosting.md describes the method. Predictions are of y over its unit, on the link's scale.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from maxrm._boosting.learners.axes import credit_features, find_axes
from maxrm._boosting.learners.binning import bin_features
from maxrm._boosting.learners.cross_fit import CrossFit, Folds, grow_side_by_side
from maxrm._boosting.learners.growth import ChainGrower
from maxrm._boosting.model.axes import Axes
from maxrm._boosting.model.chains import Chains
from maxrm._boosting.model.edges import Edges
from maxrm._boosting.parts import Weigher
from maxrm._data.training import TrainingData
from maxrm._utils.types import Floats
from maxrm.engine.chains import ByteTable, SmallTrees, TreeShape

# The pooled chains try few cuts, which vary from node to node. Their sum is then smoother than a
# staircase at the best cuts would be, and that does more against noise than drawing rows.
_SMALL = TreeShape(most_leaves=6, least_rows=10, step=0.25, most_cuts=1)
_LARGE = TreeShape(most_leaves=48, least_rows=4, step=0.14, most_cuts=8)
_TILTED = TreeShape(most_leaves=16, least_rows=20, step=0.12)
# With more folds each chain sees more rows. For classes that gains too little for its time.
_N_FOLDS, _FOLDS_OF_CLASSES = 7, 5

# From so many rows on, a node tries all features: detail then matters more than noise.
_ROWS_FOR_ALL_FEATURES = 20_000
# From so many there are fewer folds, and the small trees try all cuts, which finds y's true steps.
MANY_ROWS, _FEW_FOLDS = 200_000, 4
_CUTS_ON_MANY_ROWS = {_SMALL: 0, _LARGE: 8, _TILTED: 8}

# A round's trees, one for each class, have about this many leaves at most, to bound the model.
_MOST_LEAVES_OF_A_ROUND, _LEAST_LEAVES = 448, 16

_PROBE_ROUNDS, _PROBE_STEP = 10, 0.3  # of a chain that ranks the features for the axes
# Every leaf of a growing tree holds all bins, so axes and the features of a wide X get fewer.
_ALL_BINS, _FEW_BINS, _WIDE = 255, 63, 500


def count_folds(train: TrainingData) -> int:
    """Chains need two at least."""
    n_folds = _FOLDS_OF_CLASSES if train.n_classes else _N_FOLDS
    return min(n_folds if len(train.y) < MANY_ROWS else _FEW_FOLDS, train.n_clusters)


def most_chain_trees(train: TrainingData, n_outputs: int, max_rounds: int) -> int:
    """Two shapes of pooled chain, which may each begin again, and the tilted one."""
    return 5 * count_folds(train) * n_outputs * max_rounds


class ChainsFit:
    """The fit of all of a model's chains. Making one grows them.

    ``parts`` are their out-of-fold predictions less the constant: that of the pooled chains' blend,
    and then that of the tilted chains if they gained.
    """

    def __init__(
        self,
        weigher: Weigher,
        grower: ChainGrower,
        rng: np.random.Generator,
        *,
        finds_axes: bool,
    ) -> None:
        measure, self._constant, self._grower = weigher.measure, weigher.constant, grower
        self._folds, self._rng = Folds(measure, count_folds(measure.rows), rng), rng
        self._measure = measure
        self._axes: Axes | None = None
        most_bins = _FEW_BINS if measure.rows.X.shape[1] > _WIDE else _ALL_BINS
        self._edges, codes = bin_features(measure.rows.X, grower.n_threads, most_bins)
        plain = wide = ByteTable(codes, len(measure.y))
        start = self._folds.scores_of(self._constant)
        if finds_axes:
            wide = self._with_axes(plain, start)
        with grower.progress.showing(
            most_chain_trees(measure.rows, start.shape[1], grower.max_rounds)
        ):
            # The large first, so that the threads end together.
            self._pooled = [self._begin(wide, _LARGE, start), self._begin(plain, _SMALL, start)]
            grower.grow_pooled(self._pooled)
            start = self._blend_pooled(weigher)
            self.parts = [self._part_of(start)]
            self._tilted, scorer = None, measure.scorer()
            if scorer.rho > 0 and np.count_nonzero(scorer.present) > 1:
                self._tilted = self._begin(wide, _TILTED, start)
                grower.grow_tilted(self._tilted, scorer, measure.rows.env)
                if self._tilted.n_rounds:
                    self.parts.append(self._part_of(self._tilted.scores))

    def finish(self, weights: Floats) -> tuple[Chains | None, Floats, list[dict[str, Any]]]:
        """The chains, their gains by feature, and ``chains_``, given the weights of `parts`.

        The intercept that the parts hold, `shift` times the sum of the weights, is left out.
        """
        weighted = list(zip(self._pooled, weights.sum() * self._pooled_weights, strict=True))
        if self._tilted is not None:
            weighted.append((self._tilted, weights[1:].sum()))
        weighted = [(chains, weight if chains.n_rounds else 0.0) for chains, weight in weighted]
        kept = [(chains, weight) for chains, weight in weighted if weight > 0]
        n_features = self._measure.rows.X.shape[1]
        gains = np.zeros(n_features)
        for chains, weight in kept:
            gains += weight * credit_features(chains.gains(), self._axes, n_features)
        described = [self._describe(*each) for each in weighted]
        return self._join(kept) if kept else None, gains, described

    def _begin(self, table: ByteTable, shape: TreeShape, start: Floats) -> CrossFit:
        if len(self._measure.y) >= MANY_ROWS:
            shape = shape._replace(most_cuts=_CUTS_ON_MANY_ROWS[shape])
        if len(self._measure.y) >= _ROWS_FOR_ALL_FEATURES:
            shape = shape._replace(feature_fraction=1.0)
        room = max(_MOST_LEAVES_OF_A_ROUND // self._constant.size, _LEAST_LEAVES)
        shape = shape._replace(most_leaves=min(shape.most_leaves, room))
        if self._folds.loss.link_name == "log":  # then an average row's curvature is the mean of y
            shape = shape._replace(ridge=shape.ridge * float(np.exp(self._constant)))
        return CrossFit(self._folds, table, shape, start, self._rng.spawn(1)[0])

    def _with_axes(self, plain: ByteTable, start: Floats) -> ByteTable:
        X, n_threads = self._measure.rows.X, self._grower.n_threads
        probe = self._begin(plain, _TILTED, start)
        plan = probe.plan(_PROBE_ROUNDS, self._folds.weight, probe.shape._replace(step=_PROBE_STEP))
        grow_side_by_side({probe: plan[:1]}, 1)
        self._axes = find_axes(X, self._edges, probe.gains())
        if self._axes is None:
            return plain
        edges, codes = bin_features(self._axes.project(X), n_threads, _FEW_BINS)
        self._edges = Edges.of(self._edges.by_feature() + edges.by_feature())
        return ByteTable(np.vstack([plain.by_column, codes]), len(X))

    def _blend_pooled(self, weigher: Weigher) -> Floats:
        """Weigh the shapes by their pooled loss. Returns the blend's scores."""
        parts = [self._part_of(chains.scores) for chains in self._pooled]
        blend = weigher.weigh(parts, replace(self._measure, robustness=0.0).scorer())
        self._pooled_weights, self.shift = blend.weights, blend.intercept - self._constant
        origin = self._constant.reshape(-1, 1)
        scores = self._folds.scores_of(blend.intercept).copy()
        for chains, weight in zip(self._pooled, blend.weights, strict=True):
            for total, own in zip(scores, chains.scores, strict=True):
                total += weight * (own - origin)
            chains.drop_scores()
        return scores

    def _part_of(self, scores: Floats) -> Floats:
        return self._folds.out_of_fold(scores) - self._constant

    def _join(self, weighted: Sequence[tuple[CrossFit, float]]) -> Chains:
        trees = SmallTrees.join([chains.trees().times(weight) for chains, weight in weighted])
        edges, axes = self._edges, self._axes
        n_features = self._measure.rows.X.shape[1]
        if axes is not None and trees.feature.max(initial=0) < n_features:
            edges, axes = Edges.of(edges.by_feature()[:n_features]), None
        return Chains(
            trees, edges, axes, np.full(self._constant.size, self._measure.scale.link_unit)
        )

    def _describe(self, chains: CrossFit, weight: float) -> dict[str, Any]:
        return {
            "kind": "tilted" if chains is self._tilted else "pooled",
            "max_leaves": chains.shape.most_leaves,
            "n_axes": len(chains.table.by_column) - self._measure.rows.X.shape[1],
            "n_folds": len(self._folds),
            "rounds_grown": chains.n_grown,
            "rounds_kept": chains.n_rounds if weight else 0,
            "weight": float(weight),
        }
