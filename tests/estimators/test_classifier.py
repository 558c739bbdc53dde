"""The classifiers as users meet them. The engine's tests check the optimum."""

import datetime
import decimal
import pickle
import re

import joblib
import numpy as np
import pandas as pd
import pytest
from cases import assert_same_model, classifier, make_classes
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.metrics import brier_score_loss, f1_score, log_loss
from sklearn.model_selection import KFold, cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from maxrm import MaxRMForestClassifier, MaxRMTreeClassifier
from maxrm.exceptions import (
    IdentifierWarning,
    MissingEnvWarning,
    PooledScoreWarning,
    SmallEnvironmentWarning,
)
from maxrm.metrics import make_max_risk_scorer

X, Y, ENV = make_classes(400, missing=0.05)
OFFERED = [(name, loss) for name in ("pooled", "posthoc", "oob") for loss in ("log_loss", "brier")]
OFFERED += [(name, "brier") for name in ("local", "global", "global-nondfs")]
every_setting = pytest.mark.parametrize(("strategy", "loss"), OFFERED)


def env_losses(y, probabilities, env, loss="log_loss"):
    metric = log_loss if loss == "log_loss" else brier_score_loss
    options = {"labels": range(probabilities.shape[1])}
    options |= {} if loss == "log_loss" else {"scale_by_half": False}
    return np.array(
        [metric(y[env == e], probabilities[env == e], **options) for e in np.unique(env)]
    )


@parametrize_with_checks(
    [MaxRMForestClassifier(5, min_samples_leaf=1), MaxRMTreeClassifier(min_samples_leaf=1)],
    expected_failed_checks=lambda model: {
        f"check_sample_weight_equivalence_on_{kind}_data": "the floor and the draws count rows"
        for kind in ("dense", "sparse")
    },
)
@pytest.mark.filterwarnings("ignore::maxrm.exceptions.MaxRMWarning")
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("strategy", "loss"), [each for each in OFFERED if each[0] != "pooled"])
def test_it_helps_the_worst_environment_on_new_rows(strategy, loss):
    rng = np.random.default_rng(0)
    env = rng.choice(2, 4000, p=[0.85, 0.15])
    X = rng.normal(size=(4000, 2))
    y = (X[:, 0] * np.where(env, -1, 3) + X[:, 1] + rng.logistic(size=4000) > 0).astype(int)

    def worst(strategy):
        model = classifier(strategy, loss, min_samples_leaf=60, n_estimators=20)
        model.fit(X[:2000], y[:2000], env=env[:2000])
        return env_losses(y[2000:], model.predict_proba(X[2000:]), env[2000:], loss).max()

    assert worst(strategy) < 0.85 * worst("pooled")


@every_setting
@pytest.mark.parametrize("size", [8, "auto"])
def test_out_of_bag_figures_follow_from_the_trees(strategy, loss, size):
    y = Y if strategy in ("pooled", "posthoc", "oob") else Y % 2
    model = classifier(strategy, loss, n_estimators=30, oob_score=True, min_samples_leaf=size)
    model.set_params(max_depth=4).fit(X, y, env=ENV)
    each = np.array([tree.predict_proba(X) for tree in model.estimators_])
    out = np.array([np.bincount(rows, minlength=len(y)) == 0 for rows in model.estimators_samples_])
    expected = (each * out[:, :, None]).sum(axis=0) / out.sum(axis=0)[:, None]
    assert_allclose(model.predict_proba(X), each.mean(axis=0), atol=1e-14)
    assert_allclose(model.oob_decision_function_, expected, atol=1e-14)
    assert_allclose(model.oob_risks_, env_losses(y, expected, ENV, loss))
    assert model.oob_score_ == pytest.approx(np.mean(expected.argmax(axis=1) == y))
    assert_allclose(each.sum(axis=2), 1)


@pytest.mark.parametrize("loss", ["log_loss", "brier"])
def test_oob_leaves_are_the_frequencies_under_the_mixture(loss):
    model = classifier("oob", loss).fit(X, Y, env=ENV)
    tree, drawn = model.estimators_[3], model.estimators_samples_[3]
    weight = (model.env_weights_ / np.bincount(ENV[drawn]))[ENV[drawn]]
    leaf = tree.apply(X)[drawn]
    table = np.zeros((leaf.max() + 1, 3))
    np.add.at(table, (leaf, Y[drawn]), weight)
    expected = table[leaf] / table[leaf].sum(axis=1, keepdims=True)
    assert_allclose(
        tree.predict_proba(X[drawn]), expected, atol=1 / len(Y) * (loss != "brier") + 1e-14
    )


