"""The boosted forest's stages: forests on out-of-bag residuals, with every choice made out of bag.

docs/boosting.md describes the method. Targets and predictions are in multiples of ``y_unit``.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from maxrm._evaluation.out_of_bag import OutOfBagScorer
from maxrm._growth.scaling import variance_of
from maxrm._inputs.regressors import Regressors
from maxrm._steps.blend import Blend, fit_blend
from maxrm._steps.forest_maker import Forest, ForestMaker
from maxrm._steps.mixture import MixtureSearch
from maxrm._steps.regressors import rank_features
from maxrm._steps.tuning import most_trees, tune_forest
from maxrm._utils.types import Floats, Mask
from maxrm.engine.records import TreeConfig

# A further stage, or other weights for the forests, must lower the expected worst risk by this part
# of the worst environment's MSE.
_LEAST_GAIN = 0.005

# With very few trees, too few rows are out of bag in all the forests to judge that by.
_LEAST_SEEN = 0.5
_NEARLY_ALL = 0.95  # out of bag in one forest, which leaves enough in four

# The noise in `_Booster._blurred`, over the residuals' standard deviation.
_BLUR = 0.3


class Stage(NamedTuple):
    """One forest or two, whose mean was added to the model."""

    forests: list[Forest]
    risks: Floats  # the model's, out of bag, once that was done


class Boosted(NamedTuple):
    """The stages, and how to add up their forests."""

    stages: list[Stage]
    blend: Blend
    mixture: Floats  # where the search ended, whether or not its last stage was kept


class _Offer(NamedTuple):
    """A forest that a stage may keep."""

    forest: Forest
    prediction: Floats  # out of bag for the rows that are `seen`, and in bag for the others
    seen: Mask


def boost(
    maker: ForestMaker,
    kinds: Sequence[TreeConfig],
    max_stages: int,
    seeds_of: Callable[[int, int], Sequence[int]],
) -> Boosted:
    """Add stages for as long as they gain. ``seeds_of`` takes a stage and a kind of leaf."""
    # What the environments share is best learned from all rows alike, if a second stage can follow.
    booster = _Booster(
        maker, starts_pooled=max_stages > 1 and maker.scorer.seen.mean() > _NEARLY_ALL
    )
    budgets, n_done = [most_trees(maker, config) for config in kinds], 0
    with maker.progress.showing(max_stages * sum(budgets)):
        for stage in range(max_stages):
            offers = []
            for kind, config in enumerate(kinds):
                if offer := booster.grow(config, seeds_of(stage, kind)):
                    offers.append(offer)
                maker.progress.skip_to(n_done := n_done + budgets[kind])
            if not offers or not booster.add_stage(offers):
                break
    return booster.finish()


class _Booster:
    """The model so far, with what it leaves of each row's target."""

    def __init__(self, maker: ForestMaker, *, starts_pooled: bool) -> None:
        self._maker, self._starts_pooled, data = maker, starts_pooled, maker.data
        self._mean = float(data.y[0] + np.average(data.y - data.y[0], weights=data.weight))
        self._centred = data.y - self._mean
        self._so_far = np.zeros(len(data.y))  # the sum of the stages
        self._stages: list[Stage] = []
        self._predictions: list[Floats] = []  # by forest
        self._blend, self._best_losses = Blend(0.0, np.empty(0)), self._centred**2
        self._search = MixtureSearch(maker.scorer, maker.share)
        # A row counts only while every forest has trees that did not draw it.
        self._scorer = maker.scorer_of(np.ones(len(data.y), bool))

    def grow(self, config: TreeConfig, seeds: Sequence[int]) -> _Offer | None:
        """Fit a forest to the residuals, unless its pilots show that it would be of no use."""
        data, residual = self._maker.data, self._centred - self._so_far
        targets: dict[str, Any] = {"y": residual, "variance": variance_of(residual, data.weight)}
        maker = replace(self._maker, seeds=seeds, targets=targets, parent=self._maker)
        X = data.X
        if config.leaf_kind == "linear":
            ranked = rank_features(config, data, seeds, maker.n_jobs, targets)
            if self._stages:
                # With a slope on the prediction so far, a leaf can scale it and not only shift it.
                X = np.column_stack([X, self._blurred(targets["variance"], seeds[0]) * data.y_unit])
                ranked, maker = np.append(data.X.shape[1], ranked), replace(maker, wide_X=X)
            config = replace(config, regressors=Regressors.measure(X, data.weight, ranked))
        is_pooled = self._starts_pooled and not self._stages
        search = self._search.held() if is_pooled else self._search
        forest, search = tune_forest(maker, config, search, must_gain=bool(self._stages))
        if not is_pooled:
            self._search = search
        if forest is None:
            return None

        trees, prediction, seen = forest.trees, forest.oob_prediction, maker.scorer.seen
        assert prediction is not None
        if not seen.all():
            equal = np.full(len(trees), 1 / len(trees))
            prediction[~seen] = trees.predict(X[~seen], equal, maker.n_jobs)
        return _Offer(forest._replace(oob_prediction=None), prediction / data.y_unit, seen)

    def add_stage(self, offers: Sequence[_Offer]) -> bool:
        """Add the best of the forests, or their mean, if that gains. Return whether to go on."""
        seen = np.all([self._scorer.seen, *(each.seen for each in offers)], axis=0)
        scorer = self._maker.scorer_of(seen)

        def added(chosen: Sequence[_Offer]) -> Floats:
            return np.asarray(self._so_far + np.mean([each.prediction for each in chosen], axis=0))

        choices = [[each] for each in offers] + [list(offers)]
        chosen = min(choices, key=lambda each: scorer(self._losses(added(each))).expected)
        predictions = self._predictions + [each.prediction for each in chosen]
        sizes = np.array([*(len(stage.forests) for stage in self._stages), len(chosen)])
        plain = np.repeat(1 / sizes, sizes)  # each stage is the mean of its forests
        blend, losses = self._weigh(predictions, plain, scorer)
        # Against the best weights so far, or a stage could gain by merely undoing the one before.
        if self._stages and not _gains(losses, self._best_losses, scorer):
            return False
        self._so_far, self._scorer, self._predictions = added(chosen), scorer, predictions
        self._blend, self._best_losses = blend, losses
        self._stages.append(Stage([each.forest for each in chosen], scorer.risks(losses)))
        return bool(losses.any())

    def finish(self) -> Boosted:
        intercept, weights = self._blend
        return Boosted(self._stages, Blend(self._mean + intercept, weights), self._search.mixture)

    def _blurred(self, variance: float, seed: int) -> Floats:
        """The prediction so far, with noise added.

        An out-of-bag prediction is a local mean that lacks the row's own y. A leaf that knew it
        exactly could compare it with the neighbours' and work that y out, even on pure noise.
        """
        noise = np.random.default_rng(seed).standard_normal(len(self._so_far))
        return np.asarray(self._so_far + _BLUR * np.sqrt(variance) * noise)

    def _weigh(
        self, predictions: Sequence[Floats], plain: Floats, scorer: OutOfBagScorer
    ) -> tuple[Blend, Floats]:
        """The plain weights, or those fitted together if they gain; and the rows' losses."""
        data, share = self._maker.data, self._maker.share
        tilt = np.divide(self._search.mixture, share, out=np.ones_like(share), where=share > 0)
        blends, pooled = [Blend(0.0, plain)], data.weight * scorer.seen
        if scorer.seen.any():
            for weight in (pooled, pooled * tilt.take(data.env)):
                blends.append(fit_blend(predictions, self._centred, weight))
        tried = [(each, self._losses(each.predict(predictions))) for each in blends]
        best = min(tried, key=lambda pair: scorer(pair[1]).expected)
        return best if _gains(best[1], tried[0][1], scorer) else tried[0]

    def _losses(self, prediction: Floats) -> Floats:
        return (self._centred - prediction) ** 2


def _gains(losses: Floats, before: Floats, scorer: OutOfBagScorer) -> bool:
    can_tell = bool(scorer.seen.mean() > _LEAST_SEEN)
    return can_tell and scorer(losses).is_expected_to_beat(scorer(before), by=_LEAST_GAIN)
