"""Other methods that minimise the worst environment's risk, to compare the forest with."""

# The classes are defined here because saved models name them by this module.

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maxrm.baselines._group_dro import BaseGroupDRO
from maxrm.baselines._magging import BaseMagging

__all__ = ["GroupDRORegressor", "MaggingRegressor"]


class MaggingRegressor(BaseMagging):
    """Maximin aggregation (Bühlmann and Meinshausen, 2016).

    Fits one model to each environment, then finds the convex combination of those models whose
    worst risk on the training rows is smallest. That aims at the best possible worst risk only
    if all environments have the same distribution of ``X``.

    Parameters
    ----------
    estimator : regressor, optional
        Cloned for each environment, and given ``X`` as a float array. The default is
        ``MaxRMForestRegressor(strategy="pooled")``, a plain forest.
    risk : {"mse", "nrw", "regret"}, default="mse"
        The risk. The regret is measured from the training MSE of the environment's own model.
    n_jobs : int, optional
        Number of environments fitted at a time. -1 means one per core.
    categorical_features : list of str or int, optional
        As in `maxrm.MaxRMForestRegressor`.
    random_state : int or RandomState, optional
        Gives each environment's model its own seed. ``None`` leaves the seeds of ``estimator``
        as they are.

    Attributes
    ----------
    envs_ : ndarray of shape (n_envs,)
        The sorted labels, which the next three attributes follow.
    estimators_ : list
        The fitted models; ``None`` for an environment whose weights are all zero.
    estimator_weights_ : ndarray of shape (n_envs,)
        Each model's weight in the prediction.
    env_weights_ : ndarray of shape (n_envs,)
        The least favourable mixture of environments, which shows those that bind.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from maxrm.baselines import MaggingRegressor
    >>> X, y, env = [[1], [2]] * 6, [1, 2] * 3 + [3, 6] * 3, ["low"] * 6 + ["high"] * 6
    >>> MaggingRegressor(LinearRegression()).fit(X, y, env=env).predict([[10]]).round(2)
    array([20.])
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        risk: str = "mse",
        n_jobs: int | None = None,
        categorical_features: ArrayLike | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.estimator = estimator
        self.risk = risk
        self.n_jobs = n_jobs
        self.categorical_features = categorical_features
        self.random_state = random_state


class GroupDRORegressor(BaseGroupDRO):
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
    categorical_features : list of str or int, optional
        As in `maxrm.MaxRMForestRegressor`.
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
        categorical_features: ArrayLike | None = None,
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
        self.categorical_features = categorical_features
        self.random_state = random_state
