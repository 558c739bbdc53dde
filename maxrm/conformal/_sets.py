"""What `SetClassifier` does."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from maxrm import MaxRMBoostedForestClassifier
from maxrm._data.read.classes import encode_classes, match_classes
from maxrm._data.read.labels import encode_labels, name_envs
from maxrm._estimators.classification import EnvClassifier
from maxrm._saving.format import State
from maxrm._utils.types import Floats, Mask
from maxrm._utils.warn import warn
from maxrm.conformal._base import ConformalEstimator
from maxrm.conformal._calibration import MARGIN
from maxrm.conformal._held_out import HeldOut
from maxrm.conformal._rows import GivenRows
from maxrm.conformal._wrapped import Predict
from maxrm.exceptions import CoverageWarning


class BaseSetClassifier(EnvClassifier, ConformalEstimator):
    """A row's score is 1 less the probability of its class."""

    classes_: NDArray[Any]
    _default_estimator = MaxRMBoostedForestClassifier

    def predict(self, X: Any) -> NDArray[Any]:
        """The estimator's predicted classes."""
        check_is_fitted(self)
        return np.asarray(self.estimator_.predict(X))

    def predict_proba(self, X: Any) -> Floats:
        """The estimator's probabilities, in the order of ``classes_``."""
        check_is_fitted(self)
        return _probabilities(self.estimator_, X)

    def predict_set(self, X: Any, *, coverage: float | None = None, env: Any = None) -> Mask:
        """Predict a set of classes for each row: those whose probability is high enough.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_features)
        coverage, env
            As in `IntervalRegressor.predict_interval`.

        Returns
        -------
        ndarray of bool, of shape (n_rows, n_classes)
            The columns follow ``classes_``. Each set holds its row's likeliest class.
        """
        probabilities = self.predict_proba(X)
        n_rows = len(probabilities)
        features = np.empty((n_rows, 0))
        if self._thresholds.new_levels:
            features = self._read_features(X, n_rows)
        thresholds = self._row_thresholds(X, features, coverage, env)
        sets = _scores_of(probabilities) <= thresholds[:, None] + MARGIN
        sets[np.arange(n_rows), probabilities.argmax(axis=1)] |= self._holds_likeliest
        return sets

    def _check_estimator(self, estimator: Any) -> None:
        if isinstance(estimator, type) or not hasattr(estimator, "predict_proba"):
            raise ValueError(
                f"estimator must be a classifier with predict_proba, or None; got {estimator!r}."
            )

    def _read_targets(self, y: Any, n_rows: int) -> NDArray[Any]:
        codes, labels = encode_classes(y, n_rows)
        return labels[codes]

    def _as_numbers(self, y: NDArray[Any]) -> Floats:
        return match_classes(y, self.classes_, len(y))[0].astype(np.float64)

    def _predictor(self) -> Predict:
        return partial(_probabilities_of, self.classes_)

    def _fit_scores(self, rows: GivenRows, held_out: HeldOut, features: Floats) -> Floats:
        self._holds_likeliest, y = True, rows.y[held_out.rows]
        self._accept_targets(y)  # a frozen estimator may not know them all
        return self._scores(self._as_numbers(y), held_out.prediction, features)

    def _scores(self, y: Floats, prediction: Floats, features: Floats) -> Floats:
        own = prediction[np.arange(len(y)), y.astype(np.intp)]
        return np.where(y < 0, np.inf, _scores_of(own))

    def _accept_targets(self, y: NDArray[Any]) -> None:
        if (is_unknown := self._as_numbers(y) < 0).any():
            unknown = encode_labels(y[is_unknown], "y", int(is_unknown.sum()))[1]
            warn(
                f"The estimator was not fitted on these classes of y: {name_envs(unknown)}. No set "
                "can hold them, so their rows count as missed, and the coverage cannot be kept in "
                "an environment that has many.",
                CoverageWarning,
            )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if hasattr(template := self._template(), "__sklearn_tags__"):
            tags.classifier_tags = get_tags(template).classifier_tags or tags.classifier_tags
        return tags

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        if "estimator_" not in state:
            return
        classes = getattr(state["estimator_"], "classes_", [None])
        if not np.array_equal(state.get("classes_", ()), classes):
            raise ValueError("classes_ does not match the estimator")
        if not isinstance(state.get("_holds_likeliest"), bool):
            raise ValueError("it does not say whether a set may be empty")


def _scores_of(probabilities: Floats) -> Floats:
    return np.clip(1 - probabilities, 0.0, 1.0)


def _probabilities(model: Any, X: Any) -> Floats:
    probabilities = np.asarray(model.predict_proba(X), np.float64)
    if not np.isfinite(probabilities).all():
        raise ValueError(f"{type(model).__name__} predicted probabilities that are not finite.")
    return probabilities


def _probabilities_of(classes: NDArray[Any], model: Any, X: Any) -> Floats:
    """Probabilities of all these classes, from a model that may have seen only some."""
    own = _probabilities(model, X)
    probabilities = np.zeros((len(own), len(classes)))
    probabilities[:, match_classes(model.classes_, classes, own.shape[1])[0]] = own
    return probabilities
