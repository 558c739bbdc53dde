"""What intervals and sets share: from rows to scores, and from scores to each row's threshold."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from maxrm._data.checks.alignment import check_aligned
from maxrm._data.parameters import BELOW_ONE, N_JOBS, RANDOM_STATE, check_kinds
from maxrm._data.read.labels import can_be_equal, encode_envs, encode_labels, label_list, name_envs
from maxrm._estimators.base import EnvEstimator, atomic_fit
from maxrm._saving.format import State
from maxrm._utils.types import Codes, Floats, Mask
from maxrm._utils.warn import warn
from maxrm.conformal._calibration import Calibration, check_enough_rows, rows_needed
from maxrm.conformal._rows import Rows, read_rows
from maxrm.conformal._wrapped import (
    fit_arguments,
    has_out_of_bag_rows,
    predict_out_of_fold,
    prepare,
)
from maxrm.exceptions import CoverageWarning, MissingEnvWarning, SmallEnvironmentWarning

_KINDS = {"coverage": [BELOW_ONE], "n_jobs": N_JOBS, "random_state": RANDOM_STATE}


class ConformalEstimator(EnvEstimator):
    """A wrapped estimator, and each environment's scores of how badly it predicts new rows."""

    estimator: Any
    coverage: float
    n_jobs: int | None
    random_state: int | np.random.RandomState | None

    # Left to the subclass:

    _default_estimator: ClassVar[Callable[[], Any]]
    _out_of_bag_name: ClassVar[str]  # of the wrapped estimator's attribute

    def _check_estimator(self, estimator: Any) -> None:
        raise NotImplementedError

    def _read_targets(self, y: Any, n_rows: int) -> NDArray[Any]:
        raise NotImplementedError

    def _strata(self, rows: Rows) -> Codes:
        """The groups of rows that the folds of a cross-validation should share out evenly."""
        return rows.env

    def _predictor(self) -> Callable[[Any, Any], Floats]:
        """A function of a fitted copy of the estimator and of X. It may be sent to a process."""
        raise NotImplementedError

    def _fit_scores(self, rows: Rows, prediction: Floats, judged: Mask) -> Floats:
        """Learn what else the scores need, and return those of the ``judged`` rows."""
        raise NotImplementedError

    def _score_new_rows(self, rows: Rows) -> Floats:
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

        Returns
        -------
        self
        """
        check_kinds(self.get_params(deep=False), _KINDS)
        self._check_estimator(self._template())
        rows = read_rows(self._read_targets, X, y, env, sample_weight, cluster)
        self._check_enough_rows(rows)  # before the work, not after
        self._warn_of_missing_env(rows, "fitted")

        model = prepare(self._template(), self.n_jobs, self.random_state)
        model.fit(X, rows.y, **fit_arguments(model, rows))
        self.estimator_ = model
        for name in ("n_features_in_", "feature_names_in_", "classes_"):
            if hasattr(model, name):
                setattr(self, name, getattr(model, name))

        if has_out_of_bag_rows(model):
            prediction = getattr(model, self._out_of_bag_name)
        else:
            prediction = predict_out_of_fold(
                model, rows, self._strata(rows), self._predictor(), self.n_jobs, self.random_state
            )
        judged = ~np.isnan(prediction.reshape(len(prediction), -1)[:, 0])
        if not judged.any():
            raise ValueError("No row was ever out of bag. That takes more trees, or more clusters.")
        scores = self._fit_scores(rows, prediction, judged)
        self._fitted_envs = rows.envs
        self._keep_scores(scores, rows.env[judged], rows.envs, rows.weight[judged])
        return self

    def calibrate(self, X: Any, y: ArrayLike, *, env: Any = None) -> Self:
        """Set the thresholds anew from fresh rows, which makes the coverage a guarantee.

        The predictions stay as they are. Each call replaces all earlier thresholds.

        Parameters
        ----------
        X, y : array-like
            Independent rows that ``fit`` has not seen, and on which no choice was made.
        env : array-like of shape (n_rows,) or (n_rows, n_columns), optional
            Each row's environment. One that ``fit`` did not see gets a threshold too, and one that
            is absent here loses its own. Without ``env`` the rows are pooled, with a warning.

        Returns
        -------
        self
        """
        check_is_fitted(self)
        rows = read_rows(self._read_targets, X, y, env)
        self._check_enough_rows(rows)
        codes, labels = rows.env, rows.envs
        if labels is not None and self._fitted_envs is not None:
            places, labels = _add_labels(self._fitted_envs, labels)
            codes = places[codes]
        if self._fitted_envs is not None:
            self._warn_of_missing_env(rows, "calibrated")
        self._keep_scores(self._score_new_rows(rows), codes, labels, rows.weight)
        return self

    @property
    def thresholds_(self) -> Floats:
        """Each environment's threshold at ``coverage``; infinite if it has too few rows."""
        check_is_fitted(self)
        return self._calibration.thresholds(check_coverage(self.coverage))

    def _row_thresholds(self, X: Any, n_rows: int, coverage: float | None, env: Any) -> Floats:
        """Each row's own environment's threshold, or where that is not known the largest."""
        coverage = check_coverage(self.coverage if coverage is None else coverage)
        are_enough = check_enough_rows(self._calibration.sizes, coverage)
        thresholds = self._calibration.thresholds(coverage)
        places = np.full(n_rows, -1)
        if env is not None:
            places = self._find_envs(env, n_rows)
            check_aligned(X=X, env=env)
        if (places < 0).any() and not are_enough.all():
            warn(
                f"A coverage of {coverage} takes {rows_needed(coverage):,} rows. The promise does "
                "not cover these environments, which have fewer: "
                f"{name_envs(self.envs_[~are_enough])}. Merge them with others, lower the "
                "coverage, or calibrate on more of their rows.",
                SmallEnvironmentWarning,
            )
        return np.append(thresholds, thresholds[are_enough].max())[places]

    def _find_envs(self, env: Any, n_rows: int) -> NDArray[np.intp]:
        """Each row's place in ``envs_``, or -1."""
        codes, labels = encode_envs(env, n_rows)
        known = label_list(self.envs_) if self._has_labels else []
        place_of = {label: place for place, label in enumerate(known)}
        places = np.array([place_of.get(label, -1) for label in label_list(labels)], np.intp)
        if (places < 0).any():
            knows = f"are {name_envs(self.envs_)}" if known else "were given no labels"
            warn(
                f"These environments are unknown: {name_envs(labels[places < 0])}. Their rows get "
                "the largest threshold, but no coverage is promised for them. The environments "
                f"that the thresholds come from {knows}.",
                CoverageWarning,
            )
        return places[codes]

    def _check_enough_rows(self, rows: Rows) -> None:
        check_enough_rows(np.bincount(rows.env[rows.weight > 0]), check_coverage(self.coverage))

    def _keep_scores(
        self, scores: Floats, env: Codes, labels: NDArray[Any] | None, weight: Floats
    ) -> None:
        envs = np.zeros(1, np.int64) if labels is None else labels
        self._calibration = Calibration.of(scores, env, len(envs), weight)
        self.envs_, self._has_labels = envs, labels is not None

    def _warn_of_missing_env(self, rows: Rows, verb: str) -> None:
        if rows.envs is None:
            warn(
                f"{type(self).__name__} was {verb} without env, so its coverage holds for the "
                "pooled rows, and may be far lower in an environment. Pass the labels as env=....",
                MissingEnvWarning,
            )

    def _template(self) -> Any:
        return type(self)._default_estimator() if self.estimator is None else self.estimator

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
        if "_calibration" in state:
            state["_calibration"] = dict(vars(state["_calibration"]))

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        if not {"estimator_", "envs_", "_calibration"} & set(state):
            return
        if not hasattr(state.get("estimator_"), "predict"):
            raise ValueError("it has no estimator")
        envs = state.get("envs_")
        if (
            not isinstance(envs, np.ndarray)
            or envs.ndim != 1
            or not isinstance(state.get("_has_labels"), bool)
            or not isinstance(state.get("_fitted_envs", False), np.ndarray | None)
        ):
            raise ValueError("it has no environments")
        state["_calibration"] = Calibration.unpack(state.get("_calibration"), len(envs))


def check_coverage(coverage: Any) -> float:
    check_kinds({"coverage": coverage}, _KINDS)
    # As it was typed: a float32's 0.8 is 0.80000001, which could cost a rank.
    return float(str(coverage) if isinstance(coverage, np.floating) else coverage)


def _add_labels(known: NDArray[Any], new: NDArray[Any]) -> tuple[Codes, NDArray[Any]]:
    """The sorted labels of both, and where each of the new ones stands among them."""
    old, given = label_list(known), label_list(new)
    if not can_be_equal(old[0], given[0]):
        raise ValueError(
            f"env has labels such as {given[0]!r}, but those of fit are of another type: "
            f"{name_envs(known)}."
        )
    spelt_as_in_fit = dict(zip(old, old, strict=True))  # such as True for 1
    both = [spelt_as_in_fit.get(label, label) for label in given] + old
    codes, labels = encode_labels(both, "env", len(both))
    return codes[: len(given)], labels
