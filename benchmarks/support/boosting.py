"""The rivals that a user would otherwise pick: gradient boosting, weighted for the worst group."""

from typing import Any

import numpy as np
from scipy.special import kl_div
from sklearn.utils.class_weight import compute_sample_weight
from support.data import Table

_LEAVES = (7, 31, 127)
_MOST_ROUNDS = 3000
_PATIENCE = 50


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
        self, X: Any, y: np.ndarray, *, env: np.ndarray, sample_weight: np.ndarray | None = None
    ) -> "TunedLightGBM":
        import lightgbm

        if self._classifies:
            self.classes_, y = np.unique(y, return_inverse=True)
            many = {"objective": "multiclass", "num_class": len(self.classes_)}
            self._params |= many if len(self.classes_) > 2 else {"objective": "binary"}
        weight = np.ones(len(y)) if sample_weight is None else sample_weight
        table = Table(X.set_axis(range(X.shape[1]), axis=1), y, env, weight)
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


class BalancedCatBoost:
    """CatBoost with equal total weight for each environment, and native categories.

    It has its own defaults, but does not combine categories, which takes several times as long.
    """

    def __init__(self, seed: int, *, classifies: bool = False) -> None:
        import catboost

        kind = catboost.CatBoostClassifier if classifies else catboost.CatBoostRegressor
        quiet = {"verbose": False, "allow_writing_files": False}
        self._model = kind(max_ctr_complexity=1, random_seed=seed, thread_count=1, **quiet)

    def fit(self, X: Any, y: np.ndarray, *, env: np.ndarray) -> "BalancedCatBoost":
        weight, text = compute_sample_weight("balanced", env), list(X.select_dtypes("category"))
        self._model.fit(_with_codes(X), y, cat_features=text, sample_weight=weight)
        self.classes_ = getattr(self._model, "classes_", None)
        return self

    def predict(self, X: Any) -> np.ndarray:
        return self._model.predict(_with_codes(X), thread_count=1)

    def predict_proba(self, X: Any) -> np.ndarray:
        return self._model.predict_proba(_with_codes(X), thread_count=1)


def _with_codes(X: Any) -> Any:
    """CatBoost refuses a missing level, but takes its code."""
    return X.assign(**{name: X[name].cat.codes for name in X.select_dtypes("category")})


def _by_class(prediction: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - prediction, prediction]) if prediction.ndim == 1 else prediction
