"""Copied rows become one cluster, and rows that recur by nature do not."""

import numpy as np
import pandas as pd
import pytest
from cases import forest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from maxrm._data.training import Expectations, read_training_data
from maxrm.metrics import max_risk

OVERSAMPLED = np.r_[:1500, np.random.default_rng(0).integers(1350, 1500, 700)]
TWICE = np.tile(np.arange(1500), 2)


def make_sites(seed=0):
    rng = np.random.default_rng(seed)
    site = np.repeat([0, 1, 2], [750, 600, 150])
    X = rng.uniform(-2, 2, (1500, 3))
    return X, np.array([-2, -1.5, 1])[site] * X[:, 0] + X[:, 1] + rng.normal(size=1500), site


def clusters(X, y, env=None, weight=None, cluster=None):
    expected = Expectations("model", has_classes=y.dtype == bool, keep_sparse=True)
    return read_training_data(expected, X, y, env, weight, cluster).data.cluster


@pytest.mark.parametrize("rows", [OVERSAMPLED, TWICE], ids=["oversampled", "twice"])
@pytest.mark.parametrize("kind", ["gaps", "coarse X", "coarse y", "classes", "sparse"])
def test_copies_are_told_from_chance(kind, rows):
    X, y, site = make_sites()
    X = {"gaps": np.where(X > 1.5, np.nan, X), "coarse X": X.round()}.get(kind, X)
    y = {"coarse y": y.round(), "classes": y > 0}.get(kind, y)
    if kind == "sparse":
        X = sparse.csr_array(X * (X > 0.5))
    assert clusters(X, y, site) is None
    assert_array_equal(clusters(X[rows], y[rows], site[rows]), rows)


@pytest.mark.filterwarnings("ignore::maxrm.exceptions.IdentifierWarning")
@pytest.mark.parametrize("pattern", [int, float, "row {}".format])
@pytest.mark.parametrize("has_classes", [False, True])
def test_copies_may_differ_in_a_column_of_row_numbers(pattern, has_classes):
    X, y, _ = make_sites()
    numbers = np.random.default_rng(0).permutation(3000)
    frame = pd.DataFrame(X[TWICE], columns=[*"abc"]).assign(id=[*map(pattern, numbers)])
    y = y > 0 if has_classes else y
    assert clusters(frame[:1500], y) is None
    assert_array_equal(clusters(frame, y[TWICE]), TWICE)


def test_an_oversampled_rare_class_is_found():
    X, y, _ = make_sites()
    is_rare = y > np.quantile(y, 0.98)
    rows = np.r_[:1500, np.flatnonzero(is_rare).repeat(2)]
    assert_array_equal(clusters(X[rows], is_rare[rows]), rows)


def test_copies_may_cross_environments_and_join_the_given_clusters():
    X, y, _ = (each[TWICE] for each in make_sites())
    assert_array_equal(clusters(X, y, np.arange(3000) // 1500), TWICE)
    assert_array_equal(clusters(X, y, cluster=np.arange(3000) // 5), TWICE // 5)
    chained = np.random.default_rng(0).integers(50, size=3000)
    assert_array_equal(clusters(X, y, cluster=chained), chained)


def test_rows_without_weight_are_no_copies():
    X, y, _ = (each[TWICE] for each in make_sites())
    assert clusters(X, y, weight=np.arange(3000) < 1500) is None


@pytest.mark.parametrize("steps", [1, 2, 4])
def test_coarse_data_repeats_by_chance(steps):
    X, y, site = make_sites()
    X = (steps * X).round()
    for target in (
        y.round(),
        y.round(1),
        np.maximum(y, 0),
        X.sum(axis=1),
        0 * y,
        y > 0,
        X[:, 0] > 0,
    ):
        assert clusters(X, target, site) is None
        assert clusters(np.c_[X, np.arange(1500)], target, site) is None


@pytest.mark.parametrize("times", [2, 3])
def test_a_coarse_table_that_is_repeated_whole_keeps_its_own_repeats_apart(times):
    X, y, _ = make_sites()
    rows = np.tile(np.arange(1500), times)
    table = np.c_[X.round(), y > 0][rows]
    found = clusters(table[:, :3], table[:, 3] > 0)
    assert_array_equal(np.bincount(found), np.full(1500, times))
    assert len(np.unique(np.c_[table, found], axis=0)) == 1500


def test_a_tariff_over_nested_levels_has_no_copies():
    rng = np.random.default_rng(0)
    town, plan = rng.integers(60, size=3000), rng.integers(3, size=3000)
    X = np.c_[town, town // 3, town // 12, plan]
    assert clusters(X, rng.normal(size=60)[town] + plan) is None


def test_an_oversampled_forest_is_robust_and_honest():
    X, y, site = (each[OVERSAMPLED] for each in make_sites())
    model = forest("oob", n_estimators=50, min_samples_leaf="auto", oob_score=True)
    model.fit(X, y, env=site)
    X, y, site = make_sites(seed=1)
    worst = max_risk(y, model.predict(X), env=site)
    assert worst < 5  # without the clusters it is about 9, and the estimate about 2
    assert_allclose(model.oob_risks_.max(), worst, rtol=0.25)
