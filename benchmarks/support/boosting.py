"""The rivals that a user would otherwise pick: gradient boosting, as it comes or tuned."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import kl_div
from sklearn.utils.class_weight import compute_sample_weight
from support.data import Table

_LEAVES = (7, 31, 127)
_MOST_ROUNDS = 3000
_PATIENCE, _SHORT_PATIENCE = 50, 20


class TunedLightGBM:
    """Gradient boosting with equal total weight for each environment, and native categories.

    It tries three sizes of tree, stops each early by the worst environment's loss on a quarter of
    the rows, and fits the best again on all rows.
    """

    def __init__(
        self, seed: int, *, classifies: bool = False, counts: bool = False, n_threads: int = 1
    ) -> None:
        self._classifies, self._counts = classifies, counts
        self._params: dict[str, Any] = {
            "objective": "poisson" if counts else "regression",
            "learning_rate": 0.05,
            "bagging_fraction": 0.8,
            "bagging_freq": 1,
            "feature_fraction": 0.8,
            "metric": "none",
            "seed": seed,
            "num_threads": n_threads,
            "verbose": -1,
        }

    def fit(
        self,
        X: Any,
        y: np.ndarray,
        *,
        env: np.ndarray,
        sample_weight: np.ndarray | None = None,
        cluster: np.ndarray | None = None,
    ) -> "TunedLightGBM":
        import lightgbm

        if self._classifies:
            self.classes_, y = np.unique(y, return_inverse=True)
            many = {"objective": "multiclass", "num_class": len(self.classes_)}
            self._params |= many if len(self.classes_) > 2 else {"objective": "binary"}
        weight = np.ones(len(y)) if sample_weight is None else sample_weight
        table = Table(X.set_axis(range(X.shape[1]), axis=1), y, env, weight, cluster)
        inner, validation = table.split(0.25, self._params["seed"])
        codes = np.unique(validation.env, return_inverse=True)[1]
        sizes = np.bincount(codes, validation.weight)

        def dataset(part: Table, reference: Any = None) -> Any:
            weight = part.weight * compute_sample_weight("balanced", part.env)
            return lightgbm.Dataset(part.X, part.y, weight=weight, reference=reference)

        def worst(prediction: np.ndarray, _: Any) -> tuple[str, float, bool]:
            losses = validation.weight * self._losses(validation.y, prediction)
            return "worst", np.max(np.bincount(codes, losses) / sizes), False

        training = dataset(inner)
        options = {"valid_sets": [dataset(validation, training)], "feval": worst}
        trials = [
            lightgbm.train(
                self._params | {"num_leaves": leaves},
                training,
                _MOST_ROUNDS,
                callbacks=[lightgbm.early_stopping(_PATIENCE, verbose=False)],
                **options,
            )
            for leaves in _LEAVES
        ]
        best = np.argmin([trial.best_score["valid_0"]["worst"] for trial in trials])
        params = self._params | {"num_leaves": _LEAVES[best]}
        self._model = lightgbm.train(params, dataset(table), trials[best].best_iteration)
        return self

    def predict(self, X: Any) -> np.ndarray:
        return self._model.predict(X, num_threads=self._params["num_threads"])

    def predict_proba(self, X: Any) -> np.ndarray:
        return _by_class(self.predict(X))

    def _losses(self, y: np.ndarray, prediction: np.ndarray) -> np.ndarray:
        if self._classifies:
            return -np.log(np.maximum(_by_class(prediction)[np.arange(len(y)), y], 1e-15))
        return kl_div(y, prediction) if self._counts else (prediction - y) ** 2


class EarlyStopped:
    """One fit of a boosting library with its defaults and native categories, as users try first.

    It stops after 20 rounds without a gain on a fifth of the rows, in which clusters are whole.
    ``params`` go to the library's own estimator.
    """

    def __init__(
        self,
        library: str,
        seed: int,
        *,
        classifies: bool = False,
        n_threads: int = 1,
        **params: Any,
    ) -> None:
        self._library, self._seed, self._classifies = library, seed, classifies
        self._params, self._n_threads = params | {"random_state": seed}, n_threads

    def fit(self, table: Table) -> "EarlyStopped":
        if self._classifies:
            self.classes_, y = np.unique(table.y, return_inverse=True)
            table = table._replace(y=y)
        parts = table._replace(X=self._prepare(table.X)).split(0.2, self._seed)
        self._model = getattr(self, f"_fit_{self._library.lower()}")(*parts)
        return self

    def predict(self, X: Any) -> np.ndarray:
        return self._model.predict(self._prepare(X))

    def predict_proba(self, X: Any) -> np.ndarray:
        return self._model.predict_proba(self._prepare(X))

    def _prepare(self, X: Any) -> Any:
        if not isinstance(X, pd.DataFrame):
            return X
        X = X.set_axis([f"x{at}" for at in range(X.shape[1])], axis=1)
        self._text = [X.columns.get_loc(name) for name in X.select_dtypes("category")]
        return X if self._library in ("LightGBM", "XGBoost") else _with_codes(X)

    def _fit_lightgbm(self, inner: Table, held: Table) -> Any:
        import lightgbm

        kind = lightgbm.LGBMClassifier if self._classifies else lightgbm.LGBMRegressor
        model = kind(n_estimators=_MOST_ROUNDS, n_jobs=self._n_threads, verbose=-1, **self._params)
        return model.fit(
            inner.X,
            inner.y,
            sample_weight=inner.weight,
            eval_set=[held[:2]],
            eval_sample_weight=[held.weight],
            callbacks=[lightgbm.early_stopping(_SHORT_PATIENCE, verbose=False)],
        )

    def _fit_xgboost(self, inner: Table, held: Table) -> Any:
        """At LightGBM's learning rate, since its own default of 0.3 is less accurate."""
        import xgboost

        kind = xgboost.XGBClassifier if self._classifies else xgboost.XGBRegressor
        params = {"n_estimators": _MOST_ROUNDS, "early_stopping_rounds": _SHORT_PATIENCE}
        params |= {"enable_categorical": True, "n_jobs": self._n_threads} | self._params
        model = kind(learning_rate=0.1, **params)
        return model.fit(inner.X, inner.y, eval_set=[held[:2]], verbose=False)

    def _fit_catboost(self, inner: Table, held: Table) -> Any:
        import catboost

        kind = catboost.CatBoostClassifier if self._classifies else catboost.CatBoostRegressor
        quiet = {"verbose": False, "allow_writing_files": False}
        model = kind(thread_count=self._n_threads, **quiet, **self._params)
        stopping = {"eval_set": held[:2], "early_stopping_rounds": _SHORT_PATIENCE}
        return model.fit(inner.X, inner.y, cat_features=self._text, **stopping)

    def _fit_chimeraboost(self, inner: Table, held: Table) -> Any:
        """It holds out a fifth of the rows by itself, and then refits on all."""
        import chimeraboost as library

        kind = library.ChimeraBoostClassifier if self._classifies else library.ChimeraBoostRegressor
        X, y = pd.concat([inner.X, held.X]), np.append(inner.y, held.y)
        groups = None if inner.cluster is None else np.append(inner.cluster, held.cluster)
        model = kind(thread_count=self._n_threads, **self._params)
        return model.fit(X, y, cat_features=self._text or None, groups=groups)


def _with_codes(X: Any) -> Any:
    """CatBoost refuses a missing level, but takes its code."""
    return X.assign(**{name: X[name].cat.codes for name in X.select_dtypes("category")})


def _by_class(prediction: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - prediction, prediction]) if prediction.ndim == 1 else prediction
