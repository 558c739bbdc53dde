import _thread
import os
import subprocess
import sys
import threading
from collections import deque
from concurrent.futures import CancelledError

import joblib
import pytest
import sklearn
from cases import forest, make_data
from sklearn.dummy import DummyRegressor
from threadpoolctl import threadpool_info, threadpool_limits

from maxrm._forest.solvers import weights
from maxrm._utils import spare_threads, threads
from maxrm._utils.threads import thread_map, worker_map
from maxrm.baselines import MaggingRegressor

PATIENCE = 60  # seconds, which only a failing test waits out


def test_every_thread_takes_part_and_the_order_is_kept():
    together = threading.Barrier(3, timeout=PATIENCE)

    def work(item):
        together.wait()
        return -item, threading.get_ident()

    values, idents = zip(*thread_map(work, range(12), 3), strict=True)
    assert values == tuple(range(0, -12, -1))
    assert len(set(idents)) == 3


def test_helpers_that_are_late_or_never_begin(monkeypatch):
    late, done = [], []
    monkeypatch.setattr(threads, "start_job", late.append)
    thread_map(done.append, range(5), 3)
    assert len(late) == 2
    for job in late:
        helper = threading.Thread(target=job)
        helper.start()
        helper.join()
    assert done == [0, 1, 2, 3, 4]


def test_a_thread_takes_the_next_job_and_leaves_when_none_comes():
    code = f"""
import _thread, queue, time
from maxrm._utils import spare_threads

class Job:
    def __call__(self):
        idents.put(_thread.get_ident())
    def __del__(self):
        freed.append(True)

def wait_until(condition):
    while not condition():
        time.sleep(0.001)

idents, freed = queue.SimpleQueue(), []
stay, spare_threads._STAY_SECONDS = spare_threads._STAY_SECONDS, {PATIENCE}
spare_threads.start_job(Job())
wait_until(lambda: spare_threads._waiting)
assert freed, "a waiting thread holds its last job's data"
spare_threads._STAY_SECONDS = stay
spare_threads.start_job(Job())
assert idents.get() == idents.get() != _thread.get_ident()
wait_until(lambda: _thread._count() == 0)
assert not spare_threads._waiting
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=PATIENCE)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_forked_process_starts_threads_of_its_own():
    code = f"""
import os, threading, time
from maxrm._utils import spare_threads

spare_threads._STAY_SECONDS = {PATIENCE}
spare_threads.start_job(lambda: None)
while not spare_threads._waiting:
    time.sleep(0.001)
if os.fork() == 0:
    done = threading.Event()
    spare_threads.start_job(done.set)
    os._exit(0 if done.wait({PATIENCE}) else 1)
assert os.wait()[1] == 0
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_no_job_is_lost_to_a_thread_that_is_about_to_leave(monkeypatch):
    monkeypatch.setattr(spare_threads, "_STAY_SECONDS", 1e-5)
    for _ in range(1000):
        done = threading.Event()
        spare_threads.start_job(done.set)
        assert done.wait(PATIENCE)


def test_a_system_without_threads_to_spare(monkeypatch):
    def refuse(*call):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(spare_threads, "_waiting", deque())
    monkeypatch.setattr(_thread, "start_new_thread", refuse)
    assert thread_map(abs, [-1, -2, -3], 2) == [1, 2, 3]


@pytest.mark.parametrize("caller_fails", [True, False])
@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, CancelledError])
def test_the_first_failure_is_raised_once_the_others_have_stopped(caller_fails, kind):
    caller, together, stopped = threading.get_ident(), threading.Barrier(2, timeout=PATIENCE), []

    def make_worker(stop):
        def work(item):
            together.wait()
            if (threading.get_ident() == caller) == caller_fails:
                raise kind("the cause")
            stopped.append(stop.wait(PATIENCE))
            raise CancelledError

        return work

    with pytest.raises(kind, match="the cause"):
        worker_map(make_worker, range(9), 2)
    assert stopped == [True]


def test_ctrl_c_does_not_wait_for_work_that_cannot_stop():
    caller, together = threading.get_ident(), threading.Barrier(2, timeout=PATIENCE)
    release, finished = threading.Event(), threading.Event()

    def work(item):
        together.wait()
        if threading.get_ident() == caller:
            raise KeyboardInterrupt
        release.wait(PATIENCE)
        finished.set()

    with pytest.raises(KeyboardInterrupt):
        thread_map(work, range(2), 2, waits=False)
    assert not finished.is_set()
    release.set()


def test_magging_hands_scikit_learns_settings_to_its_threads():
    together = threading.Barrier(2, timeout=PATIENCE)

    class Witness(DummyRegressor):
        def fit(self, X, y):
            together.wait()
            self.seen_ = sklearn.get_config()["working_memory"]
            return super().fit(X, y)

    X, y, env = make_data(n_envs=2)
    with sklearn.config_context(working_memory=7):
        model = MaggingRegressor(Witness(), n_jobs=2).fit(X, y, env=env)
    assert [each.seen_ for each in model.estimators_] == [7, 7]


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    with threadpool_limits(2, user_api="blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS does not let its threads be set")
        yield


def test_a_fit_leaves_the_threads_of_blas_alone(two_blas_threads, monkeypatch):
    X, y, env = make_data()
    solve, seen = weights._solve, []

    def look(*problem):
        seen.append(blas_threads())
        return solve(*problem)

    monkeypatch.setattr(weights, "_solve", look)
    fit = joblib.delayed(lambda: forest(tree_weights="maxrm").fit(X, y, env=env))
    joblib.Parallel(2, backend="threading")([fit(), fit()])
    assert [*seen, blas_threads()] == [{2}] * 3


def test_the_threads_of_blas_change_no_weight(two_blas_threads):
    X, y, env = make_data(3000)
    model = forest(n_estimators=150, max_depth=3, tree_weights="maxrm")
    on_two = model.fit(X, y, env=env).estimator_weights_
    with threadpool_limits(1):
        assert model.fit(X, y, env=env).estimator_weights_.tolist() == on_two.tolist()


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_children_that_are_forked_during_a_fit_can_fit():
    code = f"""
import os, signal, threading, time
import numpy as np
from maxrm import MaxRMForestRegressor

X = np.random.default_rng(0).normal(size=(300, 2))

def fit():
    model = MaxRMForestRegressor(4, tree_weights="maxrm", n_jobs=2)
    model.fit(X, X.sum(axis=1), env=np.arange(300) % 3)

def keep_fitting():
    while not done.is_set():
        fit()

fit()
done = threading.Event()
threading.Thread(target=keep_fitting).start()
try:
    for _ in range(12):
        time.sleep(0.003)
        if os.fork() == 0:
            signal.alarm({PATIENCE})
            fit()
            os._exit(0)
        assert os.wait()[1] == 0
finally:
    done.set()
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_progress_bar_leaves_no_thread_behind():
    code = """
import threading, maxrm
maxrm.MaxRMForestRegressor(strategy="pooled", verbose=1).fit([[0], [1]], [0, 1])
print(threading.active_count())
"""
    process = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert process.stdout.strip() == "1", process.stderr
