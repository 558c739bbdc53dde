"""What `IntervalRegressor` does."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.utils.validation import check_is_fitted

from maxrm import MaxRMBoostedForestRegressor
from maxrm._data.encode.columns import Columns
from maxrm._data.read.arrays import as_vector
from maxrm._data.read.features import learn_features
from maxrm._data.training import TrainingData
from maxrm._estimators.base import EnvEstimator, EnvRegressor
from maxrm._saving.format import State
from maxrm._utils.types import Floats, Mask
from maxrm._utils.warn import collect_warnings, warn
from maxrm.conformal._base import ConformalEstimator, check_coverage
from maxrm.conformal._calibration import MARGIN
from maxrm.conformal._rows import Rows
from maxrm.conformal._scale import Scale, fit_scale
from maxrm.conformal._wrapped import predicts_counts

# A wider sparse matrix, as of word counts, is not made dense for the scale's sake.
_MAX_SPARSE_FEATURES = 1000


class BaseIntervalRegressor(EnvRegressor, ConformalEstimator):
    """A row's score is the size of its error, over the size that was to be expected there."""

    _default_estimator = MaxRMBoostedForestRegressor
    _out_of_bag_name = "oob_prediction_"

    def predict(self, X: Any) -> Floats:
        """The estimator's predictions, which are the centres of the intervals."""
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
            With it each row gets its own environment's threshold, which is infinite if that has
            too few rows. Without it, and with a warning for an unknown label, a row gets the
            largest finite one.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            The bounds belong to the interval. For a Poisson model none is below 0.
        """
        prediction = self.predict(X)
        thresholds = self._row_thresholds(X, len(prediction), coverage, env)
        half_width = thresholds * self._predict_scale(X, prediction)
        half_width += MARGIN * (half_width + np.abs(prediction))
        bounds = np.column_stack([prediction - half_width, prediction + half_width])
        return np.maximum(bounds, 0.0) if predicts_counts(self.estimator_) else bounds

    def _check_estimator(self, estimator: Any) -> None:
        if isinstance(estimator, type) or not hasattr(estimator, "predict"):
            raise ValueError(f"estimator must be a regressor, or None; got {estimator!r}.")
        if is_classifier(estimator):
            raise ValueError(
                f"estimator must be a regressor. For {estimator!r}, use SetClassifier."
            )

    def _read_targets(self, y: Any, n_rows: int) -> NDArray[Any]:
        return as_vector(y, "y", n_rows)

    def _predictor(self) -> Callable[[Any, Any], Floats]:
        return _predict

    def _fit_scores(self, rows: Rows, prediction: Floats, judged: Mask) -> Floats:
        errors = np.where(judged, self._measure_errors(rows.y, prediction, judged), 0.0)
        features = self._learn_features(rows.X, len(errors))
        envs = np.arange(rows.n_envs)
        data = TrainingData(features, errors, rows.env, envs, rows.weight, rows.cluster)
        with collect_warnings():  # of X, the estimator has said what there is to say
            data = self._order_categories(data, judged).take(judged)
            self._scale, scores = fit_scale(
                data,
                prediction[judged],
                check_coverage(self.coverage),
                self.n_jobs,
                self.random_state,
            )
        return scores

    def _score_new_rows(self, rows: Rows) -> Floats:
        prediction = self.predict(rows.X)
        errors = self._measure_errors(rows.y, prediction, rows.weight > 0)
        return errors / self._predict_scale(rows.X, prediction)

    def _measure_errors(self, y: Floats, prediction: Floats, judged: Mask) -> Floats:
        if (lowest := y[judged].min()) < 0 and predicts_counts(self.estimator_):
            raise ValueError(
                f"The estimator is for counts or rates, but y goes down to {lowest:g}."
            )
        return np.abs(y - prediction)

    def _learn_features(self, X: Any, n_rows: int) -> Floats:
        """X as numbers for the scale; without columns, if only the estimator can read it."""
        self._columns = Columns()
        if sparse.issparse(X) and X.shape[1] > _MAX_SPARSE_FEATURES:
            return np.empty((n_rows, 0))
        is_ours = isinstance(self.estimator_, EnvEstimator)
        declared = getattr(self.estimator_, "categorical_features", None) if is_ours else None
        try:
            with collect_warnings():
                features, columns, names = learn_features(X, declared)
        except (TypeError, ValueError) as error:
            warn(
                "The widths will depend on the prediction alone, and not on X, because a forest "
                f"cannot read it. The coverage is not affected. The cause: {error}"
            )
            return np.empty((n_rows, 0))
        self._keep_columns(columns, names, features.shape[1])
        return features

    def _predict_scale(self, X: Any, prediction: Floats) -> Floats:
        features = np.empty((len(prediction), 0))
        if self._scale.n_features:
            with collect_warnings():
                features = self._read_rows(X)
        return self._scale.predict(features, prediction, self.n_jobs)

    def _pack(self, state: State) -> None:
        super()._pack(state)
        if "_scale" in state:
            state["_scale"] = state["_scale"].pack()

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        if "estimator_" in state:
            state["_scale"] = Scale.unpack(state.get("_scale"), state.get("n_features_in_"))


def _predict(model: Any, X: Any) -> Floats:
    return as_vector(model.predict(X), f"the prediction of {type(model).__name__}")
