"""SHAP values by column, against brute force and against shap's own tree explainer."""

import itertools
import math
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import forest, make_data, tree
from exported_models import MODELS, classifier, fitted, regressor, saved_boosters
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, softmax
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from tables import make_table, new_rows

from maxrm import MaxRMForestClassifier, MaxRMTreeClassifier
from maxrm.export import explain, to_numbers, to_shap

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # shap's own use of its dependencies
    import shap

X, Y, ENV = make_data(300, missing=0.1)


def total_of(explanation):
    return explanation.base_values + explanation.values.sum(axis=1)


def output_of(model, rows):
    return getattr(model, "predict_proba", model.predict)(rows)


def brute_force(predict, row, background):
    """The mean, over all orders of the columns, of what knowing a column adds."""
    values = np.zeros((len(row), *predict(background).shape[1:]))
    for order in itertools.permutations(range(len(row))):
        mixed = background.copy()
        for column in order:
            values[column] -= predict(mixed).mean(axis=0)
            mixed[:, column] = row[column]
            values[column] += predict(mixed).mean(axis=0)
    return values / math.factorial(len(row))


@pytest.mark.parametrize("with_background", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_a_boosted_models_values_add_up_on_the_scale_of_its_link(name, with_background):
    model, rows = fitted(name)
    explanation = explain(model, rows, background=rows[:30] if with_background else None)
    assert explanation.shape[:2] == rows.shape
    total = total_of(explanation)
    if name == "2 classes":
        total = np.c_[expit(-total), expit(total)]
    elif name.endswith("classes"):
        total = softmax(total, axis=1)
    elif name in ("poisson regret", "gamma", "tweedie"):
        total = np.exp(total)
    elif model._model.has_floor:
        total = np.maximum(total, 0)
    assert_allclose(total, output_of(model, rows), rtol=0, atol=1e-10)


@pytest.mark.filterwarnings("ignore::maxrm.exceptions.MissingValuesWarning")
@pytest.mark.parametrize("model", [forest(tree_weights="maxrm"), regressor(robustness=1)])
def test_with_a_background_they_are_the_shapley_values(model):
    model, background = clone(model).fit(X, Y, env=ENV), X[:150]
    explanation = explain(model, X[-8:], background=background)
    expected = [brute_force(model.predict, row, background) for row in X[-8:]]
    assert_allclose(explanation.values, expected, rtol=0, atol=1e-12)
    assert_allclose(explanation.base_values, model.predict(background).mean())


def test_so_are_those_of_probabilities():
    model = MaxRMForestClassifier(4, random_state=0).fit(X, np.digitize(Y, [-1, 1]), env=ENV)
    expected = brute_force(model.predict_proba, X[-1], X[:50])
    assert_allclose(explain(model, X[-1:], background=X[:50]).values[0], expected, atol=1e-12)


def test_without_a_background_a_full_factorial_design_gives_the_shapley_values():
    """Its columns are independent in every node, so the training rows are the background."""
    rows = np.array(list(itertools.product(range(3), repeat=4)), float)
    model = tree("pooled").fit(rows, np.random.default_rng(0).normal(size=len(rows)))
    expected = [brute_force(model.predict, row, rows) for row in rows[::20]]
    assert_allclose(explain(model, rows[::20]).values, expected, atol=1e-12)


@pytest.mark.parametrize("name", ["gamma", "4 classes", "sparse"])
def test_they_are_those_of_shaps_tree_explainer(name):
    model, rows = fitted(name)
    expected = shap.TreeExplainer(to_shap(model))(to_numbers(model, rows[:20]))
    explanation = explain(model, rows[:20])
    assert_allclose(explanation.values, expected.values, atol=1e-11)
    assert_allclose(explanation.base_values, expected.base_values, atol=1e-11)


def test_the_features_of_one_column_add_up():
    model, rows = fitted("dates")
    numbers = to_numbers(model, rows[:20])
    by_feature = shap.TreeExplainer(to_shap(model, encoded=True)).shap_values(numbers)
    expected = by_feature[:, numbers.columns.str.startswith("when")].sum(axis=1)
    assert_allclose(explain(model, rows[:20])[:, "when"].values, expected, atol=1e-11)


@pytest.mark.parametrize("n_background", [0, 5])
def test_paths_of_many_features_agree_with_shap_as_far_as_it_is_right(n_background):
    rng = np.random.default_rng(0)
    rows = (rng.random((400, 40)) < 0.05).astype(float)
    model = tree("pooled", max_depth=20).fit(rows, rng.normal(size=400))
    background = rows[-n_background:] if n_background else None
    expected = shap.TreeExplainer(to_shap(model), background).shap_values(rows[:30])
    assert_allclose(explain(model, rows[:30], background=background).values, expected, atol=1e-6)


@pytest.mark.parametrize("n_background", [0, 50])
def test_paths_of_hundreds_of_features_add_up(n_background):
    rows = np.eye(300)[np.arange(600) % 300]
    model = tree("pooled").fit(rows, rows @ np.random.default_rng(0).normal(size=300))
    assert model.get_depth() == 299
    explanation = explain(model, rows[:40], background=rows[-50:] if n_background else None)
    assert_allclose(total_of(explanation), model.predict(rows[:40]), atol=1e-10)


def test_values_that_float32_takes_for_equal_are_told_apart():
    frame = pd.DataFrame({"time": 1.7e9 + np.arange(60.0), "constant": 0})
    model = tree().fit(frame, np.arange(60) >= 30, env=np.arange(60) % 2)
    expected = np.repeat([[-0.5, 0], [0.5, 0]], 30, axis=0)
    assert_allclose(explain(model, frame, background=frame).values, expected)


def test_an_axis_is_shared_by_its_columns_contributions():
    """y is a step in x0 - x1, so the two columns pull in opposite directions."""
    rng = np.random.default_rng(0)
    rows = np.c_[rng.normal(size=(1000, 1)) + 0.2 * rng.normal(size=(1000, 2)), rng.random(1000)]
    model = regressor(robustness=0, max_rounds=30).fit(rows, np.sign(rows[:, 0] - rows[:, 1]))
    assert model._model.features.axes is not None
    values = explain(model, rows).values
    assert np.corrcoef(values[:, 0], rows[:, 0])[0, 1] > 0.8
    assert np.corrcoef(values[:, 1], rows[:, 1])[0, 1] < -0.8
    assert np.abs(values[:, 2]).mean() < 0.05 * np.abs(values[:, 0]).mean()
    assert np.abs(values).max() < 30
    assert_allclose(explain(model, rows[7:8]).values, values[7:8], atol=1e-12)


def test_a_rare_flag_has_little_effect_where_it_is_off():
    rng = np.random.default_rng(0)
    rows = np.c_[rng.random(2000) < 0.02, rng.normal(size=2000)]
    model = regressor(robustness=0).fit(rows, 10 * rows[:, 0] + rows[:, 1] + rng.normal(size=2000))
    explanation = explain(model, rows)
    assert_allclose(explanation.base_values[0], model.predict(rows).mean(), atol=0.1)
    assert_allclose(explanation.values[rows[:, 0] == 0, 0], -0.2, atol=0.15)


def test_threads_and_blocks_change_nothing():
    model, rows = forest().fit(X, Y, env=ENV), np.tile(X, (10, 1))
    expected = np.tile(explain(model, X).values, (10, 1))
    assert_array_equal(explain(FrozenEstimator(model.set_params(n_jobs=2)), rows).values, expected)


@pytest.mark.parametrize(
    ("model", "n_classes"), [(forest(), 0), (MaxRMTreeClassifier(), 2), (classifier(), 4)]
)
def test_shaps_plots_show_the_users_names_and_levels(model, n_classes):
    table, y, env = make_table(n_classes=n_classes)
    model = clone(model).set_params(categorical_features=["code"]).fit(table, y, env=env)
    explanation = explain(model, new_rows())
    if n_classes:
        assert list(explanation.output_names) == list(model.classes_)
        explanation = explanation[:, :, "class 1"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # shap's own use of matplotlib
        axes = shap.plots.waterfall(explanation[0], show=False)
        labels = {label.get_text() for label in axes.figure.axes[0].get_yticklabels()}
        assert {"Paris = city", "5 = code"} < labels
        for plot, part in [("beeswarm", ...), ("bar", 0), ("scatter", (slice(None), "city"))]:
            plt.close("all")
            getattr(shap.plots, plot)(explanation[part], show=False)
    plt.close("all")


def test_dates_are_shown_as_dates_from_any_container():
    when = pd.Series(pd.date_range("2024-03-01", periods=60, freq="36h"), dtype="M8[us]")
    frame = pd.DataFrame({"when": when, "wait": when - when[0]}).drop(index=2).reindex(range(60))
    model = tree("pooled").fit(frame, np.arange(60) > 30)
    expected = [["2024-03-01", "0 days"], ["2024-03-02 12:00", "1.5 days"], ["missing"] * 2]
    for rows in (frame, pl.from_pandas(frame)):
        assert explain(model, rows[:3]).display_data.tolist() == expected


def test_a_saved_model_with_axes_is_explained():
    model, rows = saved_boosters()["later_3: axes"]
    assert_allclose(total_of(explain(model, rows)), model.predict(rows), atol=1e-10)


def test_what_cannot_be_explained_is_refused(monkeypatch):
    with pytest.raises(ValueError, match=r"explain cannot describe linear leaves.*leaf_model"):
        explain(forest(leaf_model="linear").fit(X, Y, env=ENV), X)
    model = tree().fit(X, Y, env=ENV)
    with pytest.raises(TypeError, match=r"Pipeline.*last step"):
        explain(make_pipeline(model), X)
    with pytest.raises(NotFittedError):
        explain(tree(), X)
    with pytest.raises(ValueError, match="2 features"):
        explain(model, X, background=X[:, :2])
    monkeypatch.setitem(sys.modules, "shap", None)
    with pytest.raises(ImportError, match=r"maxrm\[shap\]"):
        explain(model, X)
