"""The tilt pays for robustness where the environments disagree, and not for their noise."""

import numpy as np
import pandas as pd
import pytest
from boosting_tables import by_env, make_coin_flips, mse, read_real, signal
from cases import boosted, boosted_classifier
from numpy.testing import assert_array_equal
from places import needs_data
from scipy.optimize import minimize_scalar
from sklearn.metrics import log_loss

from maxrm.datasets import make_piecewise_linear
from maxrm.metrics import env_risks, max_risk


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("n_noisy", "noise"), [(10, 3), (40, 5)])
def test_a_small_noisy_environment_costs_the_others_little(n_noisy, noise, seed):
    rng = np.random.default_rng(seed)
    env = rng.permutation(np.r_[np.arange(3000) % 3, np.full(n_noisy, 3)])
    X, new = rng.normal(size=(2, len(env), 4))
    y = signal(X) + np.where(env == 3, noise, 0.5) * rng.normal(size=len(env))
    model = boosted().fit(X, y, env=env)
    robust, plain = (mse(each.predict(new), signal(new)) for each in (model, model.plain_))
    assert robust < plain + 0.02


@pytest.mark.parametrize("seed", range(3))
def test_many_tiny_environments_that_are_alike_cost_nothing(seed):
    rng = np.random.default_rng(seed)
    (X, y), (new, y_new) = make_coin_flips(3300, rng), make_coin_flips(5000, rng)
    model = boosted_classifier().fit(X, y, env=np.minimum(np.arange(3300) // 6, 50))
    robust, plain = (log_loss(y_new, each.predict_proba(new)) for each in (model, model.plain_))
    assert robust < plain + 0.01


@needs_data
@pytest.mark.filterwarnings("ignore::maxrm.exceptions.MaxRMWarning")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("env_is_a_column", [False, True])
def test_raw_injury_claims_keep_their_total(env_is_a_column, seed):
    X, y, env = read_real("injury_claims.csv", "AggClaim", "InjType1")
    X = X.assign(injury=env) if env_is_a_column else X
    train = np.random.default_rng(seed).random(len(y)) < 0.7
    model = boosted().fit(X[train], y[train], env=env[train])
    robust, plain = (each.predict(X[~train]) for each in (model, model.plain_))
    assert robust.sum() == pytest.approx(y[~train].sum(), rel=0.2)
    assert mse(robust, y[~train]) < 1.03 * mse(plain, y[~train])


@pytest.mark.parametrize("robustness", ["auto", 1])
def test_it_comes_near_the_best_worst_risk_where_a_plain_model_does_not(robustness):
    data = make_piecewise_linear(1000, random_state=0)
    model = boosted(robustness=robustness).fit(data.X_train, data.y_train, env=data.env_train)
    robust, best, plain = (
        max_risk(data.y_test, predict(data.X_test), env=data.env_test)
        for predict in (model.predict, data.oracle, model.plain_.predict)
    )
    assert robust < 1.05 * best < 0.9 * plain


def test_a_slope_that_a_tenth_of_the_rows_reverse_is_met_halfway():
    """Between slopes of 1 and -2 the best is -0.5, at which every environment's MSE is 4."""
    worst = []
    for seed in range(5):
        rng, n = np.random.default_rng(seed), 23_000
        ward, dose = rng.choice(["heart", "lung", None], n), rng.uniform(-2, 2, n)
        X, site = pd.DataFrame({"ward": ward, "dose": dose}), rng.choice(3, n, p=[0.5, 0.4, 0.1])
        y = 3 * (ward == "lung") + np.where(site == 2, 1, -2) * dose + rng.normal(size=n)
        model = boosted(random_state=seed).fit(X[:3000], y[:3000], env=site[:3000])
        worst.append(by_env((model.predict(X) - y)[3000:] ** 2, site[3000:]).max())
    assert np.mean(worst) < 1.115 * 4


@pytest.mark.parametrize("risk", ["mse", "poisson"])
@pytest.mark.parametrize("robustness", [0, 0.3, 1])
def test_without_a_feature_it_is_the_best_constant(risk, robustness):
    y, env = np.repeat([2.0, 12], [9000, 1000]), np.arange(10_000) >= 9000

    def objective(constant):
        risks = env_risks([2, 12], [constant, constant], env=[0, 1], risk=risk)
        risks = np.array(list(risks.values()))
        return robustness * risks.max() + (1 - robustness) * risks @ [0.9, 0.1]

    best = minimize_scalar(objective, bounds=(2, 12)).x
    model = boosted(risk=risk, robustness=robustness, balance=False)
    model.fit(np.zeros((len(y), 1)), y, env=env)
    assert model.predict([[0]])[0] == pytest.approx(best, abs=0.05)


def test_the_dial_trades_the_pooled_risk_for_the_worst():
    data = make_piecewise_linear(600, random_state=0)
    fits = [
        boosted(robustness=each).fit(data.X_train, data.y_train, env=data.env_train)
        for each in (0, 0.15, 1)
    ]
    assert np.all(np.diff([each.oob_risks_.max() for each in fits]) < 0)
    assert np.all(np.diff([each.oob_risks_.mean() for each in fits]) > 0)


@pytest.mark.parametrize("reason", ["one environment", "no loss is left", "no more than chance"])
def test_with_nothing_to_gain_the_model_is_the_plain_one(reason):
    X = np.random.default_rng(0).normal(size=(400, 3))
    X, y, env = np.r_[X, X], np.r_[signal(X), signal(X)], np.arange(800) // 400
    y, env = y * (reason != "no loss is left"), env * (reason != "one environment")
    model = boosted().fit(X, y, env=env, cluster=np.arange(800) % 400)
    assert reason in model.tradeoff_.summary
    assert_array_equal(model.predict(X), model.plain_.predict(X))
