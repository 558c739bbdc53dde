"""Magging: a convex combination of one model per environment."""

from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.utils import Tags, check_random_state, get_tags
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import has_fit_parameter

from maxrm import MaxRMForestRegressor
from maxrm._data.read.labels import name_envs
from maxrm._data.training import TrainingData
from maxrm._estimators.base import EnvRegressor, atomic_fit
from maxrm._forest.tuning.simplex_weights import simplex_weights
from maxrm._risk.losses.squared import SquaredError
from maxrm._risk.objective import env_means
from maxrm._utils.threads import count_threads, dask_backend
from maxrm._utils.warn import collect_warnings
from maxrm.baselines._parameters import check_parameters

# An environment's code, and the model to fit to its rows.
_Job = tuple[int, Any]
# A model fitted to one environment, and its predictions in all of them.
_Fitted = tuple[Any, NDArray[np.float64]]


class BaseMagging(EnvRegressor):
    """What `MaggingRegressor` does."""

    estimator: Any
    risk: str
    n_jobs: int | None
    random_state: int | np.random.RandomState | None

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
            Weights of the rows inside their environment. ``estimator`` must accept them, or
            if it is a pipeline or a search, request them through metadata routing.
        cluster : array-like of shape (n_samples,), optional
            Labels of rows that belong together.

        Returns
        -------
        self
        """
        check_parameters(self.get_params(deep=False))
        template, weighted = self._template(), sample_weight is not None
        if weighted:
            _check_takes_weights(template)
        # NaN is left for the estimator to refuse: a pipeline that imputes has no tag to say so.
        data = self._read_training_data(X, y, env, sample_weight, cluster)
        data = self._order_categories(data, data.weight > 0)
        data = data.take(data.weight > 0)
        n_envs = len(data.envs)
        present = np.flatnonzero(np.bincount(data.env))

        jobs = list(zip(present.tolist(), self._clones(template, len(present)), strict=True))
        models, columns = zip(*_fit_to_envs(jobs, data, weighted, self.n_jobs), strict=True)
        predictions = np.column_stack(columns)
        loss, offsets = SquaredError(), np.zeros(n_envs)
        if self.risk == "nrw":
            offsets = loss.nrw_offsets(data.y, data.env, data.weight, n_envs)
        elif self.risk == "regret":
            own = predictions[np.arange(len(data.y)), np.searchsorted(present, data.env)]
            offsets = env_means(loss.row_losses(data.y, own), data.env, data.weight, n_envs)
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
        X = self._read_rows(X)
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


def _check_takes_weights(model: Any) -> None:
    if has_fit_parameter(model, "sample_weight"):
        return
    is_routing_on = get_config()["enable_metadata_routing"]
    if is_routing_on and get_routing_for_object(model).consumes("fit", ["sample_weight"]):
        return
    raise ValueError(
        f"{type(model).__name__}.fit does not take sample_weight. A pipeline or a search does if "
        "you call sklearn.set_config(enable_metadata_routing=True), and then "
        "set_fit_request(sample_weight=True) on the estimators inside it that should get them."
    )


def _fit_to_envs(
    jobs: list[_Job], data: TrainingData, weighted: bool, n_jobs: int | None
) -> list[_Fitted]:
    # scikit-learn keeps its settings for each thread, so they travel with the work.
    fit = partial(_fit_to_env, get_config(), weighted)
    if (backend := dask_backend()) is not None:
        from maxrm._utils.cluster import cluster_map

        return cluster_map(backend, fit, data, jobs, lambda fitted: None)
    # After Ctrl-C joblib does not wait for its threads, as another library's fit cannot be stopped.
    parallel = Parallel(count_threads(n_jobs), prefer="threads")
    return list(parallel(delayed(fit)(data, job) for job in jobs))


def _fit_to_env(
    config: dict[str, Any], weighted: bool, data: TrainingData, job: _Job, stop: object = None
) -> _Fitted:
    """``stop`` goes unheeded, as another library's ``fit`` cannot be interrupted."""
    code, model = job
    own = data.take(data.env == code)
    try:
        with config_context(**config):
            model.fit(own.X, own.y, **({"sample_weight": own.weight} if weighted else {}))
            return model, _predict(model, data.X)
    except Exception as error:
        label = name_envs(data.envs[[code]])
        error.add_note(f"Raised by the model of environment {label} ({len(own.y)} rows).")
        raise


def _predict(model: Any, X: NDArray[np.float64]) -> NDArray[np.float64]:
    # X was already checked against all training rows, so one environment's warnings are dropped.
    with collect_warnings():
        return np.asarray(model.predict(X), dtype=np.float64).reshape(len(X))
