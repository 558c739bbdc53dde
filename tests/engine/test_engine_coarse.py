"""The bounds from coarse bins must never rule out the best cut of a large node."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import make_rows, sklearn_tree

from maxrm import MaxRMForestRegressor, MaxRMTreeRegressor
from maxrm._growth import presort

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
    forest = MaxRMForestRegressor(2, min_samples_leaf=2, max_depth=5, random_state=0)
    results = []
    for uses_bins in (True, False):
        monkeypatch.setattr(presort, "_pays_to_bin", lambda *_, answer=uses_bins: answer)
        results.append(rows.fit(forest.set_params(**params))._trees.arrays)
    for name in ("child", "feature", "threshold", "missing_left"):
        assert_array_equal(results[0][name], results[1][name], name)


@pytest.mark.parametrize("response", ["smooth", "narrow spike", "at the edge"])
def test_tree_predicts_as_scikit_learn(response):
    rows, limits = large_rows(response, weighted=True), {"max_depth": 4, "min_samples_leaf": 3}
    tree = rows.fit(MaxRMTreeRegressor(strategy="pooled", random_state=0, **limits))
    assert_allclose(tree.predict(rows.X), sklearn_tree(rows, limits).predict(rows.X), atol=1e-9)


@pytest.mark.parametrize("n_bins", [257, 1024])
def test_many_rows_and_more_bins_give_the_splits_of_sorting_each_node(n_bins, monkeypatch):
    """With so many rows, a tree's first orders come from a table of sides too."""
    rows = make_rows(0, 160_000, n_features=2, missing=0.1)
    forest = MaxRMForestRegressor(1, max_depth=4, random_state=0)
    monkeypatch.setattr(presort, "_ROWS_PER_COARSE_BIN", len(rows.y) // n_bins)
    found = rows.fit(forest)._trees.arrays
    monkeypatch.setattr(presort, "_SORT_TO_PARTITION", 0)
    expected = rows.fit(forest)._trees.arrays
    for name in ("child", "feature", "threshold", "missing_left"):
        assert_array_equal(found[name], expected[name], name)
