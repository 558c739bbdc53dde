"""Stages of forests, each a Newton step from the out-of-bag predictions of those before it.

docs/boosting.md describes the method. Predictions are of y over its unit, on the link's scale.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from maxrm._boosting.blend import Blend, fit_blend
from maxrm._boosting.newton import Residuals
from maxrm._data.covariates import Covariates
from maxrm._data.training import TrainingData
from maxrm._forest.evaluation.judge import Judge
from maxrm._forest.evaluation.risk import RiskMeasure
from maxrm._forest.growth.config import LEAF_MODELS, configure
from maxrm._forest.growth.forests import ForestGrower
from maxrm._forest.growth.settings import ForestSettings
from maxrm._forest.model.trees import Trees
from maxrm._forest.tuning.covariates import rank_features
from maxrm._forest.tuning.leaf_size import leaf_sizes
from maxrm._forest.tuning.mixture import MixtureSearch
from maxrm._forest.tuning.tuner import Plan, TunedForest, Tuner
from maxrm._risk.losses.base import Loss
from maxrm._risk.objective import rho_of
from maxrm._risk.scorer import RiskScorer
from maxrm._utils.types import Floats, Mask
from maxrm.engine.records import TreeConfig

# The part of the features that a split draws, unless half as many do better.
_FEATURES = 0.4
_ALPHAS = (0.1, 1.0, 10.0)
# A bound on rows over leaf size, tighter than one forest's because the model keeps several.
_MOST_LEAVES = 35_000

# A further stage, or other weights for the forests, must lower the expected worst risk by this part
# of the worst environment's loss.
_LEAST_GAIN = 0.005

# A gain is judged on the rows that are out of bag in some tree of every forest so far. With very
# few trees they fall below this part of all rows, and then nothing counts as a gain.
_LEAST_SEEN = 0.5
# If one forest has this part of the rows out of bag, the four of two stages still share enough.
_SEEN_FOR_TWO_STAGES = 0.95

# The noise in `_Booster._blurred`, over the residuals' standard deviation.
_BLUR = 0.3


class Start(NamedTuple):
    """What other parts of the model have reached, on rows that they did not see."""

    raw: Floats  # the prediction from which the stages go on
    losses_to_beat: Floats  # by row: those of the model without stages


class Stage(NamedTuple):
    """One forest or two, whose mean was added to the model."""

    forests: list[Trees]  # none, if its pilots showed that it would be of no use
    configs: list[TreeConfig]
    mixture: Floats
    risks: Floats  # the model's, out of bag, once that was done


class StagesFit(NamedTuple):
    """What `fit_stages` found. Only the trees are in the user's own unit of y."""

    stages: list[Stage]
    blend: Blend  # of all the stages' forests. It is added to the start, if one was given.
    by_forest: list[Floats]  # their predictions: out of bag where `seen`, and else in bag
    seen: Mask  # the rows that every forest has out of bag
    search: MixtureSearch  # where it ended, whether or not its last stage was kept


class _Offer(NamedTuple):
    """A forest that a stage may keep."""

    forest: TunedForest
    prediction: Floats  # out of bag for the rows that are `seen`, and in bag for the others
    seen: Mask


def stage_configs(train: TrainingData, leaf_model: str, robustness: float) -> list[TreeConfig]:
    """Where the tuning of a stage starts: a config for each kind of leaf that it tries."""
    settings = ForestSettings(
        strategy="oob",
        robustness=robustness,
        min_samples_leaf="auto",
        max_features=max(1, round(_FEATURES * train.X.shape[1])),
    )
    kinds = list(LEAF_MODELS) if leaf_model == "auto" else [leaf_model]
    return [configure(replace(settings, leaf_model=kind), train) for kind in kinds]


def most_stage_trees(
    grower: ForestGrower, measure: RiskMeasure, kinds: Sequence[TreeConfig]
) -> list[int]:
    """For each kind of leaf, the most trees that one stage counts on the progress bar."""
    judge = Judge.of(grower, kinds[0].n_draws, measure)
    search = MixtureSearch.pooled(measure.share, kinds[0].rho)
    plans = [_plan(config, len(measure.y)) for config in kinds]
    return [
        sum(Tuner(grower, judge, config, plan, search).most_trees())
        for config, plan in zip(kinds, plans, strict=True)
    ]


