"""The boosted estimators on Dask: their accuracy, their memory and their speed.

accuracy  The larger real data sets in 16 partitions that are sorted by environment, beside the fit
          in memory.
memory    --megabytes of simulated Parquet, on two local workers of one thread and 2 GB each, with
          where the time goes. The files go to a temporary folder, or to --scratch.
speed     --rows simulated rows on two workers of one thread, beside the fit in memory on two
          threads, and beside lightgbm.dask unless --quick is given.
"""

import argparse
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest.mock import patch

import dask.dataframe as dd
import pandas as pd
from distributed import Client, wait
from sklearn.base import clone
from support.clusters import LARGER, local_client, peak_gigabytes, simulate, write_files
from support.common import Parser, Row, run_grid, save, show
from support.data import SOURCES, WITH_CLASSES, load_table

import maxrm.dask
from maxrm import MaxRMBoostedForestClassifier, MaxRMBoostedForestRegressor
from maxrm.dask.boosting import actor, fit, rows
from maxrm.dask.survey.dataset import Dataset
from maxrm.metrics import max_risk

N_PARTITIONS = 16
STEPS = {
    "checking the rows": (Dataset, "read"),
    "drawing the sample": (fit, "draw_sample"),
    "binning the rows": (rows.RemoteRows, "load"),
    "growing trees": (rows.RemoteRows, "grow"),
    "summing losses": (rows.RemoteRows, "total"),
}


def compare(args: argparse.Namespace, name: str, seed: int) -> Iterator[Row]:
    """The worst test loss of both fits. No cluster is needed, as any gives the same model."""
    train, test = load_table(name, args.data).sample(args.table_rows, seed).split(0.25, seed)
    has_classes = name in WITH_CLASSES
    kind = MaxRMBoostedForestClassifier if has_classes else MaxRMBoostedForestRegressor
    on_dask = kind(random_state=seed, **({"max_rounds": 20} if args.quick else {}))
    frame = train.X.assign(_y=train.y, _env=train.env).sort_values("_env", kind="stable")
    data = dd.from_pandas(frame.reset_index(drop=True), npartitions=N_PARTITIONS)
    maxrm.dask.fit(on_dask, data[list(train.X)], data["_y"], env=data["_env"])
    in_memory, losses = clone(on_dask).fit(train.X, train.y, env=train.env), {}
    for way, model in {"in memory": in_memory, "on Dask": on_dask}.items():
        options = {"risk": "log_loss", "classes": model.classes_} if has_classes else {}
        prediction = model.predict_proba(test.X) if has_classes else model.predict(test.X)
        losses[way] = max_risk(test.y, prediction, env=test.env, **options)
    yield {"rows": len(frame), **losses}


def accuracy(args: argparse.Namespace, folder: Path) -> None:
    found = run_grid(compare, args, name=args.sets, seed=range(args.splits))
    table = found.groupby("name", sort=False)[["rows", "in memory", "on Dask"]].mean()
    table["ratio"] = table["on Dask"] / table["in memory"]
    title = f"Worst test MSE or log loss, the mean of {args.splits} splits"
    show(title, table.astype({"rows": int}))
    save(args, "boosted_dask_accuracy", found)


@contextmanager
def timing() -> Iterator[Counter[str]]:
    """The seconds in each of the `STEPS`."""
    seconds: Counter[str] = Counter()

    def timed(step: str, work: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any, **options: Any) -> Any:
            start = time.perf_counter()
            result = work(*arguments, **options)
            seconds[step] += time.perf_counter() - start
            return result

        return wrapper

    with ExitStack() as stack:
        for step, (owner, name) in STEPS.items():
            stack.enter_context(patch.object(owner, name, timed(step, getattr(owner, name))))
        yield seconds


def count_traffic(dask_worker: Any) -> None:
    """Have this worker count the calls that it answers for the first holder, and their bytes."""
    traffic = dask_worker.traffic = Counter[str]()

    async def counted(**call: Any) -> Any:
        reply = await actor._serve(dask_worker, **call)
        if call["method"] == "step":
            traffic.update(calls=1, asked=len(call["argument"]), told=len(reply or b""))
        return reply

    dask_worker.handlers["maxrm_call"] = counted


def worst_test_mse(model: Any) -> float:
    test = simulate(200_000, 10**6)
    return max_risk(test["y"], model.predict(test.drop(columns=["y", "env"])), env=test["env"])


def time_on_dask(model: Any, data: dd.DataFrame, client: Client) -> Row:
    client.run(count_traffic)
    with timing() as steps:
        start = time.perf_counter()
        maxrm.dask.fit(model, data.drop(columns=["y", "env"]), data["y"], env=data["env"])
        seconds = time.perf_counter() - start
    steps["the client's own work"] = seconds - steps.total()
    by_worker = client.run(lambda dask_worker: getattr(dask_worker, "traffic", {}))
    traffic = max(by_worker.values(), key=lambda each: each.get("calls", 0))
    n_trees = sum(chain["rounds_grown"] * chain["n_folds"] for chain in model.chains_)
    return {
        "seconds": seconds,
        **{f"% {step}": 100 * each / seconds for step, each in steps.most_common()},
        "trees grown": n_trees,
        "exchanges a tree": traffic.get("calls", 0) / n_trees,
        "kB to a worker, a tree": traffic.get("asked", 0) / n_trees / 1000,
        "kB from a worker, a tree": traffic.get("told", 0) / n_trees / 1000,
        "worst test MSE": worst_test_mse(model),
    }


