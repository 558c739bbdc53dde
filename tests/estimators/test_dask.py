"""Fits on a real Dask cluster: two worker processes on the loopback address."""

import _thread
import gc
import os
import threading
import time
from dataclasses import replace
from functools import partial

import joblib
import numpy as np
import pytest
from cases import (
    assert_same_model,
    classifier,
    every_strategy,
    forest,
    make_data,
)
from clusters import PATIENCE_SECONDS, held_keys, keyboard, local_client, wait_until
from dask.sizeof import sizeof
from distributed import WorkerPlugin
from numpy.testing import assert_array_equal
from sklearn.model_selection import cross_validate
from tables import make_table

from maxrm._data.training import TrainingData
from maxrm._forest.growth.config import make_config
from maxrm._forest.growth.grow import grow_trees
from maxrm._forest.growth.presort import sort_data
from maxrm._forest.growth.settings import ForestSettings
from maxrm._utils.cluster import _Parcel
from maxrm._utils.threads import count_threads
from maxrm.baselines import MaggingRegressor
from maxrm.criterion import PosthocCriterion
from maxrm.engine.records import Codes

X, Y, ENV = make_data(missing=0.1)
LARGE = make_data(20_000, n_features=5)


@pytest.fixture(scope="module")
def cluster_client():
    with local_client(2) as client:
        yield client


@pytest.fixture
def client(cluster_client):
    """Every test, however its fit ends, must leave the cluster empty."""
    cluster_client.wait_for_workers(2, PATIENCE_SECONDS)
    before = held_keys(cluster_client)
    yield cluster_client
    gc.collect()  # an error may have left a cycle
    wait_until(lambda: held_keys(cluster_client) <= before)


def on_dask():
    return joblib.parallel_config(backend="dask")


def calling(action):
    """A criterion that gives post-hoc trees, and calls this for each of them."""

    class Calling(PosthocCriterion):
        def leaf_values(self, cells):
            action()
            return super().leaf_values(cells)

    return Calling()


@pytest.mark.parametrize("options", [{"pure": False}, {"pure": True, "retries": 1, "priority": 2}])
def test_joblibs_options_for_submitting_are_taken(client, options):
    expected = forest().fit(X, Y, env=ENV)
    with joblib.parallel_config(backend="dask", **options):
        assert_same_model(forest().fit(X, Y, env=ENV), expected)


@every_strategy
def test_the_model_is_bit_identical(client, strategy, capsys):
    params = {"n_estimators": 25, "risk": "regret", "tree_weights": "maxrm", "oob_score": True}
    expected = forest(strategy, **params).fit(X, Y, env=ENV)
    with on_dask():
        model = forest(strategy, **params, verbose=1).fit(X, Y, env=ENV)
        assert_array_equal(model.predict(X), expected.predict(X))
    assert_same_model(model, expected)
    assert_array_equal(model.oob_risks_, expected.oob_risks_)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("strategy", ["posthoc", "oob"])
