"""Fit and predict times as ratios to plain forests in the same run.

Each part prints a table. "ratio" is a row's median time over that of the table's first row.
"""

import argparse
import pickle
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from support.common import Parser, save, show
from support.data import COUNTIES, SOURCES, load
from support.peers import Task, fit_maxrm, fit_scikit_learn, installed_peers
from support.timing import Timing, race

from maxrm import MaxRMForestRegressor
from maxrm.datasets import make_gaussian_process, make_piecewise_linear

Args = argparse.Namespace
Test = tuple[np.ndarray, np.ndarray]


def real_task(args: Args, name: str, **params: Any) -> Task:
    return Task(*load(name, args.data), n_trees=2 if args.quick else 100, **params)


def simulated(
    args: Args, n_rows: int, n_features: int, n_envs: int, **params: Any
) -> tuple[Task, Test]:
    if args.quick:
        n_rows, n_envs = n_rows // 100, min(n_envs, 10)
    data = make_gaussian_process(
        n_rows // n_envs,
        n_envs=n_envs,
        n_features=n_features,
        n_test_per_env=min(n_rows, 10_000) // n_envs,
        random_state=0,
    )
    task = Task(data.X_train, data.y_train, data.env_train, 2 if args.quick else 10, **params)
    return task, (data.X_test, data.y_test)


def tabulate(timings: Mapping[str, Timing]) -> pd.DataFrame:
    table = pd.DataFrame({"seconds": {name: each.seconds for name, each in timings.items()}})
    table["ratio"] = table["seconds"] / table["seconds"].iloc[0]
    return table


def compare_fits(args: Args, task: Task, test: Test, with_peers: bool = False) -> pd.DataFrame:
    fits = {"maxrm": fit_maxrm, "scikit-learn": fit_scikit_learn}
    fits |= installed_peers() if with_peers else {}
    task = task._replace(n_threads=args.threads)
    timings = race({name: partial(fit, task) for name, fit in fits.items()}, args.repeats)
    table = tabulate(timings)
    for name, (_, peak_bytes, fitted) in timings.items():
        table.loc[name, "leaves"] = fitted.count_leaves()
        table.loc[name, "test MSE"] = np.mean((fitted.predict(test[0]) - test[1]) ** 2)
        table.loc[name, "peak MB"] = peak_bytes / 1e6
    return table


def california(args: Args) -> pd.DataFrame:
    """Fit, California: 18,524 x 6, K = 25, 100 trees; tested on the smaller counties"""
    task, source = real_task(args, "california"), SOURCES["california"]
    rest = pd.read_csv(args.data if args.data.is_file() else args.data / source.file)
    rest = rest[~rest[source.env].isin(COUNTIES)]
    X = rest.drop(columns=[source.target, source.env, *source.not_features]).to_numpy(float)
    return compare_fits(args, task, (X, rest[source.target].to_numpy()), with_peers=True)


def tall(args: Args) -> pd.DataFrame:
    """Fit, 100,000 x 20, K = 10, 10 trees"""
    return compare_fits(args, *simulated(args, 100_000, 20, 10), with_peers=True)


def wide(args: Args) -> pd.DataFrame:
    """Fit, 20,000 x 200, max_features="sqrt", K = 10, 10 trees"""
    return compare_fits(args, *simulated(args, 20_000, 200, 10, max_features=14))


def bike(args: Args) -> pd.DataFrame:
    """Fit, bike sharing, leaf size 5, 100 trees; every twentieth row is kept for the test"""
    task = real_task(args, "bike", leaf_size=5)
    kept = np.arange(len(task.y)) % 20 == 0
    train = task._replace(X=task.X[~kept], y=task.y[~kept], env=task.env[~kept])
    return compare_fits(args, train, (task.X[kept], task.y[kept]))


def many_envs(args: Args) -> pd.DataFrame:
    """Fit, 50,000 x 5, K = 1,000, 10 trees"""
    return compare_fits(args, *simulated(args, 50_000, 5, 1000))


def new_rows(args: Args, task: Task) -> np.ndarray:
    picked = np.random.default_rng(0).integers(len(task.y), size=1000 if args.quick else 100_000)
    return task.X[picked]


