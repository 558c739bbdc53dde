"""strategy="oob", against leaf values and risks worked out from the rows."""

import pickle
import tracemalloc

import numpy as np
import pytest
from joblib import parallel_config
from scipy.optimize import minimize_scalar

from maxrm import MaxRMForestRegressor
from maxrm.criterion import Criterion, LocalCriterion, PosthocCriterion
from maxrm.datasets import make_gaussian_process, make_piecewise_linear
from maxrm.metrics import env_risks, max_risk

RISKS = ["mse", "nrw", "regret"]


def make_data(sizes=(200, 100, 40), seed=0, missing=0.0):
    rng = np.random.default_rng(seed)
    env = np.repeat(np.arange(len(sizes)), sizes)
    X = rng.uniform(-1, 1, (len(env), 3))
    y = X[:, 0] * (1 + 2 * env) + X[:, 1] + rng.normal(0, 0.3, len(env))
    X[rng.random(X.shape) < missing] = np.nan
    return X, y, env


def fit(data, sample_weight=None, **parameters):
    X, y, env = data
    defaults = {"n_estimators": 25, "strategy": "oob", "min_samples_leaf": 10, "random_state": 0}
    model = MaxRMForestRegressor(**defaults | parameters)
    return model.fit(X, y, env=env, sample_weight=sample_weight)


def in_bag_counts(model, n_rows):
    return np.array([np.bincount(rows, minlength=n_rows) for rows in model.estimators_samples_])


def mixed_predictions(model, data, mixture, weight=1.0):
    """Each tree's predictions on the training rows, were its leaves the means under the mixture."""
    X, y, env = data
    predictions = []
    for leaf, count in zip(model.apply(X).T, in_bag_counts(model, len(y)), strict=True):
        total = np.bincount(env, count * weight)[env]
        mass = mixture[env] * count * weight / np.where(total > 0, total, 1)
        predictions.append(np.bincount(leaf, mass * y)[leaf] / np.bincount(leaf, mass)[leaf])
    return np.array(predictions)


def out_of_bag_mean(model, predictions):
    out = in_bag_counts(model, predictions.shape[1]) == 0
    return (predictions * out).sum(axis=0) / np.where(out.any(axis=0), out.sum(axis=0), np.nan)


@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("options", [{}, {"max_samples": 0.5, "max_leaf_nodes": 6}])
def test_all_leaves_are_means_under_one_mixture(risk, options):
    data = X, y, _ = make_data(missing=0.1)
    weight = np.random.default_rng(1).integers(0, 4, len(y)) * 0.5
    model = fit(data, weight, risk=risk, oob_score=True, **options)
    assert model.env_weights_.sum() == pytest.approx(1)
    assert model.duality_gap_ == 0
    expected = mixed_predictions(model, data, model.env_weights_, weight)
    for tree, predictions in zip(model.estimators_, expected, strict=True):
        np.testing.assert_allclose(tree.env_weights_, model.env_weights_)
        np.testing.assert_allclose(tree.predict(X), predictions, atol=1e-12)
    expected = np.where(weight > 0, out_of_bag_mean(model, expected), np.nan)
    np.testing.assert_allclose(model.oob_prediction_, expected, atol=1e-12)


def test_inner_nodes_hold_the_mean_of_their_leaves():
    model = fit(make_data(), min_samples_leaf=2)
    for index in range(len(model.estimators_)):
        nodes = model._trees.nodes(index)
        inner, mass = nodes["child"] >= 0, nodes["weight"] * nodes["value"]
        left = nodes["child"][inner]
        np.testing.assert_allclose(mass[inner], mass[left] + mass[left + 1], atol=1e-14)


@pytest.mark.parametrize("risk", ["mse", "nrw"])
def test_mixture_is_near_the_best_for_two_environments(risk):
    X, y, env = make_data((1500, 500))
    data = X, y, env = X, np.where(env == 0, y - 4 * X[:, 0], y), env
    model = fit(data, risk=risk, min_samples_leaf=100, oob_score=True, n_estimators=30)

    def worst(first):
        predictions = mixed_predictions(model, data, np.array([first, 1 - first]))
        return max_risk(y, out_of_bag_mean(model, predictions), env=env, risk=risk)

    best = minimize_scalar(worst, bounds=(0.01, 0.99), options={"xatol": 1e-4}).fun
    assert model.oob_risks_.max() == pytest.approx(worst(model.env_weights_[0]))
    assert model.oob_risks_.max() - best < 0.03 * (worst(0.75) - best)


