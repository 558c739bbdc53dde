"""maxrm.dask on a real cluster: two worker processes on the loopback address."""

import _thread
import gc
import os
import threading
from dataclasses import replace

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from cases import assert_same_model, classifier, forest
from clusters import PATIENCE_SECONDS, keyboard, wait_until
from distributed import WorkerPlugin
from numpy.testing import assert_allclose
from partitions import assert_optimal_leaves, fit_rows
from reference import make_rows

import maxrm.dask
from maxrm.exceptions import MissingValuesWarning
from maxrm.metrics import env_report

pytestmark = pytest.mark.slow

ROWS = make_rows(3, 2400, shift=1.0, missing=0.05, weighted=True)
ROWS = ROWS.take(np.argsort(ROWS.env, kind="stable"))
SIZES = [1500, 0, 3, 897]


def fit(model=None, rows=ROWS):
    model = model or forest(n_estimators=2, min_samples_leaf=40)
    return fit_rows(model, rows, SIZES, region_rows=1200)


@pytest.fixture(scope="module")
def without_a_cluster():
    with dask.config.set({"scheduler": "sync", "dataframe.shuffle.method": "tasks"}):
        return fit()


def test_the_leaves_are_optimal_and_the_same_as_without_a_cluster(
    client, without_a_cluster, capsys
):
    model = fit(forest(n_estimators=2, min_samples_leaf=40, verbose=1))
    assert_optimal_leaves(model, ROWS)
    assert_same_model(model, without_a_cluster)
    shown = capsys.readouterr().err
    assert "2,400 rows: the model may take about" in shown
    assert "Checking the rows: 100%" in shown and "regions: 100%" in shown


def test_the_leaves_of_classes_are_optimal(client):
    rows = replace(ROWS, y=np.digitize(ROWS.y, np.quantile(ROWS.y, [0.3, 0.6])))
    assert_optimal_leaves(fit(classifier(n_estimators=1, min_samples_leaf=100), rows), rows)


def test_from_parquet_to_a_report(client, tmp_path):
    """Dask's own optimiser would merge these files differently for X and for y."""
    frame = pd.DataFrame({"a": ROWS.X[:, 0], "b": ROWS.X[:, 1], "y": ROWS.y, "env": ROWS.env})
    frame = frame.assign(env=frame["env"].map("xyz".__getitem__), **dict.fromkeys("cdefgh", 0.0))
    for number in range(4):
        frame[600 * number : 600 * (number + 1)].to_parquet(tmp_path / f"{number}.parquet")
    data = dd.read_parquet(tmp_path)
    X, y, env = data[["a", "b"]], data["y"], data["env"]
    model = maxrm.dask.fit(forest(n_estimators=1), X, y, env=env)
    report = maxrm.dask.env_report(y, maxrm.dask.predict(model, X), env=env)
    expected = env_report(frame["y"], model.predict(frame[["a", "b"]]), env=frame["env"])
    assert report["env"] == expected["env"]
    assert_allclose(report["high"], expected["high"])
    drawn = maxrm.dask.sample(X, y, env=env, n_rows=30, random_state=0)
    assert drawn[2].value_counts().tolist() == [10, 10, 10]
    with pytest.warns(MissingValuesWarning) as found:  # raised on a worker
        maxrm.dask.predict(model, X.partitions[0].assign(b=np.nan)).compute()
        wait_until(lambda: len(found))


class Killer(WorkerPlugin):
    """Ends a worker's process when it starts the nth task of a kind, once in the whole cluster."""

    def __init__(self, kind, nth, log):
        self.kind, self.nth, self.log = kind, nth, log

    def transition(self, key, start, finish, **details):
        if finish == "executing" and self.kind in str(key):
            with open(self.log, "ab", buffering=0) as log:
                log.write(b".")
                if log.tell() == self.nth:
                    os._exit(1)


# The first shuffles sample the rows, and those after them bring the regions together.
@pytest.mark.parametrize(("kind", "nth"), [("shuffle-transfer", 6), ("p2pshuffle", 4)])
def test_a_killed_worker_costs_only_time(client, without_a_cluster, tmp_path, kind, nth):
    before = set(client.run(os.getpid).values())
    client.register_plugin(Killer(kind, nth, tmp_path / "log"), name="killer")
    try:
        model = fit()
    finally:
        client.wait_for_workers(2, PATIENCE_SECONDS)
        client.unregister_worker_plugin("killer")
    assert set(client.run(os.getpid).values()) - before
    assert_same_model(model, without_a_cluster)


@keyboard()
def test_ctrl_c_frees_the_cluster_and_leaves_the_estimator(client):
    def running():
        by_worker = client.run(
            lambda dask_worker: [str(t.key) for t in dask_worker.state.executing]
        )
        return "".join(key for keys in by_worker.values() for key in keys)

    def interrupt():
        wait_until(lambda: "grow" in running())
        _thread.interrupt_main()

    # A zigzag makes a tree as deep as its rows are many, which would take most of an hour.
    row = da.arange(1_000_000, chunks=500_000)
    model = forest("pooled", n_estimators=1, min_samples_leaf=1, bootstrap=False)
    before = vars(model).copy()
    threading.Thread(target=interrupt, daemon=True).start()
    gc.disable()  # freeing the cluster must not wait for it
    try:
        with pytest.raises(KeyboardInterrupt):
            maxrm.dask.fit(model, row[:, None], row % 2, env=None)
        wait_until(lambda: not running() and not client.cluster.scheduler.tasks)
    finally:
        gc.enable()
    assert vars(model) == before


def test_a_refusal_on_a_worker_reaches_the_user(client):
    y = ROWS.y.copy()
    y[1501] = np.inf
    with pytest.raises(ValueError, match=r"y contains infinity.*partition 2"):
        fit(rows=replace(ROWS, y=y))