def predict(args: Args) -> pd.DataFrame:
    """Predict with 100 trees grown on California"""
    task = real_task(args, "california", n_threads=args.threads)
    X = new_rows(args, task)
    models = {"maxrm": fit_maxrm(task), "scikit-learn": fit_scikit_learn(task)}

    def row_by_row(predict: Callable[[np.ndarray], np.ndarray]) -> list[np.ndarray]:
        return [predict(X[i : i + 1]) for i in range(100)]

    batch = {f"100,000 rows, {name}": partial(m.predict, X) for name, m in models.items()}
    single = {f"100 single rows, {n}": partial(row_by_row, m.predict) for n, m in models.items()}
    return pd.concat(tabulate(race(runs, 3 * args.repeats)) for runs in (batch, single))


def threads(args: Args) -> pd.DataFrame:
    """Two threads, then one"""
    small, (large, _) = real_task(args, "california"), simulated(args, 100_000, 20, 10)
    X = new_rows(args, small)
    jobs: dict[str, Callable[[int], Callable[[], Any]]] = {
        "fit California": lambda n: partial(fit_maxrm, small._replace(n_threads=n)),
        "fit 100,000 x 20": lambda n: partial(fit_maxrm, large._replace(n_threads=n)),
        "predict 100,000": lambda n: partial(fit_maxrm(small._replace(n_threads=n)).predict, X),
    }
    return pd.concat(
        tabulate(race({f"{name}, {n}": job(n) for n in (2, 1)}, 3 * args.repeats))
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

    timings = race({name: partial(fit, task) for name, task in tasks.items()}, args.repeats)
    table = tabulate(timings)
    table["memory"] = [
        (peak_bytes - len(pickle.dumps(forest))) / tasks[name].X.nbytes
        for name, (_, peak_bytes, forest) in timings.items()
    ]
    return table


def columns(args: Args) -> pd.DataFrame:
    """Fit, one awkward feature of 300,000 rows, 10 trees"""
    rng = np.random.default_rng(0)
    n = 3000 if args.quick else 300_000
    shapes = {
        "random": rng.random(n),
        "constant": np.ones(n),
        "three levels": rng.integers(3, size=n),
        "sorted": np.arange(n),
        "rise then fall": np.minimum(np.arange(n), np.arange(n)[::-1]),
    }
    y, env = rng.normal(size=n), rng.integers(3, size=n)
    runs = {
        name: partial(fit_maxrm, Task(x[:, None].astype(float), y + 10 * x / x.max(), env, 10))
        for name, x in shapes.items()
    }
    return tabulate(race(runs, args.repeats))


def strategies(args: Args) -> pd.DataFrame:
    """Fit, 100 trees, by strategy"""
    data = make_piecewise_linear(shared_X=True, random_state=0)
    real = real_task(args, "california")
    small = Task(data.X_train, data.y_train, data.env_train, real.n_trees, leaf_size=15)
    names = ("pooled", "posthoc", "local", "global", "global-nondfs", "oob")
    variants: dict[str, dict[str, str]] = {name: {"strategy": name} for name in names}
    variants["oob, auto"] = {"strategy": "oob", "min_samples_leaf": "auto"}
    variants["posthoc, regret"] = {"risk": "regret"}
    variants["posthoc, tree weights"] = {"tree_weights": "maxrm"}
    tables = {}
    for title, task in {"Table 1": small, "California": real}.items():
        runs = {"scikit-learn": partial(fit_scikit_learn, task)}
        runs["scikit-learn, leaf size 3"] = partial(fit_scikit_learn, task._replace(leaf_size=3))
        runs |= {name: partial(fit_maxrm, task, **params) for name, params in variants.items()}
        tables[title] = tabulate(race(runs, args.repeats))
    return pd.concat(tables, axis=1)


PARTS = {
    part.__name__: part
    for part in (
        *(california, tall, wide, bike, many_envs),
        *(predict, threads, million, columns, strategies),
    )
}


def main() -> None:
    parser = Parser(__doc__, data=True, jobs=False)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="default: all")
    parser.add_size("repeats", 3, 1, "runs of each rival")
    parser.add_size("threads", 1, 1, "of every rival, where it fits or predicts beside maxrm")
    args = parser.parse()
    for name in args.parts:
        table = PARTS[name](args)
        show(str(PARTS[name].__doc__), table)
        save(args, f"speed_{name}", table.reset_index())


if __name__ == "__main__":
    main()
