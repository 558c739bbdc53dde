"""What the boosted estimators do: choose their parts, fit them by the recipe, and report."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from maxrm._boosting.chains import MANY_ROWS, count_folds
from maxrm._boosting.forests import ForestOfClasses, StagedForests
from maxrm._boosting.recipe import BoostedFit, Forests, Recipe
from maxrm._data.checks.wild_targets import cap_wild_targets
from maxrm._data.magnitudes import check_room_above
from maxrm._data.training import TrainingData
from maxrm._estimators.base import EnvRegressor, atomic_fit
from maxrm._estimators.classification import EnvClassifier
from maxrm._forest.estimators.tree_model import TreeEnsemble
from maxrm._forest.evaluation.out_of_bag import warn_of_few_trees
from maxrm._forest.evaluation.risk import RiskMeasure
from maxrm._forest.growth.checks import check_boosted_classifier, check_boosted_regressor
from maxrm._forest.growth.settings import ForestSettings
from maxrm._forest.model.trees import Trees
from maxrm._forest.tuning.forest import ForestFitter
from maxrm._risk.losses.classes import LogLoss
from maxrm._risk.losses.poisson import PoissonDeviance
from maxrm._risk.losses.squared import SquaredError
from maxrm._risk.scale import Scale
from maxrm._saving.boosted import migrate_stages, pack_model, unpack_model
from maxrm._saving.format import State
from maxrm._utils.progress import Progress
from maxrm._utils.seeds import seed_sequence, spawn_seeds
from maxrm._utils.threads import count_threads
from maxrm._utils.types import Floats

# A round has a tree for each class, so beyond this many the forest is used alone.
_MOST_CHAIN_CLASSES = 32
# The trees of the regret's reference forests, for a model without a forest of its own.
_N_REFERENCE_TREES = 100


class Boosted(TreeEnsemble):
    """Chains of small trees and forests, weighted on their out-of-bag predictions."""

    n_estimators: int
    robustness: float
    n_jobs: int | None
    random_state: int | np.random.RandomState | None
    verbose: int
    _out_of_bag_name: ClassVar[str]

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
        """Grow the chains and the forests. The arguments are as in `MaxRMForestRegressor.fit`."""
        params = self.get_params(deep=False)
        self._check_parameters(params)
        given = self._read_training_data(X, y, env, sample_weight, cluster)
        has_weight, fitted = given.weight > 0, self._fit_data(given, params)
        self._model, self.envs_, self.chains_ = fitted.model, given.envs, fitted.chains
        self.env_weights_, self.oob_risks_ = fitted.mixture, fitted.oob_risks
        by_row = np.full((len(has_weight), *fitted.oob_prediction.shape[1:]), np.nan)
        by_row[has_weight] = fitted.oob_prediction
        setattr(self, self._out_of_bag_name, by_row)
        return self

    @property
    def feature_importances_(self) -> Floats:
        """Each feature's share of the gains of all splits."""
        check_is_fitted(self)
        return self._model.importances.copy()

    def _check_parameters(self, params: dict[str, Any]) -> None:
        raise NotImplementedError

    def _fit_data(self, given: TrainingData, params: dict[str, Any]) -> BoostedFit:
        """Fit to the rows that have weight."""
        raise NotImplementedError

    def _warn_of_rows(self, train: TrainingData) -> None:
        if self.n_estimators:
            warn_of_few_trees(
                self.n_estimators, train.n_clusters, train.n_clusters, "a boosted forest"
            )
        self._check_out_of_bag_rows(train)

    def _follow_recipe(
        self,
        measure: RiskMeasure,
        forests: Forests | None,
        max_rounds: int,
        sequence: np.random.SeedSequence,
        progress: Progress,
        *,
        finds_axes: bool,
    ) -> BoostedFit:
        max_rounds = int(max_rounds) if count_folds(measure.rows) > 1 else 0
        n_threads = count_threads(self.n_jobs)
        recipe = Recipe(measure, forests, max_rounds, finds_axes, n_threads, progress)
        return recipe.fit(np.random.default_rng(sequence.generate_state(4)))

    def _predict(self, X: ArrayLike) -> Floats:
        rows = self._read_rows(X)
        return self._model.predict(rows, self.n_jobs)

    def _is_robust(self) -> bool:
        return self.robustness != 0

    def _weighted_trees(self) -> list[tuple[Trees, Floats]]:
        return self._model.weighted_trees()

    def _pack(self, state: State) -> None:
        super()._pack(state)
        if "_model" in state:
            state["_model"] = pack_model(state["_model"])

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        if "_model" in state or "envs_" in state:
            state["_model"] = unpack_model(state, has_classes=isinstance(self, EnvClassifier))


