import copy
import pickle
import sys

import numpy as np
import pytest
from cases import every_risk, every_strategy, every_tree_strategy, forest, make_data, tree
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from properties import REPEATABLE

from maxrm.export import to_shap, to_text

X, Y, ENV = make_data()
HUGE, TINY = sys.float_info.max, 5e-324


def assert_splits_between(model, lower, upper):
    column = np.repeat([lower, upper], 30)[:, None]
    model.fit(column, np.repeat([1.0, 2.0], 30), env=np.arange(60) % 2)
    assert_allclose(model.predict([[lower], [upper]]), [1, 2], rtol=1e-12)
    for nodes in to_shap(model)["trees"]:
        assert lower <= nodes["thresholds"][0] < upper


@every_strategy
@every_risk
def test_close_and_extreme_values_split_exactly(strategy, risk):
    pairs = [(0, 1e-9), (0, TINY), (-TINY, 0), (-TINY, TINY), (-HUGE, HUGE), (HUGE / 2, HUGE)]
    for value in (1.0, np.nextafter(1, 2), -1.0, 1e300, -HUGE, np.nextafter(HUGE, 0)):
        pairs.append((value, np.nextafter(value, HUGE)))
    for lower, upper in pairs:
        assert_splits_between(forest(strategy, risk, min_samples_leaf=1), lower, upper)


@settings(REPEATABLE, max_examples=100)
@given(st.sets(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=2))
def test_any_two_doubles_split(pair):
    assert_splits_between(tree(), *sorted(pair))


@every_tree_strategy
def test_the_two_zeros_are_one_value(strategy):
    column = np.repeat([-0.0, 0.0], 10)[:, None]
    model = tree(strategy).fit(column, np.repeat([1, 2], 10), env=np.arange(20) % 2)
    assert model.get_n_leaves() == 1


@every_tree_strategy
@every_risk
def test_timestamps_split_at_the_step(strategy, risk):
    seconds, step = 1.7e9 + np.arange(60.0)[:, None], np.repeat([0.0, 1.0], 30)
    model = tree(strategy, risk).fit(seconds, step, env=np.arange(60) % 2)
    assert model.get_n_leaves() == 2
    assert_allclose(model.predict(seconds), step, atol=1e-12)


def assert_scales_with_y(model, factors):
    expected, leaves = model.fit(X, Y, env=ENV).predict(X), model.apply(X)
    for factor in factors:
        model.fit(X, Y * factor, env=ENV)
        assert_array_equal(model.apply(X), leaves)
        assert_allclose(model.predict(X) / factor, expected, rtol=0, atol=1e-12)


@every_strategy
@every_risk
@pytest.mark.parametrize("tree_weights", ["uniform", "maxrm"])
def test_the_scale_of_y_changes_no_tree(strategy, risk, tree_weights):
    assert_scales_with_y(forest(strategy, risk, tree_weights=tree_weights), [2.0**-40, 2.0**27])


@pytest.mark.parametrize("strategy", ["posthoc", "global", "global-nondfs"])
@every_risk
def test_the_scale_of_y_changes_no_tree_with_clarabel(strategy, risk):
    model = tree(strategy, risk, solver="clarabel", min_samples_leaf=20)
    assert_scales_with_y(model, [2.0**-40, 2.0**27])


@every_strategy
@every_risk
def test_y_whose_squares_leave_the_range_of_a_double(strategy, risk):
    assert_scales_with_y(forest(strategy, risk), [2.0**-900, 2.0**900])


@every_strategy
@pytest.mark.parametrize("risk", ["mse", "regret"])
@pytest.mark.parametrize("tree_weights", ["uniform", "maxrm"])
def test_a_large_shift_of_y_shifts_the_predictions(strategy, risk, tree_weights):
    shifted, model = Y + 1e9, forest(strategy, risk, tree_weights=tree_weights)
    expected = model.fit(X, shifted - 1e9, env=ENV).predict(X)
    # Doubles near 1e9 are 1.2e-7 apart.
    assert_allclose(model.fit(X, shifted, env=ENV).predict(X) - 1e9, expected, rtol=0, atol=1e-5)


