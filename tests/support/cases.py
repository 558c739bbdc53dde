"""Small data and estimators, for the tests that run over every strategy and risk."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal

from maxrm import (
    MaxRMBoostedForestClassifier,
    MaxRMBoostedForestRegressor,
    MaxRMForestClassifier,
    MaxRMForestRegressor,
    MaxRMTreeRegressor,
)
from maxrm._forest.growth.config import STRATEGIES
from maxrm._risk.objective import RISKS

# Out-of-bag balancing needs a forest and its bootstrap.
TREE_STRATEGIES = [name for name in STRATEGIES if name != "oob"]

every_risk = pytest.mark.parametrize("risk", RISKS)
every_strategy = pytest.mark.parametrize("strategy", list(STRATEGIES))
every_tree_strategy = pytest.mark.parametrize("strategy", TREE_STRATEGIES)


def make_data(n_rows=120, n_envs=3, n_features=3, missing=0.0, seed=0):
    """Environments that disagree on a slope, so that the maximum is not the pooled risk."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_features))
    env = rng.permutation(n_rows) % n_envs
    y = X[:, 0] * np.linspace(-1, 3, n_envs)[env] + X[:, -1] + rng.normal(size=n_rows)
    X[rng.random(X.shape) < missing] = np.nan
    return X, y, env


def make_classes(n_rows=120, n_envs=3, n_classes=3, missing=0.0, seed=0):
    """The same data, with y cut into classes of equal size."""
    X, y, env = make_data(n_rows, n_envs, missing=missing, seed=seed)
    return X, y.argsort().argsort() * n_classes // n_rows, env


def classifier(strategy="posthoc", loss="log_loss", **params):
    defaults = {"n_estimators": 30 if strategy == "oob" else 4, "min_samples_leaf": 8}
    defaults["random_state"] = 0
    return MaxRMForestClassifier(strategy=strategy, loss=loss, **defaults | params)


def forest(strategy="posthoc", risk="mse", **params):
    defaults = {"n_estimators": 30 if strategy == "oob" else 4, "min_samples_leaf": 8}
    defaults["random_state"] = 0
    return MaxRMForestRegressor(strategy=strategy, risk=risk, **defaults | params)


def boosted(**params):
    return MaxRMBoostedForestRegressor(**{"random_state": 0} | params)


def boosted_classifier(**params):
    return MaxRMBoostedForestClassifier(**{"random_state": 0} | params)


def make_interaction(n_rows=600, seed=0):
    """A strong product of features, which one forest underfits, in environments of unequal size."""
    rng = np.random.default_rng(seed)
    X, env = rng.uniform(-1, 1, (n_rows, 5)), rng.choice(3, n_rows, p=[0.6, 0.3, 0.1])
    y = 6 * np.sin(3 * X[:, 0]) * (1.5 + X[:, 1]) + 4 * np.abs(X[:, 2]) + (env == 2) * X[:, 3]
    return X, y + 0.3 * rng.normal(size=n_rows), env


def tree(strategy="posthoc", risk="mse", **params):
    defaults = {"min_samples_leaf": 1, "random_state": 0}
    return MaxRMTreeRegressor(strategy=strategy, risk=risk, **defaults | params)


def assert_same_model(actual, expected):
    """Bit for bit, in all that is saved of the trees."""
    if hasattr(expected, "_model"):
        assert_equal(actual.__getstate__()["_model"], expected.__getstate__()["_model"])
        return
    for name, array in expected._trees.arrays.items():
        assert_array_equal(actual._trees.arrays[name], array, err_msg=name, strict=True)
    assert_array_equal(actual._tree_weights(), expected._tree_weights())
