"""Fit and predict times as ratios to plain forests in the same run.

Each part prints a table. "ratio" is a row's median time over that of the table's first row. In the
tables of many data sets, a package's column has its median time over maxrm's. The parts whose
names start with "release" time another build of maxrm instead.
"""

import math
import pickle
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gmean
from support.common import Parser, save, show
from support.data import CLASSIFICATION, COUNTIES, REGRESSION, SOURCES
from support.peers import (
    BINNED,
    EXACT,
    FASTFOREST,
    INTEL,
    Task,
    fit_maxrm,
    fit_scikit_learn,
    is_installed,
    onnx_predictor,
    rivals,
)
from support.release import RELEASE_PARTS
from support.timing import Timing, race
from support.workloads import (
    STRATEGIES,
    Args,
    Test,
    available,
    awkward_columns,
    keep_back,
    new_rows,
    real_task,
    simulated,
    table_1,
)

from maxrm import MaxRMBoostedForestRegressor, MaxRMForestClassifier, MaxRMForestRegressor

ALL_PEERS = [*EXACT, *BINNED, FASTFOREST]


def tabulate(timings: Mapping[str, Timing]) -> pd.DataFrame:
    table = pd.DataFrame({"seconds": {name: each.seconds for name, each in timings.items()}})
    table["ratio"] = table["seconds"] / table["seconds"].iloc[0]
    return table


def compare_fits(args: Args, task: Task, test: Test, peers: Collection[str] = ()) -> pd.DataFrame:
    fits, task = rivals(peers), task._replace(n_threads=args.threads)
    timings = race(
        {name: partial(fit, task) for name, fit in fits.items()}, args.repeats, args.patience
    )
    table, measure = tabulate(timings), "test error" if task.classifies else "test MSE"
    for name, (_, peak_bytes, fitted) in timings.items():
        table.loc[name, "leaves"] = fitted.count_leaves()
        error = fitted.predict(test[0]) - test[1]
        table.loc[name, measure] = np.mean(error != 0 if task.classifies else error**2)
        table.loc[name, "peak MB"] = peak_bytes / 1e6
    return table


def compare_on_sets(
    args: Args,
    names: list[str],
    peers: Collection[str],
    leaf_size: int,
    max_features: Callable[[int], int],
) -> pd.DataFrame:
    """A row for each data set, then their geometric mean, and that of the test errors."""
    seconds, errors = {}, {}
    for name in available(args, names):
        task, test = keep_back(real_task(args, name, leaf_size=leaf_size))
        task = task._replace(max_features=max_features(task.X.shape[1]))
        fits = compare_fits(args, task, test, peers)
        seconds[name], errors[name] = fits["seconds"], fits.filter(like="test").squeeze(axis=1)
    if not seconds:
        return pd.DataFrame()
    times, error = pd.DataFrame(seconds).T, pd.DataFrame(errors).T
    table = times.div(times["maxrm"], axis=0).assign(maxrm=times["maxrm"])
    if len(binned := table.columns.intersection(BINNED)) > 1:
        table["fastest binned"] = table[binned].min(axis=1)
    table.loc["geometric mean"] = gmean(table)
    table.loc["test error over maxrm's"] = error.div(error["maxrm"], axis=0).apply(gmean)
    return table


def real(args: Args) -> pd.DataFrame:
    """Fit, real data, leaf size 30, all features; maxrm in seconds"""
    return compare_on_sets(args, REGRESSION, [*BINNED, FASTFOREST], 30, lambda n: n)


def small_leaves(args: Args) -> pd.DataFrame:
    """Fit, real data, leaf size 3, 40% of the features; maxrm in seconds"""
    return compare_on_sets(args, REGRESSION, [INTEL, FASTFOREST], 3, lambda n: int(0.4 * n))


def classifier(args: Args) -> pd.DataFrame:
    """Fit the classifier, real data, leaf size 30, "sqrt"; maxrm in seconds"""
    return compare_on_sets(args, CLASSIFICATION, [INTEL], 30, math.isqrt)


