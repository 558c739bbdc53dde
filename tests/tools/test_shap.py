import copy
import itertools
import math
import warnings

import numpy as np
import pandas as pd
import pytest
from cases import (
    assert_same_model,
    every_strategy,
    forest,
    make_data,
    tree,
)
from numpy.testing import assert_allclose
from places import DATA, needs_data
from reference import need_exact_sklearn_tree
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from tables import make_table, new_rows

from maxrm import MaxRMForestClassifier, MaxRMTreeClassifier
from maxrm.export import to_numbers, to_shap

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # shap's own use of its dependencies
    import shap

X, Y, ENV = make_data(missing=0.15)


def assert_adds_up(model, X, background=None):
    if background is not None:
        background = to_numbers(model, background)
    explainer = shap.TreeExplainer(to_shap(model, encoded=True), background)
    explanation = explainer(to_numbers(model, X))
    total = explanation.base_values + explanation.values.sum(axis=1)
    expected = getattr(model, "predict_proba", model.predict)(X)
    assert_allclose(total, expected, rtol=0, atol=1e-10 if background is None else 1e-5)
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
    need_exact_sklearn_tree(X)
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


@pytest.mark.parametrize("offset", [0, 1e9])
@pytest.mark.parametrize("digits", [1, 2])
def test_rounded_features_add_up_with_a_background(digits, offset):
    X, y, env = make_data(600, missing=0.05)
    X = X.round(digits)
    assert_adds_up(forest(min_samples_leaf=3).fit(X, y + offset, env=env), X, X[:30])


@needs_data
@pytest.mark.parametrize(
    ("name", "target", "env"), [("abalone", "Rings", "Sex"), ("wine_quality", "quality", "color")]
)
def test_real_data_add_up_with_a_background(name, target, env):
    X = pd.read_csv(DATA / f"{name}.csv")
    y, env = X.pop(target), X.pop(env)
    assert_adds_up(forest(n_estimators=10).fit(X, y, env=env), X[::10], X[::100])


def test_a_threshold_that_float32_moves_is_refused_with_a_background():
    frame = pd.DataFrame({"constant": 0, "time": 1.7e9 + np.arange(60.0)})
    y, env = np.arange(60) >= 30, np.arange(60) % 2
    with pytest.raises(ValueError, match=r"1 of this model's 1, in 'time'.*explain"):
        shap.TreeExplainer(to_shap(tree().fit(frame, y, env=env)), frame)
    frame -= frame.min()
    assert_adds_up(tree().fit(frame, y, env=env), frame, frame)


def test_a_tree_with_more_nodes_than_shap_counts_is_explained_in_pieces():
    X, y, env = make_data(20_000)
    X = X.round(3)
    model = tree("pooled").fit(X, y, env=env)
    assert 2 * model.get_n_leaves() > 2**15
    assert_adds_up(model, X[:200], X[-20:])


def limit_nodes(monkeypatch, n_nodes):
    for module in ("_shap", "_shap_hazards"):
        monkeypatch.setattr(f"maxrm.export.{module}.MAX_NODES", n_nodes)


def test_pieces_have_the_values_of_the_whole_tree(monkeypatch):
    model = tree().fit(X, Y, env=ENV)
    expected = [assert_adds_up(model, X, background).values for background in (None, X[:20])]
    limit_nodes(monkeypatch, 61)
    assert len(to_shap(model)["trees"]) > 4
    assert_allclose(assert_adds_up(model, X).values, expected[0], atol=1e-10)
    assert_allclose(assert_adds_up(model, X, X[:20]).values, expected[1], atol=1e-5)
    limit_nodes(monkeypatch, 9)
    with pytest.raises(ValueError, match="levels deep"):
        shap.TreeExplainer(to_shap(model), X[:20])


