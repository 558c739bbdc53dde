"""Fits that are interrupted or starved of memory. test_emergencies.py runs each in a process."""

import faulthandler
import json
import resource
import signal
import sys
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np
from cases import forest, make_data, tree

from maxrm._parameters import STRATEGIES
from maxrm.baselines import MaggingRegressor


def threads_left():
    """The other threads, once those that have done their work have had time to exit."""
    due = time.monotonic() + 10
    while len(sys._current_frames()) > 1 and time.monotonic() < due:
        time.sleep(0.001)
    return len(sys._current_frames()) - 1


def interrupt(call):
    """Press Ctrl-C during the call. Times are CPU seconds, which other processes cannot stretch."""
    due = time.process_time() + 0.25

    def press():
        while time.process_time() < due:
            time.sleep(0.005)
        signal.raise_signal(signal.SIGINT)

    presser = threading.Thread(target=press)
    presser.start()
    try:
        call()
    except KeyboardInterrupt:
        delay = time.process_time() - due
        presser.join()
        return {"delay": delay, "threads": threads_left()}
    raise AssertionError("The call ended before Ctrl-C.")


def ctrl_c():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    small, report = make_data(), {}

    def interrupt_fit(model, X, y, env):
        before = dict(vars(model))
        outcome = interrupt(lambda: model.fit(X, y, env=env))
        return outcome | {"unchanged": vars(model) == before}

    # A zigzag makes a tree as deep as its rows are many, so that one tree takes minutes.
    rows = np.arange(200_000)
    zigzag = rows[:, None] * 1.0, rows % 2 + 0.0, rows // 2 % 3
    for strategy in STRATEGIES:
        for n_jobs in (1, 2):
            model = forest(strategy, min_samples_leaf=1, n_jobs=n_jobs)
            report[f"{strategy}, {n_jobs}"] = interrupt_fit(model, *zigzag)
    report["tree"] = interrupt_fit(tree(risk="regret"), *zigzag)
    report["solver"] = interrupt_fit(forest(n_estimators=100), *make_data(10_240, n_envs=2048))
    report["small trees"] = interrupt_fit(forest(n_estimators=20_000), *small)

    deep = tree("pooled").fit(zigzag[0][:3000], zigzag[1][:3000])
    many = np.tile(zigzag[0][:3000], (2000, 1))
    report["predict"] = interrupt(lambda: deep.predict(many)) | {"unchanged": True}
    return report


def address_space():
    return int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()


def within(n_bytes, call):
    """The call's result with only that much more memory, or None if it raises MemoryError."""
    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (address_space() + n_bytes, limits[1]))
    try:
        return call()
    except MemoryError:
        return None
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)


def out_of_memory():
    """Raise the limit in steps, so that one allocation after another is the one that fails."""
    X, y, env = make_data(30_000)
    report = {}
    # "oob" goes last: it leaves enough free room in the heap for a whole fit of another kind.
    for strategy, n_jobs in [("posthoc", 2), *((name, 1) for name in STRATEGIES)]:
        model = forest(strategy, "regret", max_depth=2, n_jobs=n_jobs).fit(
            X[:99], y[:99], env=env[:99]
        )
        before, room, failures = model.predict(X[:99]), 2**18, 0
        while within(room, lambda model=model: model.fit(X, y, env=env)) is None:
            assert np.array_equal(model.predict(X[:99]), before)
            room, failures = room + room // 6, failures + 1
        starved = model.predict(X)
        same = np.array_equal(starved, model.fit(X, y, env=env).predict(X))
        report[f"{strategy}, {n_jobs}"] = {"failures": failures, "same": same}
    return report


def starved_outcomes(model, rooms):
    """Count the fits that raise MemoryError and those that give the right model."""
    X, y, env = make_data(3000)
    expected, outcomes = model.fit(X, y, env=env).predict(X), Counter()
    for room in rooms:
        threads_left()
        if within(room, lambda: model.fit(X, y, env=env)) is None:
            outcomes["refused"] += 1
        else:
            outcomes["right" if np.array_equal(model.predict(X), expected) else "wrong"] += 1
    return outcomes


def dying_threads():
    """glibc reuses an old thread's stack, so a new one is made but cannot get its first frame."""
    rooms = [*range(0, 2**16, 2**13), 2**28]
    return {
        "forest": starved_outcomes(forest(n_jobs=2), rooms),
        "magging": starved_outcomes(MaggingRegressor(forest("pooled"), n_jobs=2), rooms),
    }


def starved_clarabel():
    rooms = [*range(0, 2**21, 2**16), 2**28]
    return {"tree": starved_outcomes(tree(solver="clarabel"), rooms)}


def many_environments():
    X, y, env = make_data(60_000, n_envs=1000)
    model = tree(min_samples_leaf=2)
    assert within(100 * 2**20, lambda: model.fit(X, y, env=env)) is model
    return {"leaves": model.get_n_leaves(), "gap": model.duality_gap_}


if __name__ == "__main__":
    faulthandler.dump_traceback_later(180, exit=True)  # a hang shows where it is
    print(json.dumps({name: globals()[name]() for name in sys.argv[1:]}))
