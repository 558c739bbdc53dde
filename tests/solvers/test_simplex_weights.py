import numpy as np
import pytest
from breaking import make_clarabel_raise
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from maxrm._forest.tuning.simplex_weights import simplex_weights


def problem(n_envs, n_models, n_rows):
    rng = np.random.default_rng(n_envs)
    env, x = np.arange(n_rows) % n_envs, rng.normal(size=n_rows)
    y = rng.normal(size=n_envs)[env] * x + rng.normal(size=n_rows)
    predictions = x[:, None] * rng.normal(size=n_models) + 0.3 * rng.normal(size=(n_rows, n_models))
    return predictions, y, env, rng.uniform(size=n_rows), rng.uniform(size=n_envs)


@pytest.mark.parametrize("robustness", [1.0, 0.4, 0.0])
@pytest.mark.parametrize("shape", [(1, 4, 50), (3, 1, 30), (3, 30, 300), (6, 12, 18), (40, 5, 400)])
def test_weights_reach_the_row_level_optimum(shape, robustness):
    predictions, y, env, weight, offsets = problem(*shape)
    scales, total = np.linspace(0.5, 2, shape[0]), np.bincount(env, weight)
    rho, share = min(robustness, 1 - 1e-6), total / total.sum()

    def blended(w):
        risks = scales * (np.bincount(env, weight * (predictions @ w - y) ** 2) / total - offsets)
        return rho * risks + (1 - rho) * share @ risks

    reference = minimize(
        lambda x: x[-1],
        np.append(np.full(shape[1], 1 / shape[1]), 20),
        bounds=[(0, 1)] * shape[1] + [(None, None)],
        constraints=[
            {"type": "ineq", "fun": lambda x: x[-1] - blended(x[:-1])},
            {"type": "eq", "fun": lambda x: x[:-1].sum() - 1},
        ],
        options={"ftol": 1e-12, "maxiter": 500},
    )
    weights, mixture = simplex_weights(predictions, y, env, weight, offsets, robustness, scales)
    assert blended(weights).max() == pytest.approx(reference.fun, abs=1e-7)
    assert weights.min() >= 0
    assert weights.sum() == sum(weights[::-1]) == 1
    assert mixture.sum() == pytest.approx(1)
    assert mixture @ blended(weights) >= share @ blended(weights) - 1e-9


def test_known_optimum_with_absent_and_hopeless_environments():
    # Constants 0 and 4 against responses 0 and 2 meet at 1. Environment 1 has no rows, 3 no weight,
    # and 4 cannot bind.
    predictions, y = np.tile([0.0, 4.0], (4, 1)), np.array([0.0, 2, 50, 3])
    env, weight = np.array([0, 2, 3, 4]), np.array([1.0, 5, 0, 1])
    offsets = np.array([0, np.nan, 0, np.nan, 1e18])
    weights, mixture = simplex_weights(predictions, y, env, weight, offsets, 1.0)
    assert_allclose(weights, [0.75, 0.25], atol=1e-7)
    assert_allclose(mixture, [0.5, 0, 0.5, 0, 0], atol=1e-4)
    assert mixture[1] == mixture[3] == 0


@pytest.mark.parametrize("factor", [2.0**-40, 2.0**27, 1e-100, 1e100])
def test_the_scale_of_y_does_not_matter(factor):
    predictions, y, env, weight, offsets = problem(3, 10, 90)
    expected, _ = simplex_weights(predictions, y, env, weight, offsets, 1.0)
    got, _ = simplex_weights(factor * predictions, factor * y, env, weight, factor**2 * offsets, 1)
    assert_allclose(got, expected, rtol=0, atol=0 if np.frexp(factor)[0] == 0.5 else 1e-5)


def test_perfect_predictors_share_the_weight():
    _, y, env, weight, offsets = problem(3, 4, 30)
    weights, _ = simplex_weights(np.tile(y[:, None], 4), y, env, weight, offsets, 1.0)
    assert_array_equal(weights, 0.25)


def test_the_threads_of_blas_change_only_the_rounding():
    arguments = problem(2, 140, 3000)
    results = []
    for n_threads in (1, 2):
        with threadpool_limits(n_threads):
            results.append(np.concatenate(simplex_weights(*arguments, 1.0)))
    assert_allclose(*results, rtol=0, atol=1e-12)


def test_a_failure_warns_and_gives_uniform_weights(monkeypatch):
    make_clarabel_raise(monkeypatch)
    with pytest.warns(ConvergenceWarning, match="gap"):
        weights, mixture = simplex_weights(*problem(3, 4, 30), 1.0)
    assert_array_equal(weights, 0.25)
    assert mixture.sum() == pytest.approx(1)


@pytest.mark.parametrize(("position", "name"), [(0, "predictions"), (4, "offsets")])
def test_nan_is_refused(position, name):
    arguments = problem(3, 4, 30)
    arguments[position][0] = np.nan
    with pytest.raises(ValueError, match=name):
        simplex_weights(*arguments, 1.0)


def test_environments_that_look_easy_at_first_can_bind():
    # Of the constants 0 and 4, the mean is far from twelve responses near 0.5 and sits on the last.
    # The optimum is halfway between the least response and the greatest.
    y = np.append(np.linspace(0.5, 0.6, 12), 2.0)
    predictions, env = np.tile([0.0, 4.0], (13, 1)), np.arange(13)
    weights, mixture = simplex_weights(predictions, y, env, None, np.zeros(13), 1.0)
    assert 4 * weights[1] == pytest.approx(1.25)
    assert_allclose(mixture[[0, -1]], 0.5, atol=1e-4)


def test_equal_environments_share_the_mixture():
    predictions, y, *_ = problem(1, 4, 20)
    copies = np.tile(predictions, (20, 1)), np.tile(y, 20), np.arange(20).repeat(20)
    _, mixture = simplex_weights(*copies, None, np.zeros(20), 1.0)
    assert_allclose(mixture, 1 / 20, rtol=1e-3)
