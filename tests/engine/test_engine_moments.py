import numpy as np
import pandas as pd
import pytest

from maxrm.engine.prediction import LossMoments


@pytest.mark.parametrize("has_groups", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_moments_are_those_of_a_weighted_mean(seed, has_groups):
    rng = np.random.default_rng(seed)
    env = rng.integers(3, size=200).astype(np.int32)
    group = rng.integers(20, size=200) * 3 + env if has_groups else np.arange(200)
    weight = rng.random(200) * (rng.random(200) < 0.8)
    weight /= np.bincount(env, weight)[env]
    losses = np.where(weight > 0, rng.exponential(size=200), np.nan)

    rows = pd.DataFrame({"env": env, "group": group, "weight": weight, "loss": losses}).dropna()
    mean = (rows.weight * rows.loss).groupby(rows.env).sum()
    errors = (rows.weight * (rows.loss - rows.env.map(mean))).groupby([rows.env, rows.group]).sum()
    variance = (errors**2).groupby("env").sum()

    moments = LossMoments(env, weight, 4, group if has_groups else None)  # the fourth has no rows
    means = moments.means(losses)
    np.testing.assert_allclose(means, [*mean, 0], rtol=1e-12)
    np.testing.assert_allclose(moments.variances(losses, means), [*variance, 0], rtol=1e-12)


def test_arrays_that_do_not_fit_are_refused():
    env, weight = np.array([0, 1], np.int32), np.ones(2)
    with pytest.raises(ValueError, match="environments"):
        LossMoments(env, weight, 1)
    with pytest.raises(ValueError, match="groups"):
        LossMoments(env, weight, 2, np.array([0, -1]))
    with pytest.raises(ValueError, match="losses"):
        LossMoments(env, weight, 2).means(np.ones(3))
    with pytest.raises(ValueError, match="means"):
        LossMoments(env, weight, 2).variances(np.ones(2), np.ones(1))


@pytest.mark.parametrize("has_groups", [False, True])
def test_long_runs_of_an_environment_give_the_same_bits(has_groups):
    rng = np.random.default_rng(0)
    env, weight = np.arange(900, dtype=np.int32) % 3, rng.random(900) * (rng.random(900) < 0.9)
    losses, found = np.where(weight > 0, rng.random(900), np.nan), []
    in_six_runs = np.lexsort((env, np.arange(900) // 450))
    for rows in (np.arange(900), in_six_runs):
        group = (rows // 30 * 3 + env[rows]).astype(np.int64) if has_groups else None
        moments = LossMoments(env[rows], weight[rows], 3, group)
        mean = moments.means(losses[rows])
        found.append([*mean, *moments.variances(losses[rows], mean)])
    assert found[0] == found[1]
