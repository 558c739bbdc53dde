"""fairlearn's reduction, as a rival that bounds every group's Brier score on two classes."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from support.data import Table

from maxrm.metrics import max_risk

# The bounds to try, as parts of the worst group's training loss under the unconstrained model.
_TIGHTNESS = (0.95, 0.8, 0.5)


class Probability(BaseEstimator):
    """LightGBM as a regressor of the second class's probability.

    Its trees are small, because the reduction goes by training losses.
    """

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "Probability":
        import lightgbm

        params = {"objective": "binary", "num_leaves": 7, "num_threads": 1, "verbose": -1}
        rows = lightgbm.Dataset(X, np.asarray(y), weight=sample_weight)
        self.model_ = lightgbm.train(params | {"seed": self.seed}, rows, 100)
        return self

    def predict(self, X: Any) -> np.ndarray:
        return self.model_.predict(X, num_threads=1)


class TunedReduction:
    """``ExponentiatedGradient`` under ``BoundedGroupLoss`` (Agarwal, Dudík and Wu, 2019).

    The bound is chosen by the worst log loss on a quarter of the rows. The result is a lottery over
    models; this predicts its mean, which has a lower loss than a draw from it.
    """

    def __init__(self, seed: int, n_rounds: int) -> None:
        self._seed, self._n_rounds = seed, n_rounds

    def fit(self, X: Any, y: np.ndarray, *, env: np.ndarray) -> "TunedReduction":
        self.classes_, y = np.unique(y, return_inverse=True)
        table = Table(X, y, env)
        inner, validation = table.split(0.25, self._seed)

        def worst_loss(tightness: float) -> float:
            self._reduce(inner, tightness)
            y_pred = self.predict_proba(validation.X)
            return max_risk(validation.y, y_pred, env=validation.env, risk="log_loss")

        self._reduce(table, min(_TIGHTNESS, key=worst_loss))
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        second = sum(weight * model.predict(X) for weight, model in self._lottery)
        return np.column_stack([1 - second, second])

    def _reduce(self, table: Table, tightness: float) -> None:
        from fairlearn.reductions import BoundedGroupLoss, ExponentiatedGradient, SquareLoss

        X, y, env = table
        learner = Probability(self._seed)
        free = max_risk(y, learner.fit(X, y).predict(X), env=env)
        constraint = BoundedGroupLoss(SquareLoss(0, 1), upper_bound=tightness * free)
        reduction = ExponentiatedGradient(learner, constraint, max_iter=self._n_rounds)
        reduction.fit(X, y, sensitive_features=env)
        weights = reduction.weights_[reduction.weights_ > 0]
        self._lottery = [(weight, reduction.predictors_[at]) for at, weight in weights.items()]
