"""A boosted fit on a real cluster: worker processes on the loopback address."""

import _thread
import asyncio
import gc
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import dask
import numpy as np
import pytest
from cases import assert_same_model
from clusters import PATIENCE_SECONDS, keyboard, local_client, wait_until
from distributed import Client, Worker
from numpy.testing import assert_array_equal
from partitions import as_arrays

import maxrm.dask
from maxrm import MaxRMBoostedForestRegressor
from maxrm._boosting.rows.shard import Shard
from maxrm._boosting.rows.steps import Growth, ShardGroup
from maxrm.dask.boosting import vigil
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


def fit(sizes=SIZES, seed=0, timeout=None, kind=Quick, **params):
    model = kind(risk="poisson", max_rounds=8, random_state=seed, **params)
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
    """Each event in turn waits for an order with its word, and first runs ``action(crew)``."""
    ask, waiting = ClusterCrew._ask, list(events)

    def watched(crew, addresses, *order):
        if waiting and waiting[0][0] in repr(order):
            waiting.pop(0)[1](crew)
        return ask(crew, addresses, *order)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ClusterCrew, "_ask", watched)
        yield


def test_two_workers_give_the_model_of_one_process(client, expected, capsys):
    assert_same_fit(fit(verbose=1), expected)
    shown = capsys.readouterr().err
    assert "Binning the rows: 100%" in shown and "tree/s" in shown


@pytest.mark.parametrize(("kind", "n_holders"), [(MaxRMBoostedForestRegressor, 1), (Quick, 2)])
def test_one_partition_goes_to_as_many_workers_as_its_shards_allow(client, kind, n_holders):
    options, found = {"sizes": [0, 3000], "kind": kind, "robustness": 0}, []
    with before_orders(("'lead'", lambda crew: found.append(len(crew._futures)))):
        assert_same_fit(fit(**options), fit_alone(**options))
    assert found == [n_holders]


def test_a_client_that_is_not_the_default_and_calls_the_workers_directly(client):
    options = {"set_as_default": False, "direct_to_workers": True}
    with Client(client.cluster, **options) as other, dask.config.set(scheduler=other):
        assert_same_fit(fit(robustness=0), fit_alone(robustness=0))


def test_two_fits_share_a_cluster(client, expected):
    with ThreadPoolExecutor(2) as threads:
        first, second = threads.map(lambda seed: fit(seed=seed), [0, 1])
    assert_same_fit(first, expected)
    assert_same_fit(second, fit_alone(seed=1))


def within_a_tree(client, place, action):
    """An action for `before_orders`. That holder's worker runs ``action`` in its fifth exchange."""

    def arm():
        answer, left = ShardGroup.answer, [5]

        def watched(group, exchange):
            left[0] -= 1
            if not left[0]:
                ShardGroup.answer = answer
                action()
            return answer(group, exchange)

        ShardGroup.answer = watched

    return lambda crew: client.run(arm, workers=[[*crew._futures][place]])


def count_scores(client):
    """Of the shards that the workers still have, without a garbage collection."""

    def count():
        return sum(len(each.scores) for each in gc.get_objects() if type(each) is Shard)

    return sum(client.run(count).values())


@pytest.mark.parametrize("place", [0, 1])
def test_a_killed_worker_costs_only_time_and_its_own_partitions(client, expected, place):
    """It dies within the second batch of tilted trees."""
    before, delivered = set(client.nthreads()), []
    kill = within_a_tree(client, place, lambda: os.kill(os.getpid(), signal.SIGKILL))
    tilt, count = "Task(name='tilted'", ("keep_result", delivered.append)
    with before_orders((tilt, id), (tilt, kill), *[count] * 4):
        assert_same_fit(fit(), expected)
    assert len(before - set(client.nthreads())) == 1
    assert len(delivered) == [1, 3][place]


def test_a_worker_may_die_while_the_shards_are_rebuilt(client, expected):
    killed = []

    def kill(crew):
        killed.append(min(client.run(os.getpid).values()))
        os.kill(killed[-1], signal.SIGKILL)

    with before_orders(("Task(name='tilted'", kill), ("keep_result", kill)):
        assert_same_fit(fit(), expected)
    assert len(set(killed)) == 2


