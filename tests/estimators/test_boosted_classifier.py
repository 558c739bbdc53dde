"""The boosted classifier."""

import numpy as np
import pandas as pd
import pytest
from cases import assert_same_model, boosted_classifier, classifier
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.metrics import log_loss
from tables import make_table, new_rows

from maxrm._boosting import boosted
from maxrm.metrics import env_risks


def make_classes(n_rows, n_classes, seed):
    """With the true probabilities, which are the same in all environments."""
    rng = np.random.default_rng(seed)
    X, slopes = (
        rng.uniform(-1, 1, (n_rows, 5)),
        np.random.default_rng(0).normal(size=(5, n_classes)),
    )
    chance = softmax(2 * np.sign(np.sin(5 * X)) @ slopes, axis=1)
    y = (rng.random((n_rows, 1)) > chance.cumsum(axis=1)).sum(axis=1)
    return X, y, rng.integers(3, size=n_rows), chance


def losses_by_env(model, X, y, env):
    risks = env_risks(y, model.predict_proba(X), env=env, risk="log_loss", classes=model.classes_)
    return np.array(list(risks.values()))


X, Y, ENV, _ = make_classes(900, 3, 0)


@pytest.mark.parametrize("n_classes", [2, 5])
def test_it_comes_nearer_the_true_probabilities_than_a_forest(n_classes):
    (X, y, env, _), (new, y_new, _, chance) = (make_classes(2000, n_classes, s) for s in (0, 1))
    ours, forest = (
        log_loss(y_new, model.fit(X, y, env=env).predict_proba(new)) - log_loss(y_new, chance)
        for model in (boosted_classifier(), classifier("oob", min_samples_leaf="auto"))
    )
    assert ours < 0.6 * forest


@pytest.mark.parametrize("params", [{}, {"n_estimators": 0}, {"max_rounds": 0}])
def test_environments_that_disagree_get_even_odds(params):
    env = np.arange(1000) >= 900
    y = np.where(np.arange(1000) % 10 == 0, ~env, env)
    robust, plain = (
        boosted_classifier(robustness=each, **params).fit(np.zeros((1000, 1)), y, env=env)
        for each in (1, 0)
    )
    assert plain.predict_proba([[0]])[0, 1] == pytest.approx(0.18, abs=0.01)
    assert robust.predict_proba([[0]])[0, 1] == pytest.approx(0.5, abs=0.07)


def test_by_class_evens_the_classes_losses():
    rng = np.random.default_rng(0)
    y = rng.random(12_000) < 0.05
    X = rng.normal(size=(12_000, 2)) + 1.5 * y[:, None]
    model = boosted_classifier(by_class=True).fit(X[:3000], y[:3000])
    plain = boosted_classifier(robustness=0).fit(X[:3000], y[:3000])
    losses, plain_losses = (losses_by_env(m, X[3000:], y[3000:], y[3000:]) for m in (model, plain))
    assert_array_equal(model.envs_, [False, True])
    assert losses.max() < 0.45 < 1 < plain_losses.max()


@pytest.mark.parametrize("n_estimators", [12, 0])
def test_the_regret_does_not_chase_a_noisy_environment(n_estimators):
    X, y, env, _ = make_classes(1500, 2, 0)
    y = np.where(env == 1, np.random.default_rng(0).integers(2, size=len(y)), y)
    loss, regret = (
        boosted_classifier(risk=risk, n_estimators=n_estimators).fit(X, y, env=env)
        for risk in ("loss", "regret")
    )
    assert regret.env_weights_[1] < 0.7 < loss.env_weights_[1]
    assert regret.oob_risks_.max() < 0.3 < loss.oob_risks_.max()


@pytest.mark.parametrize("params", [{"n_estimators": 40}, {"n_estimators": 0}, {"max_rounds": 0}])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_out_of_bag_figures(params, n_classes):
    (X, y, env, _), (new, y_new, env_new, _) = (make_classes(1500, n_classes, s) for s in (0, 1))
    weight = np.arange(len(y)) % 7 > 0
    model = boosted_classifier(**{"n_estimators": 40} | params).fit(
        X, y, env=env, sample_weight=weight
    )
    assert_array_equal(np.isnan(model.oob_decision_function_).all(axis=1), ~weight)
    rows = [weight & (env == each) for each in range(3)]
    expected = [log_loss(y[each], model.oob_decision_function_[each]) for each in rows]
    assert_allclose(model.oob_risks_, expected)
    on_new_rows = losses_by_env(model, new, y_new, env_new).mean()
    assert model.oob_risks_.mean() == pytest.approx(on_new_rows, abs=0.06)


def test_the_forest_is_kept_where_it_gains():
    """Chains of 5 rounds are far from done."""
    model = boosted_classifier(n_estimators=40, max_rounds=5).fit(X, Y, env=ENV)
    assert model.forest_weight_ > 0
    assert_allclose(model.predict_proba(X).mean(axis=0), np.bincount(Y) / len(Y), atol=0.02)
    state = model.__getstate__()
    saved = state["_model"]
    for change in ({"weight": np.nan}, {"weight": None}, {"trees": None}):
        whole = saved | {"class_forest": saved["class_forest"] | change}
        with pytest.raises(ValueError, match="damaged"):
            type(model)().__setstate__(state | {"_model": whole})
    with pytest.raises(ValueError, match="damaged"):
        type(model)().__setstate__(state | {"classes_": np.arange(4)})


