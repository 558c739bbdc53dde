"""What the benchmarks of maxrm.dask share: a local cluster, and simulated Parquet files."""

import logging
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

# The real data sets with at least 30,000 rows.
LARGER = [
    "beijing",
    "wages",
    "flights",
    "turbine",
    "claims",
    "bank",
    "dutch",
    "electricity",
    "credit",
]

N_FEATURES = 20
ROW_BYTES = 8 * (N_FEATURES + 1)
FILE_MEGABYTES = 40
ENV_SHARES = {"a": 0.4, "b": 0.3, "c": 0.2, "d": 0.09, "e": 0.009, "f": 0.001}


def simulate(n_rows: int, seed: int) -> pd.DataFrame:
    """Environments of very unequal size, which disagree on a slope."""
    rng = np.random.default_rng(seed)
    X = rng.random((N_FEATURES, n_rows))
    env = rng.choice(len(ENV_SHARES), n_rows, p=list(ENV_SHARES.values()))
    y = 10 * np.sin(np.pi * X[0] * X[1]) + 20 * (X[2] - 0.5) ** 2 + (6 - 2 * env) * (X[3] - 0.5)
    columns = {f"x{number}": feature for number, feature in enumerate(X)}
    labels = pd.Categorical.from_codes(env, list(ENV_SHARES)).astype(str)
    return pd.DataFrame(columns | {"y": y + rng.normal(size=n_rows), "env": labels})


def write_files(folder: Path, megabytes: int) -> list[Path]:
    """Those that are there already are kept."""
    n_files = max(2, round(megabytes / FILE_MEGABYTES))
    n_rows = -(-megabytes * 10**6 // (ROW_BYTES * n_files))
    files = [folder / f"{n_rows}-{number}.parquet" for number in range(n_files)]
    for seed, file in enumerate(files):
        if not file.exists():
            simulate(n_rows, seed).to_parquet(file, use_dictionary=["env"])
    return files


def peak_gigabytes() -> float:
    """The most memory that this process has had."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


@contextmanager
def local_client(n_workers: int, memory_limit: str, folder: Path) -> Iterator[Client]:
    """Worker processes of one thread each, on the loopback address."""
    with (
        LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            memory_limit=memory_limit,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address=None,
            local_directory=str(folder),
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client
