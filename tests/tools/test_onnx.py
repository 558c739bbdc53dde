"""Exported models give their own predictions, in onnxruntime and in onnx's own evaluator."""

import datetime as dt
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from cases import every_strategy, forest, make_classes, make_data, tree
from numpy.testing import assert_allclose, assert_array_equal
from runtimes import assert_predicts_alike, by_column, run
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from tables import make_table, new_rows

from maxrm import MaxRMForestClassifier, MaxRMTreeClassifier
from maxrm.exceptions import IdentifierWarning
from maxrm.export import to_onnx
from maxrm.export._onnx.size import count_bytes

X, Y, ENV = make_data(missing=0.15)
NEW = np.r_[X, make_data(missing=0.5, seed=1)[0]]


@every_strategy
@pytest.mark.parametrize("tree_weights", ["uniform", "maxrm"])
def test_forests_with_missing_values_and_tree_weights(strategy, tree_weights):
    model = forest(strategy, tree_weights=tree_weights).fit(X, Y + 4 * np.isnan(X[:, 1]), env=ENV)
    assert_predicts_alike(model, NEW)


@pytest.mark.parametrize("n_rows", [0, 1])
@pytest.mark.parametrize("leaf_model", ["constant", "linear"])
def test_one_row_or_none(n_rows, leaf_model):
    model = forest(leaf_model=leaf_model).fit(X, Y, env=ENV)
    assert_allclose(run(model, {"X": X[:n_rows]})["prediction"], model.predict(X)[:n_rows])


def test_thresholds_keep_all_their_digits():
    rows = np.c_[1.7e9 + np.arange(60.0), 1 + np.arange(60) % 2 * 2.0**-52]
    assert_predicts_alike(tree("pooled").fit(rows, np.arange(60.0) % 7), rows)


@pytest.mark.parametrize("y", [Y, 0 * Y])
@pytest.mark.parametrize("leaf_model", ["constant", "linear"])
def test_trees_of_one_leaf(y, leaf_model):
    alone = tree(min_samples_leaf=100, leaf_model=leaf_model)
    assert_predicts_alike(alone.fit(X, y, env=ENV), NEW)
    mixed = forest(n_estimators=20, min_samples_leaf=37, leaf_model=leaf_model).fit(X, y, env=ENV)
    assert {each.get_n_leaves() for each in mixed.estimators_} == ({1, 2} if y.any() else {1})
    assert_predicts_alike(mixed, NEW)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_classifier_on_so_few_rows_that_some_trees_have_one_leaf(n_classes):
    X, y, env = make_classes(95, n_classes=n_classes)
    model = MaxRMForestClassifier(min_samples_leaf=30, random_state=0).fit(X, y, env=env)
    assert {each.get_n_leaves() for each in model.estimators_} == {1, 2}
    assert_predicts_alike(model, X)


@pytest.mark.parametrize("make", [tree, forest])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_linear_leaves_with_gaps_and_far_outside_their_limits(make, unit):
    model = make(leaf_model="linear", min_samples_leaf=15).fit(X / unit, Y * unit, env=ENV)
    far = np.array([[1e308, -1e308, 0], [np.nan] * 3, [-50, 50, 1e-300]])
    assert_predicts_alike(model, np.r_[far, NEW / unit], unit=unit)


def test_linear_leaves_take_wild_values_as_missing():
    wild = np.where(np.arange(len(X))[:, None] % 40, X, -9999)
    model = forest(leaf_model="linear", min_samples_leaf=15).fit(wild, Y, env=ENV)
    assert model._trees.leaves.covariates.reach.all()
    assert_predicts_alike(model, np.r_[wild, 1e308 * np.eye(X.shape[1]), NEW])


def test_linear_leaves_with_more_features_than_covariates_or_with_none():
    X, y, env = make_data(300, n_features=14)
    model = forest(leaf_model="linear", min_samples_leaf=30, tree_weights="maxrm")
    assert_predicts_alike(model.fit(X, y, env=env), X)
    assert_predicts_alike(model.fit(0 * X, y, env=env), X)


def test_a_tree_thousands_of_levels_deep():
    rows = np.arange(3000.0)[:, None]
    model = tree("pooled").fit(rows, rows[:, 0] % 2)
    assert model.get_depth() > 2000
    assert_predicts_alike(model, rows, n_evaluated=0)  # it would pass Python's limit of recursion


@pytest.mark.parametrize(
    ("model", "n_classes"),
    [
        (forest(), 0),
        (tree(), 0),
        (forest(leaf_model="linear"), 0),
        (MaxRMForestClassifier(4, random_state=0), 2),
        (MaxRMForestClassifier(4, loss="brier", min_samples_leaf=5, random_state=0), 12),
        (MaxRMTreeClassifier(), 3),
        (MaxRMTreeClassifier(min_samples_leaf=600), 3),
    ],
)
def test_text_columns_with_gaps_and_unseen_levels(model, n_classes):
    X, y, env = make_table(601, n_classes=n_classes)
    model = clone(model).set_params(categorical_features=["code"]).fit(X, y, env=env)
    assert_predicts_alike(model, new_rows(), by_column(new_rows()))