def test_small_leaves_stay_robust_where_posthoc_fades():
    simulation = make_piecewise_linear(random_state=3)
    data = simulation.X_train, simulation.y_train, simulation.env_train
    oob, posthoc, plain = (
        max_risk(simulation.y_test, model.predict(simulation.X_test), env=simulation.env_test)
        for model in (fit(data, strategy=name) for name in ("oob", "posthoc", "pooled"))
    )
    assert oob < posthoc < plain


@pytest.mark.parametrize("risk", ["nrw", "regret"])
def test_noise_that_no_model_can_remove_attracts_only_the_mse(risk):
    rng = np.random.default_rng(0)
    env = np.repeat([0, 1], 2000)
    data = rng.random((4000, 1)), 2.0 * env - 1 + rng.normal(size=4000) * (0.1 + 2 * env), env
    assert fit(data, max_depth=1).env_weights_[1] > 0.85
    assert fit(data, max_depth=1, risk=risk).env_weights_[1] == pytest.approx(0.5, abs=0.06)


def test_robustness_trades_the_pooled_risk_for_the_worst():
    data = _, y, _ = make_data((600, 200, 60))
    models = [fit(data, robustness=value, oob_score=True) for value in (0, 0.2, 1)]
    assert np.all(np.diff([model.oob_risks_.max() for model in models]) < 0)
    assert np.all(np.diff([np.mean((model.oob_prediction_ - y) ** 2) for model in models]) > 0)


@pytest.mark.parametrize(("sizes", "robustness"), [((100, 50), 0), ((150,), 1)])
def test_nothing_to_balance_gives_the_plain_forest(sizes, robustness):
    data = make_data(sizes)
    plain = fit(data, strategy="pooled").predict(data[0])
    np.testing.assert_array_equal(fit(data, robustness=robustness).predict(data[0]), plain)


def test_regrowth_finds_the_split_that_only_a_small_environment_needs():
    rng = np.random.default_rng(0)
    env = np.repeat([0, 1], [1900, 100])
    X = rng.choice([-1.0, 1.0], (2000, 2))
    data = X, np.where(env == 0, X[:, 0], 6 * X[:, 1]), env
    assert fit(data, max_depth=1, strategy="posthoc").feature_importances_[0] == 1
    assert fit(data, max_depth=1).feature_importances_[1] == 1


def test_an_environment_of_tiny_weight_still_binds():
    data = make_data()
    usual = fit(data, oob_score=True).oob_risks_.max()
    light = fit(data, np.where(data[2] == 2, 1e-30, 1.0), oob_score=True).oob_risks_.max()
    assert light == pytest.approx(usual, rel=0.1)


@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("factor", [2.0**-600, 2.0**27, 2.0**600])
def test_scale_of_y_and_of_the_weights(risk, factor):
    data = X, y, env = make_data((60, 40))
    options = {"risk": risk, "min_samples_leaf": "auto", "n_estimators": 10}
    scaled = fit((X, y * factor, env), np.full(len(y), factor), **options)
    np.testing.assert_array_equal(scaled.predict(X) / factor, fit(data, **options).predict(X))


@pytest.mark.parametrize("risk", ["mse", "regret"])
def test_shift_of_y(risk):
    X, y, env = make_data()
    y = (y + 1e9) - 1e9
    shifted = fit((X, y + 1e9, env), risk=risk).predict(X) - 1e9
    np.testing.assert_allclose(shifted, fit((X, y, env), risk=risk).predict(X), atol=1e-5)


@pytest.mark.parametrize("risk", RISKS)
def test_constant_y(risk):
    X, y, env = make_data((30, 20))
    model = fit((X, np.full_like(y, 0.1), env), risk=risk, min_samples_leaf="auto")
    assert {tree.predict(X[:1])[0] for tree in model.estimators_} == {0.1}


def test_one_row():
    model = MaxRMForestRegressor(strategy="oob", min_samples_leaf="auto", robustness=0)
    assert model.fit([[1.0]], [2.0]).predict([[0.0]]) == pytest.approx(2)


def test_environments_of_one_row_or_no_weight():
    data = X, _, env = make_data((100, 100, 1, 10))
    with pytest.warns(UserWarning, match="environments") as caught:
        model = fit(data, env < 3, risk="regret", oob_score=True)
    assert len(caught) == 1
    assert model.env_weights_[3] == 0
    np.testing.assert_array_equal(np.isnan(model.oob_risks_), [False, False, False, True])
    assert np.isfinite(model.predict(X)).all()


