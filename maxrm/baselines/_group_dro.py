"""Group distributionally robust optimisation of a neural network."""

from dataclasses import fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_random_state

from maxrm._estimators.base import EnvRegressor, atomic_fit
from maxrm._inputs.training import TrainingData, check_predict_data, check_training_data
from maxrm._losses.objective import env_means
from maxrm._utils.types import Floats
from maxrm.baselines._network import Network, Trainer
from maxrm.baselines._parameters import check_parameters


class GroupDRORegressor(EnvRegressor):
    """A ReLU network trained by the mini-batch group DRO of Sagawa et al. (2020).

    Each step draws equally many rows from every environment, multiplies each environment's weight
    in a mixture by ``exp(mixture_step * risk)``, and makes one Adam step on the mixture's MSE.
    ``X`` and ``y`` are standardised inside. The result is a running average of the iterates,
    taken at the step whose worst risk is smallest after a correction for overfitting.

    Parameters
    ----------
    hidden_layer_sizes : sequence of int, default=(64, 64)
        Width of each hidden layer.
    risk : {"mse", "nrw", "regret"}, default="mse"
        The risk. The regret is measured from the training MSE of a network fitted to the
        environment alone, so it costs one more fit for each environment.
    alpha : float, default=1e-4
        Strength of the L2 penalty, as in scikit-learn's ``MLPRegressor``.
    learning_rate : float, default=0.005
        Adam's step size.
    mixture_step : float, default=0.02
        The mixture's step size, for risks in units of the variance of ``y``.
    batch_size : int, default=256
        Rows in a step, rounded up to a multiple of the number of environments.
    max_iter : int, default=1000
        Most steps (not epochs). Raise it if ``n_iter_`` reaches it on large data.
    validation_fraction : float, default=0.1
        Share of each environment's rows, rounded down, that is kept back to measure overfitting.
    n_iter_no_change : int, default=250
        Stop after this many steps without progress, which is measured every 50 steps.
    random_state : int or RandomState, optional
        Seeds the initial network, the validation rows and the batches.

    Attributes
    ----------
    envs_ : ndarray of shape (n_envs,)
        The sorted labels.
    env_weights_ : ndarray of shape (n_envs,)
        The mixture of environments at the chosen step.
    n_iter_ : int
        Steps made.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from maxrm.baselines import GroupDRORegressor
    >>> X, y, env = [[0]] * 50, [0] * 40 + [10] * 10, ["many"] * 40 + ["few"] * 10
    >>> model = GroupDRORegressor(max_iter=200, random_state=0).fit(X, y, env=env)
    >>> model.predict([[0]]).round()
    array([5.])
    """

    def __init__(
        self,
        hidden_layer_sizes: Any = (64, 64),
        *,
        risk: str = "mse",
        alpha: float = 1e-4,
        learning_rate: float = 0.005,
        mixture_step: float = 0.02,
        batch_size: int = 256,
        max_iter: int = 1000,
        validation_fraction: float = 0.1,
        n_iter_no_change: int = 250,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.hidden_layer_sizes = hidden_layer_sizes
        self.risk = risk
        self.alpha = alpha
        self.learning_rate = learning_rate
        self.mixture_step = mixture_step
        self.batch_size = batch_size
        self.max_iter = max_iter
        self.validation_fraction = validation_fraction
        self.n_iter_no_change = n_iter_no_change
        self.random_state = random_state

    @atomic_fit
    def fit(
        self, X: Any, y: ArrayLike, *, env: Any = None, sample_weight: ArrayLike | None = None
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

        Returns
        -------
        self
        """
        trainer, rng = self._trainer(), check_random_state(self.random_state)
        data = check_training_data(
            self, X, y, env, sample_weight, allow_nan=False, warn_without_env=True
        )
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
        X = _standardise(check_predict_data(self, X, allow_nan=False), *self._X_scaling)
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
            # The mean of (y - zero)², less the zero² that all environments have in common.
            zero = _standardise(np.zeros(1), *self._y_scaling)
            return env_means(data.y * (data.y - 2 * zero), data.env, data.weight, n_envs)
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
