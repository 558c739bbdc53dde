"""Plain trees against scikit-learn's and against an exhaustive search."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import STRATEGIES, Rows, make_rows, node_members, nodes_of, sklearn_tree
from reference_search import check_pooled_splits

from maxrm import MaxRMForestRegressor, MaxRMTreeRegressor
from maxrm._forest.growth import presort

DATA = {
    "continuous": {},
    "weighted": {"weighted": True},
    "few values": {"levels": 5},
    "many ties": {"levels": 200, "weighted": True},
    "missing": {"missing": 0.2},
    "few values, missing": {"levels": 5, "missing": 0.2, "weighted": True},
}
LIMITS = [
    {"min_samples_leaf": 1},
    {"min_samples_leaf": 7},
    {"min_samples_leaf": 30},
    {"min_samples_leaf": 700},
    {"min_samples_leaf": 0.013},
    {"min_samples_leaf": 1, "max_depth": 4},
    {"min_samples_leaf": 2, "min_samples_split": 45},
    {"min_samples_leaf": 1, "min_samples_split": 0.031},
    {"min_samples_leaf": 3, "max_leaf_nodes": 37},
    {"min_samples_leaf": 3, "max_leaf_nodes": 20, "max_depth": 5},
    {"min_samples_leaf": 1, "min_risk_decrease": 0.002},
    {"min_samples_leaf": 5, "min_risk_decrease": 0.004, "max_leaf_nodes": 60},
]


def choose_splitter(monkeypatch, name):
    monkeypatch.setattr(presort, "_SORT_TO_PARTITION", {"presorted": 10**6, "node sort": 0}[name])


@pytest.fixture(params=["presorted", "node sort"])
def splitter(request, monkeypatch):
    choose_splitter(monkeypatch, request.param)


def pooled_tree(rows, **params):
    return rows.fit(MaxRMTreeRegressor(strategy="pooled", **{"random_state": 0, **params}))


@pytest.mark.parametrize("limits", LIMITS, ids=str)
@pytest.mark.parametrize("kind", DATA)
def test_tree_predicts_as_scikit_learn(kind, limits, splitter):
    rows = make_rows(LIMITS.index(limits), 3001, n_features=3, **DATA[kind])
    tree, expected = pooled_tree(rows, **limits), sklearn_tree(rows, limits)
    assert_allclose(tree.predict(rows.X), expected.predict(rows.X), atol=1e-10)
    assert tree.get_n_leaves() == expected.get_n_leaves()
    assert tree.get_depth() == expected.get_depth()


@pytest.mark.parametrize("kind", ["continuous", "missing"])
def test_nodes_that_outgrow_the_cache(kind, splitter):
    rows = make_rows(0, 130_003, n_features=2, **DATA[kind])
    limits = LIMITS[0] | {"max_depth": 2}
    expected = sklearn_tree(rows, limits).predict(rows.X)
    assert_allclose(pooled_tree(rows, **limits).predict(rows.X), expected, atol=1e-10)


@pytest.mark.parametrize("signal", ["smooth", "noise", "outliers", "step", "alternating"])
@pytest.mark.parametrize("kind", DATA)
def test_large_nodes_split_as_in_scikit_learn(kind, signal):
    """The scan skips blocks of rows by a bound; these responses make it loose, tight or flat."""
    rows, rng = make_rows(1, 20_000, **DATA[kind]), np.random.default_rng(2)
    noise, rank = rng.normal(size=20_000), rows.X[:, 0].argsort().argsort()
    y = {
        "smooth": rows.y,
        "noise": noise,
        "outliers": rng.standard_cauchy(20_000),
        "step": (rank > 12_345) + 1e-3 * noise,
        "alternating": rank // 11 % 2 + 1e-2 * noise,
    }[signal]
    rows, limits = replace(rows, y=y), {"max_depth": 3, "min_samples_leaf": 3}
    expected = sklearn_tree(rows, limits).predict(rows.X)
    assert_allclose(pooled_tree(rows, **limits).predict(rows.X), expected, atol=1e-9)


def test_thresholds_lie_midway_as_in_scikit_learn(splitter):
    rows, limits = make_rows(0, 500, n_features=1), {"min_samples_leaf": 4}
    X = np.arange(-200_000, 200_000, 7.25)[:, None]
    assert_allclose(pooled_tree(rows, **limits).predict(X), sklearn_tree(rows, limits).predict(X))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", DATA)
def test_every_split_is_a_best_one_when_gains_tie(kind, seed, splitter):
    rows = make_rows(seed, 120, n_features=3, **DATA[kind])
    rows = replace(rows, y=rows.y.round())
    limits = {"min_samples_leaf": 1 + 2 * seed, "min_risk_decrease": 0.01 * (seed == 1)}
    check_pooled_splits(pooled_tree(rows, **limits), rows)


def test_values_that_float32_would_merge_are_split(splitter):
    rows = make_rows(0, 100, levels=40)
    rows = replace(rows, X=1 + np.finfo(float).eps * (rows.X + 100))
    tree = pooled_tree(rows, min_samples_leaf=2)
    assert tree.get_n_leaves() > 20
    check_pooled_splits(tree, rows)


@pytest.mark.parametrize(
    ("lower", "upper", "expected"),
    [
        (1.0, 2.0, 1.5),
        (0.1, 0.3, np.float32(0.2)),  # just above 0.2
        (0.6, 0.8, np.nextafter(np.float32(0.7), np.float32(1))),  # as the nearest is below 0.7
        (1.0, 1 + 2.0**-23, 1.0),
        (1 + 2.0**-30, 1 + 3 * 2.0**-30, 1 + 2.0**-29),
        (-1e-60, 1e-70, 0.0),
        (1e-60, 3e-60, 2e-60),
        (0.0, 1e300, np.finfo(np.float32).max),
        (-1e300, 0.0, np.finfo(np.float32).min),
        (2.0**200, 2.0**201, 1.5 * 2.0**200),
        (-(2.0**201), -(2.0**200), -1.5 * 2.0**200),
        (1.0, np.nan, np.finfo(float).max),
    ],
)
def test_threshold_is_a_float32_where_one_fits(lower, upper, expected):
    rows = Rows(np.array([[lower], [upper]]), np.array([0.0, 1]), np.zeros(2), np.ones(2))
    assert nodes_of(pooled_tree(rows, min_samples_leaf=1))["threshold"][0] == float(expected)


def test_tie_goes_to_the_lower_threshold(splitter):
    rows = Rows(np.arange(4.0)[:, None], np.array([0.0, 1, 1, 0]), np.zeros(4), np.ones(4))
    assert nodes_of(pooled_tree(rows, min_samples_leaf=1))["threshold"][0] == 0.5


def test_split_without_a_decrease_is_not_made(splitter):
    X = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]] * 3)
    rows = Rows(X, 0.1 + 0.7 * (X[:, 0] != X[:, 1]), np.zeros(12), np.full(12, 0.3))
    assert pooled_tree(rows, min_samples_leaf=1).get_n_leaves() == 1


@pytest.mark.parametrize("kind", ["weighted", "few values, missing"])
def test_forest_tree_is_the_best_tree_of_its_sample(kind, splitter):
    rows = make_rows(3, 150, n_features=3, **DATA[kind])
    forest = MaxRMForestRegressor(3, strategy="pooled", min_samples_leaf=5, random_state=0)
    rows.fit(forest)
    for tree, sample in zip(forest.estimators_, forest.estimators_samples_, strict=True):
        check_pooled_splits(tree, rows.in_bag(sample))


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("kind", DATA)
def test_both_splitters_grow_the_same_trees(kind, strategy, monkeypatch):
    rows = make_rows(4, 600, n_features=5, **DATA[kind])
    forest = MaxRMForestRegressor(
        3, strategy=strategy, max_features=2, min_samples_leaf=8, random_state=0
    )
    results = []
    for name in ("presorted", "node sort"):
        choose_splitter(monkeypatch, name)
        results.append((rows.fit(forest).apply(rows.X), forest.predict(rows.X)))
    assert_array_equal(results[0][0], results[1][0])
    assert_allclose(results[0][1], results[1][1], atol=1e-7)


def test_few_of_many_features_split_at_their_best_threshold():
    rows = make_rows(5, 2000, n_features=40, weighted=True)
    nodes = nodes_of(pooled_tree(rows, max_features=2, min_samples_leaf=50))
    members = node_members(nodes, rows.X)
    assert len(members) > 30
    for node in np.flatnonzero(nodes["child"] >= 0):
        own = replace(rows, X=rows.X[:, [nodes["feature"][node]]]).take(members[node])
        stump = sklearn_tree(own, {"max_depth": 1, "min_samples_leaf": 50})
        assert nodes["threshold"][node] == stump.tree_.threshold[0]


@pytest.mark.parametrize("strategy", ["pooled", "local", "global-nondfs"])
@pytest.mark.parametrize(
    ("max_features", "count"), [(1, 1), (7, 7), (0.3, 4), ("sqrt", 3), ("log2", 3), (None, 15)]
)
def test_max_features_is_the_number_drawn_uniformly(max_features, count, strategy):
    """Only one feature tells y, so the root splits on it exactly when it is drawn."""
    rows = make_rows(6, 40, n_features=15)
    rows = replace(rows, y=rows.X[:, 4] > np.median(rows.X[:, 4]))
    forest = MaxRMForestRegressor(
        1000, strategy=strategy, max_features=max_features, bootstrap=False, random_state=0
    )
    rows.fit(forest.set_params(max_depth=1, min_samples_leaf=10))
    found = sum(forest._trees.nodes(tree)["feature"][0] == 4 for tree in range(1000))
    chance = count / 15
    assert abs(found - 1000 * chance) <= 3.5 * np.sqrt(1000 * chance * (1 - chance))


def test_constant_features_do_not_end_the_search(splitter):
    """As in scikit-learn, the draw goes on until it finds a feature that varies."""
    rows = make_rows(7, 200, n_features=1)
    rows, limits = replace(rows, X=np.pad(rows.X, [(0, 0), (5, 4)])), {"min_samples_leaf": 5}
    tree = pooled_tree(rows, max_features=1, **limits)
    assert_allclose(tree.predict(rows.X), sklearn_tree(rows, limits).predict(rows.X))


@pytest.mark.parametrize("lightness", [1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize(
    ("n", "n_light"),
    [(321, 9), (3201, 1), (51_200, 61)],
    ids=["end of a block", "end of the last block", "end of a coarse bin"],
)
def test_best_cut_is_found_although_little_weight_follows_it(n, n_light, lightness):
    """The weight on the right is a difference, so two ways to sum it disagree on the gain."""
    is_light = np.arange(n) >= n - n_light
    tree = MaxRMTreeRegressor(strategy="pooled", max_depth=1, min_samples_leaf=1)
    for seed in range(12):
        rng = np.random.default_rng(seed)
        y = np.where(is_light, 100 / np.sqrt(lightness), rng.normal(size=n))
        weight = rng.uniform(0.5, 1, n) * lightness**is_light
        rows = Rows(np.arange(n, dtype=float)[:, None], y, np.zeros(n), weight)
        rows.take(rng.permutation(n)).fit(tree)
        assert nodes_of(tree)["threshold"][0] == n - n_light - 0.5