def fit_stages(
    grower: ForestGrower,
    measure: RiskMeasure,
    kinds: Sequence[TreeConfig],
    max_stages: int,
    seeds_of: Callable[[int, int], Sequence[int]],
    start: Start | None = None,
) -> StagesFit:
    """Fit stages for as long as they gain. The first is always listed.

    The measure's loss has a link, and one number a row. ``seeds_of`` takes a stage and a place in
    ``kinds``. Without a ``start`` the stages go on from the best constant, which the blend's
    intercept then includes.
    """
    constant, (raw, losses_to_beat) = 0.0, start or (None, None)
    if raw is None:
        assert isinstance(measure.loss, Loss)
        constant = float(measure.loss.best_constant(measure.y, measure.weight))
        raw = np.full(len(measure.y), constant)
    seen = Judge.of(grower, kinds[0].n_draws, measure).scorer.seen
    # What the environments share is best learned from all rows alike, if a second stage can follow.
    starts_pooled = start is None and max_stages > 1 and seen.mean() > _SEEN_FOR_TWO_STAGES
    booster = _Booster(grower, measure, raw, losses_to_beat, starts_pooled=bool(starts_pooled))
    budgets = most_stage_trees(grower, measure, kinds)
    with grower.progress.showing(max_stages * sum(budgets)):
        for stage in range(max_stages):
            offers = []
            for kind, config in enumerate(kinds):
                if offer := booster.grow(config, seeds_of(stage, kind)):
                    offers.append(offer)
            if not offers or not booster.add_stage(offers):
                break
    return booster.finish(constant)


def no_stages(measure: RiskMeasure, kinds: Sequence[TreeConfig], start: Floats) -> StagesFit:
    """A fit that tried nothing. Its one stage is empty, and has the largest leaf sizes."""
    n_rows, search = len(start), MixtureSearch.pooled(measure.share, rho_of(measure.robustness))
    configs = [replace(each, min_samples_leaf=_plan(each, n_rows).sizes[0]) for each in kinds]
    risks = measure.scorer().risks(Residuals.of(measure, start).losses())
    stage = Stage([], configs, search.mixture, risks)
    return StagesFit([stage], Blend(0.0, np.empty(0)), [], np.ones(n_rows, bool), search)


def _plan(config: TreeConfig, n_rows: int, losses_to_beat: Floats | None = None) -> Plan:
    return Plan(
        sizes=leaf_sizes(config, n_rows, least=n_rows / _MOST_LEAVES),
        alphas=_ALPHAS if config.leaves == "linear" else (),
        tries_fewer_features=True,
        searches_afresh=False,
        tilts_whole_forest=False,
        losses_to_beat=losses_to_beat,
    )


