"""The boosted forest's stages: forests on out-of-bag residuals, with every choice made out of bag.

docs/boosting.md describes the method. Targets and predictions are in multiples of ``y_unit``.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from maxrm._evaluation.out_of_bag import OutOfBagScore, OutOfBagScorer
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


class Stage(NamedTuple):
    """One forest or two, whose mean was added to the model."""

    forests: list[Forest]
    risks: Floats  # the model's, out of bag, once that was done


class Boosted(NamedTuple):
    """The stages, and how to add up their forests."""

    stages: list[Stage]
    blend: Blend
    risks: Floats  # out of bag


class _Offer(NamedTuple):
    """A forest that a stage may keep."""

    forest: Forest
    prediction: Floats  # out of bag for the rows that are `seen`, and in bag for the others
    seen: Mask


def boost(
    maker: ForestMaker, kinds: Sequence[TreeConfig], seeds: Sequence[Sequence[Sequence[int]]]
) -> Boosted:
    """Add stages for as long as they gain. ``seeds`` is by stage, kind of leaf and tree."""
    booster = _Booster(maker)
    budgets, n_done = [most_trees(maker, config) for config in kinds], 0
    with maker.progress.showing(len(seeds) * sum(budgets)):
        for seeds_by_kind in seeds:
            offers = []
            for config, own_seeds, budget in zip(kinds, seeds_by_kind, budgets, strict=True):
                offers.append(booster.grow(config, own_seeds))
                maker.progress.skip_to(n_done := n_done + budget)
            if not booster.add_stage(offers):
                break
    return booster.finish()


class _Booster:
    """The model so far, with what it leaves of each row's target."""

    def __init__(self, maker: ForestMaker) -> None:
        self._maker, data = maker, maker.data
        self._mean = float(data.y[0] + np.average(data.y - data.y[0], weights=data.weight))
        self._centred = data.y - self._mean
        self._so_far = np.zeros(len(data.y))  # the sum of the stages
        self._stages: list[Stage] = []
        self._predictions: list[Floats] = []  # by forest
        self._search = MixtureSearch(maker.scorer, maker.share)
        # A row counts only while every forest has trees that did not draw it.
        self._scorer = self._scorer_of(np.ones(len(data.y), bool))

    def grow(self, config: TreeConfig, seeds: Sequence[int]) -> _Offer:
        """Fit a forest to the residuals."""
        data, residual = self._maker.data, self._centred - self._so_far
        targets = {"y": residual, "variance": variance_of(residual, data.weight)}
        maker = replace(self._maker, seeds=seeds, targets=targets, parent=self._maker)
        X = data.X
        if config.leaf_kind == "linear":
            ranked = rank_features(config, data, seeds, maker.n_jobs, targets)
            if self._stages:
                # With a slope on the prediction so far, a leaf can scale it and not only shift it.
                X = np.column_stack([X, self._so_far * data.y_unit])
                ranked, maker = np.append(data.X.shape[1], ranked), replace(maker, wide_X=X)
            config = replace(config, regressors=Regressors.measure(X, data.weight, ranked))
        forest, self._search = tune_forest(maker, config, self._search)

        trees, prediction, seen = forest.trees, forest.oob_prediction, maker.scorer.seen
        assert prediction is not None
        if not seen.all():
            equal = np.full(len(trees), 1 / len(trees))
            prediction[~seen] = trees.predict(X[~seen], equal, maker.n_jobs)
        return _Offer(forest._replace(oob_prediction=None), prediction / data.y_unit, seen)

    def add_stage(self, offers: Sequence[_Offer]) -> bool:
        """Add the best of the forests, or their mean, if that gains. Return whether to go on."""
        scorer = self._scorer_of(np.all([self._scorer.seen, *(o.seen for o in offers)], axis=0))

        def added(chosen: Sequence[_Offer]) -> Floats:
            return np.asarray(self._so_far + np.mean([each.prediction for each in chosen], axis=0))

        choices = [[each] for each in offers] + [list(offers)]
        chosen = min(choices, key=lambda each: scorer(self._losses(added(each))).expected)
        so_far = added(chosen)
        score = scorer(self._losses(so_far))
        if self._stages and not _gains(score, scorer(self._losses(self._so_far))):
            return False
        self._so_far, self._scorer = so_far, scorer
        self._predictions += [each.prediction for each in chosen]
        risks = scorer.risks(self._losses(so_far))
        self._stages.append(Stage([each.forest for each in chosen], risks))
        return score.size > 0

    def finish(self) -> Boosted:
        """Weigh all the forests together, where that beats the plain sum of the stages."""
        data, share, scorer = self._maker.data, self._maker.share, self._scorer
        weights = [1 / len(stage.forests) for stage in self._stages for _ in stage.forests]
        blend, losses = Blend(0.0, np.array(weights)), self._losses(self._so_far)
        if scorer.seen.any():
            tilt = np.divide(self._search.mixture, share, out=np.ones_like(share), where=share > 0)
            pooled = data.weight * scorer.seen
            fitted = [
                fit_blend(self._predictions, self._centred, weight)
                for weight in (pooled, pooled * tilt.take(data.env))
            ]
            tried = [(each, self._losses(each.predict(self._predictions))) for each in fitted]
            best = min(tried, key=lambda pair: scorer(pair[1]).expected)
            if _gains(scorer(best[1]), scorer(losses)):
                blend, losses = best
        blend = blend._replace(intercept=self._mean + blend.intercept)
        return Boosted(self._stages, blend, scorer.risks(losses))

    def _losses(self, prediction: Floats) -> Floats:
        return (self._centred - prediction) ** 2

    def _scorer_of(self, seen: Mask) -> OutOfBagScorer:
        maker = self._maker
        return OutOfBagScorer(maker.train, maker.data, maker.configs[0], seen, maker.regret_offsets)


def _gains(score: OutOfBagScore, before: OutOfBagScore) -> bool:
    return score.expected < before.expected - _LEAST_GAIN * before.size
