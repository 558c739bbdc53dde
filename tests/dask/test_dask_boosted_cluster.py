"""A boosted fit on a real cluster: worker processes on the loopback address."""

import _thread
import gc
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import dask
import numpy as np
import pytest
from cases import assert_same_model
from clusters import keyboard, local_client, wait_until
from distributed import Client
from numpy.testing import assert_array_equal
from partitions import as_arrays

import maxrm.dask
from maxrm import MaxRMBoostedForestRegressor
from maxrm.dask.boosting.crew import ClusterCrew

pytestmark = pytest.mark.slow

RNG = np.random.default_rng(0)
X, ENV = RNG.normal(size=(3000, 3)), np.repeat([0, 1, 2], [2200, 600, 200])
Y = RNG.poisson(np.exp(np.where(ENV == 2, -0.7, 0.7) * X[:, 0] + np.sin(2 * X[:, 1])))
SIZES = [1500, 0, 3, 897, 600]


class Quick(MaxRMBoostedForestRegressor):
    """Several shards to a partition, and few exchanges to a tree."""

    def _make_plan(self, *arguments):
        plan = super()._make_plan(*arguments)
        shapes = {
            name: getattr(plan, name)._replace(most_leaves=3, sharp_gain=1.0)
            for name in ("small", "large", "tilted")
        }
        return replace(plan, shard_rows=400, **shapes)


def fit(sizes=SIZES, seed=0, timeout=None, **params):
    model = Quick(risk="poisson", max_rounds=8, random_state=seed, **params)
    lazy_X, y, env = as_arrays(sizes, X, Y, ENV)
    return maxrm.dask.fit(model, lazy_X, y, env=env, timeout=timeout)


def fit_alone(*arguments, **options):
    with dask.config.set(scheduler="sync"):
        return fit(*arguments, **options)


def assert_same_fit(found, expected):
    assert_same_model(found, expected)
    assert_same_model(found.plain_, expected.plain_)
    assert_array_equal(found.oob_risks_, expected.oob_risks_)


@pytest.fixture(scope="module")
def expected():
    model = fit_alone()
    assert model.chains_[-1]["kind"] == "tilted" and model.chains_[-1]["rounds_kept"]
    return model


@contextmanager
def before_orders(*events):
    """Each event, in turn, waits for an order with its word, and runs its action before that."""
    ask, waiting = ClusterCrew._ask, list(events)

    def watched(crew, addresses, order):
        if waiting and waiting[0][0] in repr(order):
            waiting.pop(0)[1]()
        return ask(crew, addresses, order)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ClusterCrew, "_ask", watched)
        yield


def test_two_workers_give_the_model_of_one_process(client, expected, capsys):
    assert_same_fit(fit(verbose=1), expected)
    shown = capsys.readouterr().err
    assert "Binning the rows: 100%" in shown and "tree/s" in shown


def test_a_worker_may_have_no_rows(client):
    assert_same_fit(fit([0, 3000], robustness=0), fit_alone([0, 3000], robustness=0))


def test_a_client_that_is_not_the_default_and_calls_through_the_scheduler(client):
    options = {"set_as_default": False, "direct_to_workers": False}
    with Client(client.cluster, **options) as other, dask.config.set(scheduler=other):
        assert_same_fit(fit(robustness=0), fit_alone(robustness=0))


def test_two_fits_share_a_cluster(client, expected):
    with ThreadPoolExecutor(2) as threads:
        first, second = threads.map(lambda seed: fit(seed=seed), [0, 1])
    assert_same_fit(first, expected)
    assert_same_fit(second, fit_alone(seed=1))


def test_a_killed_worker_costs_only_time(client, expected):
    """One dies within a batch of tilted trees, and another while the shards are rebuilt."""
    killed = []

    def kill():
        killed.append(min(client.run(os.getpid).values()))
        os.kill(killed[-1], signal.SIGKILL)

    tilt = ("Task(name='tilted'", lambda: None)
    with before_orders(tilt, tilt, ("values=array", kill), ("keep_result", kill)):
        found = fit()
    assert len(set(killed)) == 2
    assert_same_fit(found, expected)


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="Only POSIX can freeze a process.")
def test_a_frozen_worker_is_an_error(client):
    address, pid = client.run(os.getpid).popitem()
    try:
        with (
            before_orders(("values=array", lambda: os.kill(pid, signal.SIGSTOP))),
            pytest.raises(TimeoutError, match=f"{address} has not answered for 4 seconds"),
        ):
            fit(timeout=4)
    finally:
        os.kill(pid, signal.SIGCONT)


def test_workers_that_are_paused_for_good_are_an_error(client):
    def set_limit(dask_worker, fraction):
        dask_worker.memory_manager.memory_pause_fraction = fraction

    client.run(set_limit, fraction=1e-6)
    try:
        workers = client.cluster.scheduler.workers.values()
        wait_until(lambda: all(worker.status.name == "paused" for worker in workers))
        with pytest.raises(TimeoutError, match="lack of memory"):
            fit(timeout=2)
    finally:
        client.run(set_limit, fraction=0.8)


def test_a_cluster_without_workers_is_an_error():
    with local_client(0), pytest.raises(TimeoutError, match="no workers"):
        fit(timeout=0.1)


@keyboard()
@pytest.mark.parametrize("word", ["keep_result", "values=array"])
def test_ctrl_c_frees_the_cluster(client, word):
    gc.disable()  # freeing the cluster must not wait for it
    try:
        with before_orders((word, _thread.interrupt_main)), pytest.raises(KeyboardInterrupt):
            fit()
        wait_until(lambda: not client.cluster.scheduler.tasks)
    finally:
        gc.enable()
