"""Nodes of few rows have a search of their own. It must find what the sweeps find."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from reference import Rows, make_rows, nodes_of
from reference_search import check_pooled_splits

from maxrm import MaxRMForestRegressor, MaxRMTreeRegressor
from maxrm._forest.growth import presort
from maxrm.criterion import PosthocCriterion

pytestmark = pytest.mark.filterwarnings("ignore::maxrm.exceptions.OutlierWarning")

LEVELS = np.array([1e-9, 0.5, 2, 7, 15, 2**18])  # from a constant column to one without ties


class Swept(PosthocCriterion):
    """A criterion that scores splits is shown every cut of every sweep."""

    def score_splits(self, splits):
        return splits.score


def mixed_rows(seed, n, **shape):
    rows = make_rows(seed, n, n_features=len(LEVELS), **shape)
    return replace(rows, X=np.round(rows.X / 2**18 * LEVELS))


@pytest.mark.parametrize("is_coded", [True, False])
@pytest.mark.parametrize("max_features", [1, 3, 6])
@pytest.mark.parametrize("leaf_size", [1, 4, 16])
@pytest.mark.parametrize("shape", [{}, {"weighted": True, "missing": 0.3}], ids=str)
def test_same_splits_as_by_sweeps(shape, leaf_size, max_features, is_coded, monkeypatch):
    if not is_coded:
        monkeypatch.setattr(presort, "_most_counted_values", lambda *_: 0)
    rows = mixed_rows(0, 300, **shape)
    params = {"min_samples_leaf": leaf_size, "max_features": max_features, "random_state": 0}
    found = rows.fit(MaxRMForestRegressor(5, **params))._trees.arrays
    expected = rows.fit(MaxRMForestRegressor(5, criterion=Swept(), **params))._trees.arrays
    for name in ("root", "child", "feature", "threshold", "missing_left"):
        assert_array_equal(found[name], expected[name], name)


@pytest.mark.parametrize("n", range(6, 35))
def test_every_size_against_brute_force(n):
    rows = mixed_rows(n, n, weighted=True, missing=0.2 * (n % 3))
    tree = rows.fit(MaxRMTreeRegressor(strategy="pooled", min_samples_leaf=2, random_state=0))
    check_pooled_splits(tree, rows)


def exact_gain(y, weight, goes_left):
    sides = []
    for side in (goes_left, ~goes_left):
        pairs = [(Fraction(w), Fraction(v)) for w, v in zip(weight[side], y[side], strict=True)]
        total = sum(w for w, _ in pairs)
        sides.append((total, sum(w * v for w, v in pairs) / total))
    (left, left_mean), (right, right_mean) = sides
    return left * right / (left + right) * (left_mean - right_mean) ** 2


@pytest.mark.parametrize("ratio", [1e3, 1e8, 1e16, 1e24])
def test_best_cut_beside_one_very_heavy_row(ratio):
    tree = MaxRMTreeRegressor(strategy="pooled", max_depth=1, min_samples_leaf=1)
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X, y, weight = rng.normal(size=(7, 2)), rng.normal(size=7), rng.uniform(1, 2, 7)
        weight[seed % 7] *= ratio
        nodes = nodes_of(Rows(X, y, np.zeros(7), weight).fit(tree))
        found = exact_gain(y, weight, X[:, nodes["feature"][0]] <= nodes["threshold"][0])
        best = max(exact_gain(y, weight, x <= cut) for x in X.T for cut in np.sort(x)[:-1])
        assert found > best * (1 - 1e-9)