def california(args: Args) -> pd.DataFrame:
    """Fit, California: 18,524 x 6, K = 25; tested on the smaller counties"""
    task, source = real_task(args, "california"), SOURCES["california"]
    rest = pd.read_csv(args.data if args.data.is_file() else args.data / source.file)
    rest = rest[~rest[source.env].isin(COUNTIES)]
    X = rest.drop(columns=[source.target, source.env, *source.not_features]).to_numpy(float)
    return compare_fits(args, task, (X, rest[source.target].to_numpy()), ALL_PEERS)


def tall(args: Args) -> pd.DataFrame:
    """Fit, 100,000 x 20, K = 10, 10 trees"""
    return compare_fits(args, *simulated(args, 100_000, 20, 10), ALL_PEERS)


def wide(args: Args) -> pd.DataFrame:
    """Fit, 20,000 x 200, max_features="sqrt", K = 10, 10 trees"""
    return compare_fits(args, *simulated(args, 20_000, 200, 10, max_features=14))


def bike(args: Args) -> pd.DataFrame:
    """Fit, bike sharing, leaf size 5; every twentieth row is kept for the test"""
    return compare_fits(args, *keep_back(real_task(args, "bike", leaf_size=5)))


def many_envs(args: Args) -> pd.DataFrame:
    """Fit, 50,000 x 5, K = 1,000, 10 trees"""
    return compare_fits(args, *simulated(args, 50_000, 5, 1000))


def predict(args: Args) -> pd.DataFrame:
    """Predict with a forest grown on California"""
    task = real_task(args, "california", n_threads=args.threads)
    X = new_rows(args, task)
    forest = MaxRMForestRegressor(task.n_trees, n_jobs=task.n_threads, random_state=0)
    forest.fit(task.X, task.y, env=task.env)
    models = {"maxrm": forest.predict, "scikit-learn": fit_scikit_learn(task).predict}
    if is_installed("onnx", "onnx") and is_installed("onnxruntime", "onnxruntime"):
        models["onnxruntime"] = onnx_predictor(forest)

    def row_by_row(predict: Callable[[np.ndarray], np.ndarray]) -> list[np.ndarray]:
        return [predict(X[i : i + 1]) for i in range(100)]

    batch = {f"100,000 rows, {name}": partial(run, X) for name, run in models.items()}
    single = {f"100 single rows, {n}": partial(row_by_row, run) for n, run in models.items()}
    return pd.concat(
        tabulate(race(runs, 3 * args.repeats, args.patience)) for runs in (batch, single)
    )


def threads(args: Args) -> pd.DataFrame:
    """Two threads, then one; on California unless stated"""
    small, (large, _) = real_task(args, "california"), simulated(args, 100_000, 20, 10)
    classes = small._replace(y=small.y > np.median(small.y), classifies=True)
    X = new_rows(args, small)
    n_trees = 12 if args.quick else 100  # the out-of-bag steps need some
    oob = small._replace(n_trees=n_trees)

    def boost(n_threads: int) -> MaxRMBoostedForestRegressor:
        model = MaxRMBoostedForestRegressor(n_jobs=n_threads, random_state=0)
        if args.quick:
            model.set_params(max_rounds=5)
        return model.fit(small.X, small.y, env=small.env)

    jobs: dict[str, Callable[[int], Callable[[], Any]]] = {
        "fit California": lambda n: partial(fit_maxrm, small._replace(n_threads=n)),
        "fit 100,000 x 20": lambda n: partial(fit_maxrm, large._replace(n_threads=n)),
        "fit the classifier": lambda n: partial(fit_maxrm, classes._replace(n_threads=n)),
        "fit oob": lambda n: partial(fit_maxrm, oob._replace(n_threads=n), strategy="oob"),
        "fit oob, auto": lambda n: partial(
            fit_maxrm, oob._replace(n_threads=n), strategy="oob", min_samples_leaf="auto"
        ),
        "fit the boosted forest": lambda n: partial(boost, n),
        "predict 100,000": lambda n: partial(fit_maxrm(small._replace(n_threads=n)).predict, X),
    }
    return pd.concat(
        tabulate(race({f"{name}, {n}": job(n) for n in (2, 1)}, 3 * args.repeats, args.patience))
        for name, job in jobs.items()
    )


