import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import CancelledError

import joblib
import pytest
import sklearn
from cases import assert_same_model, forest, make_data
from sklearn.dummy import DummyRegressor

from maxrm._utils.threads import count_threads, shared_threads, thread_map, worker_map
from maxrm.baselines import MaggingRegressor
from maxrm.criterion import PosthocCriterion

PATIENCE = 60  # seconds, which only a failing test waits out


def test_every_thread_takes_part_and_the_order_is_kept():
    together = threading.Barrier(3, timeout=PATIENCE)

    def work(item):
        together.wait()
        return -item, threading.get_ident()

    values, idents = zip(*thread_map(work, range(12), 3), strict=True)
    assert values == tuple(range(0, -12, -1))
    assert len(set(idents)) == 3


def test_the_maps_of_a_block_share_their_threads_and_leave_none():
    together, before = threading.Barrier(2, timeout=PATIENCE), set(threading.enumerate())

    def work(item):
        together.wait()
        return threading.current_thread()

    with shared_threads():
        used = {thread for _ in range(20) for thread in thread_map(work, range(2), 2)}
    assert len(used) == 2
    assert set(threading.enumerate()) <= before


def test_a_map_inside_a_map_does_not_wait_for_busy_threads():
    with shared_threads():
        sums = thread_map(lambda n: sum(thread_map(abs, range(-n, 0), 2)), range(2, 6), 2)
    assert sums == [3, 6, 10, 15]


def test_a_daemon_process_gets_the_threads_that_it_asks_for(monkeypatch):
    """The workers of Dask and of multiprocessing.Pool are such processes."""
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert [count_threads(n_jobs) for n_jobs in (None, 2, -1)] == [1, 2, joblib.cpu_count()]
    together = threading.Barrier(2, timeout=PATIENCE)

    class Meeting(PosthocCriterion):
        def leaf_values(self, cells):
            together.wait()
            return cells.value

    X, y, env = make_data()
    forest(criterion=Meeting(), n_jobs=2).fit(X, y, env=env)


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


def test_a_progress_bar_leaves_no_thread_and_no_start_method_behind():
    code = """
import multiprocessing, threading, maxrm
maxrm.MaxRMForestRegressor(strategy="pooled", verbose=1).fit([[0], [1]], [0, 1])
print(threading.active_count(), multiprocessing.get_start_method(allow_none=True))
"""
    process = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert process.stdout.strip() == "1 None", process.stderr
    assert "100%" in process.stderr


def test_a_verbose_fit_needs_no_console(monkeypatch):
    X, y, env = make_data()
    monkeypatch.setattr(sys, "stderr", None)
    assert_same_model(forest(verbose=1).fit(X, y, env=env), forest().fit(X, y, env=env))
