"""Group distributionally robust optimisation of a neural network."""

from dataclasses import fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_random_state

from maxrm._data.training import TrainingData
from maxrm._estimators.base import EnvRegressor, atomic_fit
from maxrm._risk.losses.squared import SquaredError
from maxrm._utils.types import Floats
from maxrm.baselines._network import Network, Trainer
from maxrm.baselines._parameters import check_parameters


class BaseGroupDRO(EnvRegressor):
    """What `GroupDRORegressor` does."""

    hidden_layer_sizes: Any
    risk: str
    random_state: int | np.random.RandomState | None
    _takes_nan = False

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
        """Train the network.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features, without NaN.
        y : array-like of shape (n_samples,)
            The response.
        env : array-like of shape (n_samples,), optional
            Each row's environment. Without it the pooled MSE is minimised, with a warning.
        sample_weight : array-like of shape (n_samples,), optional
            Weights of the rows inside their environment.
        cluster : array-like of shape (n_samples,), optional
            Labels of rows that belong together, and are kept back together.

        Returns
        -------
        self
        """
        trainer, rng = self._trainer(), check_random_state(self.random_state)
        data = self._read_training_data(X, y, env, sample_weight, cluster)
        data = self._order_categories(data, data.weight > 0)
        self.envs_ = data.envs
        data = data.take(data.weight > 0)
        present, codes = np.unique(data.env, return_inverse=True)
        self._X_scaling, self._y_scaling = _centre_and_spread(data.X), _centre_and_spread(data.y)
        data = TrainingData(
            _standardise(data.X, *self._X_scaling),
            _standardise(data.y, *self._y_scaling),
            codes.astype(np.int32),
            data.envs[present],
            data.weight,
            data.cluster,
        )

        best, self.n_iter_ = trainer.train(data, self._offsets(trainer, data, rng), rng)
        # Bare lists of arrays, which any way of saving a model can take.
        self._coefs, self._intercepts = best.network
        self.env_weights_ = np.bincount(present, best.mixture, len(self.envs_))
        return self

    def predict(self, X: Any) -> NDArray[np.float64]:
        """Predict the response, which needs no environment labels.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features, without NaN.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        X = _standardise(self._read_rows(X), *self._X_scaling)
        centre, spread = self._y_scaling
        return centre + spread * Network(self._coefs, self._intercepts).predict(X)

    def _trainer(self) -> Trainer:
        params = self.get_params(deep=False)
        check_parameters(params)
        params["hidden_layer_sizes"] = tuple(np.atleast_1d(self.hidden_layer_sizes).tolist())
        return Trainer(**{field.name: params[field.name] for field in fields(Trainer)})

    def _offsets(self, trainer: Trainer, data: TrainingData, rng: np.random.RandomState) -> Floats:
        """What to take from each environment's MSE, in the units of the standardised data."""
        n_envs = len(data.envs)
        if self.risk == "mse" or n_envs == 1:
            return np.zeros(n_envs)
        if self.risk == "nrw":
            (zero,) = _standardise(np.zeros(1), *self._y_scaling)
            return SquaredError().nrw_offsets(data.y, data.env, data.weight, n_envs, zero)
        offsets = np.empty(n_envs)
        for code in range(n_envs):
            own = data.take(data.env == code)
            own = replace(own, env=np.zeros_like(own.env), envs=own.envs[[code]])
            # The rows trained on, as the mixture too sees only those.
            offsets[code] = trainer.train(own, np.zeros(1), rng)[0].risks[0]
        return offsets


def _centre_and_spread(values: Floats) -> tuple[Floats, Floats]:
    # Dividing by the largest value keeps the squares in range, and a constant's spread at 0.
    size = np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
    scaled = np.ascontiguousarray(values / size)
    return size * scaled.mean(axis=0), size * scaled.std(axis=0)


def _standardise(values: Floats, centre: Floats, spread: Floats) -> Floats:
    """A column that was constant in training becomes 0: the network learnt nothing about it."""
    return np.divide(values - centre, spread, out=np.zeros(values.shape), where=spread > 0)
