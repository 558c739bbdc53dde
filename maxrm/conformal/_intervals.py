"""What `IntervalRegressor` does."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import is_classifier
from sklearn.utils.validation import check_is_fitted

from maxrm import MaxRMBoostedForestRegressor
from maxrm._data.read.arrays import as_vector
from maxrm._data.training import TrainingData
from maxrm._estimators.base import EnvRegressor
from maxrm._saving.format import State
from maxrm._utils.types import Codes, Floats
from maxrm._utils.warn import collect_warnings
from maxrm.conformal._base import ConformalEstimator, check_coverage
from maxrm.conformal._calibration import MARGIN
from maxrm.conformal._features import date_columns
from maxrm.conformal._held_out import HeldOut
from maxrm.conformal._rows import GivenRows
from maxrm.conformal._scale import Errors, Scale, Search, fit_scale
from maxrm.conformal._shape import relative_errors
from maxrm.conformal._wrapped import Predict

# y may be an exact function of X, as a tariff is, if its values recur so often and X explains all
# but this part of its spread.
_ROWS_PER_VALUE, _MOST_UNEXPLAINED = 2, 0.1
# Clusters are periods if they hold at most this part of a date's variance, and so many rows each.
_MOST_WITHIN_PERIODS, _LEAST_ROWS_OF_A_PERIOD = 0.1, 4
# A held-out period lies between known ones. The future does not, so its errors are a little larger.
_GROWTH_OF_ERRORS = 1.05


class BaseIntervalRegressor(EnvRegressor, ConformalEstimator):
    """A row's score is the size of its error, over the size that was to be expected there."""

    _default_estimator = MaxRMBoostedForestRegressor

    def predict(self, X: Any) -> Floats:
        """The estimator's predictions, which need not be the centres of the intervals."""
        check_is_fitted(self)
        return _predict(self.estimator_, X)

    def predict_interval(self, X: Any, *, coverage: float | None = None, env: Any = None) -> Floats:
        """Predict a lower and an upper bound for each row. It needs no environment labels.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_features)
        coverage : float, optional
            Replaces the parameter of that name for this call.
        env : array-like of shape (n_rows,) or (n_rows, n_columns), optional
            With it each row gets its own environment's threshold, or under ``overlap`` the largest
            of its environments'. Without it, and with a warning for an unknown label, a row gets
            the largest of all.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            The bounds belong to the interval. None is negative if no y was.
        """
        prediction = self.predict(X)
        features = self._read_features(X, len(prediction))
        reach = self._scale.predict(features, prediction, self.n_jobs)
        reach *= self._row_thresholds(X, features, coverage, env)
        reach += MARGIN * (reach + np.abs(prediction))
        bounds = np.column_stack([prediction - reach[0], prediction + reach[1]])
        return np.maximum(bounds, self._lower_limit)

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, *, env: Any = None
    ) -> float:
        """The ``score`` of an estimator of this package, under its own loss; for another, R².

        Parameters
        ----------
        X, y, sample_weight : array-like
        env : array-like of shape (n_rows,) or (n_rows, n_columns), optional
            With it the score is that of the worst environment.

        Returns
        -------
        float
        """
        check_is_fitted(self)
        if isinstance(self.estimator_, EnvRegressor):
            return self.estimator_.score(X, y, sample_weight, env=env)
        return super().score(X, y, sample_weight, env=env)

    def _check_estimator(self, estimator: Any) -> None:
        if isinstance(estimator, type) or not hasattr(estimator, "predict"):
            raise ValueError(f"estimator must be a regressor, or None; got {estimator!r}.")
        if is_classifier(estimator):
            raise ValueError(
                f"estimator must be a regressor. For {estimator!r}, use SetClassifier."
            )

    def _read_targets(self, y: Any, n_rows: int) -> NDArray[Any]:
        return as_vector(y, "y", n_rows)

    def _as_numbers(self, y: NDArray[Any]) -> Floats:
        return y

    def _predictor(self) -> Predict:
        return _predict

    def _fit_scores(self, rows: GivenRows, held_out: HeldOut, features: Floats) -> Floats:
        judged, prediction, sample = held_out
        self._lower_limit = 0.0 if rows.y[rows.sample.weight > 0].min() >= 0 else -math.inf
        y, search = rows.y[judged], Search(check_coverage(self.coverage), self._lower_limit)
        env, labels = sample.environments.cell, np.arange(len(sample.environments.env_of_cell))
        sizes = np.abs(y - prediction)
        data = TrainingData(features[judged], sizes, env, labels, sample.weight, sample.cluster)
        dates = date_columns(self._columns)
        is_forecast = any(_are_periods(sample.cluster, data.X[:, at]) for at in dates)
        if is_forecast:
            # The trees would give all later dates the errors of the last period.
            data.X[:, dates], search = 0.0, search.cautious()
        with collect_warnings():  # the estimator has already warned of X
            data = self._order_categories(data, np.ones(len(y), bool))
            errors = Errors(data.X, prediction, y - prediction, sample)
            self._scale, scores = fit_scale(errors, search, self.n_jobs, self.random_state)
            if _may_be_exact(y, sizes):
                # New rows then repeat those of fit, and their errors are a matter of rounding,
                # which differs between the whole model and its folds. So both must be covered.
                features = self._read_features(rows.X, len(judged))[judged]
                whole = self._scores(y, self.predict(rows.X)[judged], features)
                held, seen = np.lexsort((scores, env)), np.lexsort((whole, env))
                scores[held] = np.maximum(scores[held], whole[seen])
        return scores * _GROWTH_OF_ERRORS if is_forecast else scores

    def _scores(self, y: Floats, prediction: Floats, features: Floats) -> Floats:
        reach = self._scale.predict(features, prediction, self.n_jobs)
        return relative_errors(y - prediction, reach)

    def _accept_targets(self, y: NDArray[Any]) -> None:
        if y.min() < 0:
            self._lower_limit = -math.inf

    def _pack(self, state: State) -> None:
        super()._pack(state)
        if "_scale" in state:
            state["_scale"] = state["_scale"].pack()

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        if "estimator_" in state:
            n_features = state["n_features_in_"] if state["_reads_X"] else 0
            state["_scale"] = Scale.unpack(state.get("_scale"), n_features)
            if state.get("_lower_limit") not in (0.0, -math.inf):
                raise ValueError("it has no lower limit for its intervals")


def _are_periods(cluster: Codes | None, days: Floats) -> bool:
    """Whether the clusters are stretches of time, and hold several rows."""
    is_known = ~np.isnan(days)
    if cluster is None or not is_known.any():
        return False
    cluster, days = cluster[is_known], days[is_known]
    sizes = np.bincount(cluster)
    means = np.bincount(cluster, days) / np.maximum(sizes, 1)
    # Copies of a row share their date too, but they are few to a cluster.
    is_large = len(days) >= _LEAST_ROWS_OF_A_PERIOD * np.count_nonzero(sizes)
    return bool(is_large and np.var(days - means[cluster]) < _MOST_WITHIN_PERIODS * np.var(days))


def _may_be_exact(y: Floats, sizes: Floats) -> bool:
    is_close = np.median(sizes) <= _MOST_UNEXPLAINED * np.abs(y - np.median(y)).mean()
    return bool(is_close and len(y) >= _ROWS_PER_VALUE * len(np.unique(y)))


def _predict(model: Any, X: Any) -> Floats:
    return as_vector(model.predict(X), f"the prediction of {type(model).__name__}")