def test_separable_classes_get_no_certainty():
    x = np.linspace(-1, 1, 400)[:, None]
    model = boosted_classifier().fit(x, x[:, 0] > 0, env=np.arange(400) % 2)
    probability = model.predict_proba(x[[0, -1]])
    assert 1e-12 < probability.min() < 0.01
    assert model.score(x, x[:, 0] > 0, env=np.arange(400) % 2) > 0.99


@pytest.mark.parametrize("n_classes", [2, 4])
def test_pure_noise_gets_nearly_the_frequencies(n_classes):
    y = np.random.default_rng(1).integers(n_classes, size=len(X))
    probability = boosted_classifier(n_estimators=40).fit(X, y, env=ENV).predict_proba(X + 0.01)
    assert np.abs(probability - 1 / n_classes).mean() < 0.04


@pytest.mark.parametrize("weight", [0, 1])
def test_a_class_of_one_row(weight):
    is_odd = np.arange(len(Y)) == 0
    model = boosted_classifier().fit(
        X, np.where(is_odd, 3, Y), env=ENV, sample_weight=np.where(is_odd, weight, 1)
    )
    probability = model.predict_proba(X[1:])
    assert 0 < probability[:, 3].min() <= probability[:, 3].mean() < 0.01
    assert np.mean(probability.argmax(axis=1) == Y[1:]) > 0.8


@pytest.mark.parametrize("n_estimators", [12, 0])
@pytest.mark.parametrize(("n_rows", "n_classes"), [(2, 2), (20, 1), (20, 3)])
@pytest.mark.filterwarnings("ignore::maxrm.exceptions.FewTreesWarning")
def test_a_handful_of_rows_or_one_class(n_estimators, n_rows, n_classes):
    model = boosted_classifier(n_estimators=n_estimators, robustness=0)
    probability = model.fit(X[:n_rows], np.arange(n_rows) % n_classes).predict_proba(X)
    assert probability.shape == (len(X), n_classes)
    assert_allclose(probability.sum(axis=1), 1)
    assert probability.min() > 0.01


@pytest.mark.filterwarnings("ignore::maxrm.exceptions.SmallEnvironmentWarning")
def test_chains_alone_refuse_one_cluster():
    with pytest.raises(ValueError, match="two clusters"):
        boosted_classifier(n_estimators=0, robustness=0).fit(X, Y, cluster=0 * Y)


def test_hundreds_of_classes_lean_on_the_forest():
    rng = np.random.default_rng(0)
    y, centres = np.arange(2400) % 200, rng.normal(size=(200, 4))
    X, new = centres[y] + 0.03 * rng.normal(size=(2, 2400, 4))
    model = boosted_classifier(n_estimators=20).fit(X, y, env=np.arange(2400) % 7 > 2)
    assert (model.chains_, model.forest_weight_) == ([], 1)
    assert np.mean(model.predict(new) == y) > 0.9


def test_many_rows_go_without_the_forest(monkeypatch):
    monkeypatch.setattr(boosted, "MANY_ROWS", 500)
    assert boosted_classifier(n_estimators=40, max_rounds=5).fit(X, Y, env=ENV).forest_weight_ == 0


@pytest.mark.filterwarnings("ignore::maxrm.exceptions.SmallEnvironmentWarning")
def test_many_rows_in_one_cluster_keep_the_forest(monkeypatch):
    monkeypatch.setattr(boosted, "MANY_ROWS", 500)
    model = boosted_classifier().fit(X, Y, env=ENV, cluster=0 * Y)
    assert (model.chains_, model.forest_weight_) == ([], 1)


def test_a_frame_with_text_and_gaps():
    frame, amounts, env = make_table()
    y = pd.Series(np.where(amounts > np.median(amounts), "high", "low"))
    model = boosted_classifier().fit(frame, y, env=env)
    assert set(model.predict(new_rows())) <= {"high", "low"}
    assert model.score(frame, y, env=env) > 0.7


def test_threads_give_the_same_model():
    expected = boosted_classifier(max_rounds=12).fit(X, Y, env=ENV)
    model = boosted_classifier(max_rounds=12, n_jobs=3).fit(X, Y, env=ENV)
    assert_same_model(model, expected)
    many = np.tile(X, (6, 1))
    assert_array_equal(model.predict_proba(many), expected.predict_proba(many))


def test_one_bar(capsys):
    boosted_classifier(verbose=1).fit(X, Y, env=ENV)
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1
    assert "100%" in shown.split("\r")[-1]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"max_rounds": -1}, "max_rounds must be"),
        ({"risk": "poisson"}, "risk must be"),
        ({"n_estimators": 0, "max_rounds": 0}, "no trees"),
        ({"by_class": True, "risk": "regret"}, "regret would be the loss"),
    ],
)
def test_bad_parameters_are_named(params, message):
    with pytest.raises(ValueError, match=message):
        boosted_classifier(**params).fit(X, Y, env=ENV)