@every_strategy
@every_risk
@pytest.mark.parametrize("tree_weights", ["uniform", "maxrm"])
@pytest.mark.parametrize("constant", [0.1, 0.0])
def test_constant_y_gives_one_leaf(strategy, risk, tree_weights, constant):
    model = forest(strategy, risk, min_samples_leaf=1, tree_weights=tree_weights)
    model.fit(X, np.full(len(X), constant), env=ENV, sample_weight=1 + np.arange(len(X)) / 7)
    assert {each.get_n_leaves() for each in model.estimators_} == {1}
    assert_allclose(model.predict(X), constant, rtol=1e-14)
    assert_allclose([model.env_weights_.sum(), model.duality_gap_], [1, 0], atol=1e-12)
    assert_array_equal(model.feature_importances_, 0)


@every_strategy
@every_risk
@pytest.mark.parametrize("case", ["unequal noise", "twins"])
def test_the_gap_closes(strategy, risk, case):
    if case == "twins":
        rows = np.r_[np.arange(len(X)), np.flatnonzero(ENV == 2)]
        data = X[rows], Y[rows], np.r_[ENV, np.full(np.sum(ENV == 2), 3)]
    else:
        noise = np.random.default_rng(1).normal(size=len(X)) * np.array([1e-3, 1e3, 1])[ENV]
        data = X, X[:, 0] + noise, ENV
    for leaf_size in (1, 8):
        model = forest(strategy, risk, min_samples_leaf=leaf_size, bootstrap=strategy == "oob")
        assert model.fit(*data[:2], env=data[2]).duality_gap_ <= 1e-9


@every_tree_strategy
@every_risk
@pytest.mark.parametrize("max_depth", [3, None])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_whole_weights_act_as_repeated_rows(strategy, risk, max_depth, missing):
    X, y, env = make_data(60, missing=missing)
    counts = np.random.default_rng(0).integers(4, size=len(y))
    rows = np.repeat(np.arange(len(y)), counts)
    model = forest(strategy, risk, bootstrap=False, min_samples_leaf=1, max_depth=max_depth)
    expected = model.fit(X[rows], y[rows], env=env[rows]).predict(X[rows])
    model.fit(X, y, env=env, sample_weight=counts)
    assert_allclose(model.predict(X[rows]), expected, atol=1e-6)


@every_strategy
def test_rows_of_zero_weight_are_not_drawn(strategy):
    weight = np.random.default_rng(0).integers(3, size=len(Y))
    kept = weight > 0
    model = forest(strategy, max_samples=0.5)
    expected = model.fit(X[kept], Y[kept], env=ENV[kept], sample_weight=weight[kept]).predict(X)
    assert_array_equal(model.fit(X, Y, env=ENV, sample_weight=weight).predict(X), expected)
    for rows in model.estimators_samples_:
        assert len(rows) == kept.sum() // 2
        assert kept[rows].all()


@every_strategy
@pytest.mark.parametrize(
    ("name", "value"),
    [("X", np.inf), ("y", np.nan), ("y", -np.inf), ("sample_weight", -1), ("sample_weight", 0)],
)
def test_bad_numbers_name_their_argument(strategy, name, value):
    arguments = {"X": X, "y": Y, "sample_weight": np.ones(len(Y))}
    arguments[name] = np.full_like(arguments[name], value)
    for model in [forest(strategy)] + [tree(strategy)] * (strategy != "oob"):
        with pytest.raises(ValueError, match=rf"\b{name}\b"):
            model.fit(**arguments, env=ENV)


@pytest.mark.parametrize("strategy", ["pooled", "posthoc", "local"])
def test_a_tree_thousands_of_levels_deep(strategy):
    # The best split of a zigzag takes one row off an end.
    column, zigzag = np.arange(2500.0)[:, None], np.arange(2500) % 2
    model = tree(strategy).fit(column, zigzag, env=np.arange(2500) // 2 % 2)
    assert model.get_depth() > 2000
    for twin in (model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert_allclose(twin.predict(column), zigzag, atol=1e-9)
    assert to_text(model).count("value:") == model.get_n_leaves() == 2500
    assert len(to_shap(model)["trees"][0]["values"]) == 4999
