"""What the boosted estimators do: check their input, fit by the recipe, and report."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from maxrm._boosting.assembly import BoostedFit, Fitted
from maxrm._boosting.in_memory import MANY_CLASSES, LocalFit, fit_in_memory
from maxrm._boosting.model.boosted import BoostedModel
from maxrm._boosting.plan import Plan, make_plan
from maxrm._boosting.prepare.counts import repeat_counted_rows
from maxrm._boosting.settings import Settings, check_settings, read_signs
from maxrm._data.magnitudes import check_room_above
from maxrm._data.read.labels import label_list
from maxrm._data.training import TrainingData
from maxrm._estimators.base import EnvEstimator, EnvRegressor, atomic_fit
from maxrm._estimators.classification import EnvClassifier
from maxrm._risk.losses.base import Loss
from maxrm._risk.losses.classes import LogLoss
from maxrm._risk.named import number_loss
from maxrm._utils.progress import Progress
from maxrm._utils.seeds import seed_sequence
from maxrm._utils.threads import count_threads
from maxrm._utils.types import Floats
from maxrm._utils.warn import warn
from maxrm.exceptions import SerialErrorsWarning


class Boosted(EnvEstimator):
    """A linear start and chains of small trees, blended and tilted out of fold."""

    robustness: float | str
    monotonic_cst: Any
    n_jobs: int | None
    random_state: int | np.random.RandomState | None
    verbose: int
    _keeps_sparse = True
    _out_of_bag_name: ClassVar[str]
    _model: BoostedModel
    _plain: dict[str, Any]  # the attributes in which `plain_` differs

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
        """Fit the plain model, and tilt it. The arguments are as in `MaxRMForestRegressor.fit`."""
        settings = self._check_settings()
        given = self._read_training_data(X, y, env, sample_weight, cluster)
        repeated = repeat_counted_rows(given, self._columns)
        data, source = repeated or (given, np.flatnonzero(given.weight))
        local, data = self._fit_rows(data, settings)
        self._keep_rows(local, partial(_by_given_row, source, len(given.y)))
        if not repeated:
            self._warn_of_serial_errors(local, data)
        return self

    @property
    def plain_(self) -> Self:
        """This estimator with ``robustness=0``, as it was fitted along the way."""
        check_is_fitted(self)
        if "_plain" not in vars(self):
            raise AttributeError("This model was saved without its plain_. Fit it again.")
        plain = type(self).__new__(type(self))
        plain.__dict__.update(vars(self) | self._plain, robustness=0.0)
        return plain

    @property
    def feature_importances_(self) -> Floats:
        """Each column's share of the loss that the model's splits and slopes took off."""
        check_is_fitted(self)
        return self._model.importances.copy()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _fit_rows(self, data: TrainingData, settings: Settings) -> tuple[LocalFit, TrainingData]:
        """Fit on those rows that have weight, which are returned too."""
        signs, labels = self._read_signs(data.n_classes), data.environments.labels
        data = self._rows_to_fit(data, data.weight > 0)
        loss = self._check_loss(settings, data)
        self._check_out_of_bag_rows(data)
        if len(data.y) == 1:
            raise ValueError(
                f"{type(self).__name__} judges itself by cross-validation, which needs two rows of "
                "positive weight. Got 1 sample."
            )
        if data.n_clusters == 1:  # it cannot be kept whole, so its rows are dealt out singly
            data = replace(data, cluster=None)
        rng = np.random.default_rng(seed_sequence(self.random_state).generate_state(4))
        plan = self._make_plan(len(data.y), data.n_clusters, data.n_classes, settings)
        running = rng, count_threads(self.n_jobs), Progress(bool(self.verbose))
        local = fit_in_memory(data, self._columns, signs, loss, settings, plan, *running)
        self._keep(local.fit, settings, labels, local.time_column)
        return local, data

    def _check_settings(self) -> Settings:
        return check_settings(vars(self), has_classes=isinstance(self, EnvClassifier))

    def _read_signs(self, n_classes: int) -> NDArray[np.int8]:
        names = getattr(self, "feature_names_in_", None)
        return read_signs(self.monotonic_cst, names, self.n_features_in_, self._columns, n_classes)

    def _check_loss(self, settings: Settings, data: TrainingData) -> Loss:
        if (loss := settings.loss) is None:
            return LogLoss.for_targets(data.y, data.weight, data.n_classes)
        loss.check_range(data.y)
        check_room_above(data.y, "a boosted model")
        if loss.link_name == "log" and not (data.y > 0).any():
            below = " or less" if data.y.any() else ""
            raise ValueError(
                f"risk={settings.risk_name!r} predicts positive numbers, but y is 0{below} in "
                "every row that has weight."
            )
        return loss

    def _make_plan(self, n_rows: int, n_clusters: int, n_classes: int, settings: Settings) -> Plan:
        return make_plan(n_rows, n_clusters, n_classes, settings.max_rounds)

    def _keep(
        self, fit: BoostedFit, settings: Settings, envs: NDArray[Any], time_column: int | None
    ) -> None:
        """Set all fitted attributes but those with an entry for each row."""
        self.__dict__.update(_attributes_of(fit.robust), _plain=_attributes_of(fit.plain))
        self.envs_, self.tradeoff_ = envs, fit.tradeoff
        self._columns = self._columns.without_gap_places()  # the trees route those gaps
        names = getattr(self, "feature_names_in_", range(self.n_features_in_))
        self.time_column_ = None if time_column is None else names[time_column]
        if settings.offset == "regret":
            pairs = zip(label_list(envs), fit.offsets.tolist(), fit.plain.mixture, strict=True)
            self.regret_offsets_ = {label: offset for label, offset, share in pairs if share}
        if self.verbose:
            print(fit.tradeoff.summary)

    def _keep_rows(self, local: LocalFit, spread: Callable[[Any, float], Any]) -> None:
        plain, robust = local.fit.plain.blend, local.fit.robust.blend
        own = of_plain = spread(local.out_of_fold(robust), np.nan)
        if robust is not plain:  # with many classes, a second copy would be half of the saved model
            is_kept = own[0].size <= MANY_CLASSES
            of_plain = spread(local.out_of_fold(plain), np.nan) if is_kept else None
        setattr(self, self._out_of_bag_name, own)
        self._plain[self._out_of_bag_name] = of_plain
        self.cluster_ = None if local.cluster is None else spread(local.cluster, 0)

    def _warn_of_serial_errors(self, local: LocalFit, data: TrainingData) -> None:
        if local.cluster is None and not self._columns.dates and local.has_serial_errors(data):
            warn(
                "Neighbouring rows have like errors, so the out-of-fold risks, and any intervals, "
                "are too optimistic for rows from another time or place. If the rows are in the "
                "order of time, add their dates to X as a datetime column. If they come in groups, "
                "pass those as cluster.",
                SerialErrorsWarning,
            )

    def _predict(self, X: ArrayLike) -> Floats:
        rows = self._read_rows(X)
        return self._model.predict(rows, self.n_jobs)

    def _is_robust(self) -> bool:
        return self.robustness != 0


class BoostedRegressor(EnvRegressor, Boosted):
    """A boosted model of amounts, counts or quantiles."""

    _out_of_bag_name = "oob_prediction_"
    risk: Any

    def predict(self, X: ArrayLike) -> Floats:
        """Predict a number for each row. It needs no environment labels."""
        return self._predict(X)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        with suppress(ValueError):  # `fit` names a wrong risk
            tags.target_tags.positive_only = number_loss(self.risk).link_name == "log"
        return tags


class BoostedClassifier(EnvClassifier, Boosted):
    """A boosted model of classes, under the log loss."""

    _out_of_bag_name = "oob_decision_function_"

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Each row's probabilities, in the order of ``classes_``."""
        return self._predict(X)


def _attributes_of(fitted: Fitted) -> dict[str, Any]:
    return {
        "_model": fitted.model,
        "chains_": fitted.chains,
        "oob_risks_": fitted.risks,
        "env_weights_": fitted.mixture,
    }


def _by_given_row(source: NDArray[np.intp], n_rows: int, values: Any, other: float) -> Any:
    """The mean of the values that come from each given row, or ``other`` if none does."""
    if len(source) == n_rows and (source == np.arange(n_rows)).all():
        return values
    rows, first, counts = np.unique(source, return_index=True, return_counts=True)
    by_row = np.full((n_rows, *values.shape[1:]), other, values.dtype)
    by_row[rows] = (np.add.reduceat(values, first).T / counts).T
    return by_row
