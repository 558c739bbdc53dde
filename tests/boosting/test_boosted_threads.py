"""Threads and shards do not change a model, and a fit that is cut short changes nothing."""

import itertools
import signal
import threading
from dataclasses import replace

import numpy as np
import pytest
from boosting_tables import assert_same_booster, make_amounts
from cases import boosted
from huber_loss import Huber
from joblib import parallel_config
from numpy.testing import assert_array_equal

from maxrm import MaxRMBoostedForestClassifier, MaxRMBoostedForestRegressor
from maxrm.metrics import max_risk

X, Y, ENV = make_amounts(2000)
X_NEW, Y_NEW, ENV_NEW = make_amounts(9000, seed=1)
WEIGHT = np.random.default_rng(0).uniform(0.5, 2, len(Y))


class InShards:
    def _make_plan(self, *shape):
        return replace(super()._make_plan(*shape), shard_rows=250)


class ShardedRegressor(InShards, MaxRMBoostedForestRegressor):
    pass


class ShardedClassifier(InShards, MaxRMBoostedForestClassifier):
    pass


@pytest.mark.parametrize("is_sharded", [False, True])
@pytest.mark.parametrize("risk", ["regret", "poisson", Huber(2.0), "classes"], ids=str)
def test_any_number_of_threads_gives_the_same_model(risk, is_sharded):
    """Two threads take whole chains. Four share the trees of five chains, if there are shards."""
    kind, y, params = (
        ShardedRegressor if is_sharded else MaxRMBoostedForestRegressor,
        Y,
        {"risk": risk},
    )
    if risk == "classes":
        kind = ShardedClassifier if is_sharded else MaxRMBoostedForestClassifier
        y, params = np.digitize(Y, [4, 7]), {"balance": True}
    expected, *others = (
        kind(max_rounds=6, n_jobs=n_jobs, random_state=0, **params).fit(
            X, y, env=ENV, sample_weight=WEIGHT
        )
        for n_jobs in (1, 2, 4)
    )
    method = "predict_proba" if risk == "classes" else "predict"
    for model in others:
        assert_same_booster(model, expected)
        assert_array_equal(getattr(model, method)(X_NEW), getattr(expected, method)(X_NEW))


@pytest.mark.parametrize("risk", ["mse", "poisson", "mae"])
def test_shards_cost_no_accuracy(risk):
    sharded, whole = (
        max_risk(Y_NEW, model.fit(X, Y, env=ENV).predict(X_NEW), env=ENV_NEW, risk=risk)
        for model in (ShardedRegressor(risk=risk, random_state=0), boosted(risk=risk))
    )
    assert sharded == pytest.approx(whole, rel=0.07)


def test_balance_holds_over_all_shards():
    model = ShardedRegressor(risk="poisson", max_rounds=10).fit(X, Y, env=ENV, sample_weight=WEIGHT)
    assert WEIGHT @ model.predict(X) == pytest.approx(WEIGHT @ Y, rel=1e-9)


def test_huge_targets_in_any_shard_are_learned():
    """Most shards, the first among them, have none of the few large rows."""
    is_large = np.arange(len(Y)) % 400 == 7
    table, y = np.c_[X, is_large], Y + 1e4 * is_large
    for seed in range(3):
        with pytest.warns(UserWarning, match="variance"):
            model = ShardedRegressor(robustness=0, random_state=seed).fit(table, y)
        assert model.predict(table[is_large]).min() > 8000


def test_a_backend_of_processes_gives_the_same_model():
    expected = boosted(max_rounds=6).fit(X, Y, env=ENV)
    with parallel_config("loky"):
        assert_same_booster(boosted(max_rounds=6, n_jobs=2).fit(X, Y, env=ENV), expected)


def test_the_seed_decides_the_model():
    first, again, other = (
        boosted(max_rounds=6, random_state=seed).fit(X, Y, env=ENV).predict(X) for seed in (1, 1, 2)
    )
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


def fail():
    raise ZeroDivisionError


@pytest.mark.parametrize("n_jobs", [1, 4])
@pytest.mark.parametrize(
    ("event", "error"),
    [(lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt), (fail, ZeroDivisionError)],
    ids=["Ctrl-C", "an error"],
)
def test_a_fit_that_is_cut_short_inside_a_chain_changes_nothing(event, error, n_jobs):
    calls = itertools.count()

    class Interrupting(Huber):
        def derivatives(self, y, raw):
            if next(calls) == 300:
                event()
            return super().derivatives(y, raw)

    model = ShardedRegressor(max_rounds=6, n_jobs=n_jobs).fit(X, Y, env=ENV)
    before = dict(vars(model.set_params(risk=Interrupting(), max_rounds=2000)))
    n_threads, handler = (
        threading.active_count(),
        signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        with pytest.raises(error):
            model.fit(X, Y, env=ENV)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert vars(model).keys() == before.keys()
    assert all(vars(model)[name] is value for name, value in before.items())
    assert threading.active_count() <= n_threads
