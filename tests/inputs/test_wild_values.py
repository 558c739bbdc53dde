"""A wild value of a feature sets no linear leaf's scale or slope."""

import pickle

import numpy as np
import pytest
from cases import boosted, forest, tree
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from maxrm._data.covariates import Covariates

LINEAR = {"leaf_model": "linear", "min_samples_leaf": 200}
ENV = np.arange(2000) % 2


def make_line(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(2000, 2))
    return X, 3 * X[:, 0] + rng.normal(0, 0.1, 2000)


def error_after(model, wild, follows=False):
    X, y = make_line(0)
    X[: len(wild), 0] = wild
    if follows:
        y[: len(wild)] = 3 * X[: len(wild), 0]
    new_X, new_y = make_line(1)
    return np.mean((model.fit(X, y, env=ENV).predict(new_X) - new_y) ** 2)


@pytest.mark.parametrize("wild", [[999999], [-999], [1e300], [9999, -1e9, 999999]])
@pytest.mark.parametrize("model", [forest(n_estimators=10, **LINEAR), tree(**LINEAR)])
def test_stray_values_cost_next_to_nothing(model, wild):
    assert error_after(model, wild) < error_after(model, []) + 0.002 * len(wild)


@pytest.mark.slow
@pytest.mark.parametrize("model", [forest("oob", **LINEAR), boosted()])
def test_models_that_are_tuned_out_of_bag(model):
    assert error_after(model, [999999]) < 1.25 * error_after(model, [])


@pytest.mark.parametrize("n_rows", [20, 200])
@pytest.mark.parametrize("code", [-9999, 1e30])
def test_a_code_that_recurs_counts_as_missing_at_predict_too(code, n_rows):
    model = forest(n_estimators=10, **LINEAR)
    assert error_after(model, [code] * n_rows) < error_after(clone(model), []) + 0.02
    rows = np.array([[code, 0], [1, 0], [4, 0]])
    prediction = model.predict(rows)
    assert abs(prediction[0]) < 1.5
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(rows), prediction)


@pytest.mark.parametrize("model", [tree("pooled", **LINEAR), tree(**LINEAR)])
@pytest.mark.filterwarnings("ignore::maxrm.exceptions.OutlierWarning")
def test_a_far_value_whose_target_follows_it_is_believed(model):
    assert error_after(model, [999999], follows=True) < error_after(clone(model), []) + 0.01
    assert_allclose(model.predict([[999999, 0]]), 3 * 999999, rtol=1e-4)


def test_ordinary_columns_are_measured_on_all_their_rows():
    rng = np.random.default_rng(0)
    X = np.column_stack(
        [
            np.arange(2000) == 5,
            rng.lognormal(size=2000),
            rng.lognormal(8, 1, 2000) * (rng.random(2000) < 0.05),
            rng.poisson(0.1, 2000),
            rng.normal(size=2000) + 1000 * (np.arange(2000) < 100),
        ]
    )
    z = Covariates.measure(X, np.ones(2000), np.arange(5), rng.normal(size=2000)).standardise(X)
    assert_allclose(z, (X - X.mean(axis=0)) / X.std(axis=0), atol=1e-10)
