"""The boosted regressor, with chains and without: its robustness, and all that surrounds a fit."""

import cases
import numpy as np
import pandas as pd
import pytest
from cases import assert_same_model, every_risk, forest, make_data, make_interaction
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)
from tables import make_table, new_rows

from maxrm.datasets import make_piecewise_linear
from maxrm.exceptions import FewTreesWarning
from maxrm.metrics import max_risk

X, Y, ENV = make_interaction()
X_NEW, Y_NEW, ENV_NEW = make_interaction(6000, seed=1)
KINDS = ["auto", "constant", "linear"]


@pytest.fixture(params=[60, 0], ids=["chains", "forests alone"])
def boosted(request):
    return lambda **params: cases.boosted(**{"max_rounds": request.param} | params)


def by_env(values, env):
    return pd.Series(values).groupby(env).mean().to_numpy()


def worst_on_new_rows(model):
    return max_risk(Y_NEW, model.predict(X_NEW), env=ENV_NEW)


@pytest.mark.parametrize("max_stages", [1, 2, 5])
def test_it_comes_near_the_best_worst_risk_where_a_plain_model_does_not(boosted, max_stages):
    data = make_piecewise_linear(1000, random_state=0)

    def worst(predict):
        return max_risk(data.y_test, predict(data.X_test), env=data.env_test)

    robust, plain = (
        boosted(n_estimators=30, robustness=robustness, max_stages=max_stages)
        .fit(data.X_train, data.y_train, env=data.env_train)
        .predict
        for robustness in (1, 0)
    )
    assert worst(robust) < 1.05 * worst(data.oracle) < 0.9 * worst(plain)


def test_the_out_of_bag_risks_are_near_those_on_new_rows(boosted):
    (X, y, env), (X_new, y_new, env_new) = make_data(3000), make_data(30_000, seed=1)
    model = boosted(n_estimators=50).fit(X, y, env=env)
    risks = by_env((model.predict(X_new) - y_new) ** 2, env_new)
    assert_allclose(model.oob_risks_, risks, rtol=0.15)


def test_the_regret_does_not_chase_a_noisy_environment(boosted):
    X, y, env = make_data(1500)
    y = y + 6 * (env == 1) * np.random.default_rng(1).normal(size=len(y))
    mse, regret = (boosted(risk=risk).fit(X, y, env=env) for risk in ("mse", "regret"))
    assert regret.env_weights_[1] < 0.5 < mse.env_weights_[1]


@every_risk
@pytest.mark.parametrize("unit", [2.0**-900, 2.0**900])
@pytest.mark.filterwarnings("ignore:overflow")  # of the risks, which are squares
def test_the_unit_of_y_changes_nothing(boosted, risk, unit):
    expected = boosted(risk=risk).fit(X, Y, env=ENV).predict(X)
    assert_array_equal(boosted(risk=risk).fit(X, Y * unit, env=ENV).predict(X), expected * unit)


@pytest.mark.parametrize("model", [cases.boosted(), forest(leaf_model="linear")])
def test_a_y_whose_residuals_or_slopes_could_overflow_is_refused(model):
    with pytest.raises(ValueError, match=r"y reaches 1\.7e\+308.*Divide y"):
        model.fit(X, Y / np.abs(Y).max() * 1.7e308, env=ENV)


def test_a_large_shift_of_y_costs_no_accuracy(boosted):
    model = boosted().fit(X, Y + 1e10, env=ENV)
    worst = max_risk(Y_NEW, model.predict(X_NEW) - 1e10, env=ENV_NEW)
    assert worst == pytest.approx(worst_on_new_rows(boosted().fit(X, Y, env=ENV)), rel=0.1)


def test_rows_without_weight_take_no_part(boosted):
    kept = np.arange(len(Y)) % 3 > 0
    weight = np.where(kept, 1.0 + np.arange(len(Y)) % 4, 0)
    model = boosted().fit(X, np.where(kept, Y, 1e6), env=ENV, sample_weight=weight)
    assert_same_model(
        model, boosted().fit(X[kept], Y[kept], env=ENV[kept], sample_weight=weight[kept])
    )


def test_weights_decide_between_rows_that_disagree(boosted):
    is_heavy, env = np.arange(len(Y)) % 2 == 0, np.arange(len(Y)) % 3  # half of each environment
    model = boosted().fit(X, 10.0 * is_heavy, env=env, sample_weight=1 + 8 * is_heavy)
    assert model.predict(X_NEW).mean() == pytest.approx(9, abs=0.3)


def test_clusters_keep_copies_of_noise_from_looking_like_signal(boosted):
    rng, copies = np.random.default_rng(0), np.repeat(np.arange(300), 4)
    X, y = rng.normal(size=(300, 4))[copies], rng.normal(size=300)[copies]
    model = boosted(n_estimators=30).fit(X, y, env=copies % 2, cluster=copies)
    assert model.n_stages_ == 1
    assert_allclose(model.oob_risks_, by_env(y**2, copies % 2), rtol=0.1)
    with pytest.warns(UserWarning, match="cluster"):
        assert model.fit(X, y, env=copies % 2).oob_risks_.max() < 0.5


