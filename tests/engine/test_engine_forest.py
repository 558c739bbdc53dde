"""Sampling, prediction and the fitted attributes, against recomputation from the trees."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import STRATEGIES, make_rows, node_members, nodes_of, sklearn_tree
from scipy import stats
from sklearn.ensemble import RandomForestRegressor

from maxrm import MaxRMForestRegressor, MaxRMTreeRegressor
from maxrm.engine.prediction import Predictor

ROWS = make_rows(0, 300, n_features=4, weighted=True)


def fit(rows=ROWS, n_estimators=5, **params):
    params = {"min_samples_leaf": 10, "random_state": 0, **params}
    return rows.fit(MaxRMForestRegressor(n_estimators, **params))


def traverse(nodes, row):
    node = 0
    while nodes["child"][node] >= 0:
        x = row[nodes["feature"][node]]
        left = nodes["missing_left"][node] if math.isnan(x) else x <= nodes["threshold"][node]
        node = nodes["child"][node] + (0 if left else 1)
    return node


@pytest.mark.parametrize("missing", [0.0, 0.2])
def test_predictor_agrees_with_a_plain_traversal(missing):
    rows = make_rows(1, 300, n_features=4, levels=30, missing=missing)
    forest = fit(rows, 3, min_samples_leaf=1)
    trees = [nodes_of(tree) for tree in forest.estimators_]
    edge = np.concatenate([nodes["threshold"] for nodes in trees]).clip(-1e300, 1e300)
    values = [edge, np.nextafter(edge, np.inf), np.nextafter(edge, -np.inf)]
    values.append(np.repeat([np.nan, 0.0, -0.0, 1e300, -1e300], 50))
    X = np.random.default_rng(0).choice(np.concatenate(values), (500, 4))
    leaves = np.array([[traverse(nodes, row) for nodes in trees] for row in X])
    predictions = np.array([nodes["value"][leaves[:, i]] for i, nodes in enumerate(trees)])
    assert_array_equal(forest.apply(X), leaves)
    assert_allclose(forest.predict(X), predictions.mean(axis=0), atol=1e-14)
    for i, tree in enumerate(forest.estimators_):
        assert_array_equal(tree.apply(X), leaves[:, i])
        assert_array_equal(tree.predict(X), predictions[i])


def test_narrow_and_wide_nodes_compare_as_doubles_do():
    """A tree is packed narrowly if its thresholds are float32. These stumps are of both kinds."""
    single, double = np.finfo(np.float32), np.finfo(float)
    sizes = [0, single.smallest_subnormal, single.tiny, 1, 0.1, single.max, 1e-60, 1e300]
    edge = np.array([*sizes, double.max], float)
    edge = np.append(edge, -edge)
    x = [edge, edge * (1 - 1e-9), np.nextafter(edge, double.max), np.nextafter(edge, double.min)]
    x = np.concatenate([*x, [np.nan, np.inf, -np.inf]])[:, None]
    threshold, missing_left = np.tile(edge, 2), np.repeat([0, 1], len(edge))
    n = len(threshold)
    predictor = Predictor(
        1,
        3 * np.arange(n + 1, dtype=np.int64),
        np.zeros(3 * n, np.int32),
        threshold.repeat(3),
        np.tile(np.int32([1, -1, -1]), n),
        missing_left.repeat(3).astype(np.uint8),
        np.zeros(3 * n),
    )
    leaves = np.empty((len(x), n), np.int64)
    predictor.apply(x, leaves)
    assert_array_equal(leaves, 2 - np.where(np.isnan(x), missing_left, x <= threshold))


@pytest.mark.parametrize("n_rows", [32_768, 32_769])
def test_trees_on_either_side_of_the_largest_narrow_one(n_rows):
    y = np.arange(float(n_rows))
    tree = MaxRMTreeRegressor(strategy="pooled", min_samples_leaf=1).fit(y[:, None], y, env=y % 2)
    assert_array_equal(tree.predict(y[:, None]), y)


@pytest.mark.parametrize("n_rows", [1, 11, 12, 13, 25, 4097, 20_001])
def test_a_prediction_does_not_depend_on_the_rows_around_it(n_rows):
    forest, chosen = fit(), np.random.default_rng(0).integers(300, size=n_rows)
    assert_array_equal(forest.predict(ROWS.X[chosen]), forest.predict(ROWS.X)[chosen])
    assert_array_equal(forest.apply(ROWS.X[chosen]), forest.apply(ROWS.X)[chosen])


@pytest.mark.parametrize(("max_samples", "n_draws"), [(None, 200), (50, 50), (0.4, 80), (1.5, 300)])
def test_trees_are_grown_on_the_samples_that_they_report(max_samples, n_draws):
    rows = replace(ROWS, weight=ROWS.weight * (np.arange(300) % 3 > 0))
    forest = fit(rows, strategy="pooled", max_samples=max_samples)
    for tree, sample in zip(forest.estimators_, forest.estimators_samples_, strict=True):
        assert len(sample) == n_draws
        assert rows.weight[sample].all()
        in_bag = rows.in_bag(sample)
        expected = sklearn_tree(in_bag, tree.get_params())
        assert_allclose(tree.predict(in_bag.X), expected.predict(in_bag.X))


def test_bootstrap_draws_uniformly_and_independently():
    samples = fit(n_estimators=200, max_depth=1).estimators_samples_
    counts = np.array([np.bincount(sample, minlength=300) for sample in samples])
    assert 0.001 < stats.chisquare(counts.sum(axis=0)).pvalue < 0.999
    assert np.mean(counts == 0) == pytest.approx((1 - 1 / 300) ** 300, abs=0.006)
    assert np.abs(np.corrcoef(counts) - np.eye(200)).max() < 0.35


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_without_bootstrap_every_tree_is_the_single_tree(strategy):
    forest = fit(strategy=strategy, bootstrap=False)
    tree = ROWS.fit(MaxRMTreeRegressor(strategy=strategy, min_samples_leaf=10, random_state=1))
    assert_allclose(forest.predict(ROWS.X), tree.predict(ROWS.X), atol=1e-7)
    assert_array_equal(forest.estimators_samples_, [np.arange(300)] * 5)


def test_random_state_decides_the_forest():
    first, again, other = (fit(random_state=seed).predict(ROWS.X) for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_robustness_zero_and_one_environment_give_the_plain_forest(strategy):
    expected = fit(strategy="pooled").predict(ROWS.X)
    assert_allclose(fit(strategy=strategy, robustness=0).predict(ROWS.X), expected)
    alone = replace(ROWS, env=np.zeros(300))
    assert_allclose(fit(alone, strategy=strategy, risk="nrw").predict(ROWS.X), expected)


def test_mixture_is_the_mean_over_trees_and_gap_the_largest():
    forest = fit(solver="extragradient")
    assert_allclose(forest.env_weights_, np.mean([t.env_weights_ for t in forest.estimators_], 0))
    assert forest.duality_gap_ == max(tree.duality_gap_ for tree in forest.estimators_) > 0
    assert_array_equal(forest.estimator_weights_, np.full(5, 0.2))


@pytest.mark.parametrize("strategy", ["pooled", "posthoc"])
def test_importances_are_those_of_scikit_learn(strategy):
    expected = RandomForestRegressor(1, min_samples_leaf=10, bootstrap=False, random_state=0)
    expected.fit(ROWS.X, ROWS.y, ROWS.weight)
    forest = fit(strategy=strategy, bootstrap=False)
    assert_allclose(forest.feature_importances_, expected.feature_importances_)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_importances_average_the_trees_shares_of_the_decrease(strategy):
    def scatter(rows):
        return rows.variance * rows.weight.sum()

    forest, shares = fit(strategy=strategy), []
    for tree, sample in zip(forest.estimators_, forest.estimators_samples_, strict=True):
        nodes, in_bag = nodes_of(tree), ROWS.in_bag(sample)
        left = nodes["child"][nodes["child"] >= 0]
        each = np.array([scatter(in_bag.take(mask)) for mask in node_members(nodes, in_bag.X)])
        decrease = each[nodes["child"] >= 0] - each[left] - each[left + 1]
        shares.append(np.bincount(nodes["feature"][nodes["child"] >= 0], decrease, 4))
        shares[-1] /= decrease.sum()
        assert_allclose(tree.feature_importances_, shares[-1])
    assert_allclose(forest.feature_importances_, np.mean(shares, axis=0))


BAD_VALUES = {
    "n_estimators": [0, 2.0, True],
    "strategy": ["best", None],
    "risk": ["MSE", 1],
    "robustness": [-0.1, 1.1, np.nan, "1"],
    "solver": ["ecos", None],
    "solver_options": [{"steps": 3}, {"max_iter": -1}, "fast"],
    "tree_weights": ["equal", None],
    "validation_fraction": [0.0, 1.0],
    "criterion": ["squared_error"],
    "max_depth": [0, 2.5],
    "min_samples_split": [1, 1.5],
    "min_samples_leaf": [0, 1.0, "small"],
    "max_features": [0, 1.5, "auto"],
    "max_leaf_nodes": [1, 0.5],
    "min_risk_decrease": [-1.0, np.nan, np.inf],
    "bootstrap": ["yes"],
    "max_samples": [0, -0.5],
    "oob_score": ["yes"],
    "n_jobs": [0, 1.5],
    "random_state": [-1, "seed"],
    "verbose": [-1],
}
CONFLICTS = [
    {"strategy": "local", "max_leaf_nodes": 4},
    {"strategy": "global", "max_leaf_nodes": 4},
    {"strategy": "local", "solver": "clarabel"},
    {"strategy": "local", "solver": "bcd"},
    {"strategy": "global", "solver": "extragradient"},
    {"strategy": "global-nondfs", "solver": "bcd"},
    {"strategy": "pooled", "solver": "extragradient"},
    {"bootstrap": False, "oob_score": True},
    {"bootstrap": False, "max_samples": 10},
]


@pytest.mark.parametrize(
    "params",
    [{name: value} for name, values in BAD_VALUES.items() for value in values] + CONFLICTS,
    ids=str,
)
def test_bad_parameters_are_named_before_the_data_is_read(params):
    for model in (MaxRMForestRegressor(), MaxRMTreeRegressor()):
        if params.keys() <= model.get_params().keys():
            with pytest.raises(ValueError) as error:
                model.set_params(**params).fit("not a matrix", None)
            assert all(name in str(error.value) for name in params)