class _Booster:
    """The stages so far, with what they leave of each row's target."""

    def __init__(
        self,
        grower: ForestGrower,
        measure: RiskMeasure,
        start: Floats,
        losses_to_beat: Floats | None,
        *,
        starts_pooled: bool,
    ) -> None:
        self._losses_to_beat = losses_to_beat  # None if the stages are the whole model
        self._tried: list[TreeConfig] = []
        self._grower, self._measure, self._starts_pooled = grower, measure, starts_pooled
        self._start = Residuals.of(measure, start)
        self._so_far = np.zeros(len(start))  # the sum of the stages
        self._stages: list[Stage] = []
        self._predictions: list[Floats] = []  # by forest
        self._blend, self._best_losses = Blend(0.0, np.empty(0)), self._start.losses()
        self._search = MixtureSearch.pooled(measure.share, rho_of(measure.robustness))
        # A row counts only while every forest has trees that did not draw it.
        self._seen = np.ones(len(start), bool)

    def grow(self, config: TreeConfig, seeds: Sequence[int]) -> _Offer | None:
        """Fit a forest to the residuals, unless its pilots show that it would be of no use."""
        left = self._start.after(self._so_far)
        grower = replace(self._grower, seeds=seeds, targets=left.newton_targets())
        if config.leaves == "linear":
            grower, config = self._with_covariates(grower, config)
        # A quadratic loss is the forest's own against its targets, which it works out faster.
        row_losses = None if left.loss.is_quadratic else left.losses
        judge = Judge.of(grower, config.n_draws, self._measure, row_losses)
        plan = _plan(config, len(left.y), left.losses() if self._stages else self._losses_to_beat)
        if self._losses_to_beat is not None:
            # Beside chains most forests are dropped, so less is spent on finding that out.
            plan = replace(plan, tries_fewer_features=False, least_gain=_LEAST_GAIN / 2)
        is_pooled = self._starts_pooled and not self._stages
        tuner = Tuner(
            grower, judge, config, plan, self._search.held() if is_pooled else self._search
        )
        forest, search = tuner.run()
        self._tried.append(tuner.config)
        if not is_pooled:
            self._search = search
        if forest is None:
            return None

        trees, prediction, seen = forest.trees, forest.oob_prediction, judge.scorer.seen
        assert prediction is not None
        if not seen.all():
            X = grower.data.X if grower.wide_X is None else grower.wide_X
            equal = np.full(len(trees), 1 / len(trees))
            prediction[~seen] = trees.predict(X[~seen], equal, grower.n_jobs) / left.link_unit
        if (length := left.step_length(prediction)) < 1:
            trees, prediction = trees.scaled(length), prediction * length
        return _Offer(TunedForest(trees, forest.config, None), prediction, seen)

    def add_stage(self, offers: Sequence[_Offer]) -> bool:
        """Add the best of the forests, or their mean, if that gains. Return whether to go on."""
        seen = np.all([self._seen, *(each.seen for each in offers)], axis=0)
        scorer = self._measure.scorer(seen)

        def added(chosen: Sequence[_Offer]) -> Floats:
            return np.asarray(self._so_far + np.mean([each.prediction for each in chosen], axis=0))

        choices = [[each] for each in offers] + [list(offers)]
        chosen = min(choices, key=lambda each: scorer(self._start.losses(added(each))).expected)
        predictions = self._predictions + [each.prediction for each in chosen]
        sizes = np.array([*(len(stage.forests) for stage in self._stages), len(chosen)])
        plain = np.repeat(1 / sizes, sizes)  # each stage is the mean of its forests
        blend, losses = self._weigh(predictions, Blend(0.0, plain), scorer)
        # Against the best weights so far, or a stage could gain by merely undoing the one before.
        if self._must_gain and not _gains(losses, self._best_losses, scorer):
            return False
        self._so_far, self._seen, self._predictions = added(chosen), seen, predictions
        self._blend, self._best_losses = blend, losses
        forests, configs, _ = map(list, zip(*(each.forest for each in chosen), strict=True))
        mixture = np.mean([trees.arrays["mixture"][0] for trees in forests], axis=0)
        self._stages.append(Stage(forests, configs, mixture, scorer.risks(losses)))
        return bool(losses.any())

    def finish(self, constant: float) -> StagesFit:
        blend = Blend(constant + self._blend.intercept, self._blend.weights)
        stages = self._stages
        if not stages:
            risks = self._measure.scorer().risks(self._best_losses)
            stages = [Stage([], self._tried, self._search.mixture, risks)]
        return StagesFit(stages, blend, self._predictions, self._seen, self._search)

    @property
    def _must_gain(self) -> bool:
        return bool(self._stages) or self._losses_to_beat is not None

    def _with_covariates(
        self, grower: ForestGrower, config: TreeConfig
    ) -> tuple[ForestGrower, TreeConfig]:
        data, X = grower.data.with_targets(grower.targets), grower.data.X
        ranked = rank_features(config, grower.data, grower.seeds, grower.n_jobs, grower.targets)
        if self._stages:
            # With a slope on the prediction so far, a leaf can scale it and not only shift it.
            so_far = self._blurred(data.variance, grower.seeds[0]) * self._start.link_unit
            X, ranked = np.column_stack([X, so_far]), np.append(X.shape[1], ranked)
            grower = replace(grower, wide_X=X)
        return grower, replace(
            config, covariates=Covariates.measure(X, data.weight, ranked, data.y)
        )

    def _blurred(self, variance: float, seed: int) -> Floats:
        """The sum of the stages so far, with noise added.

        An out-of-bag prediction is a local mean that lacks the row's own y. A leaf that knew it
        exactly could compare it with the neighbours' and work that y out, even on pure noise.
        """
        noise = np.random.default_rng(seed).standard_normal(len(self._so_far))
        return np.asarray(self._so_far + _BLUR * np.sqrt(variance) * noise)

    def _weigh(
        self, predictions: Sequence[Floats], plain: Blend, scorer: RiskScorer
    ) -> tuple[Blend, Floats]:
        """The plain weights, or those of a Newton step from them if they gain; and the losses."""
        blends, share = [plain], self._measure.share
        if scorer.seen.any():
            total = plain.predict(predictions)
            step, _, _, weight = self._start.after(total).newton_targets()
            pooled = (self._measure.weight if weight is None else weight) * scorer.seen
            tilt = np.divide(self._search.mixture, share, out=np.ones_like(share), where=share > 0)
            for each in (pooled, pooled * tilt.take(self._measure.rows.env)):
                blends.append(fit_blend(predictions, total + step, each))
        tried = [(each, self._start.losses(each.predict(predictions))) for each in blends]
        best = min(tried, key=lambda pair: scorer(pair[1]).expected)
        return best if _gains(best[1], tried[0][1], scorer) else tried[0]


def _gains(losses: Floats, before: Floats, scorer: RiskScorer) -> bool:
    can_tell = bool(scorer.seen.mean() > _LEAST_SEEN)
    return can_tell and scorer(losses).is_expected_to_beat(scorer(before), by=_LEAST_GAIN)
