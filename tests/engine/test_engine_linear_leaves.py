"""Linear leaves against scikit-learn's ridge, and against a cone program over the rows."""

import clarabel
import numpy as np
import pytest
from cases import assert_same_model, every_risk, forest, make_data, tree
from numpy.testing import assert_allclose, assert_array_equal
from saved_models import Relative
from scipy import sparse
from sklearn.linear_model import Ridge

from maxrm.criterion import PosthocCriterion

STRATEGIES = pytest.mark.parametrize("strategy", ["pooled", "posthoc", "oob"])


def linear_tree(strategy="posthoc", risk="mse", **params):
    return tree(strategy, risk, **{"leaf_model": "linear", "min_samples_leaf": 40} | params)


def standardise(X, weight):
    masked = np.ma.masked_invalid(X)
    centred = masked - np.ma.average(masked, axis=0, weights=weight)
    return (centred / np.sqrt(np.ma.average(centred**2, axis=0, weights=weight))).filled(0)


def ridge_by_leaf(Z, y, leaf, weight, alpha):
    prediction = np.empty(len(y))
    for rows in (leaf == each for each in np.unique(leaf)):
        prediction[rows] = Ridge(alpha).fit(Z[rows], y[rows], weight[rows]).predict(Z[rows])
    return prediction


def solve_rows(Z, y, leaf, env, weight, alpha, rho, offset, scale):
    """The variables are the coefficients, a bound on each risk but for its offset, the worst."""
    leaf, n_envs = np.unique(leaf, return_inverse=True)[1], env.max() + 1
    terms = np.column_stack([np.ones(len(y)), Z])
    design = (np.eye(leaf.max() + 1)[leaf][:, :, None] * terms[:, None]).reshape(len(y), -1)
    n = design.shape[1]
    penalty = np.sqrt(alpha / len(y)) * np.eye(n)[np.arange(n) % terms.shape[1] > 0]
    variable = np.eye(n + n_envs + 1)
    blocks, targets = [variable[n:-1] - variable[-1]], [scale * offset]
    cones = [clarabel.NonnegativeConeT(int(n_envs))]
    for e in range(n_envs):
        root = np.sqrt(scale[e] * weight[env == e] / weight[env == e].sum())
        body = np.vstack([root[:, None] * design[env == e], penalty]) @ variable[:n]
        blocks += [-0.5 * variable[[n + e, n + e]], body]
        targets += [[0.5, -0.5], root * y[env == e], np.zeros(len(penalty))]
        cones.append(clarabel.SecondOrderConeT(2 + len(body)))
    cost = np.concatenate([np.zeros(n), (1 - rho) * np.bincount(env, weight) / weight.sum(), [rho]])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-11, 1e-11
    A, P = sparse.csc_array(np.vstack(blocks)), sparse.csc_array(variable.shape)
    found = clarabel.DefaultSolver(P, cost, A, np.concatenate(targets), cones, settings).solve()
    return design @ np.array(found.x)[:n]


@pytest.mark.parametrize("alpha", [0.1, 1, 30])
@pytest.mark.parametrize("n_features", [1, 4, 10])
def test_pooled_leaves_are_ridge_regressions(alpha, n_features):
    X, y, env = make_data(300, n_features=n_features, missing=0.1)
    weight = np.random.default_rng(0).uniform(1, 9, 300)
    model = linear_tree("pooled", leaf_alpha=alpha).fit(X, y, env=env, sample_weight=weight)
    expected = ridge_by_leaf(
        standardise(X, weight), y, model.apply(X), weight / weight.mean(), alpha
    )
    assert_allclose(model.predict(X), expected, atol=1e-10)


@pytest.mark.parametrize("risk", ["mse", "nrw", "regret", "scaled"])
@pytest.mark.parametrize(("n_envs", "robustness"), [(2, 0.9), (6, 0.5), (20, 0.99)])
def test_posthoc_leaves_are_the_optimum(risk, n_envs, robustness):
    X, y, env = make_data(400, n_envs, missing=0.05)
    weight = np.random.default_rng(0).uniform(0.5, 2, 400)
    weight /= weight.mean()
    Z, offset, scale = standardise(X, weight), np.zeros(n_envs), np.ones(n_envs)
    for e, rows in enumerate(env == np.arange(n_envs)[:, None]):
        own, w = y[rows], weight[rows]
        if risk == "nrw":
            offset[e] = np.average(own**2, weights=w)
        elif risk == "regret":
            leaf = (
                tree("pooled", min_samples_leaf=40)
                .fit(X[rows], own, sample_weight=w)
                .apply(X[rows])
            )
            offset[e] = np.average((own - ridge_by_leaf(Z[rows], own, leaf, w, 2)) ** 2, weights=w)
        elif risk == "scaled":
            scale[e] = 1 / np.cov(own, aweights=w, ddof=0)
    options = {"criterion": Relative(1)} if risk == "scaled" else {"risk": risk}
    if risk == "scaled":  # the penalty is beside scales whose mean is 1, weighted by the spread
        spread = np.bincount(env, weight * (y - np.average(y, weights=weight)) ** 2)
        scale /= np.average(scale, weights=spread)
    expected = None
    for solver in ({}, {"solver": "clarabel"}, {"solver_options": {"max_iter": 0}}):
        model = linear_tree(robustness=robustness, leaf_alpha=2, **options, **solver)
        model.fit(X, y, env=env, sample_weight=weight)
        if expected is None:
            expected = solve_rows(Z, y, model.apply(X), env, weight, 2, robustness, offset, scale)
            assert model.duality_gap_ < 1e-11
        assert_allclose(model.predict(X), expected, atol=1e-3)


