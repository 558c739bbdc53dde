"""The warning that the rows are too few for the leaf size, and when it would be a false alarm."""

import numpy as np
import pytest
from cases import make_classes, make_data

from maxrm import (
    MaxRMForestClassifier,
    MaxRMForestRegressor,
    MaxRMTreeClassifier,
    MaxRMTreeRegressor,
)
from maxrm.exceptions import FewSplitsWarning

pytestmark = pytest.mark.filterwarnings("error::maxrm.exceptions.FewSplitsWarning")


@pytest.mark.parametrize(
    ("model", "n_rows", "words"),
    [
        (MaxRMForestRegressor(), 80, "100 of the 100 trees.*about 51 different ones of the 80"),
        (MaxRMForestRegressor(30, strategy="oob"), 80, "30 rows on each side"),
        (MaxRMForestRegressor(5, strategy="global"), 80, "30 rows on each side"),
        (MaxRMForestRegressor(5, max_samples=0.1), 400, "about 38"),
        (MaxRMForestRegressor(5, tree_weights="maxrm"), 110, "of the 77"),
        (MaxRMForestRegressor(5, min_samples_leaf=0.4), 400, "160 rows"),
        (MaxRMForestClassifier(), 80, "100 of the 100 trees"),
        (MaxRMTreeRegressor(), 59, "The tree has no split.*there are 59"),
        (MaxRMTreeClassifier(), 59, "The tree has no split"),
    ],
)
def test_too_few_rows_for_the_leaf_size(model, n_rows, words):
    X, y, env = make_classes(n_rows)
    model.set_params(min_samples_leaf=model.min_samples_leaf or 30)
    with pytest.warns(FewSplitsWarning, match=f"{words}.*Lower min_samples_leaf") as caught:
        model.fit(X, y, env=env)
    assert [each.filename for each in caught] == [__file__]


def test_the_other_limit_is_named_when_it_binds():
    X, y, env = make_data(200)
    with pytest.warns(FewSplitsWarning, match="150 rows.*Lower min_samples_split"):
        MaxRMForestRegressor(5, min_samples_split=150).fit(X, y, env=env)


def test_many_rows_whose_features_are_all_rare():
    _, y, env = make_data(500)
    X = np.arange(500)[:, None] // 20 == np.arange(4)
    with pytest.warns(FewSplitsWarning, match="one value in nearly all rows"):
        MaxRMForestRegressor(5).fit(X, y, env=env)


def unsplit_share(model):
    trees = model._trees
    return np.mean(np.diff(trees.arrays["root"]) == 1)


def test_other_causes_are_not_blamed_on_the_leaf_size():
    X, y, env = make_data(400)
    for params, rows in [
        ({"min_samples_leaf": 30}, (X[:80], np.ones(80))),
        ({"min_samples_leaf": 30}, (np.ones((80, 2)), y[:80])),
        ({"min_risk_decrease": 1e9}, (X, y)),
        ({"min_samples_leaf": 1, "max_samples": 0.1, "robustness": 0}, (X, np.arange(400) == 0)),
    ]:
        model = MaxRMForestRegressor(20, **params).fit(*rows, env=env[: len(rows[0])])
        assert unsplit_share(model) > 0.5


def test_there_is_none_if_most_trees_split_or_the_size_is_not_the_users():
    X, y, env = make_data(98)
    assert 0 < unsplit_share(MaxRMForestRegressor(min_samples_leaf=30).fit(X, y, env=env)) < 0.5
    model = MaxRMForestRegressor(30, min_samples_leaf="auto", leaf_model="linear")
    model.fit(X[:21], y[:21], env=np.arange(21) % 2)
