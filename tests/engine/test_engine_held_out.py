"""Out-of-bag figures and tree weights, recomputed from the trees and their samples."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import RISKS, STRATEGIES, Objective, make_rows, sklearn_tree
from sklearn.metrics import mean_absolute_error, r2_score

from maxrm import MaxRMForestRegressor

ROWS = make_rows(0, 240, shift=0.5, weighted=True)


def fit(rows=ROWS, n_estimators=30, **params):
    params = {"min_samples_leaf": 8, "random_state": 0, **params}
    return rows.fit(MaxRMForestRegressor(n_estimators, **params))


def tree_predictions(forest, X):
    return np.transpose([tree.predict(X) for tree in forest.estimators_])


def out_of_bag(forest, X):
    drawn = np.transpose([np.isin(np.arange(len(X)), s) for s in forest.estimators_samples_])
    return np.ma.array(tree_predictions(forest, X), mask=drawn).mean(axis=1).filled(np.nan)


def kept_back(forest):
    """With enough trees, only those rows are in no sample."""
    return ~np.isin(np.arange(len(ROWS.y)), forest.estimators_samples_)


@pytest.mark.parametrize("risk", ["mse", "nrw"])
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_out_of_bag_figures(strategy, risk):
    forest = fit(strategy=strategy, risk=risk, oob_score=True)
    expected = out_of_bag(forest, ROWS.X)
    assert_allclose(forest.oob_prediction_, expected)
    assert forest.oob_score_ == pytest.approx(r2_score(ROWS.y, expected, sample_weight=ROWS.weight))
    assert_allclose(forest.oob_risks_, Objective(ROWS, {"risk": risk}).risks(expected))


def test_out_of_bag_regret_is_against_a_plain_forest_of_each_environment():
    forest = fit(risk="regret", oob_score=True)
    offset = []
    for env in forest.envs_:
        own = ROWS.take(ROWS.env == env)
        plain = out_of_bag(fit(own, strategy="pooled"), own.X)
        offset.append(np.average((own.y - plain) ** 2, weights=own.weight))
    expected = Objective(ROWS, {}).mse(out_of_bag(forest, ROWS.X)) - offset
    assert_allclose(forest.oob_risks_, expected)


def test_rows_that_are_never_out_of_bag_are_left_out():
    with pytest.warns(UserWarning, match="never out of bag"):
        forest = fit(n_estimators=3, risk="nrw", oob_score=mean_absolute_error)
    expected = out_of_bag(forest, ROWS.X)
    seen = ~np.isnan(expected)
    assert_allclose(forest.oob_prediction_, expected)
    assert forest.oob_score_ == pytest.approx(np.abs(ROWS.y - expected)[seen].mean())
    objective = Objective(ROWS.take(seen), {"risk": "nrw"})
    assert_allclose(forest.oob_risks_, objective.risks(expected[seen]))


def test_out_of_bag_figures_weigh_trees_equally_and_skip_the_rows_kept_back():
    forest = fit(tree_weights="maxrm", oob_score=True)
    held, expected = kept_back(forest), out_of_bag(forest, ROWS.X)
    assert_allclose(forest.oob_prediction_, np.where(held, np.nan, expected))
    assert_allclose(forest.oob_risks_, Objective(ROWS.take(~held), {}).risks(expected[~held]))


@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_tree_weights_are_optimal_on_the_rows_kept_back(strategy, risk):
    robustness = 0.6 if strategy == "local" else 1.0
    forest = fit(strategy=strategy, risk=risk, robustness=robustness, tree_weights="maxrm")
    train, held = ROWS.take(~kept_back(forest)), ROWS.take(kept_back(forest))
    offset = None
    if risk == "regret":
        plain = np.zeros(len(held.y))
        for env in forest.envs_:
            own = fit(train.take(train.env == env), strategy="pooled")
            plain[held.env == env] = own.predict(held.X[held.env == env])
        offset = Objective(held, {}).mse(plain)
    objective = Objective(held, forest.get_params(), offset)
    weights, columns = forest.estimator_weights_, tree_predictions(forest, held.X)
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1, abs=1e-12)
    assert_allclose(forest.predict(held.X), columns @ weights)
    optimum = objective(objective.best_combination(columns, simplex=True))
    assert objective(columns @ weights) == pytest.approx(optimum, abs=1e-6 * ROWS.variance)
    assert optimum < objective(columns.mean(axis=1)) - 1e-3


@pytest.mark.parametrize("fraction", [0.001, 0.3, 0.5, 0.999])
def test_rows_are_kept_back_from_each_environment_alike(fraction):
    held = kept_back(fit(tree_weights="maxrm", validation_fraction=fraction))
    sizes, kept = np.bincount(ROWS.env), np.bincount(ROWS.env[held])
    assert np.abs(kept - fraction * sizes).max() <= 1
    assert ((kept > 0) & (kept < sizes)).all()


def test_trees_do_not_see_the_rows_kept_back():
    forest = fit(strategy="pooled", risk="regret", tree_weights="maxrm")
    in_bag = ROWS.in_bag(forest.estimators_samples_[0])
    expected = sklearn_tree(in_bag, forest.get_params()).predict(in_bag.X)
    assert_allclose(forest.estimators_[0].predict(in_bag.X), expected)
    changed = replace(ROWS, y=ROWS.y + 5 * kept_back(forest))
    before, after = (fit(rows, risk="regret", tree_weights="maxrm") for rows in (ROWS, changed))
    assert_array_equal(tree_predictions(before, ROWS.X), tree_predictions(after, ROWS.X))
    assert not np.allclose(before.estimator_weights_, after.estimator_weights_)