def test_the_oob_regret_is_against_a_forest_of_each_environment():
    options = {"n_estimators": 30, "oob_score": True, "loss": "brier"}
    model = classifier(risk="regret", **options).fit(X, Y, env=ENV)
    own = [classifier("pooled", **options).fit(X[e == ENV], Y[e == ENV]) for e in range(3)]
    losses = env_losses(Y, model.oob_decision_function_, ENV, "brier")
    assert_allclose(losses - model.oob_risks_, [each.oob_risks_[0] for each in own])


@pytest.mark.parametrize(
    "labels",
    [
        ["cat", "dog", "eel"],
        [-5, 0, 7],
        [1.0, 2.0, 4.0],
        [("a", 1), ("a", 2), ("b", 1)],
        [datetime.date(2020, 1, day) for day in (1, 2, 3)],
    ],
)
@pytest.mark.parametrize("container", [list, pd.Series, lambda y: pd.Series(y, dtype="category")])
def test_labels_of_any_type(labels, container):
    y = container([labels[code] for code in Y])
    model, expected = classifier().fit(X, y, env=ENV), classifier().fit(X, Y, env=ENV)
    assert_array_equal(model.predict_proba(X), expected.predict_proba(X))
    assert model.classes_.tolist() == labels
    assert model.predict(X).tolist() == [labels[code] for code in expected.predict(X)]
    assert model.score(X, y, env=ENV) == expected.score(X, Y, env=ENV)


def test_score_is_the_lowest_accuracy():
    model = classifier().fit(X, Y, env=ENV)
    hit = pd.Series(model.predict(X) == Y)
    assert model.score(X, Y, env=ENV) == pytest.approx(hit.groupby(ENV).mean().min())
    with pytest.warns(PooledScoreWarning, match="got no env"):
        assert model.score(X, Y) == pytest.approx(hit.mean())
    with pytest.raises(ValueError, match="another type"):
        model.score(X, Y.astype(str), env=ENV)
    model.set_params(by_class=True).fit(X, Y, env=ENV)
    hit = pd.Series(model.predict(X) == Y)
    assert model.score(X, Y, env=ENV) == pytest.approx(hit.groupby([ENV, Y]).mean().min())


def test_a_metric_for_the_oob_score_gets_labels():
    y = np.where(Y > 0, "yes", "no")
    model = classifier(n_estimators=30, oob_score=lambda a, b: f1_score(a, b, pos_label="yes"))
    predicted = model.fit(X, y, env=ENV).oob_decision_function_.argmax(axis=1)
    assert model.oob_score_ == f1_score(Y > 0, predicted)


def test_by_class_makes_environments_of_the_pairs():
    model = classifier(by_class=True).fit(X, Y, env=ENV)
    assert model.envs_.tolist() == [(e, c) for e in range(3) for c in range(3)]
    assert_same_model(model, classifier().fit(X, Y, env=3 * ENV + Y))
    assert_same_model(classifier(by_class=True).fit(X, Y), classifier().fit(X, Y, env=Y))
    with pytest.warns(MissingEnvWarning):
        classifier().fit(X, Y)


@every_setting
def test_one_class(strategy, loss):
    model = classifier(strategy, loss).fit(X, ["only"] * len(X), env=ENV)
    assert_allclose(model.predict_proba(X), np.ones((len(X), 1)))
    assert set(model.predict(X)) == {"only"}


@pytest.mark.parametrize("strategy", ["pooled", "posthoc", "oob"])
@pytest.mark.parametrize("risk", ["loss", "regret"])
def test_a_class_that_environments_and_draws_lack(strategy, risk):
    X, _, env = make_classes(1000)
    y = np.arange(1000) == 7
    model = classifier(strategy, risk=risk, n_estimators=30, oob_score=True).fit(X, y, env=env)
    assert np.isfinite(model.predict_log_proba(X)).all()
    assert np.isfinite(model.oob_risks_).all()
    assert model.duality_gap_ < 1e-9
    assert model.predict_proba(X)[7, 1] > 10 * np.median(model.predict_proba(X)[:, 1])
    with pytest.warns(SmallEnvironmentWarning, match="True"):
        classifier(strategy, by_class=True).fit(X, y, env=env)


def test_a_class_without_weight_keeps_its_column_and_a_floor():
    model = classifier().fit(X, Y, env=ENV, sample_weight=Y != 1)
    probabilities = model.predict_proba(X)
    assert 0 < probabilities[:, 1].min() <= probabilities[:, 1].max() < 1e-4


def test_memory_follows_the_cells_and_not_the_classes():
    X, _, env = make_classes(2000)
    sizes = [
        len(pickle.dumps(classifier(min_samples_leaf=1, max_leaf_nodes=500).fit(X, y, env=env)))
        for y in (np.arange(2000) % 4, np.arange(2000) % 400)
    ]
    assert sizes[1] < 1.5 * sizes[0]