class BoostedRegressor(EnvRegressor, Boosted):
    """A boosted model of amounts or counts."""

    _out_of_bag_name = "oob_prediction_"
    risk: str

    def predict(self, X: ArrayLike) -> Floats:
        """Predict a number for each row. It needs no environment labels."""
        return self._predict(X)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.risk == "poisson"
        return tags

    def _check_parameters(self, params: dict[str, Any]) -> None:
        check_boosted_regressor(params)

    def _fit_data(self, given: TrainingData, params: dict[str, Any]) -> BoostedFit:
        loss = PoissonDeviance() if self.risk == "poisson" else SquaredError()
        has_weight = given.weight > 0
        loss.check_targets(given.y[has_weight], given.weight[has_weight])
        check_room_above(given.y[has_weight], "a boosted forest")
        y = cap_wild_targets(given) if params["max_rounds"] else given.y
        train = self._rows_to_fit(replace(given, y=y), has_weight)
        self._warn_of_rows(train)
        sequence, progress = seed_sequence(self.random_state), Progress(bool(self.verbose))
        forests = StagedForests(train, loss, params, sequence.entropy, progress)
        fitted = self._follow_recipe(
            forests.measure,
            forests,
            params["max_rounds"],
            sequence,
            progress,
            finds_axes=params["leaf_model"] != "constant",
        )
        self.stages_ = forests.describe(fitted.forest_weight)
        self.n_stages_ = len(self.stages_)
        return fitted

    def _migrate(self, state: State, version: int) -> None:
        super()._migrate(state, version)
        if version < 3 and "_stages" in state:
            migrate_stages(state)


class BoostedClassifier(EnvClassifier, Boosted):
    """A boosted model of classes, under the log loss."""

    _out_of_bag_name = "oob_decision_function_"
    risk: str

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Each row's probabilities, in the order of ``classes_``."""
        return self._predict(X)

    def _check_parameters(self, params: dict[str, Any]) -> None:
        check_boosted_classifier(params)

    def _fit_data(self, given: TrainingData, params: dict[str, Any]) -> BoostedFit:
        train = self._rows_to_fit(given, given.weight > 0)
        self._warn_of_rows(train)
        sequence, progress = seed_sequence(self.random_state), Progress(bool(self.verbose))
        max_rounds, has_forest = params["max_rounds"], self.n_estimators > 0
        if not has_forest and count_folds(train) < 2:
            raise ValueError(
                "n_estimators=0 leaves only the chains, which need two rows, or two clusters, of "
                "positive weight. There is one."
            )
        if has_forest and train.n_classes > _MOST_CHAIN_CLASSES:
            max_rounds = 0
        elif max_rounds and len(train.y) >= MANY_ROWS and count_folds(train) > 1:
            has_forest = False  # one whose leaves were small enough to help would be far too large

        forests = None
        if has_forest or self.risk == "regret":
            settings = ForestSettings(
                strategy="oob",
                loss="log_loss",
                risk=self.risk,
                robustness=self.robustness,
                min_samples_leaf="auto",
                max_features="sqrt",
            )
            seeds = spawn_seeds(sequence.spawn(1)[0], self.n_estimators or _N_REFERENCE_TREES)
            fitter = ForestFitter(train, settings, seeds, self.n_jobs, progress)
            measure, forests = fitter.measure, ForestOfClasses(fitter) if has_forest else None
        else:
            loss = LogLoss.for_targets(train.y, train.weight, train.n_classes)
            measure = RiskMeasure(train, loss, Scale(), self.robustness)
        fitted = self._follow_recipe(
            measure, forests, max_rounds, sequence, progress, finds_axes=False
        )
        self.forest_weight_ = fitted.forest_weight
        return fitted
