"""Every part and link of the boosted estimators, in ONNX and in shap."""

import warnings

import numpy as np
import pandas as pd
import pytest
from boosted_cases import OTHERS, SUMS_OF_TREES, fitted
from cases import boosted, boosted_classifier, make_classes, make_data
from numpy.testing import assert_allclose
from runtimes import assert_predicts_alike, by_column, run
from scipy.special import expit, softmax

from maxrm.conformal import IntervalRegressor
from maxrm.export import to_numbers, to_shap

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # shap's own use of its dependencies
    import shap


def inputs_of(rows):
    return by_column(rows) if isinstance(rows, pd.DataFrame) else {"X": rows}


@pytest.mark.parametrize("name", SUMS_OF_TREES | OTHERS)
def test_onnx_predicts_alike(name):
    model, rows = fitted(name)
    assert_predicts_alike(model, rows, inputs_of(rows), n_evaluated=10, unit=10)


@pytest.mark.parametrize("name", ["no parts", "axes", "counts", "both for 3 classes"])
def test_onnx_takes_no_rows(name):
    model, rows = fitted(name)
    assert run(model, inputs_of(rows[:0]))["prediction"].shape == (0,)


def test_onnx_of_a_single_class():
    X, y, env = make_classes(n_classes=1)
    assert_predicts_alike(boosted_classifier(max_rounds=5).fit(X, y, env=env), X)


def test_onnx_intervals_of_counts_stop_at_0():
    X, y, env = make_data(300)
    counts = np.random.default_rng(0).poisson(np.exp(y / 4))
    model = IntervalRegressor(boosted(risk="poisson", max_rounds=5), random_state=0)
    assert model.fit(X, counts, env=env).predict_interval(X).min() == 0
    assert_predicts_alike(model, X, n_evaluated=10)


@pytest.mark.parametrize("with_background", [False, True])
@pytest.mark.parametrize("name", SUMS_OF_TREES)
def test_shap_values_add_up_on_the_scale_of_the_link(name, with_background):
    model, rows = fitted(name)
    numbers = to_numbers(model, rows)
    background = numbers[-20:] if with_background else None
    explanation = shap.TreeExplainer(to_shap(model, encoded=True), background)(numbers[:30])
    total = explanation.base_values + explanation.values.sum(axis=1)
    if name == "chains for 2 classes":
        total = np.c_[expit(-total), expit(total)]
    elif name == "chains for 4 classes":
        total = softmax(total, axis=1)
    elif name == "counts":
        total = np.exp(total)
    expected = getattr(model, "predict_proba", model.predict)(rows)[:30]
    assert_allclose(total, expected, rtol=0, atol=1e-5 if with_background else 1e-10)


def test_shap_can_explain_the_probability_of_the_second_class():
    model, X = fitted("chains for 2 classes")
    explainer = shap.TreeExplainer(to_shap(model), X[-20:], model_output="probability")
    total = explainer.shap_values(X[:20]).sum(axis=1) + explainer.expected_value
    assert_allclose(total, model.predict_proba(X[:20])[:, 1], atol=1e-5)


def test_large_trees_beside_many_small_ones_are_cut_so_that_shap_pads_less(monkeypatch):
    model, rows = fitted("amounts")
    whole = to_shap(model)["trees"]
    monkeypatch.setattr("maxrm.export._shap._NODES_NEVER_CUT", 1)
    monkeypatch.setattr("maxrm.export._shap._MAX_TIMES_THE_MEAN", 1)
    cut = to_shap(model)
    assert max(len(t["values"]) for t in cut["trees"]) < max(len(t["values"]) for t in whole)
    explanation = shap.TreeExplainer(cut)(to_numbers(model, rows))
    assert_allclose(explanation.base_values + explanation.values.sum(axis=1), model.predict(rows))


@pytest.mark.parametrize("name", OTHERS)
def test_what_is_no_sum_of_trees_is_refused_with_what_works(name):
    model, rows = fitted(name)
    remedy = "n_estimators=0" if hasattr(model, "classes_") else "leaf_model='constant'"
    with pytest.raises(ValueError, match=f"{remedy}.*KernelExplainer"):
        to_shap(model)
    assert to_numbers(model, rows).shape == rows.shape