def test_a_classifier_with_text_and_clusters(client, strategy):
    X, y, env = make_table(n_classes=3)
    rows = {"env": env, "cluster": np.arange(len(y)) // 4}
    params = {"n_estimators": 25, "risk": "regret", "oob_score": True}
    expected = classifier(strategy, **params).fit(X, y, **rows)
    with on_dask():
        model = classifier(strategy, **params).fit(X, y, **rows)
    assert_same_model(model, expected)
    assert_array_equal(model.oob_risks_, expected.oob_risks_)


def test_three_hundred_environments(client):
    X, y, env = make_data(1500, n_envs=300)
    with on_dask():
        model = forest(n_estimators=2).fit(X, y, env=env)
    assert_same_model(model, forest(n_estimators=2).fit(X, y, env=env))


def test_the_data_reach_each_worker_once_and_leave_after_the_fit(client, tmp_path):
    X, y, env = LARGE
    n_bytes = X.nbytes

    class Arrivals(WorkerPlugin):
        def setup(self, worker):
            self.state, self.count = worker.state, 0

        def transition(self, key, start, finish, **kwargs):
            self.count += finish == "memory" and self.state.tasks[key].nbytes >= n_bytes

    def wait_for_the_other_worker():
        (tmp_path / str(os.getpid())).touch()
        for _ in range(100 * PATIENCE_SECONDS):
            if len(list(tmp_path.iterdir())) == 2:
                break
            time.sleep(0.01)

    params = forest(max_depth=2, criterion=calling(wait_for_the_other_worker)).get_params()
    config = make_config(ForestSettings.from_params(params), *X.shape)
    data = sort_data(TrainingData(X, y, env.astype("i4"), np.arange(3), np.ones(len(y))), 5, 1)
    client.register_plugin(Arrivals(), name="arrivals")
    # Between rounds Dask's memory manager may drop an idle copy, which a peer then replaces.
    client.amm.stop()
    try:
        with on_dask():
            for _ in range(3):
                assert len(grow_trees(data, config, range(16), None)) == 16
        counts = client.run(lambda dask_worker: dask_worker.plugins["arrivals"].count)
    finally:
        client.amm.start()
        client.unregister_worker_plugin("arrivals")
    assert list(counts.values()) == [1, 1]
    assert {int(path.name) for path in tmp_path.iterdir()} == set(client.run(os.getpid).values())
    del data
    wait_until(lambda: not held_keys(client))


def test_the_cluster_knows_the_size_of_the_data_and_the_engine_gets_it_aligned():
    def misaligned(array):
        moved = np.frombuffer(bytearray(array.nbytes + 1), array.dtype, offset=1)
        moved[:] = array.ravel()
        return moved.reshape(array.shape)

    X, y, env = LARGE
    rows = TrainingData(X.round(), y, env.astype("i4"), np.arange(3), np.ones(len(y)))
    data = sort_data(rows, 5, 1)
    arrays = [data.X, data.y, data.weight, data.env, data.table, *data.codes]
    sizes = {sizeof(_Parcel(data)) for _ in range(20)}
    assert len(sizes) == 1
    assert sizes.pop() == pytest.approx(sum(array.nbytes for array in arrays), rel=0.01)

    moved = replace(data, y=misaligned(data.y), codes=Codes(*map(misaligned, data.codes)))
    assert not moved.codes.table.flags.aligned
    arrived = _Parcel(moved).unpack()
    for array, expected in zip((arrived.y, *arrived.codes), (data.y, *data.codes), strict=True):
        assert array.flags.aligned
        assert_array_equal(array, expected)


def test_magging_sends_the_data_once_for_all_environments(client, monkeypatch):
    X, y, env = make_data(2000, n_envs=8)
    model = MaggingRegressor(forest("pooled"))
    expected = model.fit(X, y, env=env).predict(X)
    scatter, sent = client.scatter, []
    monkeypatch.setattr(client, "scatter", lambda *a, **k: sent.append(1) or scatter(*a, **k))
    monkeypatch.setattr(TrainingData, "__reduce_ex__", None)  # so it cannot travel inside a task
    with on_dask():
        assert_array_equal(model.fit(X, y, env=env).predict(X), expected)
    assert len(sent) == 1
    wait_until(lambda: not held_keys(client))


def test_fits_inside_the_workers(client):
    def scores():
        options = {"cv": 3, "scoring": "r2", "params": {"env": ENV}}
        return cross_validate(forest(), X, Y, **options)["test_score"]

    expected = scores()
    with on_dask():
        assert_array_equal(scores(), expected)


def test_a_workers_error_reaches_the_caller(client):
    with on_dask(), pytest.raises(ZeroDivisionError):
        forest(criterion=calling(lambda: 1 / 0)).fit(X, Y, env=ENV)


@keyboard()
def test_ctrl_c_stops_the_workers(client):
    def n_busy():
        return sum(client.run(lambda dask_worker: dask_worker.state.executing_count).values())

    def interrupt():
        wait_until(n_busy)
        _thread.interrupt_main()

    # A zigzag makes a tree as deep as its rows are many, which would take most of an hour.
    rows = np.arange(1_000_000)
    threading.Thread(target=interrupt, daemon=True).start()
    with on_dask(), pytest.raises(KeyboardInterrupt):
        forest("pooled", min_samples_leaf=1, bootstrap=False).fit(rows[:, None], rows % 2)
    wait_until(lambda: not n_busy() and not held_keys(client))


def test_a_worker_dies_in_the_middle_of_a_batch(client, tmp_path):
    def die_once():
        with open(tmp_path / "calls", "ab") as calls:
            calls.write(b".")
            calls.flush()
            if calls.tell() == 12:
                os._exit(1)

    before = set(client.run(os.getpid).values())
    with on_dask():
        model = forest(n_estimators=32, criterion=calling(die_once)).fit(X, Y, env=ENV)
    assert_same_model(model, forest(n_estimators=32).fit(X, Y, env=ENV))
    assert (tmp_path / "calls").stat().st_size > 32
    client.wait_for_workers(2, PATIENCE_SECONDS)
    assert len(set(client.run(os.getpid).values()) - before) == 1


@pytest.mark.parametrize("noticed", [False, True], ids=["unnoticed", "noticed"])
def test_the_only_worker_with_the_data_is_killed(client, monkeypatch, noticed):
    pids, scatter, sent = client.run(os.getpid), client.scatter, []

    def scatter_and_kill(*args, **kwargs):
        (held,) = scatter(*args, **kwargs)
        sent.append(held.key)
        if len(sent) == 1:
            (holder,) = client.who_has([held])[held.key]
            os.kill(pids[holder], 9)
            wait_until(lambda: not noticed or held.status != "finished")
        return [held]

    monkeypatch.setattr(client, "scatter", scatter_and_kill)
    with on_dask():
        model = forest().fit(X, Y, env=ENV)
    assert len(sent) == 2
    assert_same_model(model, forest().fit(X, Y, env=ENV))


def test_a_cluster_that_keeps_losing_the_data_is_given_up(client, monkeypatch):
    scatter = client.scatter

    def scatter_and_lose(*args, **kwargs):
        futures = scatter(*args, **kwargs)
        client.cancel(futures)
        return futures

    monkeypatch.setattr(client, "scatter", scatter_and_lose)
    with on_dask(), pytest.raises(RuntimeError, match="lost the training data"):
        forest().fit(X, Y, env=ENV)


def test_the_error_that_kept_the_data_from_the_workers_is_the_cause(client, monkeypatch):
    def refuse(*args, **kwargs):
        raise ConnectionResetError

    monkeypatch.setattr(client, "scatter", refuse)
    with on_dask(), pytest.raises(RuntimeError, match="lost the training data") as raised:
        forest().fit(X, Y, env=ENV)
    assert isinstance(raised.value.__cause__, ConnectionResetError)


@pytest.mark.parametrize("wait", [0, 0.1])
def test_a_cluster_without_workers_says_so_in_fit_and_is_not_needed_to_predict(wait, monkeypatch):
    model = forest(n_estimators=20, n_jobs=-1).fit(X, Y, env=ENV)
    many = np.tile(X, (100, 1))  # enough for threads
    expected = model.predict(many)
    with (
        local_client(0) as empty,
        joblib.parallel_config(backend="dask", wait_for_workers_timeout=wait),
    ):
        monkeypatch.setattr(empty, "scatter", partial(empty.scatter, timeout=0.1))
        with pytest.raises(TimeoutError, match="has no worker") as raised:
            forest().fit(X, Y, env=ENV)
        assert raised.value.__cause__ is not None
        assert_array_equal(model.predict(many), expected)
        cores = joblib.cpu_count()
        assert [count_threads(n_jobs) for n_jobs in (None, -1, 1, 3)] == [cores, cores, 1, 3]
