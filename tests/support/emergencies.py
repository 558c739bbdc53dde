"""Fits that are interrupted or starved of memory. test_emergencies.py runs each in a process."""

import copy
import ctypes
import faulthandler
import json
import resource
import signal
import sys
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
from cases import classifier, forest, make_classes, make_data, tree

from maxrm import MaxRMBoostedForestClassifier, MaxRMBoostedForestRegressor
from maxrm._forest.growth.config import STRATEGIES


def threads_left():
    """The other threads, once those that have done their work have had time to exit."""
    due = time.monotonic() + 10
    while len(sys._current_frames()) > 1 and time.monotonic() < due:
        time.sleep(0.001)
    return len(sys._current_frames()) - 1


def interrupt(call):
    """Press Ctrl-C during the call, which is repeated until then, however fast the machine is.

    Times are CPU seconds, which other processes cannot stretch.
    """
    due = time.process_time() + 0.25

    def press():
        while time.process_time() < due:
            time.sleep(0.005)
        signal.raise_signal(signal.SIGINT)

    presser = threading.Thread(target=press)
    presser.start()
    try:
        while True:
            call()
    except KeyboardInterrupt:
        delay = time.process_time() - due
        presser.join()
        return {"delay": delay, "threads": threads_left()}


def ctrl_c():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    small, report = make_data(), {}

    def interrupt_fit(model, X, y, env):
        before, tried = dict(vars(model)), []

        def fit():
            tried.append(copy.copy(model))
            tried[-1].fit(X, y, env=env)

        outcome = interrupt(fit)
        # The signal can also come just after a fit, which then stands whole.
        is_whole = hasattr(tried[-1], "envs_") and len(tried[-1].predict(X[:9])) == 9
        return outcome | {"unchanged": is_whole or vars(tried[-1]) == before}

    # A zigzag makes a tree as deep as its rows are many, so that one tree takes minutes.
    rows = np.arange(200_000)
    zigzag = rows[:, None] * 1.0, rows % 2 + 0.0, rows // 2 % 3
    for strategy in STRATEGIES:
        for n_jobs in (1, 2):
            model = forest(strategy, min_samples_leaf=1, n_jobs=n_jobs)
            report[f"{strategy}, {n_jobs}"] = interrupt_fit(model, *zigzag)
    report["tree"] = interrupt_fit(tree(risk="regret"), *zigzag)
    report["solver"] = interrupt_fit(forest(n_estimators=999), *make_data(10_240, n_envs=2048))
    model = classifier(min_samples_leaf=1, n_jobs=2)
    report["classes"] = interrupt_fit(model, zigzag[0], rows % 3, zigzag[2])
    many_cells = make_classes(20_480, n_envs=2048, n_classes=5)
    report["class solver"] = interrupt_fit(classifier(n_estimators=999), *many_cells)
    report["boosted"] = interrupt_fit(MaxRMBoostedForestRegressor(n_jobs=2), *make_data(100_000))
    chains = MaxRMBoostedForestClassifier()
    report["chains"] = interrupt_fit(chains, *make_classes(50_000, n_classes=20))
    report["small trees"] = interrupt_fit(forest(n_estimators=20_000), *small)

    deep = tree("pooled").fit(zigzag[0][:3000], zigzag[1][:3000])
    many = np.tile(zigzag[0][:3000], (2000, 1))
    before = deep.predict(many[:3000])
    report["predict"] = interrupt(lambda: deep.predict(many))
    report["predict"]["unchanged"] = np.array_equal(deep.predict(many[:3000]), before)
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


def keep_room_for_small_blocks():
    """Leave holes in the heap, so that the limit refuses arrays but no block under 96,000 bytes.

    NumPy can crash when it is refused a work buffer of 64 KiB, whatever its caller does.
    """
    libc = ctypes.CDLL(None)
    libc.malloc.restype, libc.free.argtypes = ctypes.c_void_p, [ctypes.c_void_p]
    for block in [libc.malloc(96_000) for _ in range(400)][::2]:
        libc.free(block)


def out_of_memory():
    """Raise the limit in steps, so that one allocation after another is the one that fails."""
    X, amounts, env = make_data(30_000)
    models = {"clarabel": tree(solver="clarabel", min_samples_leaf=4)}
    models["classes"] = classifier(risk="regret", max_depth=2)
    # "oob" goes last: it leaves enough free room in the heap for a whole fit of another kind.
    models |= {name: forest(name, "regret", max_depth=2) for name in STRATEGIES}
    report = {}
    for name, model in models.items():
        y = np.digitize(amounts, [-1, 1]) if name == "classes" else amounts
        before = model.fit(X[:99], y[:99], env=env[:99]).predict(X[:99])
        keep_room_for_small_blocks()
        room, failures = 2**18, 0
        while within(room, partial(model.fit, X, y, env=env)) is None:
            assert np.array_equal(model.predict(X[:99]), before)
            room, failures = room + room // 6, failures + 1
        starved = model.predict(X)
        same = np.array_equal(starved, model.fit(X, y, env=env).predict(X))
        report[name] = {"failures": failures, "same": same}
    return report


def many_environments():
    X, y, env = make_data(60_000, n_envs=1000)
    model = tree(min_samples_leaf=2)
    assert within(100 * 2**20, lambda: model.fit(X, y, env=env)) is model
    return {"leaves": model.get_n_leaves(), "gap": model.duality_gap_}


if __name__ == "__main__":
    faulthandler.dump_traceback_later(900, exit=True)  # a hang shows where it is
    print(json.dumps({name: globals()[name]() for name in sys.argv[1:]}))
