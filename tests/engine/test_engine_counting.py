"""Counted features must split exactly as sorted ones, which other tests hold to brute force."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from reference import STRATEGIES, Rows, make_rows, nodes_of
from reference_search import check_pooled_splits

from maxrm import MaxRMForestClassifier, MaxRMForestRegressor, MaxRMTreeRegressor
from maxrm._data.training import TrainingData
from maxrm._forest.growth import presort

SPLITS = ("root", "child", "feature", "threshold", "missing_left")

# From a constant column, through one word of the bit mask and several, to one that is sorted.
LEVELS = np.array([1e-9, 1, 4, 30, 150, 900, 2**18])


def mixed_rows(seed, n, levels=LEVELS, **shape):
    rows = make_rows(seed, n, n_features=len(levels), **shape)
    return replace(rows, X=np.round(rows.X / 2**18 * levels))


def assert_counting_changes_nothing(monkeypatch, forest, rows):
    counted = rows.fit(forest.set_params(random_state=0))._trees.arrays
    monkeypatch.setattr(presort, "_most_counted_values", lambda *_: 0)
    expected = rows.fit(forest)._trees.arrays
    assert len(expected["child"]) > len(expected["root"])
    for name in SPLITS:
        assert_array_equal(counted[name], expected[name], name)


@pytest.mark.parametrize("max_features", [1, 30])
def test_codes_stand_for_the_values(max_features):
    rows = mixed_rows(0, 5000, np.tile(LEVELS, 2), missing=0.05)
    env = rows.env.astype(np.int32)
    data = TrainingData(rows.X, rows.y, env, np.unique(env), rows.weight)
    codes = presort.sort_data(data, max_features, 1).codes
    assert {0, 1, 2, 3, 4} <= set(codes.feature)
    for column, feature in enumerate(codes.feature):
        values = codes.values[codes.first_value[column] : codes.first_value[column + 1]]
        assert_array_equal(values, np.unique(rows.X[:, feature]))
        assert_array_equal(values[codes.table[:, column]], rows.X[:, feature])


@pytest.mark.parametrize(
    "limits",
    [
        {"min_samples_leaf": 1},
        {"min_samples_leaf": 30},
        {"min_samples_leaf": 3, "max_features": 0.4},
        {"min_samples_leaf": 2, "max_features": 1},
        {"min_samples_leaf": 5, "max_leaf_nodes": 90},
        {"min_samples_leaf": 5, "risk": "regret", "max_depth": 7},
    ],
    ids=str,
)
@pytest.mark.parametrize("levels", [LEVELS, LEVELS[:5], np.tile(LEVELS[:4], 20)], ids=len)
@pytest.mark.parametrize("shape", [{}, {"weighted": True, "missing": 0.15}], ids=str)
def test_same_splits_as_by_sorting(shape, levels, limits, monkeypatch):
    rows = mixed_rows(1, 5000, levels, **shape)
    assert_counting_changes_nothing(monkeypatch, MaxRMForestRegressor(2, **limits), rows)


@pytest.mark.parametrize("risk", ["mse", "regret"])
@pytest.mark.parametrize("strategy", [*STRATEGIES, "oob"])
def test_same_splits_under_every_strategy(strategy, risk, monkeypatch):
    forest = MaxRMForestRegressor(12, strategy=strategy, risk=risk, min_samples_leaf=20)
    assert_counting_changes_nothing(monkeypatch, forest, mixed_rows(2, 900, missing=0.05))


RESPONSES = {
    "tied": lambda y, X: y.round(),
    "far from zero": lambda y, X: y + 1e9,
    "steps of every size": lambda y, X: y + 1e12 * (X[:, 1] > 0) + 1e6 * (X[:, 2] > 0),
    "one outlier": lambda y, X: np.append(1e13, y[1:]),
    "heavy tails": lambda y, X: np.exp(4 * y),
    "constant in places": lambda y, X: np.where(X[:, 2] > 0, 0.1, y),
    "no noise": lambda y, X: 0.1 * X[:, 1] + 0.7 * X[:, 2],
}


@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize("levels", [LEVELS, LEVELS[:5]], ids=len)
def test_subtraction_keeps_the_digits(levels, response, monkeypatch):
    rows = mixed_rows(3, 6000, levels, weighted=True)
    rows = replace(rows, y=RESPONSES[response](rows.y, rows.X))
    forest = MaxRMForestRegressor(3, strategy="pooled", min_samples_leaf=4)
    assert_counting_changes_nothing(monkeypatch, forest, rows)


@pytest.mark.parametrize("ratio", [1e-3, 1e-7, 1e-13])
def test_light_rows_are_not_lost_beside_heavy_ones(ratio):
    """The root parts the two kinds, so the light side must grow as it would alone."""
    rows = mixed_rows(4, 4000, LEVELS[2:5], weighted=True)
    is_light = np.arange(4000) >= 1000
    X = np.column_stack([rows.X * is_light[:, None], is_light])
    rows = Rows(X, np.where(is_light, rows.y, 1e3), rows.env, rows.weight * ratio**is_light)
    tree = MaxRMTreeRegressor(strategy="pooled", min_samples_leaf=10, random_state=0)
    light = rows.take(is_light)
    expected = light.fit(tree).predict(light.X)
    np.testing.assert_allclose(rows.fit(tree).predict(light.X), expected, atol=1e-9)


@pytest.mark.filterwarnings("ignore::maxrm.exceptions.OutlierWarning")
def test_light_rows_of_tiny_spread_do_not_underflow(monkeypatch):
    rows = mixed_rows(4, 2000, LEVELS[2:4])
    rows.y[:] *= 1e-141
    rows.X[:2], rows.y[:2], rows.weight[:2] = [[-99], [-98]], [-1, 1], 1e22
    forest = MaxRMForestRegressor(1, strategy="pooled", min_samples_leaf=1, bootstrap=False)
    assert_counting_changes_nothing(monkeypatch, forest, rows)


@pytest.mark.parametrize("max_features", ["sqrt", None])
@pytest.mark.parametrize("n_classes", [2, 3, 9, 40])
@pytest.mark.parametrize("shape", [{}, {"weighted": True, "missing": 0.15}], ids=str)
def test_same_splits_of_classes(shape, n_classes, max_features, monkeypatch):
    rows = mixed_rows(5, 3000, **shape)
    rows = replace(rows, y=rows.y.argsort().argsort() * n_classes // 3000)
    forest = MaxRMForestClassifier(3, min_samples_leaf=2, max_features=max_features)
    assert_counting_changes_nothing(monkeypatch, forest, rows)


@pytest.mark.parametrize("min_samples_leaf", [1, 12])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_every_split_is_a_best_one(missing, min_samples_leaf):
    rows = mixed_rows(6, 700, LEVELS[:4], missing=missing, weighted=True)
    tree = MaxRMTreeRegressor(strategy="pooled", min_samples_leaf=min_samples_leaf, random_state=0)
    check_pooled_splits(rows.fit(tree), rows)
    assert len(nodes_of(tree)["child"]) > 50


def test_threads_change_nothing():
    rows = mixed_rows(7, 4000, missing=0.1, weighted=True)
    one, three = (
        rows.fit(MaxRMForestRegressor(9, min_samples_leaf=3, n_jobs=n, random_state=0))
        for n in (1, 3)
    )
    for name, array in one._trees.arrays.items():
        assert_array_equal(three._trees.arrays[name], array, name)
