"""A real Dask cluster on the loopback address."""

import signal
import time
from contextlib import contextmanager

import dask
from distributed import Client, LocalCluster

PATIENCE_SECONDS = 120  # only so that a failure cannot hang


@contextmanager
def local_client(n_workers, processes=True):
    with (
        # Or a killed worker that is away 15 seconds later, for whatever reason, is never replaced.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1 day"}),
        LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            processes=processes,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address=None,
            silence_logs=50,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def held_keys(client):
    return {key for keys in client.has_what().values() for key in keys}


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def keyboard():
    """A job started in the background ignores Ctrl-C."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
