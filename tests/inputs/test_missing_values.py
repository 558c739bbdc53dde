import numpy as np
import pytest
import sklearn
from cases import every_risk, every_strategy, every_tree_strategy, forest, make_data, tree
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor

needs_recent_trees = pytest.mark.skipif(
    sklearn.__version__.startswith("1.7."),
    reason="on data with gaps, the trees of scikit-learn 1.7 differ from those of later releases",
)


def exact_in_float32(X):
    return X.astype(np.float32).astype(np.float64)


@needs_recent_trees
@every_tree_strategy
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("leaf_size", [1, 7])
def test_one_environment_gives_scikit_learns_tree(strategy, seed, leaf_size):
    X, y, _ = make_data(200, n_features=4, missing=[0.05, 0.3, 0.8, 0], seed=seed)
    X = exact_in_float32(X.round(1) if seed % 2 else X)
    y[np.isnan(X[:, 1])] += 2
    weight = np.random.default_rng(seed).uniform(0.5, 2, len(y))
    params = {"min_samples_leaf": leaf_size, "max_depth": 4}
    expected = DecisionTreeRegressor(**params, random_state=0).fit(X, y, sample_weight=weight)
    model = tree(strategy, **params).fit(X, y, env=np.zeros(len(y)), sample_weight=weight)
    assert_allclose(model.predict(X), expected.predict(X), atol=1e-9)


@pytest.mark.parametrize("missing", [0, pytest.param(0.2, marks=needs_recent_trees)])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore::maxrm.exceptions.MissingValuesWarning")
def test_new_rows_are_routed_as_in_scikit_learns_forest(missing, seed):
    X, y, _ = make_data(401, missing=missing, seed=seed)
    X, new = exact_in_float32(X), exact_in_float32(make_data(500, missing=0.3, seed=99)[0])
    params = {"n_estimators": 2, "bootstrap": False, "min_samples_leaf": 25, "max_depth": 3}
    expected = RandomForestRegressor(**params, random_state=0).fit(X, y).predict(new)
    assert_allclose(forest("pooled", **params).fit(X, y).predict(new), expected, atol=1e-9)


def test_sorting_inside_nodes_routes_missing_values_alike():
    # Few of many features are tried, and all but one are constant or wholly missing.
    column, y, _ = make_data(300, n_features=1, missing=0.3)
    X = np.c_[exact_in_float32(column), np.zeros((300, 15)), np.full((300, 15), np.nan)]
    expected = DecisionTreeRegressor(min_samples_leaf=5).fit(X[:, :1], y).predict(X[:, :1])
    model = tree("pooled", min_samples_leaf=5, max_features=1).fit(X, y)
    assert_allclose(model.predict(X), expected, atol=1e-9)


@every_strategy
@every_risk
@pytest.mark.parametrize(
    ("values", "responses"),
    [
        ([0, 1, np.nan], [1, 5, 1]),
        ([0, 1, np.nan], [1, 5, 5]),
        ([0, 1, np.nan], [1, 1, 5]),
        ([3, 3, np.nan], [1, 1, 5]),
        ([0, np.finfo(float).max, np.nan], [1, 1, 5]),
    ],
    ids=["left", "right", "alone", "beside a constant", "beside the largest double"],
)
def test_one_split_sends_missing_values_to_the_better_side(strategy, risk, values, responses):
    X, y = np.repeat(values, 30)[:, None], np.repeat(responses, 30)
    model = forest(strategy, risk, max_depth=1).fit(X, y, env=np.arange(90) % 3)
    assert_allclose(model.predict(X), y, rtol=1e-9)


@every_tree_strategy
def test_the_missing_or_not_split_keeps_unseen_numbers_together(strategy):
    X, y = np.repeat([0, 1, np.nan], 10)[:, None], np.repeat([1, 1, 5], 10)
    model = tree(strategy).fit(X, y, env=np.arange(30) % 2)
    assert_allclose(model.predict([[-1e308], [1e308], [np.nan]]), [1, 1, 5])


@every_tree_strategy
@every_risk
@pytest.mark.parametrize(("left_weight", "heavier"), [(1, 1), (3, 0)])
def test_missing_values_first_seen_at_predict_go_to_the_heavier_child(
    strategy, risk, left_weight, heavier
):
    side = np.repeat([0, 1], [10, 20])
    weight = np.where(side, 1, left_weight)
    model = tree(strategy, risk).fit(
        side[:, None], side, env=np.arange(30) % 2, sample_weight=weight
    )
    assert_array_equal(model.apply([[np.nan], [-np.nan]]), model.apply([[heavier]] * 2))
