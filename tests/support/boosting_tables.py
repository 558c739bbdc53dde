"""Tables with a known truth, and small measures, for the tests of the boosted estimators."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_equal
from places import DATA
from scipy.special import expit

from maxrm.losses import Quantile, Tweedie

LOSSES = ["mse", "mae", "poisson", "gamma", Quantile(0.8), Tweedie(1.5)]
every_loss = pytest.mark.parametrize("risk", LOSSES, ids=str)
ignore_outliers = pytest.mark.filterwarnings("ignore::maxrm.exceptions.OutlierWarning")
ignore_small_envs = pytest.mark.filterwarnings("ignore::maxrm.exceptions.SmallEnvironmentWarning")


def signal(X):
    return np.sin(2 * X[:, 0]) + X[:, 1] + 0.5 * X[:, 0] * X[:, 2]


def make_coin_flips(n_rows, rng):
    X = rng.normal(size=(n_rows, 4))
    return X, rng.random(n_rows) < expit(1.3 * signal(X))


def make_amounts(n_rows=1200, seed=0):
    """Positive amounts. In the smallest environment the first column works the other way."""
    rng = np.random.default_rng(seed)
    X, env = rng.uniform(-1, 1, (n_rows, 3)), rng.choice(3, n_rows, p=[0.5, 0.35, 0.15])
    mean = 5 * np.exp(np.where(env == 2, -0.8, 0.6) * X[:, 0] + 0.4 * np.sin(3 * X[:, 1]))
    return X, rng.gamma(20, mean / 20), env


def draw_classes(chance, rng):
    return (rng.random((len(chance), 1)) > chance.cumsum(axis=1)[:, :-1]).sum(axis=1)


def read_real(file, target, env, **options):
    frame = pd.read_csv(DATA / file, na_values="?", **options)
    y, env = frame.pop(target).to_numpy(), frame.pop(env).to_numpy()
    return frame, y, env


def mse(first, second):
    return np.mean((first - second) ** 2)


def by_env(values, env):
    return pd.Series(values).groupby(env).mean().to_numpy()


def assert_same_booster(actual, expected):
    """Bit for bit, in all that is saved of the model and in its out-of-fold risks."""
    assert_equal(actual.__getstate__()["_model"], expected.__getstate__()["_model"])
    assert_equal(actual.oob_risks_, expected.oob_risks_)
