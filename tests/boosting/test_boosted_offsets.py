"""Risks that subtract something from each environment's loss, and environments that overlap."""

import numpy as np
import pandas as pd
import pytest
from boosting_tables import by_env, draw_classes, every_loss
from cases import boosted, boosted_classifier
from numpy.testing import assert_allclose
from scipy.special import softmax

from maxrm._risk.named import number_loss
from maxrm.losses import Regret
from maxrm.metrics import env_risks, max_risk


def make_two_slopes(n_rows, seed):
    """The environments have the slopes 1 and 3, and the first has far more noise."""
    rng = np.random.default_rng(seed)
    x, env = rng.uniform(-2, 2, n_rows), rng.integers(2, size=n_rows)
    return x[:, None], (1 + 2 * env) * x + np.where(env, 0.5, 3) * rng.normal(size=n_rows), env


@pytest.mark.parametrize(("risk", "slope"), [("mse", 1), ("regret", 2), ("nrw", 1)])
def test_each_risk_finds_its_own_best_slope(risk, slope):
    """The MSE serves the noisy environment, and the reward the one with the weaker signal."""
    X, y, env = make_two_slopes(6000, 0)
    model = boosted(risk=risk, robustness=1).fit(X, y, env=env)
    assert np.polyfit(X[:, 0], model.predict(X), 1)[0] == pytest.approx(slope, abs=0.2)


@pytest.mark.parametrize("shift", [0, 100])
def test_the_negative_reward_is_measured_from_a_prediction_of_zero(shift):
    """The best constant for it is the mean nearest to 0, whichever environment is noisier."""
    rng, env = np.random.default_rng(0), np.arange(4000) % 2
    y = shift + np.where(env, 3 + 2 * rng.normal(size=4000), 1 + 0.1 * rng.normal(size=4000))
    model = boosted(risk="nrw", robustness=1).fit(np.zeros((4000, 1)), y, env=env)
    assert model.predict([[0]])[0] == pytest.approx(shift + 1, abs=0.2)
    expected = by_env((y - model.oob_prediction_) ** 2 - y**2, env)
    assert_allclose(model.oob_risks_, expected, rtol=1e-6)


@every_loss
def test_the_regrets_offsets_are_near_the_least_loss_in_each_environment(risk):
    rng, loss = np.random.default_rng(0), number_loss(risk)
    X, env = rng.uniform(-1, 1, (3000, 2)), rng.choice(["calm", "wild"], 3000)
    shape, mean = np.where(env == "calm", 30, 4), np.exp(np.where(env == "calm", 1, -0.5) * X[:, 0])
    noise = rng.gamma(shape, 1 / shape)
    model = boosted(risk=Regret(risk)).fit(X, mean * noise, env=env)
    assert [*model.regret_offsets_] == ["calm", "wild"]
    for label, offset in model.regret_offsets_.items():
        own = env == label
        factor = 1 if loss.predicts_mean else np.quantile(noise[own], loss.level)
        least = loss.row_losses(mean * noise, mean * factor)[own].mean()
        assert offset == pytest.approx(least, rel=0.15)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_regret_of_classes_does_not_chase_a_noisy_environment(n_classes):
    rng = np.random.default_rng(0)
    X, env = rng.normal(size=(2400, 3)), rng.integers(3, size=2400)
    y = draw_classes(softmax(4 * X[:, :n_classes] * (env != 1)[:, None], axis=1), rng)
    loss, regret = (boosted_classifier(risk=r).fit(X, y, env=env) for r in ("loss", "regret"))
    assert regret.env_weights_[1] < loss.env_weights_[1]
    assert regret.regret_offsets_[1] == pytest.approx(np.log(n_classes), rel=0.05)
    assert regret.oob_risks_.max() < 0.3 < loss.oob_risks_.max()


def test_the_offsets_go_when_the_model_is_fitted_again_without_a_regret():
    X, y, env = make_two_slopes(300, 0)
    model = boosted(risk="regret").fit(X, y, env=env)
    assert not hasattr(model.set_params(risk="mse").fit(X, y, env=env), "regret_offsets_")


def test_more_environments_than_a_byte_can_number_each_get_their_offset():
    rng, env = np.random.default_rng(0), np.arange(9000) % 300
    X = rng.normal(size=(9000, 1))
    y = X[:, 0] + 3 * (env >= 280) + 0.5 * rng.normal(size=9000)
    model = boosted(risk="regret", robustness=0).fit(X, y, env=rng.permutation(300)[env])
    assert max(model.regret_offsets_.values()) < 1


def make_margins(n_rows, seed):
    """The slope differs at one small site, and for the old."""
    rng = np.random.default_rng(seed)
    site = rng.choice(["a", "b", "c", "d"], n_rows, p=[0.4, 0.3, 0.2, 0.1])
    env = pd.DataFrame({"site": site, "age": rng.choice(["old", "young"], n_rows, p=[0.2, 0.8])})
    X, slope = rng.uniform(-2, 2, (n_rows, 2)), 1 - 2 * (site == "d") + (env["age"] == "old")
    return X, slope.to_numpy() * X[:, 0] + rng.normal(size=n_rows), env


def test_overlap_protects_each_value_of_each_column():
    (X, y, env), (new, y_new, env_new) = make_margins(3000, 0), make_margins(20_000, 1)
    model = boosted(overlap=True).fit(X, y, env=env)
    errors = (y - model.oob_prediction_) ** 2
    risks = {(name, at): errors[env[name] == at].mean() for name in env for at in set(env[name])}
    assert dict(zip(map(tuple, model.envs_), model.oob_risks_, strict=True)) == pytest.approx(risks)
    assert model.env_weights_.sum() == pytest.approx(1)

    def worst(predicted):
        return max_risk(y_new, predicted, env=env_new, overlap=True)

    best = min(worst(slope * new[:, 0]) for slope in np.linspace(-1, 1, 21))
    assert worst(model.predict(new)) < 1.1 * best < 0.8 * worst(model.plain_.predict(new))


def test_overlap_with_one_column_is_the_ordinary_model():
    X, y, env = make_margins(1000, 0)
    model = boosted(overlap=True).fit(X, y, env=env[["site"]])
    assert_allclose(model.predict(X), boosted().fit(X, y, env=env["site"]).predict(X), atol=1e-6)


def test_only_environments_count_toward_their_limit_and_not_their_cells():
    rng = np.random.default_rng(0)
    X, env = rng.normal(size=(6000, 2)), rng.integers(20, size=(6000, 3))
    assert len(np.unique(env, axis=0)) > 2048
    y = X[:, 0] * np.where(env[:, 1] == 7, -2, 1) + rng.normal(size=6000)
    model = boosted(overlap=True).fit(X, y, env=env)
    assert len(model.envs_) == 60
    assert model.oob_risks_.max() < 0.7 * model.plain_.oob_risks_.max()


def test_the_regret_under_overlap_is_that_of_the_metrics():
    X, y, env = make_margins(1500, 0)
    model = boosted(risk="regret", overlap=True).fit(X, y, env=env)
    given = {"risk": "regret", "offsets": model.regret_offsets_, "overlap": True}
    risks = env_risks(y, model.oob_prediction_, env=env, **given)
    assert_allclose(model.oob_risks_, [risks[tuple(each)] for each in model.envs_], atol=1e-6)


def test_overlap_by_class():
    X, y, env = make_margins(1500, 0)
    model = boosted_classifier(overlap=True, by_class=True).fit(X, y > 1.5, env=env)
    assert len(model.envs_) == 12
    assert model.oob_risks_.max() < 0.8 * model.plain_.oob_risks_.max()