def million(args: Args) -> pd.DataFrame:
    """Fit with 20 features and 10 trees; memory is the peak beyond X and the model, over X"""
    (small, _), (large, _) = (simulated(args, n, 20, 10) for n in (100_000, 1_000_000))
    tasks = {
        "100,000 rows": small,
        "1,000,000 rows": large,
        "1,000,000 rows, two threads": large._replace(n_threads=2),
    }

    def fit(task: Task) -> MaxRMForestRegressor:
        forest = MaxRMForestRegressor(task.n_trees, n_jobs=task.n_threads, random_state=0)
        return forest.fit(task.X, task.y, env=task.env)

    timings = race(
        {name: partial(fit, task) for name, task in tasks.items()}, args.repeats, args.patience
    )
    table = tabulate(timings)
    table["memory"] = [
        (peak_bytes - len(pickle.dumps(forest))) / tasks[name].X.nbytes
        for name, (_, peak_bytes, forest) in timings.items()
    ]
    return table


def million_classes(args: Args) -> pd.DataFrame:
    """Fit the classifier once on 1,000,000 x 20, with 100 trees and two threads"""
    task, _ = simulated(args, 1_000_000, 20, 10)
    forest = MaxRMForestClassifier(2 if args.quick else 100, n_jobs=2, random_state=0)
    labels = task.y > np.median(task.y)
    timings = race({"two classes": partial(forest.fit, task.X, labels, env=task.env)}, 1)
    return tabulate(timings).assign(**{"peak MB": [t.peak_bytes / 1e6 for t in timings.values()]})


def million_boosted(args: Args) -> pd.DataFrame:
    """Fit the boosted forest once on 1,000,000 x 20, with its defaults and two threads"""
    task, _ = simulated(args, 1_000_000, 20, 10)
    small = {"max_rounds": 5} if args.quick else {}
    model = MaxRMBoostedForestRegressor(n_jobs=2, random_state=0, **small)
    timings = race({"boosted": partial(model.fit, task.X, task.y, env=task.env)}, 1)
    peak = timings["boosted"].peak_bytes / 1e6
    return tabulate(timings).assign(**{"peak MB": peak})


def columns(args: Args) -> pd.DataFrame:
    """Fit, one awkward feature of 300,000 rows, 10 trees"""
    runs = {name: partial(fit_maxrm, task) for name, task in awkward_columns(args).items()}
    return tabulate(race(runs, args.repeats, args.patience))


def strategies(args: Args) -> pd.DataFrame:
    """Fit, by strategy"""
    tables = {}
    for title, task in {
        "Table 1": table_1(args),
        "California": real_task(args, "california"),
    }.items():
        runs = {"scikit-learn": partial(fit_scikit_learn, task)}
        runs["scikit-learn, leaf size 3"] = partial(fit_scikit_learn, task._replace(leaf_size=3))
        runs |= {name: partial(fit_maxrm, task, **params) for name, params in STRATEGIES.items()}
        tables[title] = tabulate(race(runs, args.repeats, args.patience))
    return pd.concat(tables, axis=1)


PARTS = {
    part.__name__: part
    for part in (
        *(real, small_leaves, classifier),
        *(california, tall, wide, bike, many_envs),
        *(predict, threads, million, million_classes, million_boosted, columns, strategies),
    )
}


def main() -> None:
    parser = Parser(__doc__, data=True, jobs=False)
    parser.add_argument("--parts", nargs="+", choices=PARTS | RELEASE_PARTS, help="default: all")
    parser.add_argument(
        "--release",
        type=Path,
        metavar="DIR",
        help="the folder of another build, as made by pip install --no-deps --target DIR",
    )
    parser.add_size("trees", 100, 2, "of the forests on real data")
    parser.add_size("repeats", 3, 1, "runs of each rival")
    parser.add_argument(
        "--patience",
        type=float,
        default=math.inf,
        metavar="SECONDS",
        help="do not repeat a rival that has already run for this long",
    )
    parser.add_size("threads", 1, 1, "of every rival, where it fits or predicts beside maxrm")
    args = parser.parse()
    parts = PARTS | RELEASE_PARTS if args.release else PARTS
    if missing := set(args.parts or ()) - set(parts):
        parser.error(f"{min(missing)} needs --release")
    for name in args.parts or parts:
        table = parts[name](args)
        show(str(parts[name].__doc__), table)
        save(args, f"speed_{name}", table.reset_index())


if __name__ == "__main__":
    main()