def test_rows_never_out_of_bag_are_left_out_with_a_warning():
    data = X, y, env = make_data()
    with (
        pytest.warns(UserWarning, match="n_estimators=2 is too few trees for strategy='oob'.* 9"),
        pytest.warns(UserWarning, match="rows were never out of bag"),
    ):
        model = fit(data, n_estimators=2, oob_score=True)
    expected = out_of_bag_mean(model, np.array([tree.predict(X) for tree in model.estimators_]))
    np.testing.assert_allclose(model.oob_prediction_, expected)
    seen = ~np.isnan(expected)
    risks = env_risks(y[seen], expected[seen], env=env[seen])
    np.testing.assert_allclose(model.oob_risks_, list(risks.values()))


def test_without_out_of_bag_rows_the_mixture_is_the_pooled_one():
    with pytest.warns(UserWarning, match="100% of the rows .* Lower max_samples"):
        model = fit(make_data((30, 10)), max_samples=50.0)
    np.testing.assert_allclose(model.env_weights_, [0.75, 0.25])


@pytest.mark.parametrize(("backend", "n_jobs"), [("threading", 2), ("loky", 2)])
def test_workers_change_no_bit(backend, n_jobs):
    data = make_data()
    options = {"risk": "regret", "min_samples_leaf": "auto", "n_estimators": 10}
    with parallel_config(backend=backend):
        parallel = fit(data, n_jobs=n_jobs, **options)
    np.testing.assert_array_equal(parallel.predict(data[0]), fit(data, **options).predict(data[0]))


def test_memory_does_not_follow_the_number_of_environments():
    def measure(n_envs):
        data = make_gaussian_process(4000 // n_envs, n_envs=n_envs, random_state=0)
        tracemalloc.start()
        try:
            model = fit((data.X_train, data.y_train, data.env_train), min_samples_leaf=3)
            return np.array([tracemalloc.get_traced_memory()[1], len(pickle.dumps(model))])
        finally:
            tracemalloc.stop()

    assert np.all(measure(400) < 2 * measure(4))


def test_tree_weights_go_on_top():
    data = X, _, _ = make_data()
    model = fit(data, tree_weights="maxrm", min_samples_leaf="auto", risk="regret")
    assert model.estimator_weights_.max() > 2 / 25
    expected = model.estimator_weights_ @ mixed_predictions(model, data, model.env_weights_)
    np.testing.assert_allclose(model.predict(X), expected, atol=1e-12)


class Reward(Criterion):
    def env_offsets(self, envs):
        return envs.variance + envs.mean**2


class Relative(PosthocCriterion):
    def env_scales(self, envs):
        return 1 / envs.variance


class NoSplits(PosthocCriterion):
    def score_splits(self, splits):
        return np.full_like(splits.score, -np.inf)


class OwnLeaves(Criterion):
    def leaf_values(self, cells):
        return cells.value


def test_custom_offsets_equal_the_built_in_risk():
    X, y, env = make_data()
    data = X, 100 * y, env
    custom = fit(data, criterion=Reward()).predict(X)
    np.testing.assert_allclose(custom, fit(data, risk="nrw").predict(X), atol=1e-6)


def test_custom_scales_are_balanced():
    rng = np.random.default_rng(0)
    env = np.repeat([0, 1], 3000)
    y = np.where(env == 0, rng.normal(0, 1, 6000), rng.normal(8, 3, 6000))
    model = fit((np.zeros((6000, 1)), y, env), criterion=Relative())
    # 2 is as many standard deviations from one mean as from the other.
    assert model.predict([[0]]) == pytest.approx(2, abs=0.1)


def test_custom_scores_decide_the_splits():
    model = fit(make_data(), criterion=NoSplits())
    assert {tree.get_n_leaves() for tree in model.estimators_} == {1}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("bootstrap", False),
        ("solver", "clarabel"),
        ("solver", "bcd"),
        ("solver_options", {"max_iter": 5}),
        ("criterion", OwnLeaves()),
        ("criterion", LocalCriterion()),
    ],
)
def test_conflicts_name_both_parameters(name, value):
    with pytest.raises(ValueError, match=rf"(?=.*strategy='oob')(?=.*{name}=)"):
        fit(make_data(), **{name: value})
