"""What a fit tells of itself: the plain model, the trade-off, its risks and its progress."""

import numpy as np
import pandas as pd
import pytest
from boosting_tables import LOSSES, by_env, make_amounts
from cases import boosted, boosted_classifier, make_data, make_interaction
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from maxrm.losses import Regret
from maxrm.metrics import compare

X, Y, ENV = make_amounts()
WEIGHT = np.random.default_rng(0).uniform(0.5, 2, len(Y))
RISKS = [*LOSSES, "nrw", Regret("poisson"), 2, 3]  # a number counts classes


def model_and_targets(risk, **params):
    if isinstance(risk, int):
        return boosted_classifier(max_rounds=30, **params), np.digitize(Y, [5, 7][: risk - 1])
    return boosted(risk=risk, max_rounds=30, **params), Y


def out_of_fold(model):
    return getattr(
        model, "oob_decision_function_" if hasattr(model, "classes_") else "oob_prediction_"
    )


@pytest.mark.parametrize("risk", RISKS, ids=str)
def test_the_plain_model_is_that_of_a_fit_without_robustness(risk):
    model, y = model_and_targets(risk)
    plain = model.fit(X, y, env=ENV, sample_weight=WEIGHT).plain_
    alone = clone(model).set_params(robustness=0).fit(X, y, env=ENV, sample_weight=WEIGHT)
    assert plain.get_params() == alone.get_params()
    method = "predict_proba" if isinstance(risk, int) else "predict"
    assert_array_equal(getattr(plain, method)(X), getattr(alone, method)(X))
    assert not np.allclose(getattr(plain, method)(X), getattr(model, method)(X))
    assert_array_equal(out_of_fold(plain), out_of_fold(alone))
    for name in ("oob_risks_", "env_weights_", "feature_importances_", "chains_"):
        assert_array_equal(getattr(plain, name), getattr(alone, name), err_msg=name)


def test_fitting_the_plain_model_again_leaves_the_robust_one_alone():
    model = boosted(max_rounds=10).fit(X, Y, env=ENV)
    before = model.predict(X), model.plain_.predict(X)
    model.plain_.fit(X, -Y, env=ENV)
    assert_array_equal((model.predict(X), model.plain_.predict(X)), before)


@pytest.mark.parametrize("risk", RISKS, ids=str)
@pytest.mark.parametrize("cluster", [None, np.arange(len(Y)) // 4], ids=["rows", "clusters"])
def test_the_tradeoff_compares_the_out_of_fold_predictions(risk, cluster):
    model, y = model_and_targets(risk)
    given = {"env": ENV, "sample_weight": WEIGHT, "cluster": cluster}
    model.fit(X, y, **given)
    expected = compare(
        y,
        {"plain": out_of_fold(model.plain_), "robust": out_of_fold(model)},
        risk="log_loss" if isinstance(risk, int) else risk,
        offsets=getattr(model, "regret_offsets_", None),
        **given,
    )
    assert (list(model.tradeoff_), model.tradeoff_.risk) == (list(expected), expected.risk)
    assert_array_equal(model.tradeoff_["env"], expected["env"])
    for name in list(expected)[1:]:
        assert_allclose(model.tradeoff_[name], expected[name], rtol=1e-5, atol=1e-7, err_msg=name)
    assert_allclose(model.oob_risks_, expected["robust risk"][:-2], rtol=1e-5)


def test_the_tradeoff_of_many_rows_has_about_the_intervals_of_the_rows_themselves():
    X, y, env = make_amounts(40_000)
    model = boosted(max_rounds=10).fit(X, y, env=env)
    both = {"plain": model.plain_.oob_prediction_, "robust": model.oob_prediction_}
    found, expected = model.tradeoff_, compare(y, both, env=env)
    assert_array_equal(found["rows"], expected["rows"])
    widths = [each["robust high"] - each["robust low"] for each in (found, expected)]
    assert_allclose(*widths, rtol=0.05)


def test_the_summary_names_the_worst_environment_and_both_changes():
    model = boosted().fit(X, Y, env=np.array(["north", "south", "island"])[ENV])
    before, after = model.plain_.oob_risks_.max(), model.oob_risks_.max()
    assert f"island) fell from {before:.4g} to {after:.4g}" in model.tradeoff_.summary
    assert "pooled one rose" in model.tradeoff_.summary


def test_the_out_of_fold_risks_are_near_those_on_new_rows():
    (X, y, env), (new, y_new, env_new) = make_data(3000), make_data(30_000, seed=1)
    model = boosted().fit(X, y, env=env)
    assert_allclose(model.oob_risks_, by_env((model.predict(new) - y_new) ** 2, env_new), rtol=0.15)


@pytest.mark.parametrize("risk", ["mse", "poisson", "mae"])
def test_the_saved_parts_add_up_as_those_that_were_judged(risk):
    """An environment apart from the others moves the intercepts."""
    model = boosted(risk=risk, robustness=1).fit(X, 30 + Y + 5 * (ENV == 2), env=ENV)
    fitted = model.predict(X)
    assert np.mean(fitted - model.oob_prediction_) == pytest.approx(0, abs=0.03 * Y.std())
    assert np.corrcoef(fitted, model.oob_prediction_)[0, 1] > 0.8


def test_what_it_reports_of_its_chains():
    model = boosted(max_rounds=25).fit(X, Y, env=ENV)
    chains = pd.DataFrame(model.chains_)
    assert chains["kind"].tolist() == ["pooled", "pooled", "tilted"]
    assert chains["rounds_grown"].max() == 25
    assert (chains["rounds_kept"] <= chains["rounds_grown"]).all()
    assert_array_equal(chains["rounds_kept"] > 0, chains["weight"] > 0)
    assert model.env_weights_.sum() == pytest.approx(1)
    assert model.env_weights_[2] > 2 * model.plain_.env_weights_[2]
    assert_allclose(model.plain_.env_weights_, np.bincount(ENV) / len(ENV))


def test_importances_follow_the_variance_that_each_column_explains():
    """One effect is a line, which the linear start takes, and the other is left to the trees."""
    X = make_interaction(3000)[0]
    effects = np.c_[2 * X[:, 0], np.cos(2 * np.pi * X[:, 1])]
    noise = 0.3 * np.random.default_rng(0).normal(size=3000)
    model = boosted(robustness=0).fit(X, effects.sum(axis=1) + noise)
    shares = effects.var(axis=0) / effects.var(axis=0).sum()
    assert_allclose(model.feature_importances_, [*shares, 0, 0, 0], atol=0.08)


@pytest.mark.parametrize("risk", ["mse", "regret", 3])
def test_verbose_shows_one_bar_and_the_summary(risk, capsys):
    model, y = model_and_targets(risk, verbose=1)
    model.fit(X, y, env=ENV)
    printed, shown = capsys.readouterr()
    percents = [int(line.split("%")[0]) for line in shown.split("\r") if "%" in line]
    assert printed == model.tradeoff_.summary + "\n"
    assert shown.count("\n") == 1
    assert percents == sorted(percents)
    assert percents[-1] == 100
    model.set_params(verbose=0).fit(X, y, env=ENV)
    assert capsys.readouterr() == ("", "")