def test_a_worker_that_joins_takes_over_shards_after_a_broken_connection(client, expected):
    def join_and_cut(crew):
        client.cluster.scale(3)
        client.wait_for_workers(3, PATIENCE_SECONDS)
        within_a_tree(client, 1, cut_connections)(crew)

    def cut_connections():
        for comm in [comm for worker in Worker._instances for comm in worker._comms]:
            comm.abort()

    n_holders = []
    count = ("'lead'", lambda crew: n_holders.append(len(crew._futures)))
    try:
        with before_orders(("'lead'", join_and_cut), count):
            assert_same_fit(fit(), expected)
    finally:
        client.cluster.scale(2)
        wait_until(lambda: len(client.nthreads()) == 2)
    assert n_holders == [3]


@pytest.mark.parametrize("kind", [OSError, Exception])
def test_an_error_on_a_worker_reaches_the_caller_and_is_not_taken_for_a_loss(client, kind):
    def fail():
        error = OSError("a fault of its own")
        error.lock = threading.Lock() if kind is Exception else None  # which cannot be pickled
        raise error

    with (
        before_orders(("'lead'", within_a_tree(client, 1, fail))),
        pytest.raises(kind, match="a fault of its own") as caught,
    ):
        fit()
    assert caught.traceback[-1].name == "fail"


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="Only POSIX can freeze a process.")
@pytest.mark.parametrize("place", [0, 1])
def test_a_frozen_worker_is_an_error(client, place):
    pids, frozen = client.run(os.getpid), []

    def freeze(crew):
        frozen.append([*crew._futures][place])
        within_a_tree(client, place, lambda: os.kill(os.getpid(), signal.SIGSTOP))(crew)

    try:
        with before_orders(("'lead'", freeze)), pytest.raises(TimeoutError) as caught:
            fit(timeout=4)
    finally:
        os.kill(pids[frozen[0]], signal.SIGCONT)
    caught.match(f"{frozen[0]} has not answered for 4 seconds")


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


def test_closing_the_client_is_an_error(client):
    with (
        Client(client.cluster, set_as_default=False) as other,
        dask.config.set(scheduler=other),
        before_orders(("'lead'", lambda crew: other.close())),
        pytest.raises(RuntimeError, match="closed"),
    ):
        fit()


@keyboard()
@pytest.mark.parametrize("word", ["keep_result", "'lead'"])
def test_ctrl_c_frees_the_cluster(client, word):
    def press(crew):
        _thread.interrupt_main()

    gc.disable()  # freeing the cluster must not wait for it
    try:
        with before_orders((word, press)), pytest.raises(KeyboardInterrupt):
            fit()
        wait_until(lambda: not client.cluster.scheduler.tasks)
    finally:
        gc.enable()


@keyboard()
def test_ctrl_c_ends_a_batch_of_trees_and_frees_its_memory(client):
    pid = os.getpid()

    def press_and_never_end():
        os.kill(pid, signal.SIGINT)
        Growth.own_take, Growth.take = Growth.take, lambda growth, runs: None

    client.run(gc.collect)
    client.run(gc.disable)
    try:
        endless = within_a_tree(client, 0, press_and_never_end)
        with before_orders(("'lead'", endless)), pytest.raises(KeyboardInterrupt):
            fit()
        wait_until(lambda: not count_scores(client))
    finally:
        client.run(gc.enable)
        client.run(lambda: setattr(Growth, "take", getattr(Growth, "own_take", Growth.take)))


def test_a_loop_that_is_kept_awake_comes_to_rest(monkeypatch):
    polls = []
    monkeypatch.setattr(vigil, "_give_way", lambda: polls.append(1))

    async def count_polls():
        own = vigil.Vigil()
        own.prolong()
        own.prolong()
        await asyncio.sleep(10 * vigil._AWAKE_SECONDS)
        before = len(polls)
        await asyncio.sleep(2 * vigil._AWAKE_SECONDS)
        return len(polls) - before

    assert asyncio.run(count_polls()) == 0
