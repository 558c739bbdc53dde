"""Magging: a convex combination of one model per environment."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.utils import Tags, check_random_state, get_tags
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import has_fit_parameter

from maxrm._estimators.base import EnvRegressor, atomic_fit
from maxrm._estimators.forest import MaxRMForestRegressor
from maxrm._inputs.labels import name_envs
from maxrm._inputs.training import TrainingData, check_predict_data, check_training_data
from maxrm._losses.objective import env_means
from maxrm._utils.threads import count_threads, joblib_uses_threads, thread_map
from maxrm.baselines._parameters import check_parameters
from maxrm.solvers.weights import simplex_weights

# A model fitted to one environment, and its predictions in all of them.
_Fitted = tuple[Any, NDArray[np.float64]]


class MaggingRegressor(EnvRegressor):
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
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.estimator = estimator
        self.risk = risk
        self.n_jobs = n_jobs
        self.random_state = random_state

    @atomic_fit
    def fit(
        self, X: Any, y: ArrayLike, *, env: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the environments' models and their weights.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features, with NaN only if ``estimator`` accepts it.
        y : array-like of shape (n_samples,)
            The response.
        env : array-like of shape (n_samples,), optional
            Each row's environment. Without it there is one model, and a warning.
        sample_weight : array-like of shape (n_samples,), optional
            Weights of the rows inside their environment. ``estimator`` must accept them.

        Returns
        -------
        self
        """
        check_parameters(self.get_params(deep=False))
        template, weighted = self._template(), sample_weight is not None
        if weighted and not has_fit_parameter(template, "sample_weight"):
            raise ValueError(f"{type(template).__name__}.fit does not take sample_weight.")
        # NaN is left for the estimator to refuse: a pipeline that imputes has no tag to say so.
        data = check_training_data(
            self, X, y, env, sample_weight, allow_nan=True, warn_without_env=True
        )
        data = data.take(data.weight > 0)
        n_envs = len(data.envs)
        present = np.flatnonzero(np.bincount(data.env))

        jobs = list(zip(self._clones(template, len(present)), present.tolist(), strict=True))
        models, columns = zip(*_fit_to_envs(jobs, data, weighted, self.n_jobs), strict=True)
        predictions = np.column_stack(columns)
        offsets = np.zeros(n_envs)
        if self.risk != "mse":
            own = predictions[np.arange(len(data.y)), np.searchsorted(present, data.env)]
            reference = own if self.risk == "regret" else 0
            offsets = env_means((data.y - reference) ** 2, data.env, data.weight, n_envs)
        weights, self.env_weights_ = simplex_weights(
            predictions, data.y, data.env, data.weight, offsets, 1.0
        )

        model_of = dict(zip(present, models, strict=True))
        self.envs_ = data.envs
        self.estimators_ = [model_of.get(code) for code in range(n_envs)]
        self.estimator_weights_ = np.bincount(present, weights, n_envs)
        return self

    def predict(self, X: Any) -> NDArray[np.float64]:
        """Predict the response, which needs no environment labels.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        X = check_predict_data(self, X, allow_nan=True)
        prediction = np.zeros(len(X))
        for model, weight in zip(self.estimators_, self.estimator_weights_, strict=True):
            if weight > 0:
                prediction += weight * _predict(model, X)
        return prediction

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = get_tags(self._template()).input_tags.allow_nan
        return tags

    def _template(self) -> Any:
        return MaxRMForestRegressor(strategy="pooled") if self.estimator is None else self.estimator

    def _clones(self, template: Any, count: int) -> list[Any]:
        models = [clone(template) for _ in range(count)]
        if self.random_state is not None:
            rng = check_random_state(self.random_state)
            names = [name for name in template.get_params() if name.endswith("random_state")]
            for model in models:
                model.set_params(**{name: int(rng.randint(2**31 - 1)) for name in names})
        return models


def _fit_to_envs(
    jobs: list[tuple[Any, int]], data: TrainingData, weighted: bool, n_jobs: int | None
) -> list[_Fitted]:
    if not joblib_uses_threads():
        return list(Parallel(n_jobs)(delayed(_fit_to_env)(*job, data, weighted) for job in jobs))
    config = get_config()  # scikit-learn keeps one for each thread

    def fit(job: tuple[Any, int]) -> _Fitted:
        with config_context(**config):
            return _fit_to_env(*job, data, weighted)

    return thread_map(lambda stop: fit, jobs, count_threads(n_jobs), heeds_stop=False)


def _fit_to_env(model: Any, code: int, data: TrainingData, weighted: bool) -> _Fitted:
    own = data.take(data.env == code)
    try:
        model.fit(own.X, own.y, **({"sample_weight": own.weight} if weighted else {}))
        return model, _predict(model, data.X)
    except Exception as error:
        label = name_envs(data.envs[[code]])
        error.add_note(f"Raised by the model of environment {label} ({len(own.y)} rows).")
        raise


def _predict(model: Any, X: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(model.predict(X), dtype=np.float64).reshape(len(X))
