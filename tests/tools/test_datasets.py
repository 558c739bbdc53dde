import pickle
import tracemalloc
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression

from maxrm.datasets import (
    make_covariate_shift,
    make_gaussian_process,
    make_magging_counterexample,
    make_piecewise_linear,
    make_shortcut_classes,
)
from maxrm.metrics import env_risks

ONE_FEATURE = [make_piecewise_linear, make_covariate_shift, make_magging_counterexample]
GENERATORS = [*ONE_FEATURE, partial(make_gaussian_process, n_envs=3, shift="none")]


def env_mses(data, prediction):
    squares = (data.y_train - prediction) ** 2
    return np.bincount(data.env_train, squares) / np.bincount(data.env_train)


@pytest.mark.parametrize("make", GENERATORS)
def test_sizes_and_seeds(make):
    data = make(20, n_test_per_env=7, random_state=0)
    assert_array_equal(np.bincount(data.env_train), [20] * 3)
    assert_array_equal(np.bincount(data.env_test), [7] * 3)
    assert not np.isin(data.X_test, data.X_train).any()

    without_test = make(20, n_test_per_env=0, random_state=0)
    assert_array_equal(without_test.y_train, data.y_train)
    assert without_test.X_test.shape == (0, data.X_train.shape[1])
    assert not np.isin(make(20, random_state=1).y_train, data.y_train).any()

    copy = pickle.loads(pickle.dumps(data))
    assert_array_equal(copy.oracle(data.X_test), data.oracle(data.X_test))


@pytest.mark.parametrize("make", GENERATORS)
def test_regret_offsets_are_the_mse_of_the_true_means(make):
    data = make(5000, noise=0.7, random_state=0)
    means = make(5000, noise=0, random_state=0).y_train
    assert_allclose(env_mses(data, means), list(data.regret_offsets.values()), rtol=0.06)


@pytest.mark.parametrize("make", ONE_FEATURE)
def test_no_function_on_a_grid_improves_on_the_oracle(make):
    data = make(100_000, n_test_per_env=0, random_state=0)
    oracle = data.oracle(data.X_train)
    cell = np.floor(data.X_train[:, 0] + 4).astype(int)
    residual = data.y_train - oracle
    # Adding a step function changes each MSE by a quadratic in the steps.
    index = 8 * data.env_train + cell
    share = np.bincount(index).reshape(3, 8) / 100_000
    pull = np.bincount(index, residual).reshape(3, 8) / 100_000
    start = env_mses(data, oracle)
    best = minimize(
        lambda z: z[-1],
        np.append(np.zeros(8), start.max()),
        constraints={
            "type": "ineq",
            "fun": lambda z: z[-1] - (start - 2 * pull @ z[:-1] + share @ z[:-1] ** 2),
        },
    )
    assert best.success
    assert best.fun > 0.98 * start.max()
    assert np.abs(best.x[:-1]).max() < 0.15


@pytest.mark.parametrize(
    ("make", "worst"), [(make_piecewise_linear, 16.58), (make_magging_counterexample, 18.28)]
)
def test_oracle_has_its_analytic_risk(make, worst):
    data = make(200_000, n_test_per_env=0, random_state=0)
    assert env_mses(data, data.oracle(data.X_train)).max() == pytest.approx(worst, rel=0.02)


def test_shared_X_is_one_draw_with_separate_noise():
    data = make_piecewise_linear(50, shared_X=True, random_state=0)
    for X in (data.X_train, data.X_test):
        assert_array_equal(X, np.tile(X[:50], (3, 1)))
    assert len(np.unique(make_piecewise_linear(50, random_state=0).X_train)) == 150


def test_gaussian_process_has_the_squared_exponential_kernel():
    data = make_gaussian_process(2, n_envs=4000, n_features=1, shift="response", noise=0,
                                 n_test_per_env=0, random_state=0)  # fmt: skip
    x, y = data.X_train.reshape(-1, 2), data.y_train.reshape(-1, 2)
    distance = np.abs(x[:, 0] - x[:, 1])
    error = y[:, 0] * y[:, 1] - np.exp(-(distance**2) / (2 * 0.5**2))
    band = np.digitize(distance, [0.3, 0.6, 1.0])
    assert_allclose(np.bincount(band, error) / np.bincount(band), 0, atol=0.12)


@pytest.mark.parametrize("shift", ["both", "response", "none"])
def test_gaussian_process_shifts(shift):
    data = make_gaussian_process(500, n_envs=6, shift=shift, noise=0, random_state=0)
    train, test = (X.reshape(6, -1).mean(axis=1) for X in (data.X_train, data.X_test))
    assert np.abs(data.X_train).max() <= 1
    assert_allclose(train, test, atol=0.06)
    assert (np.ptp(train) > 0.15) == (shift == "both")
    if shift == "none":
        assert_allclose(data.oracle(data.X_test), data.y_test, atol=1e-12)
    else:
        assert data.oracle is None


def test_gaussian_process_needs_little_memory_beyond_its_result():
    tracemalloc.start()
    data = make_gaussian_process(5000, n_envs=10, n_features=40, n_test_per_env=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * data.X_train.nbytes


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_per_env", 0),
        ("n_per_env", 2.5),
        ("n_test_per_env", -1),
        ("n_envs", 0),
        ("n_features", 0),
        ("shift", "X"),
        ("length_scale", 0),
        ("noise", -1),
        ("noise", np.nan),
    ],
)
def test_bad_argument_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        make_gaussian_process(**{name: value})


def test_oracle_refuses_other_features():
    with pytest.raises(ValueError, match="X has 2 features"):
        make_piecewise_linear(5).oracle(np.zeros((3, 2)))


@pytest.mark.parametrize("n_classes", [2, 4])
def test_a_plain_forest_takes_the_shortcut_and_the_oracle_does_not(n_classes):
    data = make_shortcut_classes(n_classes=n_classes, n_test_rows=100_000, random_state=0)
    oracle = pickle.loads(pickle.dumps(data)).oracle
    plain = RandomForestClassifier(20, min_samples_leaf=30, random_state=0)
    plain.fit(data.X_train, data.y_train)
    best, risks = (
        list(
            env_risks(data.y_test, model(data.X_test), env=data.env_test, risk="log_loss").values()
        )
        for model in (oracle, plain.predict_proba)
    )
    assert_allclose(best, np.mean(best), rtol=0.04)
    assert max(risks[:2]) < min(best) and risks[2] > 1.4 * max(best)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_offsets_of_classes_are_the_loss_of_the_true_model(n_classes):
    data = make_shortcut_classes(200_000, n_classes=n_classes, n_test_rows=0, random_state=0)
    # The true log odds are linear in the signal and in the class at which the shortcut points.
    X = np.c_[data.X_train[:, 0], np.eye(n_classes)[data.X_train[:, 1].round().astype(int)]]
    for label, offset in data.regret_offsets.items():
        own, y = X[data.env_train == label], data.y_train[data.env_train == label]
        proba = LogisticRegression().fit(own, y).predict_proba(own)
        assert -np.log(proba[np.arange(len(y)), y]).mean() == pytest.approx(offset, abs=0.01)
