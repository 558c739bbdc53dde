"""Leaf probabilities against a program over the rows, solved by SciPy; splits against Gini's."""

import numpy as np
import pytest
from cases import make_classes
from numpy.testing import assert_allclose
from reference_classes import RowProgram, row_losses
from sklearn.tree import DecisionTreeClassifier

from maxrm import MaxRMTreeClassifier

every_loss = pytest.mark.parametrize("loss", ["log_loss", "brier"])


def fit(X, y, env, weight=None, **params):
    model = MaxRMTreeClassifier(**{"min_samples_leaf": 40, "random_state": 0} | params)
    return model.fit(X, y, env=env, sample_weight=weight)


def leaf_probabilities(model, X):
    floor = model._trees.arrays["floor"]
    return (model.predict_proba(X) - floor) / (1 - floor.sum())


@every_loss
@pytest.mark.parametrize(
    ("n_envs", "n_classes", "robustness"),
    [(1, 2, 1), (2, 2, 1), (3, 3, 0.5), (5, 6, 0.9), (12, 4, 1), (50, 2, 0.7), (50, 5, 1)],
)
def test_the_leaves_are_the_optimum(loss, n_envs, n_classes, robustness):
    X, y, env = make_classes(500, n_envs, n_classes, seed=n_envs)
    weight = np.random.default_rng(0).uniform(0.2, 2, len(y))
    options = {"loss": loss, "robustness": robustness, "max_leaf_nodes": 5}
    native = fit(X, y, env, weight, **options)
    program = RowProgram(native.apply(X), y, env, weight, loss, robustness)
    reference = program.solve()
    assert native.duality_gap_ < 1e-11
    chosen = fit(X, y, env, weight, solver="clarabel", **options)
    fallback = fit(X, y, env, weight, solver_options={"max_iter": 0}, **options)
    for model in (native, chosen, fallback):
        probabilities = leaf_probabilities(model, X)
        assert program.objective(probabilities) == pytest.approx(
            program.objective(reference), abs=1e-6
        )
        if robustness < 1:
            assert_allclose(probabilities, reference, atol=2e-4)
            assert_allclose(model.env_weights_, native.env_weights_, atol=1e-4)


@every_loss
def test_the_regret_is_against_a_plain_tree_of_each_environment(loss):
    X, y, env = make_classes(600)
    offset = []
    for rows in (env == e for e in range(3)):
        plain = DecisionTreeClassifier(min_samples_leaf=40).fit(X[rows], y[rows])
        offset.append(row_losses(plain.predict_proba(X[rows]), y[rows], loss).mean())
    model = fit(X, y, env, loss=loss, risk="regret", robustness=0.9)
    program = RowProgram(model.apply(X), y, env, np.ones(600), loss, 0.9, np.array(offset))
    assert_allclose(leaf_probabilities(model, X), program.solve(), atol=2e-4)


@pytest.mark.parametrize("n_classes", [2, 3, 6])
@pytest.mark.parametrize("least", [0, 0.004])
def test_a_pooled_tree_is_scikit_learns(n_classes, least):
    X, y, env = make_classes(500, n_classes=n_classes)
    X, weight = X.astype(np.float32), np.random.default_rng(0).uniform(0.2, 2, 500)
    options = {"min_samples_leaf": 15}
    ours = fit(
        X, y, env, weight, strategy="pooled", loss="brier", min_risk_decrease=least, **options
    )
    theirs = DecisionTreeClassifier(min_impurity_decrease=least, **options).fit(X, y, weight)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-12)
    assert_allclose(ours.feature_importances_, theirs.feature_importances_, atol=1e-9)


@pytest.mark.parametrize("strategy", ["local", "global", "global-nondfs"])
def test_a_refitting_search_takes_the_split_that_brute_force_finds(strategy):
    X, y, env = make_classes(200, n_classes=2)
    X = X[:, :2].round()
    best = np.inf
    for goes_left in (column <= value for column in X.T for value in np.unique(column)):
        if 20 <= goes_left.sum() <= 180:
            program = RowProgram(goes_left, y, env, np.ones(200), "brier", 1)
            best = min(best, program.objective(program.solve()))
    model = fit(X, y, env, strategy=strategy, loss="brier", max_depth=1, min_samples_leaf=20)
    assert program.objective(model.predict_proba(X)) == pytest.approx(best, abs=1e-6)


@every_loss
@pytest.mark.parametrize("seed", range(12))
def test_the_native_solver_closes_the_gap_alone(loss, seed, monkeypatch):
    monkeypatch.setattr(
        "maxrm.engine.leaves.class_leaves.solve_vector_leaves", lambda *_: pytest.fail()
    )
    rng = np.random.default_rng(seed)
    n_envs, n_classes = rng.choice([2, 5, 40, 200]), rng.choice([2, 3, 20])
    X, y, env = make_classes(2000, n_envs, n_classes, seed=seed)
    y = np.where(env == 0, 0, y) if seed % 2 else y
    options = {
        "min_samples_leaf": int(rng.choice([2, 10, 300])),
        "risk": ["loss", "regret"][seed % 3 == 0],
    }
    assert (
        fit(X, y, env, np.exp(2 * rng.normal(size=2000)), loss=loss, **options).duality_gap_ < 1e-9
    )