def test_a_frame_with_text_and_gaps(boosted):
    frame, y, env = make_table()
    model = boosted().fit(frame, y, env=env)
    assert np.isfinite(model.predict(new_rows())).all()
    assert model.score(frame, y, env=env) > 0.5
    assert_array_equal(model.feature_names_in_, frame.columns)


@pytest.mark.parametrize("leaf_model", KINDS)
def test_a_constant_target_and_constant_features(boosted, leaf_model):
    model = boosted(leaf_model=leaf_model).fit(X, np.full(len(Y), 7.1), env=ENV)
    assert_array_equal(model.predict(X_NEW[:5]), np.full(5, 7.1))
    assert (model.n_stages_, model.oob_risks_.max()) == (1, 0)
    assert np.ptp(model.fit(0 * X, Y, env=ENV).predict(X_NEW)) == 0


@pytest.mark.filterwarnings("ignore::maxrm.exceptions.MissingValuesWarning")
def test_predictions_stay_bounded_far_outside_the_data(boosted):
    prediction = boosted().fit(X, Y, env=ENV).predict(np.r_[X_NEW * 1e300, X_NEW * np.nan])
    assert np.abs(prediction).max() < 2 * np.abs(Y).max()


@pytest.mark.parametrize("n_estimators", [1, 3])
def test_too_few_trees_warn_and_still_fit(boosted, n_estimators):
    with pytest.warns(FewTreesWarning, match="boosted forest"):
        model = boosted(n_estimators=n_estimators).fit(X, Y, env=ENV)
    assert worst_on_new_rows(model) < Y.var() / 2


@pytest.mark.parametrize("n_estimators", [2, 4, 7])
@pytest.mark.filterwarnings("ignore::maxrm.exceptions.FewTreesWarning")
def test_few_trees_do_not_cost_the_robustness(boosted, n_estimators):
    model = boosted(n_estimators=n_estimators)
    model.fit(np.zeros((1000, 1)), np.repeat([0.0, 10], [900, 100]), env=np.arange(1000) >= 900)
    assert model.predict([[0]])[0] == pytest.approx(5, abs=1)  # a plain model gives 1


@pytest.mark.parametrize("n_rows", [1, 2, 5])
@pytest.mark.filterwarnings("ignore:.* was fitted without env")
def test_a_handful_of_rows(boosted, n_rows):
    prediction = boosted(n_estimators=20).fit(X[:n_rows], Y[:n_rows]).predict(X_NEW)
    assert np.abs(prediction - Y[:n_rows].mean()).max() <= 3 * np.ptp(Y[:n_rows])


@every_risk
def test_threads_and_processes_give_the_same_model(boosted, risk):
    X, y, env = make_interaction(2500)  # enough for pilots
    model = boosted(n_estimators=24, max_stages=2, risk=risk)
    expected = boosted(**model.get_params()).fit(X, y, env=env)
    # Not "multiprocessing", as a fork can leave the allocator of `make sanitize` locked.
    with parallel_config("loky" if risk == "mse" else "threading"):
        model.set_params(n_jobs=2).fit(X, y, env=env)
    assert_same_model(model, expected)
    assert_array_equal(model.predict(X_NEW), expected.predict(X_NEW))
    assert_array_equal(model.oob_risks_, expected.oob_risks_)


def test_one_bar_that_only_moves_forward(boosted, capsys):
    boosted(verbose=1).fit(X, Y, env=ENV)
    shown = capsys.readouterr().err
    percents = [int(line.split("%")[0]) for line in shown.split("\r") if "%" in line]
    assert shown.count("\n") == 1
    assert percents == sorted(percents)
    assert percents[-1] == 100
    boosted().fit(X, Y, env=ENV)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("max_rounds", -1),
        ("max_rounds", 2.0),
        ("max_stages", 0),
        ("max_stages", 1.5),
        ("leaf_model", "cubic"),
        ("risk", "loss"),
    ],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        cases.boosted(**{name: value}).fit(X, Y, env=ENV)


@pytest.mark.filterwarnings("ignore:.* was fitted without env")
@parametrize_with_checks(
    [
        cases.boosted(max_stages=2, max_rounds=60),
        cases.boosted(max_rounds=0, max_stages=2),
        cases.boosted(risk="poisson", max_rounds=60, max_stages=1),
        cases.boosted_classifier(max_rounds=60),
    ],
    expected_failed_checks=lambda estimator: {
        f"check_sample_weight_equivalence_on_{kind}_data": "the bootstrap draws rows, not weight"
        for kind in ("dense", "sparse")
    },
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:.* was fitted without env")
def test_column_names():
    check_dataframe_column_names_consistency("MaxRMBoostedForestRegressor", cases.boosted())