@pytest.mark.parametrize(
    ("params", "y", "message"),
    [
        ({}, Y + 0.5, "Unknown label type: y is continuous"),
        ({}, [decimal.Decimal(int(code)) / 2 for code in Y], "y is continuous"),
        ({}, np.where(Y, Y, np.nan), "y has .* missing"),
        ({"strategy": "local"}, Y % 2, "strategy='local' does not go with loss='log_loss'"),
        (
            {"strategy": "global", "loss": "brier"},
            Y,
            "strategy='global' is offered for two classes",
        ),
        ({"solver": "bcd"}, Y, "solver='bcd' is for regression"),
        ({"risk": "nrw"}, Y, "risk must be 'loss', 'regret'"),
        ({"loss": "hinge"}, Y, "loss must be"),
        ({"tree_weights": "maxrm"}, Y, "tree_weights='maxrm' does not go with loss"),
        ({"by_class": True, "risk": "regret"}, Y, "by_class=True does not go with risk"),
        ({"strategy": "oob", "solver": "clarabel"}, Y, "solves no program"),
    ],
)
def test_what_is_not_offered_is_refused_by_name(params, y, message):
    with pytest.raises(ValueError, match=message):
        classifier(**params).fit(X, y, env=ENV)


def test_the_limit_on_classes():
    with pytest.raises(ValueError, match="1001 classes, more than the limit of 1000"):
        classifier().fit(np.zeros((1001, 1)), np.arange(1001), env=np.arange(1001) % 2)


def test_whole_amounts_as_classes_get_a_warning():
    with pytest.warns(IdentifierWarning, match="y has 300 classes in 400 rows"):
        classifier().fit(X, np.arange(400) % 300, env=ENV)


def test_tree_weights_are_the_best_on_the_rows_kept_back():
    model = classifier(loss="brier", n_estimators=25, tree_weights="maxrm").fit(X, Y, env=ENV)
    held = np.setdiff1d(np.arange(len(Y)), np.concatenate(model.estimators_samples_))
    each = np.array([tree.predict_proba(X[held]) for tree in model.estimators_])

    def worst(weights):
        return env_losses(Y[held], np.tensordot(weights, each, 1), ENV[held], "brier").max()

    best = model.estimator_weights_
    assert all(worst(best) <= worst(0.95 * best + 0.05 * corner) + 1e-6 for corner in np.eye(25))


@pytest.mark.parametrize("strategy", ["posthoc", "oob"])
def test_threads_and_processes_give_the_same_model(strategy):
    expected = classifier(strategy).fit(X, Y, env=ENV)
    for backend in ("threading", "loky"):
        with joblib.parallel_config(backend):
            assert_same_model(classifier(strategy, n_jobs=2).fit(X, Y, env=ENV), expected)


@pytest.mark.parametrize("strategy", ["posthoc", "oob"])
def test_the_bar_counts_every_tree(strategy, capsys):
    classifier(strategy, n_estimators=31, min_samples_leaf="auto", verbose=1).fit(X, Y, env=ENV)
    done, total = re.findall(r"(\d+)/(\d+) \[", capsys.readouterr().err)[-1]
    assert int(done) == int(total) > 31


@pytest.mark.parametrize(("strategy", "loss"), [each for each in OFFERED if each[0] != "oob"])
def test_whole_weights_are_repeated_rows(strategy, loss):
    counts, y = np.random.default_rng(0).integers(4, size=len(Y)), Y % 2
    rows = np.repeat(np.arange(len(y)), counts)
    model = MaxRMTreeClassifier(strategy=strategy, loss=loss, min_samples_leaf=1, max_depth=3)
    model.set_params(random_state=0)
    expected = model.fit(X[rows], y[rows], env=ENV[rows]).predict_proba(X[rows])
    weighted = model.fit(X, y, env=ENV, sample_weight=counts).predict_proba(X[rows])
    assert_allclose(weighted, expected, atol=1e-6 if loss == "brier" else 1 / len(y))  # the floor


def test_a_search_scores_a_fold_that_lacks_a_class():
    y = np.where(np.arange(len(Y)) < 3, 3, Y)
    with config_context(enable_metadata_routing=True):
        options = {"scoring": make_max_risk_scorer("brier"), "params": {"env": ENV}}
        scores = cross_val_score(classifier(), X, y, cv=KFold(2), **options)
    for score, (train, test) in zip(scores, KFold(2).split(X), strict=True):
        model = classifier().fit(X[train], y[train], env=ENV[train])
        probabilities = np.zeros((len(test), 4))
        probabilities[:, model.classes_] = model.predict_proba(X[test])
        assert -score == pytest.approx(env_losses(y[test], probabilities, ENV[test], "brier").max())


def test_calibration_gets_env_by_routing():
    with config_context(enable_metadata_routing=True):
        model = CalibratedClassifierCV(classifier(), cv=2).fit(X, Y, env=ENV)
    assert [len(each.estimator.envs_) for each in model.calibrated_classifiers_] == [3, 3]
    assert log_loss(Y, model.predict_proba(X)) < np.log(3)
