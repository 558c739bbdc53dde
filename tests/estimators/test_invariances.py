"""What must not change a model's predictions on its training rows, without the bootstrap."""

import numpy as np
from cases import every_risk, every_tree_strategy, forest, make_data
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from properties import REPEATABLE


def reorder_rows(rng, X, y, env, weight, predict):
    rows = rng.permutation(len(y))
    return predict(X[rows], y[rows], env[rows], weight[rows])[np.argsort(rows)]


def reorder_labels(rng, X, y, env, weight, predict):
    return predict(X, y, (env + rng.integers(1, env.max() + 1)) % (env.max() + 1), weight)


def scale_y(rng, X, y, env, weight, predict):
    factor = rng.choice([-1, 1]) * 10 ** rng.uniform(-12, 12)
    return predict(X, factor * y, env, weight) / factor


def scale_weights(rng, X, y, env, weight, predict):
    return predict(X, y, env, weight * 10 ** rng.uniform(-100, 100))


def stretch_features(rng, X, y, env, weight, predict):
    return predict(np.c_[np.exp(5 * X[:, 0]), X[:, 1] ** 3, 1e6 + X[:, 2]], y, env, weight)


@every_tree_strategy
@every_risk
@settings(REPEATABLE, max_examples=10)
@given(
    seed=st.integers(0, 2**16),
    n_envs=st.integers(2, 6),
    leaf_size=st.integers(1, 12),
    robustness=st.sampled_from([1.0, 0.6]),
    missing=st.sampled_from([0, 0.2]),
    decimals=st.sampled_from([0, 6]),
)
def test_invariance(strategy, risk, seed, n_envs, leaf_size, robustness, missing, decimals):
    X, y, env = make_data(70, n_envs, missing=missing, seed=seed)
    rng = np.random.default_rng(seed)
    data = X.round(decimals), y, env, rng.uniform(0.5, 2, len(y))
    model = forest(strategy, risk, n_estimators=1, bootstrap=False)
    model.set_params(min_samples_leaf=leaf_size, robustness=robustness)

    def predict(X, y, env, weight):
        return model.fit(X, y, env=env, sample_weight=weight).predict(X)

    expected = predict(*data)
    for change in (reorder_rows, reorder_labels, scale_y, scale_weights, stretch_features):
        changed = change(rng, *data, predict)
        assert_allclose(changed, expected, atol=1e-5 * y.std(), err_msg=change.__name__)
