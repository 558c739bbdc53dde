"""What intervals and sets share: from rows to scores, and from scores to each row's threshold."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from maxrm._data.checks.alignment import check_aligned
from maxrm._data.parameters import BELOW_ONE, FLAG, N_JOBS, RANDOM_STATE, check_kinds
from maxrm._data.read.labels import name_envs
from maxrm._estimators.base import EnvEstimator, atomic_fit
from maxrm._saving.format import State, read_n_features
from maxrm._utils.types import Codes, Floats
from maxrm._utils.warn import collect_warnings, warn
from maxrm.conformal._calibration import Calibration, check_enough_rows
from maxrm.conformal._features import learn_numbers
from maxrm.conformal._held_out import HeldOut, Validator
from maxrm.conformal._labels import find_labels, join_labels
from maxrm.conformal._rows import GivenRows, read_rows
from maxrm.conformal._seen import SeenRows
from maxrm.conformal._thresholds import FitScores, NewLevels, Thresholds
from maxrm.conformal._wrapped import Predict, fit_model, prepare
from maxrm.exceptions import CoverageWarning, MissingEnvWarning

_KINDS = {
    "coverage": [BELOW_ONE],
    "overlap": [FLAG],
    "n_jobs": N_JOBS,
    "random_state": RANDOM_STATE,
}

_MOST_NEW_LEVEL_SCORES = 500  # that are kept of each environment
# New levels get their own thresholds only if these are so many times as high. A model of half the
# levels is a little worse than the whole one anyway.
_LEAST_RISE = 1.05


class ConformalEstimator(EnvEstimator):
    """A wrapped estimator, and each environment's scores of how badly it predicts new rows."""

    estimator: Any
    coverage: float
    overlap: bool
    n_jobs: int | None
    random_state: int | np.random.RandomState | None

    # Left to the subclass:

    _default_estimator: ClassVar[Callable[[], Any]]

    def _check_estimator(self, estimator: Any) -> None:
        raise NotImplementedError

    def _read_targets(self, y: Any, n_rows: int) -> NDArray[Any]:
        raise NotImplementedError

    def _as_numbers(self, y: NDArray[Any]) -> Floats:
        """The targets; for classes, each one's place in ``classes_``, or -1."""
        raise NotImplementedError

    def _predictor(self) -> Predict:
        """A function of a fitted copy of the estimator and of X. It may be sent to a process."""
        raise NotImplementedError

    def _fit_scores(self, rows: GivenRows, held_out: HeldOut, features: Floats) -> Floats:
        """Learn what else the scores need, and return those of the rows that were held out."""
        raise NotImplementedError

    def _scores(self, y: Floats, prediction: Floats, features: Floats) -> Floats:
        raise NotImplementedError

    def _accept_targets(self, y: NDArray[Any]) -> None:
        """Take note of targets of ``calibrate`` that are unlike any of ``fit``."""
        raise NotImplementedError

    @atomic_fit
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        *,
        env: Any = None,
        sample_weight: ArrayLike | None = None,
        cluster: Any = None,
    ) -> Self:
        """Fit the estimator to all rows, and set thresholds whose coverage is approximate.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_features)
            Whatever the estimator takes.
        y : array-like of shape (n_rows,)
        env : array-like of shape (n_rows,) or (n_rows, n_columns), optional
            Each row's environment. Without it there is one, and a warning.
        sample_weight : array-like of shape (n_rows,), optional
            The estimator must take them. Coverage is then a share of an environment's weight.
        cluster : array-like of shape (n_rows,) or (n_rows, n_columns), optional
            Labels of rows that belong together. No row is judged by a model that saw its cluster.
            A splitter in the estimator, such as ``GroupKFold``, gets them as its groups.

        Returns
        -------
        self
        """
        check_kinds(self.get_params(deep=False), _KINDS)
        self._check_estimator(self._template())
        rows = self._read_arguments(X, y, env, sample_weight, cluster)
        if rows.labels is None:
            warn(
                f"{type(self).__name__} was fitted without env, so its coverage holds for the "
                "pooled rows, and may be far lower in an environment. Pass the labels as env=....",
                MissingEnvWarning,
            )
        self.estimator_ = fit_model(self._unfitted(), X, rows.y, rows.metadata)
        for name in ("n_features_in_", "feature_names_in_", "classes_"):
            if hasattr(self.estimator_, name):
                setattr(self, name, getattr(self.estimator_, name))

        numbers = learn_numbers(self.estimator_, X, len(rows.y))
        self._columns, self._reads_X = numbers.columns, numbers.dense.shape[1] > 0
        if self._reads_X:
            self._keep_columns(numbers.columns, numbers.names, numbers.dense.shape[1])
        validator = Validator(
            self._unfitted(), rows, self._as_numbers(rows.y), self._predictor(), self.n_jobs
        )
        held_out = validator.hold_out_rows(self.estimator_, numbers, self.random_state)
        scores = FitScores.of(self._fit_scores(rows, held_out, numbers.dense), held_out.sample)

        # The scale has put the levels in a new order, so they have other numbers now.
        features = (
            self._read_features(X, len(rows.y)) if self._columns.categories else numbers.dense
        )
        new_levels = []
        if not isinstance(self.estimator_, FrozenEstimator):
            new_levels = self._score_new_levels(validator, held_out, features, scores)
        self._seen = SeenRows.of(
            [column[held_out.rows] for column in self._identify(rows, features)],
            held_out.sample.cluster,
        )
        self._fitted_envs, self._has_labels = rows.labels, rows.labels is not None
        self.envs_ = rows.sample.environments.labels
        places = np.arange(len(self.envs_), dtype=np.int32)
        self._thresholds = Thresholds(scores, new_levels, None, places)
        return self

    def calibrate(
        self,
        X: Any,
        y: ArrayLike,
        *,
        env: Any = None,
        sample_weight: ArrayLike | None = None,
        cluster: Any = None,
    ) -> Self:
        """Set the thresholds anew from fresh rows, which makes the coverage a guarantee.

        The predictions stay as they are. Each call replaces the one before.

        Parameters
        ----------
        X, y : array-like
            GivenRows that ``fit`` has not seen, and on which no choice was made.
        env : array-like of shape (n_rows,) or (n_rows, n_columns), optional
            Each row's environment, which is required if ``fit`` had several. A new one gets a
            threshold too. One that is absent keeps its threshold from ``fit``, and one with too
            few rows gets at least that, and at least its own largest error.
        sample_weight, cluster : array-like, optional
            As in ``fit``. With either of them the coverage is approximate.

        Returns
        -------
        self
        """
        check_is_fitted(self)
        known = self._fitted_envs
        if env is None and known is not None and len(known) > 1:
            raise ValueError(
                "calibrate needs env, because fit had it: thresholds from the pooled rows would "
                "cover the hardest environments far less often than asked. Pass env=..., with "
                f"labels such as {name_envs(known)}."
            )
        rows = self._read_arguments(X, y, env, sample_weight, cluster)
        prediction = self._predictor()(self.estimator_, X)
        features, used = self._read_features(X, len(prediction)), rows.sample.weight > 0
        self._seen.check_fresh([column[used] for column in self._identify(rows, features)])

        envs = rows.sample.environments
        if rows.labels is None:
            envs = envs if known is None else replace(envs, labels=known)
            places = np.zeros(1, np.int32)
        elif known is None:
            places = np.full(len(envs.labels), -1, np.int32)
        else:
            envs, places = join_labels(envs, known, overlap=self.overlap)
        scores = self._scores(self._as_numbers(rows.y), prediction, features)[used]
        fresh = Calibration.of(scores, replace(rows.sample, environments=envs).take(used))
        self._accept_targets(rows.y[used])
        self._thresholds = replace(self._thresholds, fresh=fresh, place_in_fit=places)
        self.envs_, self._has_labels = envs.labels, not (rows.labels is None and known is None)
        return self

    @property
    def thresholds_(self) -> Floats:
        """Each environment's threshold at ``coverage``."""
        check_is_fitted(self)
        thresholds = self._thresholds.by_env(check_coverage(self.coverage))
        return np.where(np.isnan(thresholds), np.inf, thresholds)

    def _score_new_levels(
        self, validator: Validator, held_out: HeldOut, features: Floats, usual: FitScores
    ) -> list[NewLevels]:
        """The columns in which a new level means larger errors, with the scores of such rows."""
        coverage, found = check_coverage(self.coverage), []
        features, y = features[held_out.rows], validator.targets[held_out.rows]
        for column, prediction in validator.hold_out_levels(
            held_out, features, self._columns, self.random_state
        ):
            hidden = features.copy()
            if category := self._columns.categories.get(column.position):
                hidden[:, column.position] = category.gap_code
            sample = replace(held_out.sample, cluster=column.level)
            scores = FitScores.of(self._scores(y, prediction, hidden), sample)
            if scores.pooled_threshold(coverage) > _LEAST_RISE * usual.pooled_threshold(coverage):
                kept = scores._replace(by_env=scores.by_env.thinned(_MOST_NEW_LEVEL_SCORES))
                found.append(NewLevels(column.position, column.known, kept))
        return found

    def _row_thresholds(self, X: Any, features: Floats, coverage: float | None, env: Any) -> Floats:
        """Each row's threshold: that of its environment, or the largest if that is not known."""
        table = self._threshold_table(coverage)
        cell, places = np.zeros(len(features), np.int32), np.full((1, 1), -1, np.int32)
        if env is not None:
            cell, places = self._find_envs(env, len(features))
            check_aligned(X=X, env=env)
        by_cell = table[:, places].max(axis=2)
        thresholds = by_cell[0, cell]
        for column, raised in zip(self._thresholds.new_levels, by_cell[1:], strict=True):
            is_new = column.find(features)
            thresholds[is_new] = np.maximum(thresholds[is_new], raised[cell[is_new]])
        return np.asarray(thresholds)

    def _threshold_table(self, coverage: float | None = None) -> Floats:
        return self._thresholds.table(
            check_coverage(self.coverage if coverage is None else coverage)
        )

    def _find_envs(self, env: Any, n_rows: int) -> tuple[Codes, Codes]:
        """Each row's cell, and the places in ``envs_`` of each cell's environments, or -1."""
        envs = self._read_environments(env, n_rows)
        places = np.full(len(envs.labels), -1, np.int32)
        if self._has_labels:
            places = find_labels(envs.labels, self.envs_, overlap=self.overlap)
        if (places < 0).any():
            knows = f"are {name_envs(self.envs_)}" if self._has_labels else "were given no labels"
            warn(
                f"These environments are unknown: {name_envs(envs.labels[places < 0])}. Their rows "
                "get the largest threshold, but no coverage is promised for them. The environments "
                f"that the thresholds come from {knows}.",
                CoverageWarning,
            )
        return envs.cell, places[envs.env_of_cell]

    def _read_arguments(
        self, X: Any, y: Any, env: Any, sample_weight: Any, cluster: Any
    ) -> GivenRows:
        rows = read_rows(
            self._read_targets, X, y, env, sample_weight, cluster, overlap=self.overlap
        )
        check_enough_rows(rows.sample.count_rows(), check_coverage(self.coverage))
        return rows

    def _read_features(self, X: Any, n_rows: int) -> Floats:
        """X as numbers; without columns, if only the estimator can read it."""
        if not self._reads_X:
            return np.empty((n_rows, 0))
        with collect_warnings():  # the estimator has already warned of X
            return np.asarray(self._read_rows(X))

    def _identify(self, rows: GivenRows, features: Floats) -> list[Floats]:
        """Columns that tell rows apart. The predictions stand in for an X that cannot be read."""
        if not self._reads_X:
            # Rounded, since their last digits may depend on the rows that are predicted with them.
            fraction, exponent = np.frexp(self._predictor()(self.estimator_, rows.X))
            features = np.ldexp(fraction.round(9), exponent).reshape(len(rows.y), -1)
        return [*features.T, self._as_numbers(rows.y)]

    def _template(self) -> Any:
        return type(self)._default_estimator() if self.estimator is None else self.estimator

    def _unfitted(self) -> Any:
        return prepare(self._template(), self.n_jobs, self.random_state, overlap=self.overlap)

    def _is_robust(self) -> bool:
        return isinstance(self.estimator_, EnvEstimator) and self.estimator_._is_robust()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if hasattr(template := self._template(), "__sklearn_tags__"):
            wrapped = get_tags(template)
            tags.input_tags.allow_nan = wrapped.input_tags.allow_nan
            tags.input_tags.sparse = wrapped.input_tags.sparse
            tags.target_tags.positive_only = wrapped.target_tags.positive_only
        return tags

    def _pack(self, state: State) -> None:
        super()._pack(state)
        if "_thresholds" in state:
            state["_thresholds"] = state["_thresholds"].pack()
            state["_seen"] = state["_seen"]._asdict()

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        if not {"estimator_", "envs_", "_thresholds"} & set(state):
            return
        if not hasattr(state.get("estimator_"), "predict"):
            raise ValueError("it has no estimator")
        envs, fitted = state.get("envs_"), state.get("_fitted_envs", False)
        if (
            not isinstance(envs, np.ndarray)
            or envs.ndim != 1
            or not isinstance(fitted, np.ndarray | None)
            or not all(isinstance(state.get(name), bool) for name in ("_has_labels", "_reads_X"))
        ):
            raise ValueError("it has no environments")
        n_features = read_n_features(state) if state["_reads_X"] else 0
        state["_thresholds"] = Thresholds.unpack(
            state.get("_thresholds"), 1 if fitted is None else len(fitted), len(envs), n_features
        )
        state["_seen"] = SeenRows.unpack(state.get("_seen"))


def check_coverage(coverage: Any) -> float:
    check_kinds({"coverage": coverage}, _KINDS)
    # As it was typed: a float32's 0.8 is 0.80000001, which could cost a rank.
    return float(str(coverage) if isinstance(coverage, np.floating) else coverage)