def memory(args: argparse.Namespace, folder: Path) -> None:
    files = write_files(folder, args.megabytes)
    model = MaxRMBoostedForestRegressor(max_rounds=args.memory_rounds, random_state=0)
    with local_client(args.workers, "2GB", folder) as client:
        data, workers = dd.read_parquet(files), set(client.nthreads())
        row = {
            "GB of Parquet": sum(file.stat().st_size for file in files) / 1e9,
            "million rows": len(data) / 1e6,
            **time_on_dask(model, data, client),
            "peak GB, client and scheduler": peak_gigabytes(),
            "peak GB, largest worker": max(client.run(peak_gigabytes).values()),
            "workers lost": len(workers - set(client.nthreads())),
        }
    show(f"From Parquet, with max_rounds={args.memory_rounds}", pd.Series(row))
    save(args, "boosted_dask_memory", pd.DataFrame([row]))


def time_fit(model: Any, frame: Any, **options: Any) -> Row:
    start = time.perf_counter()
    model.fit(frame.drop(columns=["y", "env"]), frame["y"], **options)
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "worst test MSE": worst_test_mse(getattr(model, "booster_", model))}


def time_lightgbm(args: argparse.Namespace, frame: pd.DataFrame, data: dd.DataFrame) -> list[Row]:
    """It grows one chain, where maxrm grows several in each fold."""
    from lightgbm import DaskLGBMRegressor, LGBMRegressor

    options = {"n_estimators": args.speed_rounds, "verbose": -1}
    return [
        {"fit": "LightGBM"} | time_fit(LGBMRegressor(n_jobs=args.workers, **options), frame),
        {"fit": "lightgbm.dask"} | time_fit(DaskLGBMRegressor(**options), data),
    ]


def _load(module: str) -> None:
    import_module(module)


def speed(args: argparse.Namespace, folder: Path) -> None:
    """Every fit starts from the same rows, which are in memory already. They take turns."""
    parts = [args.rows // N_PARTITIONS] * N_PARTITIONS, range(N_PARTITIONS)
    frame = pd.concat(map(simulate, *parts), ignore_index=True)
    model = MaxRMBoostedForestRegressor(max_rounds=args.speed_rounds, random_state=0)
    on_threads = clone(model).set_params(n_jobs=args.workers)
    found: list[Row] = []
    with local_client(args.workers, "4GB", folder) as client:
        for module in ["maxrm.dask", *([] if args.quick else ["lightgbm"])]:
            client.run(_load, module)  # so that no fit is charged for the imports
        data = dd.from_map(simulate, *parts, meta=frame[:0]).persist()
        wait(data)
        for _ in range(args.repeats):
            found.append({"fit": "in memory"} | time_fit(on_threads, frame, env=frame["env"]))
            found.append({"fit": "on Dask"} | time_on_dask(model, data, client))
            found += [] if args.quick else time_lightgbm(args, frame, data)
    medians = pd.DataFrame(found).groupby("fit", sort=False).median()
    table, on_dask = medians[["seconds", "worst test MSE"]].copy(), medians.loc["on Dask"]
    in_memory = table["seconds"].to_numpy()[::2].repeat(2)
    table["seconds over those in memory"] = table["seconds"] / in_memory
    show(f"{args.rows:,} rows, and at most {args.speed_rounds} rounds", table)
    show("The fit on Dask", on_dask)
    save(args, "boosted_dask_speed", pd.DataFrame(found))


# In the order in which they run: the first needs the client's peak memory to be its own.
PARTS = {"memory": memory, "speed": speed, "accuracy": accuracy}


def main() -> None:
    parser = Parser(__doc__, data=True)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=[*PARTS], help="default: all")
    parser.add_argument(
        "--sets", nargs="+", choices=SOURCES, metavar="NAME", help=f"default: {LARGER}"
    )
    parser.add_size("splits", 2, 1, "random splits of each data set")
    parser.add_size("table-rows", 10**6, 2000, "the most rows of a data set")
    parser.add_size("workers", 2, 1, "workers, and threads of the fits in memory")
    parser.add_size("megabytes", 4000, 1, "size of the Parquet data")
    parser.add_size("memory-rounds", 20, 2, "max_rounds on the Parquet data")
    parser.add_size("rows", 2_000_000, 16_000, "rows for the speed")
    parser.add_size("speed-rounds", 200, 2, "max_rounds for the speed, and LightGBM's trees")
    parser.add_size("repeats", 5, 1, "fits of each kind for the speed, whose median is shown")
    parser.add_argument("--scratch", type=Path, metavar="DIR", help="keep the files in this folder")
    args = parser.parse()
    args.sets = args.sets or (["turbine"] if args.quick else LARGER)
    with tempfile.TemporaryDirectory() as temporary:
        folder = args.scratch or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        for name, part in PARTS.items():
            if name in args.parts:
                part(args, folder)


if __name__ == "__main__":
    main()
