"""What an estimator does because it predicts classes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin

from maxrm._data.read.arrays import as_weight
from maxrm._data.read.classes import match_classes
from maxrm._data.training import Expectations
from maxrm._estimators.base import EnvEstimator, worst_env_mean
from maxrm._utils.types import Floats


class EnvClassifier(ClassifierMixin, EnvEstimator):
    """An `EnvEstimator` that predicts classes. A subclass gives their probabilities."""

    by_class: bool = False

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Predict each row's most probable class. It needs no environment labels."""
        most_probable = self.predict_proba(X).argmax(axis=1)
        return self.classes_.take(most_probable)

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Each row's probabilities, in the order of ``classes_``."""
        raise NotImplementedError

    def predict_log_proba(self, X: ArrayLike) -> Floats:
        """The natural logarithms of `predict_proba`."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, *, env: Any = None
    ) -> float:
        """The accuracy, or with ``env`` the lowest accuracy of any environment.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), optional
        env : array-like of shape (n_rows,), optional
            Each row's environment; with ``by_class``, each class in it counts as one. Without
            ``env`` all rows are pooled, of which a model fitted to be robust warns. After a fit
            with ``by_class`` and no environments, ``env=y`` gives the worst class's accuracy.

        Returns
        -------
        float
        """
        self._warn_of_scoring(X, y, sample_weight, env)
        predicted = self.predict_proba(X).argmax(axis=1)
        truth, label = match_classes(y, self.classes_, len(predicted))
        weight = as_weight(sample_weight, len(truth))
        if env is None:
            return float(np.average(predicted == truth, weights=weight))
        envs = self._read_environments(env, len(truth))
        if self.by_class:
            envs = envs.split_by_class(label, np.arange(label.max() + 1))
        return -worst_env_mean(-1.0 * (predicted == truth), envs, weight) + 0.0

    def _expectations(self) -> Expectations:
        expected = super()._expectations()
        needs_env = expected.needs_env and not self.by_class
        return expected._replace(has_classes=True, by_class=self.by_class, needs_env=needs_env)
