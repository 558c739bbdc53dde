"""The forests of a boosted model: stages for numbers, and one forest for classes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from maxrm._boosting.chains import MANY_ROWS
from maxrm._boosting.model.boosted import ClassForest, logits_of
from maxrm._boosting.model.stages import Stages
from maxrm._boosting.probe import forests_add_to
from maxrm._boosting.recipe import Offer
from maxrm._boosting.stages import (
    Stage,
    Start,
    fit_stages,
    most_stage_trees,
    no_stages,
    stage_configs,
)
from maxrm._data.training import TrainingData
from maxrm._forest.evaluation.regret import regret_offsets
from maxrm._forest.evaluation.risk import RiskMeasure
from maxrm._forest.growth.forests import ForestGrower
from maxrm._forest.growth.presort import sort_data
from maxrm._forest.model.trees import Trees
from maxrm._forest.tuning.forest import ForestFitter
from maxrm._forest.tuning.leaf_size import leaf_sizes
from maxrm._risk.losses.base import Loss
from maxrm._utils.caching import cached_property
from maxrm._utils.progress import Progress
from maxrm._utils.seeds import spawn_seeds
from maxrm._utils.threads import count_threads
from maxrm._utils.types import Floats


class StagedForests:
    """A regressor's `Forests`: stages on what the chains leave, or on y itself."""

    def __init__(
        self,
        train: TrainingData,
        loss: Loss,
        params: dict[str, Any],
        entropy: Any,
        progress: Progress,
    ) -> None:
        self._params, self._entropy, robustness = params, entropy, params["robustness"]
        self.kinds = stage_configs(train, params["leaf_model"], robustness)
        self._train, self._loss, self._progress = train, loss, progress
        # Then even the pilots of a stage would take longer than all the chains.
        self._has_many_rows = len(train.y) >= MANY_ROWS

    @cached_property
    def measure(self) -> RiskMeasure:
        """The risk. For the regret, this grows forests on each environment."""
        train, loss, params, regret = self._train, self._loss, self._params, None
        if params["risk"] == "regret":
            (plain,) = stage_configs(train, "constant", params["robustness"])
            sizes = leaf_sizes(plain, len(train.y))
            regret = regret_offsets(train, plain, sizes, self._seeds_of(0, 0), params["n_jobs"])
        scale = loss.scale(train.y)
        return RiskMeasure(train, loss, scale, params["robustness"], params["risk"], regret)

    def most_trees(self, *, after_chains: bool) -> int:
        if after_chains and self._has_many_rows:
            return 0
        by_kind = most_stage_trees(self._grower, self.measure, self.kinds)
        return int(self._params["max_stages"]) * sum(by_kind)

    def fit(self, start: Start | None) -> Offer | None:
        max_stages = int(self._params["max_stages"])
        if start is not None and self._has_many_rows:
            self._fitted = no_stages(self.measure, self.kinds, start.raw)
            return None
        if start is not None and self._starts_afresh(start.raw):
            start = None
        self._fitted = fitted = fit_stages(
            self._grower, self.measure, self.kinds, max_stages, self._seeds_of, start
        )
        if not fitted.by_forest:
            return None
        own = fitted.blend._replace(intercept=0.0).predict(fitted.by_forest)
        raw = own + fitted.blend.intercept + (0.0 if start is None else start.raw)
        n_bytes = _count_bytes(trees for stage in fitted.stages for trees in stage.forests)
        return Offer(raw, own, fitted.seen, fitted.search.mixture, n_bytes, start is not None)

    def finish(self, weight: float) -> tuple[dict[str, Any], Floats, Floats]:
        (intercept, weights), n_features = self._fitted.blend, self._train.X.shape[1]
        stages = Stages([stage.forests for stage in self._fitted.stages], weight * weights)
        return {"stages": stages}, np.asarray(intercept), stages.gains(n_features)

    def describe(self, weight: float) -> list[dict[str, Any]]:
        """``stages_``. If they were dropped, the first is listed all the same."""
        stages = self._fitted.stages if weight else self._fitted.stages[:1]
        weights = iter((weight * self._fitted.blend.weights).tolist())
        return [self._describe(each, [next(weights, 0.0) for _ in each.configs]) for each in stages]

    def _starts_afresh(self, chains: Floats) -> bool:
        config = self.kinds[-1]
        return self._loss.is_quadratic and forests_add_to(
            chains, self._grower, config, self.measure
        )

    @cached_property
    def _grower(self) -> ForestGrower:
        n_jobs = self._params["n_jobs"]
        data = sort_data(self._train, self.kinds[0].max_features, count_threads(n_jobs))
        return ForestGrower(data, self._seeds_of(0, 0), n_jobs, self._progress)

    def _seeds_of(self, stage: int, kind: int) -> list[int]:
        sequence = np.random.SeedSequence(self._entropy, spawn_key=(stage, kind))
        return spawn_seeds(sequence, self._params["n_estimators"])

    def _describe(self, stage: Stage, weights: list[float]) -> dict[str, Any]:
        configs = {config.leaves: config for config in stage.configs}
        return {
            "leaf_model": "+".join(configs),
            "weight": dict(zip(configs, weights, strict=True)),
            "min_samples_leaf": {kind: each.min_samples_leaf for kind, each in configs.items()},
            "max_features": {kind: each.max_features for kind, each in configs.items()},
            "leaf_alpha": configs["linear"].leaf_alpha if "linear" in configs else None,
            "env_weights": stage.mixture,
            "oob_risks": self.measure.scale.restore_losses(stage.risks),
        }


class ForestOfClasses:
    """A classifier's `Forests`: one forest on y itself, through its probabilities' logarithms."""

    def __init__(self, fitter: ForestFitter) -> None:
        self._fitter = fitter

    def most_trees(self, *, after_chains: bool) -> int:
        return self._fitter.most_trees()

    def fit(self, start: Start | None) -> Offer:
        self._trees, _, mean = self._fitter.fit(out_of_bag=True)
        assert mean is not None
        seen, trees = ~np.isnan(mean[:, 0]), self._trees
        mean[~seen] = 1 / mean.shape[1]
        mixture, n_bytes = trees.arrays["mixture"].mean(axis=0), _count_bytes([trees])
        logits = logits_of(trees, mean)
        return Offer(logits, logits, seen, mixture, n_bytes, builds_on_chains=False)

    def finish(self, weight: float) -> tuple[dict[str, Any], Floats, Floats]:
        fields = {"class_forest": ClassForest(self._trees, weight)}
        return fields, np.zeros(()), self._trees.gains(np.ones(len(self._trees)))


def _count_bytes(forests: Iterable[Trees]) -> int:
    return sum(array.nbytes for trees in forests for array in trees.arrays.values())
