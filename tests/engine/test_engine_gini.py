"""Splits for many classes, against scikit-learn's Gini tree and an exhaustive search."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import SHARED_WITH_SKLEARN, Rows, make_rows, need_exact_sklearn_tree, node_members
from reference_search import candidate_splits, pooled_gains
from sklearn.tree import DecisionTreeClassifier

from maxrm._data.training import TrainingData
from maxrm._forest.growth.config import make_config
from maxrm._forest.growth.presort import sort_data
from maxrm._forest.growth.settings import TreeSettings
from maxrm.engine.grower import Grower

DATA = {
    "continuous": {},
    "few values": {"levels": 5},
    "many ties": {"levels": 200},
    "missing": {"missing": 0.2},
    "few values, missing": {"levels": 5, "missing": 0.2},
}


def class_rows(seed, n, n_classes, **shape):
    rows = make_rows(seed, n, n_features=3, **shape)
    return replace(rows, y=(rows.y.argsort().argsort() * n_classes // n).astype(float))


def grow(rows, n_classes, env_split_weight=None, **limits):
    env = rows.env.astype(np.int32)
    data = TrainingData(rows.X, rows.y, env, np.unique(env), rows.weight, n_classes=n_classes)
    settings = TreeSettings(strategy="pooled", **{"min_samples_leaf": 1, **limits})
    config = replace(make_config(settings, *rows.X.shape), env_split_weight=env_split_weight)
    return Grower(sort_data(data, config.max_features, 1), config).grow(0).nodes


def leaves_of(nodes, X):
    return (node_members(nodes, X) & (nodes["child"] < 0)[:, None]).argmax(axis=0)


def gini_gains(rows, inside, left):
    indicators = (replace(rows, y=1.0 * (rows.y == label)) for label in np.unique(rows.y))
    return sum(pooled_gains(indicator, inside, left) for indicator in indicators) / 2


@pytest.mark.parametrize(
    "limits",
    [
        {"min_samples_leaf": 20},
        {"min_samples_leaf": 3, "max_depth": 4},
        {"min_samples_leaf": 5, "max_leaf_nodes": 25},
        {"min_samples_leaf": 10, "min_risk_decrease": 0.0005},
    ],
    ids=str,
)
@pytest.mark.parametrize("n_classes", [2, 3, 7, 13, 40])
@pytest.mark.parametrize("kind", DATA)
def test_tree_predicts_as_scikit_learn(kind, n_classes, limits):
    rows = class_rows(n_classes, 1500, n_classes, weighted=True, **DATA[kind])
    need_exact_sklearn_tree(rows.X)
    expected = DecisionTreeClassifier(
        min_impurity_decrease=2 * limits.get("min_risk_decrease", 0.0),
        random_state=0,
        **{name: limits[name] for name in SHARED_WITH_SKLEARN if name in limits},
    ).fit(rows.X, rows.y, sample_weight=rows.weight)
    leaf = leaves_of(grow(rows, n_classes, **limits), rows.X)
    table = np.zeros((leaf.max() + 1, n_classes))
    np.add.at(table, (leaf, rows.y.astype(int)), rows.weight)
    shares = table[leaf] / table[leaf].sum(axis=1, keepdims=True)
    assert_allclose(shares, expected.predict_proba(rows.X), atol=1e-12)


@pytest.mark.parametrize("n_classes", [3, 6, 9, 16, 40])
@pytest.mark.parametrize("env_split_weight", [None, np.array([1e-6, 1.0, 0.2])])
@pytest.mark.parametrize("kind", DATA)
def test_every_split_is_a_best_one(kind, env_split_weight, n_classes):
    rows = class_rows(1, 50, n_classes, **DATA[kind])
    nodes = grow(rows, n_classes, env_split_weight=env_split_weight)
    if env_split_weight is not None:
        rows = replace(rows, weight=env_split_weight[rows.env])
    members = node_members(nodes, rows.X)
    for inside, child in zip(members, nodes["child"], strict=True):
        best = gini_gains(rows, inside, candidate_splits(rows.X, inside, 1)).max(initial=0)
        if child < 0:
            assert best < 1e-20
        else:
            assert gini_gains(rows, inside, members[child]) >= best * (1 - 1e-8) > 1e-20


@pytest.mark.parametrize("kind", DATA)
def test_two_of_three_classes_split_as_two_classes(kind):
    """With the same ties, and the same scale for the least decrease."""
    rows = class_rows(2, 800, 2, **DATA[kind])
    two, three = (grow(rows, n_classes, min_risk_decrease=3e-4) for n_classes in (2, 3))
    for name in ("child", "feature", "threshold", "missing_left"):
        assert_array_equal(three[name], two[name])


def test_split_without_a_decrease_is_not_made():
    X = np.indices((3, 3, 50)).reshape(3, -1)[:2].T.astype(float)
    rows = Rows(X, X.sum(axis=1) % 3, np.zeros(450), np.full(450, 0.3))
    assert len(grow(rows, 3)["child"]) == 1
