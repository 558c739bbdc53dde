"""maxrm.dask.fit: its accuracy beside the fit in memory, and its time and memory on Parquet files.

accuracy  The default forests on the larger real data sets, divided into at least 16 regions.
scale     16 trees with leaves of 1,000 rows, on two local workers of one thread and 1.5 GB each.
          It writes --megabytes of simulated Parquet to a temporary folder, or to --scratch.
"""

import argparse
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, get_task_stream
from sklearn.base import clone
from support.clusters import LARGER, local_client, peak_gigabytes, simulate, write_files
from support.common import Parser, Row, run_grid, save, show
from support.data import SOURCES, WITH_CLASSES, load_table

import maxrm.dask
from maxrm import MaxRMForestClassifier, MaxRMForestRegressor
from maxrm.metrics import max_risk

N_REGIONS = 16

# What a task does, by a part of its name. The first match counts.
KINDS = {
    "grow": "sorting, growing, summing cells",
    "solve": "solving the leaves",
    "divide": "growing the top trees",
    "inspect": "checking the rows",
    "pack": "coding and routing rows",
    "read": "reading Parquet",
    "": "Dask's shuffle",
}


def compare(args: argparse.Namespace, name: str, seed: int) -> Iterator[Row]:
    """The worst test loss of both fits. No cluster is needed, as any gives the same model."""
    train, test = load_table(name, args.data).sample(args.rows, seed).split(0.25, seed)
    kind = MaxRMForestClassifier if name in WITH_CLASSES else MaxRMForestRegressor
    forest = kind(args.trees, random_state=seed)
    frame = train.X.reset_index(drop=True).assign(_y=train.y, _env=train.env)
    data = dd.from_pandas(frame, npartitions=2)
    with dask.config.set({"scheduler": "sync", "dataframe.shuffle.method": "tasks"}):
        X, region_rows = data[list(train.X)], len(frame) // N_REGIONS
        maxrm.dask.fit(forest, X, data["_y"], env=data["_env"], region_rows=region_rows)
    losses = {}
    for way, model in [
        ("in memory", clone(forest).fit(*train[:2], env=train.env)),
        ("divided", forest),
    ]:
        if name in WITH_CLASSES:
            options = {"risk": "log_loss", "classes": model.classes_}
            losses[way] = max_risk(test.y, model.predict_proba(test.X), env=test.env, **options)
        else:
            losses[way] = max_risk(test.y, model.predict(test.X), env=test.env)
    yield {"rows": len(frame), **losses}


def accuracy(args: argparse.Namespace) -> None:
    rows = run_grid(compare, args, name=args.sets, seed=range(args.splits))
    table = rows.groupby("name", sort=False)[["rows", "in memory", "divided"]].mean()
    table["ratio"] = table["divided"] / table["in memory"]
    show(
        f"Worst test MSE or log loss, the mean of {args.splits} splits", table.astype({"rows": int})
    )
    save(args, "larger_than_memory_accuracy", rows)


def time_fit(client: Client, files: list[Path], forest: MaxRMForestRegressor) -> Row:
    data, workers = dd.read_parquet(files), set(client.nthreads())
    with get_task_stream() as stream:
        start = time.perf_counter()
        maxrm.dask.fit(forest, data.drop(columns=["y", "env"]), data["y"], env=data["env"])
        seconds = time.perf_counter() - start
    busy: Counter[str] = Counter()
    for task in stream.data:
        kind = next(kind for part, kind in KINDS.items() if part in str(task["key"]))
        steps = [step for step in task["startstops"] if step["action"] == "compute"]
        busy[kind] += sum(step["stop"] - step["start"] for step in steps)
    busy["between tasks"] = len(workers) * seconds - busy.total()
    test = simulate(200_000, 10**6)
    prediction = forest.predict(test.drop(columns=["y", "env"]))
    return {
        "GB of Parquet": sum(file.stat().st_size for file in files) / 1e9,
        "million rows": len(data) / 1e6,
        "seconds": seconds,
        **{f"% {kind}": 100 * each / busy.total() for kind, each in busy.most_common()},
        "peak GB, client and scheduler": peak_gigabytes(),
        "peak GB, largest worker": max(client.run(peak_gigabytes).values()),
        "workers lost": len(workers - set(client.nthreads())),
        "nodes a tree": np.mean([2 * tree.get_n_leaves() - 1 for tree in forest.estimators_]),
        "duality gap / 1e-9": forest.duality_gap_ / 1e-9,
        "worst test MSE": max_risk(test["y"], prediction, env=test["env"]),
    }


def scale(args: argparse.Namespace, folder: Path) -> None:
    forest = MaxRMForestRegressor(1 if args.quick else 16, min_samples_leaf=1000, random_state=0)
    files = {size: write_files(folder, size) for size in sorted(args.megabytes)}
    with local_client(1 if args.quick else 2, "1.5GB", folder) as client:
        rows = pd.DataFrame([time_fit(client, each, forest) for each in files.values()])
    rows["seconds a row, over the first's"] = rows["seconds"] / rows["million rows"]
    rows["seconds a row, over the first's"] /= rows["seconds a row, over the first's"].iloc[0]
    if args.in_memory:  # last, as it raises the client's peak
        frame, start = pd.read_parquet(next(iter(files.values()))), time.perf_counter()
        forest.set_params(n_jobs=2).fit(
            frame.drop(columns=["y", "env"]), frame["y"], env=frame["env"]
        )
        rows.loc[0, "seconds in memory, on two threads"] = time.perf_counter() - start
    show("The shares are of the workers' time", rows.set_axis(list(files)).T)
    save(args, "larger_than_memory_scale", rows)


def main() -> None:
    parser = Parser(__doc__, data=True)
    parser.add_argument("--parts", nargs="+", choices=["accuracy", "scale"], help="default: both")
    parser.add_argument(
        "--sets", nargs="+", choices=SOURCES, metavar="NAME", help=f"default: {LARGER}"
    )
    parser.add_size("splits", 5, 1, "random splits of each data set")
    parser.add_size("trees", 100, 1, "trees, for the accuracy")
    parser.add_size("rows", 10**6, 1000, "the most rows of a data set")
    parser.add_size("megabytes", [400, 4000], [1], "sizes of the Parquet data")
    parser.add_argument("--scratch", type=Path, metavar="DIR", help="keep the files in this folder")
    parser.add_argument(
        "--in-memory", action="store_true", help="also time an ordinary fit, on the smallest size"
    )
    args = parser.parse()
    args.sets = args.sets or (["turbine"] if args.quick else LARGER)
    if "scale" in (args.parts or ["scale"]):  # first, while the client's peak memory is its own
        with tempfile.TemporaryDirectory() as temporary:
            folder = args.scratch or Path(temporary)
            folder.mkdir(parents=True, exist_ok=True)
            scale(args, folder)
    if "accuracy" in (args.parts or ["accuracy"]):
        accuracy(args)


if __name__ == "__main__":
    main()
