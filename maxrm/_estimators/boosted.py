"""What the boosted forest does: fit stages, describe them, and add up their forests."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from maxrm._boosting.stages import Stage, StagesFit, fit_stages, stage_configs
from maxrm._estimators.base import EnvRegressor, atomic_fit
from maxrm._estimators.saving import State
from maxrm._estimators.tree_model import TreeEnsemble, check_weights, load_trees
from maxrm._evaluation.out_of_bag import warn_of_few_trees
from maxrm._evaluation.regret import regret_offsets
from maxrm._evaluation.risk import RiskMeasure
from maxrm._growth.checks import check_boosted_parameters
from maxrm._growth.forests import ForestGrower
from maxrm._growth.grow import seed_sequence, spawn_seeds
from maxrm._growth.presort import sort_data
from maxrm._growth.scaling import check_room_above
from maxrm._losses.scale import Scale
from maxrm._losses.squared import SquaredError
from maxrm._model.stages import Stages
from maxrm._model.trees import Trees
from maxrm._tuning.leaf_size import leaf_sizes
from maxrm._utils.progress import Progress
from maxrm._utils.threads import count_threads
from maxrm._utils.types import Floats


class BoostedForest(EnvRegressor, TreeEnsemble):
    """Stages of forests, each fitted to the out-of-bag residuals of those before it."""

    n_estimators: int
    max_stages: int
    leaf_model: str
    risk: str
    robustness: float
    n_jobs: int | None
    random_state: int | np.random.RandomState | None
    verbose: int

    @atomic_fit
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        env: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
    ) -> Self:
        """Grow the stages. The arguments are those of `MaxRMForestRegressor.fit`."""
        check_boosted_parameters(self._parameters())
        given = self._read_training_data(X, y, env, sample_weight, cluster)
        train = self._rows_to_fit(given, given.weight > 0)
        check_room_above(train.y, "a boosted forest")
        kinds = stage_configs(train, self.leaf_model, self.robustness)
        warn_of_few_trees(self.n_estimators, train.n_units, kinds[0].n_draws, "a boosted forest")
        self._check_out_of_bag_rows(train)

        data = sort_data(train, kinds[0].max_features, count_threads(self.n_jobs))
        entropy = seed_sequence(self.random_state).entropy

        def seeds_of(stage: int, kind: int) -> list[int]:
            sequence = np.random.SeedSequence(entropy, spawn_key=(stage, kind))
            return spawn_seeds(sequence, self.n_estimators)

        loss, regret = SquaredError(), None
        if self.risk == "regret":
            (plain,) = stage_configs(train, "constant", self.robustness)
            sizes = leaf_sizes(plain, len(train.y))
            regret = regret_offsets(train, plain, sizes, seeds_of(0, 0), self.n_jobs)
        measure = RiskMeasure(train, loss, loss.scale(train.y), self.robustness, self.risk, regret)
        grower = ForestGrower(data, seeds_of(0, 0), self.n_jobs, Progress(bool(self.verbose)))
        fitted = fit_stages(grower, measure, kinds, int(self.max_stages), seeds_of)
        self.envs_ = given.envs
        self._keep(fitted, measure.scale)
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Predict a number for each row. It needs no environment labels."""
        rows = self._read_rows(X)
        return self._stages.predict(rows, self.n_jobs)

    def _is_robust(self) -> bool:
        return self.robustness != 0

    def _weighted_trees(self) -> list[tuple[Trees, Floats]]:
        return self._stages.weighted_trees()

    def _intercept(self) -> float:
        return self._stages.intercept

    def _keep(self, fitted: StagesFit, scale: Scale) -> None:
        stages, (intercept, weights) = fitted.stages, fitted.blend
        forests = [[forest.trees for forest in stage.forests] for stage in stages]
        self._stages = Stages(forests, weights, float(scale.restore_raw(np.asarray(intercept))))
        by_stage = np.split(weights, np.cumsum([len(each) for each in forests])[:-1])
        self.stages_ = [_describe(*each, scale) for each in zip(stages, by_stage, strict=True)]
        self.n_stages_ = len(stages)
        self.env_weights_ = fitted.search.mixture
        self.oob_risks_ = self.stages_[-1]["oob_risks"].copy()

    def _pack(self, state: State) -> None:
        super()._pack(state)
        if "_stages" in state:
            forests, weights, intercept = state["_stages"]
            state["_stages"] = {
                "forests": [[dict(trees.arrays) for trees in stage] for stage in forests],
                "weights": weights,
                "intercept": intercept,
            }

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        if "_stages" in state or "envs_" in state:
            state["_stages"] = _load_stages(state.get("_stages"), state)


def _describe(stage: Stage, weights: Floats, scale: Scale) -> dict[str, Any]:
    """An entry of ``stages_``, given its forests' weights in the whole model."""
    configs = {forest.config.leaves.name: forest.config for forest in stage.forests}
    return {
        "leaf_model": "+".join(configs),
        "weight": dict(zip(configs, weights.tolist(), strict=True)),
        "min_samples_leaf": {kind: config.min_samples_leaf for kind, config in configs.items()},
        "max_features": {kind: config.max_features for kind, config in configs.items()},
        "leaf_alpha": configs["linear"].leaf_alpha if "linear" in configs else None,
        "env_weights": np.mean([each.trees.arrays["mixture"][0] for each in stage.forests], axis=0),
        "oob_risks": scale.restore_losses(stage.risks),
    }


def _load_stages(saved: Any, state: State) -> Stages:
    """Raises ValueError, with a clause that says what is damaged."""
    by_stage = saved.get("forests") if isinstance(saved, dict) else None
    if not _is_filled_list(by_stage) or not all(map(_is_filled_list, saved["forests"])):
        raise ValueError("it has no trees")
    forests = [
        [_load_forest(arrays, state, is_later=place > 0) for arrays in stage]
        for place, stage in enumerate(saved["forests"])
    ]
    check_weights(saved.get("weights"), sum(map(len, forests)), "forest")
    intercept = saved.get("intercept")
    if not isinstance(intercept, float) or not np.isfinite(intercept):
        raise ValueError(f"its intercept is {intercept!r}")
    return Stages(forests, np.asarray(saved["weights"], np.float64), intercept)


def _load_forest(arrays: Any, state: State, *, is_later: bool) -> Trees:
    is_wide = is_later and isinstance(arrays, dict) and "coefficients" in arrays
    trees = load_trees(arrays, state, n_extra_features=int(is_wide))
    if trees.leaves.shape:
        raise ValueError("its trees predict classes")
    return trees


def _is_filled_list(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 0
