import copy
import itertools
import math
import warnings

import numpy as np
import pandas as pd
import pytest
from cases import assert_same_model, every_strategy, forest, make_data, tree
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

from maxrm.export import to_shap, to_text

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # shap's own use of its dependencies
    import shap

X, Y, ENV = make_data(missing=0.15)


def assert_adds_up(model, X):
    explanation = shap.TreeExplainer(to_shap(model))(X)
    total = explanation.base_values + explanation.values.sum(axis=1)
    assert_allclose(total, model.predict(X), rtol=0, atol=1e-10)
    return explanation


@every_strategy
@pytest.mark.parametrize("tree_weights", ["uniform", "maxrm"])
def test_shap_values_add_up(strategy, tree_weights):
    model = forest(strategy, tree_weights=tree_weights).fit(X, Y + 4 * np.isnan(X[:, 1]), env=ENV)
    assert (np.ptp(model.estimator_weights_) > 0.01) == (tree_weights == "maxrm")
    assert_adds_up(model, np.r_[X, make_data(missing=0.5, seed=1)[0]])


def test_shap_tells_apart_what_float32_cannot():
    frame = pd.DataFrame({"time": 1.7e9 + np.arange(60.0), "constant": 0})
    model = tree().fit(frame, np.arange(60) >= 30, env=np.arange(60) % 2)
    explanation = assert_adds_up(model, frame)
    assert explanation.feature_names == ["time", "constant"]
    assert_allclose(explanation.values, np.repeat([[-0.5, 0], [0.5, 0]], 30, axis=0))


def test_shap_on_a_single_leaf():
    assert not assert_adds_up(forest(min_samples_leaf=100).fit(X, Y, env=ENV), X).values.any()


def test_shap_values_of_a_plain_tree_are_those_of_scikit_learns():
    rows, weight = X.astype(np.float32), 1 + np.arange(len(Y)) % 3
    ours = tree("pooled", min_samples_leaf=12).fit(rows, Y, sample_weight=weight)
    theirs = DecisionTreeRegressor(min_samples_leaf=12, random_state=0).fit(rows, Y, weight)
    expected = shap.TreeExplainer(theirs).shap_values(rows)
    assert_allclose(assert_adds_up(ours, rows).values, expected, atol=1e-10)


def test_shap_with_background_data_gives_the_shapley_values_and_spares_the_model():
    model = forest(tree_weights="maxrm").fit(X, Y, env=ENV)
    before, background, row = copy.deepcopy(model), X[:50], X[60]
    expected = np.zeros(3)
    for order in itertools.permutations(range(3)):
        mixed = background.copy()
        for feature in order:
            expected[feature] -= model.predict(mixed).mean()
            mixed[:, feature] = row[feature]
            expected[feature] += model.predict(mixed).mean()
    explainer = shap.TreeExplainer(to_shap(model), background)
    assert_allclose(explainer.shap_values(row), expected / math.factorial(3), atol=1e-5)
    assert_same_model(model, before)


def follow(text, row):
    """Predict a row from the printed rules alone."""
    depth = 0
    for line in text.splitlines():
        if line.count("|") != depth:
            continue
        name, relation, *rest = line.lstrip("| ").split()
        if name == "value:":
            return float(relation)
        if relation == "is":
            depth += math.isnan(row[name]) == (rest == ["missing"])
        elif math.isnan(row[name]):
            depth += rest[1:] == ["or", "missing"]
        else:
            depth += (row[name] <= float(rest[0])) == (relation == "<=")
    raise AssertionError("no leaf")


def test_the_printed_rules_predict_as_the_tree_does():
    frame = pd.DataFrame(X, columns=["age", "dose", "mass"])
    model = forest(min_samples_leaf=2).fit(frame, Y + 9 * np.isnan(X[:, 1]), env=ENV).estimators_[1]
    text = to_text(model, digits=17)
    assert "dose is missing" in text
    assert [follow(text, row) for row in frame.to_dict("records")] == list(model.predict(frame))


def test_text_layout():
    seconds = 1.7e9 + np.arange(30.0)[:, None]
    model = tree().fit(seconds, np.repeat([1 / 3, 1, 9], 10), env=np.arange(30) % 2)
    assert to_text(model, max_depth=1).splitlines() == [
        "x0 <= 1700000019.5 or missing",
        "|   more splits, mean value: 0.666667",
        "x0 > 1700000019.5",
        "|   value: 9",
    ]
    assert to_text(model, feature_names=["time"], digits=2).splitlines()[1:3] == [
        "|   time <= 1700000009.5",
        "|   |   value: 0.33",
    ]
    assert to_text(tree("pooled").fit([[0]], [0])) == "value: 0"


def test_what_cannot_be_exported_is_refused():
    model = tree().fit(X, Y, env=ENV)
    with pytest.raises(TypeError, match=r"Pipeline.*last step"):
        to_shap(make_pipeline(model))
    with pytest.raises(TypeError, match="estimators_"):
        to_text(forest())
    for export in (to_shap, to_text):
        with pytest.raises(NotFittedError):
            export(tree())
    for name, value in [("feature_names", "abc"), ("max_depth", -1), ("digits", 0)]:
        with pytest.raises(ValueError, match=name):
            to_text(model, **{name: value})
