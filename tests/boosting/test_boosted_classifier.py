"""The boosted classifier, with any number of classes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from boosting_tables import draw_classes, ignore_small_envs
from cases import boosted_classifier, classifier
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.metrics import log_loss
from tables import make_table, new_rows

from maxrm.metrics import env_risks


def make_classes(n_rows, n_classes, seed):
    """With the true probabilities, which are the same in all environments."""
    rng, slopes = np.random.default_rng(seed), np.random.default_rng(0).normal(size=(5, n_classes))
    X = rng.uniform(-1, 1, (n_rows, 5))
    chance = softmax(2 * np.sign(np.sin(5 * X)) @ slopes, axis=1)
    return X, draw_classes(chance, rng), rng.integers(3, size=n_rows), chance


def losses_by_env(model, X, y, env):
    risks = env_risks(y, model.predict_proba(X), env=env, risk="log_loss", classes=model.classes_)
    return np.array(list(risks.values()))


X, Y, ENV, _ = make_classes(900, 3, 0)


@pytest.mark.parametrize("n_classes", [2, 5])
def test_it_comes_nearer_the_true_probabilities_than_a_forest(n_classes):
    (X, y, env, _), (new, y_new, _, chance) = (make_classes(2000, n_classes, s) for s in (0, 1))
    forest = classifier("oob", min_samples_leaf="auto")
    ours, theirs = (
        log_loss(y_new, model.fit(X, y, env=env).predict_proba(new)) - log_loss(y_new, chance)
        for model in (boosted_classifier(), forest)
    )
    assert ours < 0.6 * theirs


@pytest.mark.parametrize("n_classes", [3, 32, 33, 70])
def test_no_number_of_classes_is_a_cliff(n_classes):
    rng = np.random.default_rng(0)
    X, slopes = rng.normal(size=(7000, 6)), rng.normal(size=(6, n_classes))
    chance = softmax(X @ (3 * slopes / np.linalg.norm(slopes, axis=0)), axis=1)
    y = draw_classes(chance, rng)
    model = boosted_classifier().fit(X[:4000], y[:4000], env=np.arange(4000) % 3)
    found = log_loss(y[4000:], model.predict_proba(X[4000:]))
    assert found < 1.07 * log_loss(y[4000:], chance[4000:])


def test_a_hundred_separable_classes_of_a_dozen_rows_give_a_small_model():
    rng = np.random.default_rng(0)
    y, centres = rng.permutation(1200) % 100, rng.normal(size=(100, 4))
    X, new = centres[y] + 0.03 * rng.normal(size=(2, 1200, 4))
    model = boosted_classifier(robustness=0).fit(X, y)
    assert np.mean(model.predict(new) == y) > 0.9
    assert len(pickle.dumps(model)) < 15e6


def test_environments_that_disagree_get_even_odds():
    env = np.arange(1000) >= 900
    y = np.where(np.arange(1000) % 10 == 0, ~env, env)
    model = boosted_classifier(robustness=1).fit(np.zeros((1000, 1)), y, env=env)
    assert model.plain_.predict_proba([[0]])[0, 1] == pytest.approx(0.18, abs=0.01)
    assert model.predict_proba([[0]])[0, 1] == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize(("robustness", "most"), [(1, 0.45), ("auto", 0.7)])
def test_by_class_evens_the_classes_losses(robustness, most):
    rng = np.random.default_rng(0)
    y = rng.random(12_000) < 0.05
    X = rng.normal(size=(12_000, 2)) + 1.5 * y[:, None]
    model = boosted_classifier(by_class=True, robustness=robustness).fit(X[:3000], y[:3000])
    robust, plain = (losses_by_env(m, X[3000:], y[3000:], y[3000:]) for m in (model, model.plain_))
    assert_array_equal(model.envs_, [False, True])
    assert robust.max() < most < 1 < plain.max()


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_out_of_fold_figures(n_classes):
    (X, y, env, _), (new, y_new, env_new, _) = (make_classes(1500, n_classes, s) for s in (0, 1))
    weight = np.arange(len(y)) % 7 > 0
    model = boosted_classifier().fit(X, y, env=env, sample_weight=weight)
    assert_array_equal(np.isnan(model.oob_decision_function_).all(axis=1), ~weight)
    rows = [weight & (env == each) for each in range(3)]
    expected = [log_loss(y[each], model.oob_decision_function_[each]) for each in rows]
    assert_allclose(model.oob_risks_, expected)
    on_new_rows = losses_by_env(model, new, y_new, env_new).mean()
    assert model.oob_risks_.mean() == pytest.approx(on_new_rows, abs=0.06)


def test_separable_classes_get_no_certainty():
    x = np.linspace(-1, 1, 400)[:, None]
    model = boosted_classifier().fit(x, x[:, 0] > 0, env=np.arange(400) % 2)
    assert 1e-12 < model.predict_proba(x[[0, -1]]).min() < 0.01
    assert model.score(x, x[:, 0] > 0, env=np.arange(400) % 2) > 0.99


@pytest.mark.parametrize("n_classes", [2, 4])
def test_pure_noise_gets_nearly_the_frequencies(n_classes):
    y = np.random.default_rng(1).integers(n_classes, size=len(X))
    probability = boosted_classifier().fit(X, y, env=ENV).predict_proba(X + 0.01)
    assert np.abs(probability - 1 / n_classes).mean() < 0.04


@pytest.mark.parametrize("balance", [False, True])
@pytest.mark.parametrize("weight", [0, 1])
def test_a_class_of_one_row(weight, balance):
    is_odd = np.arange(len(Y)) == 0
    model = boosted_classifier(balance=balance)
    model.fit(X, np.where(is_odd, 3, Y), env=ENV, sample_weight=np.where(is_odd, weight, 1))
    probability = model.predict_proba(X[1:])
    assert 0 < probability[:, 3].min() <= probability[:, 3].mean() < 0.01
    assert np.mean(probability.argmax(axis=1) == Y[1:]) > 0.8


@pytest.mark.parametrize(("n_rows", "n_classes"), [(2, 2), (3, 3), (20, 1), (20, 3)])
def test_a_handful_of_rows_or_one_class(n_rows, n_classes):
    model = boosted_classifier(robustness=0).fit(X[:n_rows], np.arange(n_rows) % n_classes)
    probability = model.predict_proba(X)
    assert probability.shape == (len(X), n_classes)
    assert_allclose(probability.sum(axis=1), 1)
    assert probability.min() > 0.01


@ignore_small_envs
def test_one_cluster():
    model = boosted_classifier().fit(X, Y, env=ENV, cluster=0 * Y)
    assert np.mean(model.predict(X) == Y) > 0.8


def test_a_frame_with_text_and_gaps():
    frame, amounts, env = make_table()
    y = pd.Series(np.where(amounts > np.median(amounts), "high", "low"))
    model = boosted_classifier().fit(frame, y, env=env)
    assert set(model.predict(new_rows())) <= {"high", "low"}
    assert model.score(frame, y, env=env) > 0.7
