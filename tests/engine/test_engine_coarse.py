"""Large nodes, which have coarse bins and no orders, must split as if they had orders."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import make_rows, sklearn_tree

from maxrm import MaxRMForestRegressor, MaxRMTreeRegressor
from maxrm._forest.growth import coarse_bins, presort

pytestmark = pytest.mark.filterwarnings("ignore::maxrm.exceptions.OutlierWarning")

N_ROWS = 40_000

RESPONSES = {
    "smooth": lambda y, rank, rng: y,
    "noise": lambda y, rank, rng: rng.normal(size=N_ROWS),
    "outliers": lambda y, rank, rng: rng.standard_cauchy(N_ROWS),
    "two classes": lambda y, rank, rng: 1.0 * (y > 1),
    "narrow spike": lambda y, rank, rng: 30 * (abs(rank - 12_345) < 20) + rng.normal(size=N_ROWS),
    "at the edge": lambda y, rank, rng: 9 * (rank < 4) + rng.normal(size=N_ROWS),
    "alternating": lambda y, rank, rng: rank // 11 % 2 + 1e-2 * rng.normal(size=N_ROWS),
    "steps of every size": lambda y, rank, rng: y + 1e9 * (rank > 25_000) + 1e4 * (rank > 9000),
}


def large_rows(response, **shape):
    rows = make_rows(0, N_ROWS, n_features=4, **shape)
    X = rows.X.copy()
    X[:, 1] = X[:, 1].clip(min=0)  # one tie that spans many bins
    X[:, 2] = X[:, 2] // 2**15  # counted
    y = RESPONSES[response](rows.y, X[:, 0].argsort().argsort(), np.random.default_rng(1))
    return replace(rows, X=X, y=y)


def assert_bins_change_no_split(rows, forest, monkeypatch):
    results = []
    for uses_bins in (True, False):
        monkeypatch.setattr(presort, "pays_to_bin", lambda *_, answer=uses_bins: answer)
        results.append(rows.fit(forest)._trees.arrays)
    for name in ("child", "feature", "threshold", "missing_left"):
        assert_array_equal(results[0][name], results[1][name], name)


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"max_features": 3},
        {"max_leaf_nodes": 12},
        {"risk": "regret"},
        {"min_samples_leaf": 2500},
    ],
    ids=str,
)
@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize("shape", [{}, {"weighted": True, "missing": 0.1}], ids=str)
def test_same_splits_as_without_bins(shape, response, params, monkeypatch):
    rows = large_rows(response, **shape)
    forest = MaxRMForestRegressor(2, min_samples_leaf=2, max_depth=7, random_state=0)
    assert_bins_change_no_split(rows, forest.set_params(**params), monkeypatch)


COLUMNS = {
    "ties of every length": lambda rng: np.floor(rng.pareto(0.2, N_ROWS)),
    "long ties among single values": lambda rng: np.where(
        rng.random(N_ROWS) < 0.7, rng.integers(-9, 9, N_ROWS) ** 3 / 99, rng.normal(size=N_ROWS)
    ),
    "both zeros": lambda rng: rng.normal(size=N_ROWS) * (rng.random(N_ROWS) < 0.5),
    "mostly missing": lambda rng: np.where(rng.random(N_ROWS) < 0.9, np.nan, rng.random(N_ROWS)),
    "one missing": lambda rng: np.r_[np.nan, rng.random(N_ROWS - 1)],
    "sorted": lambda rng: np.arange(N_ROWS, dtype=float),
}


@pytest.mark.parametrize("max_features", [2, 3])
@pytest.mark.parametrize("weight_spread", [0, 4])
@pytest.mark.parametrize("column", COLUMNS)
def test_whole_trees_on_awkward_columns(column, weight_spread, max_features, monkeypatch):
    rng = np.random.default_rng(0)
    X = np.asfortranarray(np.column_stack([COLUMNS[column](rng) for _ in range(3)]))
    effect = np.sin(3 * np.nan_to_num(X, nan=-1).argsort(axis=0).argsort(axis=0) / N_ROWS)
    y = effect.sum(axis=1) + np.isnan(X) @ [1, -1, 0] + rng.normal(size=N_ROWS)
    weight = np.exp(weight_spread * rng.uniform(-1, 1, N_ROWS))
    rows = replace(make_rows(0, N_ROWS), X=X, y=y, weight=weight)
    forest = MaxRMForestRegressor(1, max_features=max_features, random_state=0)
    assert_bins_change_no_split(rows, forest, monkeypatch)


@pytest.mark.parametrize("response", ["smooth", "narrow spike", "at the edge"])
def test_tree_predicts_as_scikit_learn(response):
    rows, limits = large_rows(response, weighted=True), {"max_depth": 4, "min_samples_leaf": 3}
    tree = rows.fit(MaxRMTreeRegressor(strategy="pooled", random_state=0, **limits))
    assert_allclose(tree.predict(rows.X), sklearn_tree(rows, limits).predict(rows.X), atol=1e-9)


@pytest.mark.parametrize("n_bins", [16, 1024])
def test_many_rows_and_other_bins_give_the_splits_of_sorting_each_node(n_bins, monkeypatch):
    rows = make_rows(0, 160_000, n_features=2, missing=0.1)
    forest = MaxRMForestRegressor(1, max_depth=9, random_state=0)
    monkeypatch.setattr(coarse_bins, "_count_bins", lambda *_: n_bins + 1)
    found = rows.fit(forest)._trees.arrays
    monkeypatch.setattr(presort, "_SORT_TO_PARTITION", 0)
    expected = rows.fit(forest)._trees.arrays
    for name in ("child", "feature", "threshold", "missing_left"):
        assert_array_equal(found[name], expected[name], name)


def test_first_orders_from_a_table_of_sides(monkeypatch):
    """That is how a tree on so many rows gets them, if it has no bins."""
    rows = make_rows(0, 160_000, n_features=2, missing=0.1)
    forest = MaxRMForestRegressor(1, max_depth=4, random_state=0)
    assert_bins_change_no_split(rows, forest, monkeypatch)


def test_mirrored_columns_tie_in_large_nodes():
    """So a tree takes the same one of the two throughout, at whichever end it cuts."""
    rng = np.random.default_rng(0)
    x, forest = rng.normal(size=100_000), MaxRMForestRegressor(4, max_depth=12, random_state=0)
    forest.fit(np.c_[x, -x], rng.normal(size=len(x)), env=np.arange(len(x)) % 2)
    for tree in range(4):
        nodes = forest._trees.nodes(tree)
        assert len(set(nodes["feature"][(nodes["child"] >= 0) & (nodes["weight"] > 0.1)])) == 1
