"""Every loss, part and derived feature of the boosted estimators, in ONNX and in shap."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from cases import make_classes, make_data
from exported_models import MODELS, classifier, fitted, regressor, saved_boosters
from numpy.testing import assert_allclose
from runtimes import assert_predicts_alike, by_column, run
from scipy import sparse

import maxrm
from maxrm.conformal import IntervalRegressor
from maxrm.export import to_numbers, to_onnx, to_shap, to_text

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # shap's own use of its dependencies
    import shap


def inputs_of(rows):
    """Dates are converted as the manual says."""
    if not isinstance(rows, pd.DataFrame):
        return {"X": rows.toarray() if sparse.issparse(rows) else rows}
    if "when" not in rows:
        return by_column(rows)
    since = rows["when"].dt.tz_localize(None) - pd.Timestamp("1970-01-01")
    day = pd.Timedelta(days=1)
    return {"X": rows.assign(when=since / day, wait=rows["wait"] / day).to_numpy()}


def assert_adds_up(model, rows, n_background=0):
    numbers = to_numbers(model, rows)
    background = numbers[-n_background:] if n_background else None
    explanation = shap.TreeExplainer(to_shap(model, encoded=True), background)(numbers[:20])
    total = explanation.base_values + explanation.values.sum(axis=1)
    expected = model._model.predict_raw(model._read_rows(rows), 1)[:20].squeeze()
    assert_allclose(total, expected, rtol=0, atol=1e-5 if n_background else 1e-10)


@pytest.mark.parametrize("name", MODELS)
def test_onnx_predicts_alike(name):
    model, rows = fitted(name)
    assert_predicts_alike(model, rows, inputs_of(rows), n_evaluated=3, unit=10)


def test_onnx_of_saved_models_predicts_alike():
    assert len(saved_boosters()) > 10
    for model, rows in saved_boosters().values():
        assert_predicts_alike(model, rows, inputs_of(rows), n_evaluated=0, unit=10)


@pytest.mark.parametrize("name", ["constant", "axes", "many levels", "4 classes"])
def test_onnx_takes_no_rows(name):
    model, rows = fitted(name)
    assert run(model, inputs_of(rows[:0]))["prediction"].shape == (0,)


def test_onnx_of_a_single_class():
    X, y, env = make_classes(n_classes=1)
    assert_predicts_alike(classifier().fit(X, y, env=env), X)


def test_onnx_intervals_of_counts_stop_at_0():
    X, y, env = make_data(300)
    counts = np.random.default_rng(0).poisson(np.exp(y / 4))
    model = IntervalRegressor(regressor(risk="poisson"), random_state=0)
    assert model.fit(X, counts, env=env).predict_interval(X).min() == 0
    assert_predicts_alike(model, X, n_evaluated=3)


def test_the_onnx_file_names_the_version_the_risk_and_the_columns():
    def metadata(name):
        return {each.key: each.value for each in to_onnx(fitted(name)[0]).metadata_props}

    assert metadata("gamma")["maxrm_version"] == maxrm.__version__
    assert metadata("quantile")["risk"] == "Quantile(level=0.9)"
    assert json.loads(metadata("dates")["columns"]) == [
        {"name": "when", "kind": "date", "unit": "days since 1970-01-01", "zone": "Europe/London"},
        {"name": "wait", "kind": "duration", "unit": "days"},
        {"name": "x", "kind": "number"},
    ]
    kinds = [column["kind"] for column in json.loads(metadata("text")["columns"])]
    assert kinds == ["text", "number", "code", "text"]


@pytest.mark.parametrize("n_background", [0, 5])
@pytest.mark.parametrize("name", MODELS)
def test_shap_values_add_up_on_the_scale_of_the_link(name, n_background):
    assert_adds_up(*fitted(name), n_background)


def test_shap_can_explain_the_probability_of_the_second_class():
    model, X = fitted("2 classes")
    explainer = shap.TreeExplainer(to_shap(model), X[-20:], model_output="probability")
    total = explainer.shap_values(X[:20]).sum(axis=1) + explainer.expected_value
    assert_allclose(total, model.predict_proba(X[:20])[:, 1], atol=1e-5)


@pytest.mark.parametrize(
    ("name", "derived"),
    [
        ("many levels", ["shop (level number)", "shop (level number) 2"]),
        ("dates", ["when (time of day)", "when (time of week)", "when (time of year)"]),
    ],
)
def test_each_derived_feature_has_a_name(name, derived):
    model, rows = fitted(name)
    names = to_shap(model, encoded=True)["feature_names"]
    assert list(to_numbers(model, rows).columns) == names == [*rows.columns, *derived]


@pytest.mark.parametrize(("name", "cause"), [("axes", r"axis 1 \(x0, x1, x2\)"), ("dates", "when")])
def test_raw_rows_that_lack_the_trees_features_are_refused(name, cause):
    with pytest.raises(ValueError, match=f"{cause}.*encoded=True"):
        to_shap(fitted(name)[0])


def test_saved_models_go_to_shap_unless_they_are_no_sums_of_trees_over_their_columns():
    n_explained = 0
    for model, rows in saved_boosters().values():
        assert to_numbers(model, rows).shape == rows.shape
        kinds = {stage["leaf_model"] for stage in getattr(model, "stages_", [])}
        if (model._model.forests and kinds != {"constant"}) or model._model.features.axes:
            with pytest.raises(ValueError, match=r"Fit it again.*KernelExplainer"):
                to_shap(model)
        else:
            assert_adds_up(model, rows)
            n_explained += 1
    assert 0 < n_explained < len(saved_boosters())


def test_a_boosted_model_has_no_rules_as_text():
    with pytest.raises(TypeError, match=r"chains_.*explain"):
        to_text(fitted("floor")[0])