def fit_dummies(n_levels, model):
    """Each split parts one level from the rest, so that one path asks about all but one."""
    level = np.arange(4 * n_levels) % n_levels
    frame = pd.get_dummies(level, prefix="is", dtype=float)
    y = np.random.default_rng(0).normal(size=n_levels)[level]
    return model.fit(frame, level if is_classifier(model) else y), frame[:n_levels]


@pytest.mark.parametrize(
    "model",
    [
        tree("pooled"),
        forest("pooled", n_estimators=2, min_samples_leaf=1, bootstrap=False),
        MaxRMTreeClassifier(strategy="pooled", min_samples_leaf=1),
    ],
)
def test_paths_of_many_features_are_refused_without_a_background(model):
    model, rows = fit_dummies(70, clone(model))
    with pytest.raises(ValueError, match=r"on 69 features.*explain"):
        shap.TreeExplainer(to_shap(model))
    assert_adds_up(model, rows, rows[:5])


def test_a_path_of_50_features_or_a_longer_one_of_few_is_explained():
    model, rows = fit_dummies(70, tree("pooled", max_depth=50))
    explanation = shap.TreeExplainer(to_shap(model))(rows)
    total = explanation.values.sum(axis=1) + explanation.base_values
    assert_allclose(total, model.predict(rows), atol=1e-3)
    rows = np.c_[np.arange(200.0), np.zeros((200, 60))]
    model = tree("pooled").fit(rows, rows[:, 0] % 2)
    assert model.get_depth() > 100
    assert_adds_up(model, rows)


@pytest.mark.parametrize("with_background", [False, True])
@pytest.mark.parametrize(
    ("model", "n_classes"),
    [
        (forest(), 0),
        (MaxRMForestClassifier(4, random_state=0), 2),
        (MaxRMForestClassifier(4, loss="brier", min_samples_leaf=5, random_state=0), 4),
        (MaxRMTreeClassifier(), 3),
    ],
)
def test_every_model_adds_up_on_a_frame_with_text(model, n_classes, with_background):
    X, y, env = make_table(n_classes=n_classes)
    model = clone(model).set_params(categorical_features=["code"]).fit(X, y, env=env)
    explanation = assert_adds_up(model, new_rows(), X[:20] if with_background else None)
    assert explanation.feature_names == list(X.columns)


def test_shap_values_of_a_plain_classifier_are_those_of_scikit_learns():
    rows, y = np.nan_to_num(X).astype(np.float32), np.digitize(Y, [-1, 1])
    ours = MaxRMTreeClassifier(strategy="pooled", loss="brier", min_samples_leaf=20).fit(rows, y)
    theirs = DecisionTreeClassifier(min_samples_leaf=20, random_state=0).fit(rows, y)
    expected = shap.TreeExplainer(theirs).shap_values(rows)
    assert_allclose(assert_adds_up(ours, rows).values, expected, atol=1e-10)


def test_numeric_codes_which_shap_would_misread_are_refused():
    X, y, env = make_table()
    model = forest(categorical_features=["code"])
    to_shap(model.fit(X, y, env=env))  # shap refuses raw text by itself
    with pytest.raises(ValueError, match=r"'code'.*to_numbers"):
        to_shap(model.fit(X[["age", "code"]], y, env=env))


def test_numbers_are_a_copy():
    assert not np.shares_memory(to_numbers(tree().fit(X, Y, env=ENV), X), X)


def test_what_cannot_be_exported_is_refused():
    with pytest.raises(TypeError, match=r"Pipeline.*last step"):
        to_shap(make_pipeline(tree().fit(X, Y, env=ENV)))
    with pytest.raises(NotFittedError):
        to_shap(tree())
    with pytest.raises(NotFittedError):
        to_numbers(tree(), X)


def test_linear_leaves_are_refused_with_what_works():
    model = forest(leaf_model="linear").fit(X, Y, env=ENV)
    with pytest.raises(
        ValueError, match=r"leaf_model='constant'.*shap.KernelExplainer\(model.predict"
    ):
        to_shap(model)