def test_numeric_codes_need_no_inputs_of_their_own():
    X, y, env = make_table()
    model = forest(categorical_features=["code"]).fit(X[["age", "code"]], y, env=env)
    assert_predicts_alike(model, new_rows()[["age", "code"]])


@pytest.mark.parametrize("in_fit", [np.float32, np.float64])
@pytest.mark.parametrize("later", [np.float32, np.float64])
def test_fractional_codes_match_through_float32(in_fit, later):
    codes = np.array([[250.01], [401.9], [7]])
    rows = np.tile(codes, (40, 1)).astype(in_fit)
    model = tree("pooled", categorical_features=[0]).fit(rows, np.arange(120) % 3)
    new = np.r_[codes, [[250.02]]].astype(later).astype(float)
    assert_allclose(model.predict(new)[:3], [0, 1, 2])
    assert_predicts_alike(model, new)


def test_numeric_codes_stay_numbers_if_all_are_rare():
    rows = np.c_[X, np.arange(len(X))]
    with pytest.warns(IdentifierWarning):
        model = forest(categorical_features=[3]).fit(rows, Y, env=ENV)
    assert_predicts_alike(pickle.loads(pickle.dumps(model)), rows)


def test_columns_without_names_and_of_identifiers():
    X, y, env = make_table()
    X = X.assign(code=[f"id {row}" for row in range(len(X))])
    with pytest.warns(IdentifierWarning):
        model = forest().fit(X.to_numpy(), y, env=env)
    assert_predicts_alike(
        model, X.to_numpy(), by_column(X.set_axis(["x0", "x1", "x2", "x3"], axis=1))
    )


@pytest.mark.parametrize("labels", [[-5, 70], [False, True], [1.0, 3.0], ["ja", "nö"], ["only"]])
def test_labels_keep_their_type(labels):
    y = np.take(labels, Y > 0, mode="clip")
    model = MaxRMForestClassifier(3, min_samples_leaf=8, random_state=0).fit(X, y, env=ENV)
    assert_predicts_alike(model, NEW)
    assert type(run(model, {"X": X})["prediction"].tolist()[0]) is type(labels[0])


def test_other_labels_become_text():
    model = MaxRMTreeClassifier().fit(X, [dt.date(2020, 1, 1 + int(y > 0)) for y in Y], env=ENV)
    assert_array_equal(run(model, {"X": X})["prediction"], [str(day) for day in model.predict(X)])


def test_a_frozen_estimator_gives_the_same_file():
    model = forest().fit(X, Y, env=ENV)
    assert to_onnx(FrozenEstimator(model)) == to_onnx(model)


def test_what_cannot_be_exported_is_refused(monkeypatch):
    with pytest.raises(TypeError, match=r"boosted model.*SetClassifier.*Frozen.*got Ridge"):
        to_onnx(FrozenEstimator(Ridge()))
    with pytest.raises(NotFittedError):
        to_onnx(tree())
    frame, y, env = make_table()
    with pytest.raises(ValueError, match="cannot be named 'prediction'"):
        to_onnx(tree().fit(frame.rename(columns={"age": "prediction"}), y, env=env))
    codes = pd.DataFrame({"code": 2**60 + np.arange(len(y)) % 2})
    with pytest.raises(ValueError, match="'code' has codes too large"):
        to_onnx(tree(categorical_features=["code"]).fit(codes, y, env=env))
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(ImportError, match=r"maxrm\[onnx\]"):
        to_onnx(tree().fit(X, Y, env=ENV))


@pytest.mark.parametrize(
    "model",
    [
        forest(n_estimators=20, min_samples_leaf=1),
        forest(n_estimators=20, min_samples_leaf=4, leaf_model="linear"),
        MaxRMForestClassifier(10, min_samples_leaf=3, random_state=0),
    ],
)
def test_the_size_is_known_before_the_work_and_too_much_is_refused(model, monkeypatch):
    X, y, env = make_classes(3000, n_classes=12) if is_classifier(model) else make_data(3000)
    model = clone(model).fit(X, y, env=env)
    n_bytes = to_onnx(model).ByteSize()
    assert n_bytes <= count_bytes(model) < 1.4 * n_bytes
    monkeypatch.setattr("maxrm.export._onnx.size.MAX_BYTES", n_bytes - 1)
    monkeypatch.delattr("maxrm.export._onnx.model.Graph")
    with pytest.raises(ValueError, match=r"at most 2 GB.*fewer trees"):
        to_onnx(model)