def test_oob_leaves_are_ridge_regressions_under_the_mixture():
    X, y, env = make_data(300)
    model = forest("oob", leaf_model="linear", min_samples_leaf=25, oob_score=True).fit(
        X, y, env=env
    )
    member, drawn = model.estimators_[2], model.estimators_samples_[2]
    weight = 300 * (model.env_weights_ / np.bincount(env[drawn]))[env[drawn]]
    Z = standardise(X, np.ones(300))[drawn]
    assert_allclose(
        member.predict(X[drawn]), ridge_by_leaf(Z, y[drawn], member.apply(X[drawn]), weight, 1)
    )


@STRATEGIES
@every_risk
def test_a_forest_is_the_mean_of_its_trees(strategy, risk):
    X, y, env = make_data(200, missing=0.1)
    model = forest(
        strategy,
        risk,
        leaf_model="linear",
        n_estimators=30,
        oob_score=True,
        min_samples_leaf="auto",
    )
    each = np.array([member.predict(X) for member in model.fit(X, y, env=env).estimators_])
    out = np.array([np.bincount(rows, minlength=200) == 0 for rows in model.estimators_samples_])
    assert_allclose(model.predict(X), each.mean(axis=0))
    assert_allclose(model.oob_prediction_, (each * out).sum(axis=0) / out.sum(axis=0))
    twin = forest(**model.get_params() | {"n_jobs": 2}).fit(X, y, env=env)
    assert_same_model(twin, model)


@STRATEGIES
def test_no_leaf_extrapolates(strategy):
    X, y, env = make_data(200)
    model = forest(strategy, leaf_model="linear").fit(X, y, env=env)
    signs = np.random.default_rng(0).choice([-1, 1], (50, 3))
    assert_array_equal(model.predict(signs * 1.7e308), model.predict(signs * 10.0))
    assert np.abs(model.predict(signs * 10.0)).max() < 2 * np.abs(y).max()


@pytest.mark.parametrize("factor", [1e-9, 1e9, 1e-200, 1e200])
def test_the_scales_of_the_features_and_of_y_do_not_matter(factor):
    X, y, env = make_data(200)
    model = linear_tree()
    expected = model.fit(X, y, env=env).predict(X)
    scaled = X * [factor, 1, 1 / factor]
    assert_allclose(model.fit(scaled, y, env=env).predict(scaled), expected, atol=1e-6)
    assert_allclose(model.fit(X, y * factor, env=env).predict(X) / factor, expected, atol=1e-6)


@STRATEGIES
def test_a_shift_of_y_shifts_the_predictions(strategy):
    X, y, env = make_data(200)
    y, model = (y + 1e9) - 1e9, forest(strategy, leaf_model="linear")
    expected = model.fit(X, y, env=env).predict(X)
    assert_allclose(model.fit(X, y + 1e9, env=env).predict(X) - 1e9, expected, atol=1e-4)


@STRATEGIES
@pytest.mark.parametrize("alpha", [0, 1])
@pytest.mark.parametrize("size", [1, 2, 30])
def test_degenerate_features_and_tiny_leaves(strategy, alpha, size):
    X, y, env = make_data(200)
    X = np.column_stack(
        [X, X[:, 0], X[:, 0] - 2 * X[:, 1], np.full(200, 0.1), np.full(200, np.nan)]
    )
    model = forest(strategy, leaf_model="linear", leaf_alpha=alpha, min_samples_leaf=size)
    assert np.mean((model.fit(X, y, env=env).predict(X) - y) ** 2) < y.var()
    assert model.duality_gap_ < 1e-9


@STRATEGIES
@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_without_a_varying_feature_the_leaves_are_constant(strategy, solver):
    X, y, env = make_data()
    options = {"solver": solver} if strategy == "posthoc" else {}
    linear = forest(strategy, leaf_model="linear", **options).fit(X * 0, y, env=env)
    assert_allclose(
        linear.predict(X), forest(strategy).fit(X * 0, y, env=env).predict(X), atol=1e-5
    )


def test_it_regresses_on_the_features_that_matter():
    X, _, env = make_data(1000, n_features=30)
    y = X[:, [12, 20, 29]].sum(axis=1)
    model = forest(leaf_model="linear", min_samples_leaf=200).fit(X, y, env=env)
    assert np.mean((model.predict(X) - y) ** 2) < 0.01


class OwnLeaves(PosthocCriterion):
    def leaf_values(self, cells):
        return cells.value


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"strategy": "global"}, "strategy='global' does not go with leaf_model.*'posthoc'"),
        ({"strategy": "local"}, "strategy='local' does not go with leaf_model"),
        ({"criterion": OwnLeaves()}, "leaf_model='linear'.*use leaf_model='constant'"),
        ({"solver": "bcd"}, "solver='bcd' does not go with leaf_model"),
        ({"leaf_alpha": -1}, "leaf_alpha must be"),
    ],
)
def test_what_needs_constant_leaves_is_refused(params, message):
    X, y, env = make_data()
    with pytest.raises(ValueError, match=message):
        linear_tree(**params).fit(X, y, env=env)


def test_a_penalty_without_linear_leaves_is_not_ignored_in_silence():
    X, y, env = make_data()
    with pytest.warns(UserWarning, match="leaf_alpha=10 has no effect without leaf_model='linear'"):
        forest(leaf_alpha=10).fit(X, y, env=env)
