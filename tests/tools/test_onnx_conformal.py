"""Exported intervals and sets are those that the estimator predicts without ``env``."""

import numpy as np
import pandas as pd
import pytest
from cases import classifier, forest, make_classes, make_data
from numpy.testing import assert_allclose
from runtimes import assert_predicts_alike, by_column, run
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from tables import make_table, new_rows

from maxrm.conformal import IntervalRegressor, SetClassifier
from maxrm.export import to_numbers, to_onnx, to_shap


def test_intervals_whose_scale_orders_the_levels_in_its_own_way():
    X, y, env = make_table()
    y += (X["city"] == "Bern") * np.random.default_rng(0).normal(0, 3, len(y))
    inner = forest(n_estimators=20, categorical_features=["code"])
    model = IntervalRegressor(inner, coverage=0.8, random_state=0).fit(X, y, env=env)
    assert not np.array_equal(model._read_rows(X), to_numbers(model.estimator_, X), equal_nan=True)
    assert_predicts_alike(model, new_rows(), by_column(new_rows()))


def test_intervals_around_linear_leaves_after_calibration():
    (X, y, env), fresh = make_data(300, missing=0.1), make_data(200, seed=1)
    model = IntervalRegressor(forest(n_estimators=20, leaf_model="linear"), random_state=0)
    assert_predicts_alike(model.fit(X, y, env=env).calibrate(*fresh[:2], env=fresh[2]), X)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_sets_keep_the_classes_that_tie_with_the_threshold(n_classes):
    X, y, env = make_classes(600, n_classes=n_classes)
    X = np.sign(X)
    model = SetClassifier(classifier(n_estimators=20), coverage=0.7, random_state=0)
    model.fit(X[:300], y[:300], env=env[:300]).calibrate(X[300:], y[300:], env=env[300:])
    assert (1 - model.predict_proba(X) == model.thresholds_.max()).any()
    assert_predicts_alike(model, X)


def test_skewed_intervals_that_stop_at_zero():
    X, _, env = make_data(1500)
    y = np.exp(X[:, 0]) * np.random.default_rng(0).gamma(2, size=1500)
    model = IntervalRegressor(forest(n_estimators=40), random_state=0).fit(X, y, env=env)
    assert np.ptp(model._scale.shape.reach, axis=0).min() > 0
    assert_predicts_alike(model, 2 * X[:300])


def test_the_default_model_with_new_patients():
    rng, patient = np.random.default_rng(0), np.arange(1200) // 20
    X = np.column_stack([rng.normal(size=1200), patient])
    y = np.exp(X[:, 0] / 3 + rng.normal(size=60)[patient])
    model = IntervalRegressor(random_state=0).fit(X[:1000], y[:1000], env=patient[:1000] % 2)
    assert len(model._thresholds.new_levels) == 1
    assert_allclose(run(model, {"X": X})["interval"], model.predict_interval(X), atol=1e-4)


def test_a_set_that_holds_only_its_likeliest_class():
    X, y, env = make_classes(300)
    model = SetClassifier(classifier(n_estimators=20), coverage=0.2).fit(X, y, env=env)
    assert (1 - model.predict_proba(X).max(axis=1) > model.thresholds_.max()).any()
    assert_predicts_alike(model, X)


@pytest.mark.filterwarnings("ignore::maxrm.exceptions.UnseenLevelsWarning")
@pytest.mark.parametrize("spell", [float, "P{}".format], ids=["numbers", "text"])
@pytest.mark.parametrize("has_classes", [False, True])
def test_rows_with_a_new_level(spell, has_classes):
    rng, patient = np.random.default_rng(0), np.arange(900) // 15
    X = pd.DataFrame({"x": rng.normal(size=900), "id": [*map(spell, patient)]})
    y = X["x"] + 3 * rng.normal(size=60)[patient]
    settings = {"strategy": "pooled", "n_estimators": 20, "min_samples_leaf": 3}
    model = (
        SetClassifier(classifier(**settings))
        if has_classes
        else IntervalRegressor(forest(**settings))
    )
    model.set_params(random_state=0).fit(
        X[:750], (y > 0 if has_classes else y)[:750], env=patient[:750] % 2
    )
    assert len(model._thresholds.new_levels) == 1
    rows = X[::-7]
    assert_predicts_alike(model, rows, None if spell is float else by_column(rows))


def test_what_cannot_be_exported_is_refused():
    X, y, env = make_data(300)
    with pytest.raises(NotFittedError):
        to_onnx(IntervalRegressor())
    model = IntervalRegressor(Ridge()).fit(X, y, env=env)
    with pytest.raises(TypeError, match="got Ridge in a conformal"):
        to_onnx(model)
    with pytest.raises(TypeError, match="of a conformal estimator estimator_"):
        to_shap(model)
