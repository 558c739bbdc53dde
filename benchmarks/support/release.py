"""The parts of speed.py that time this build against another, such as the last release."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gmean
from support.data import CLASSIFICATION, REGRESSION
from support.other_release import in_release, time_forest
from support.peers import Task
from support.workloads import (
    STRATEGIES,
    Args,
    available,
    awkward_columns,
    new_rows,
    real_task,
    simulated,
    table_1,
)

import maxrm


class Case(NamedTuple):
    group: str
    name: str
    task: Task
    params: dict[str, Any] | None = None  # beyond the task's
    batches: list[np.ndarray] | None = None  # to predict for, if that is timed and not the fit


def compare(args: Args, cases: Iterable[Case]) -> pd.DataFrame:
    """A speed-up is the median over pairs of runs. The builds take turns to go first."""
    rows, this = {}, Path(maxrm.__file__).parents[1]
    for group, name, task, params, batches in cases:
        kind = "MaxRMForestClassifier" if task.classifies else "MaxRMForestRegressor"
        params = {
            "n_estimators": task.n_trees,
            "min_samples_leaf": task.leaf_size,
            "max_features": task.n_tried,
            "n_jobs": args.threads,
            "random_state": 0,
        } | (params or {})
        job = time_forest, kind, params, task[:3], batches
        runs = [partial(in_release, folder, *job) for folder in (this, args.release)]
        pairs: list[list[float]] = []
        while len(pairs) < args.repeats and sum(pair[0] for pair in pairs) <= args.patience:
            turn = -1 if len(pairs) % 2 else 1
            pairs.append([run() for run in runs[::turn]][::turn])
        ours, theirs = np.transpose(pairs)
        rows[group, name] = [np.median(ours), np.median(theirs / ours)]
    table = pd.DataFrame(rows, index=["seconds", "speed-up"]).T
    for group, members in table.groupby(level=0, sort=False):
        if len(members) > 1:
            table.loc[(group, "geometric mean"), :] = gmean(members)
    return table


def cases_of_sets(args: Args) -> Iterator[Case]:
    for name in available(args, REGRESSION):
        task = real_task(args, name)
        small = task._replace(leaf_size=3, max_features=int(0.4 * task.X.shape[1]))
        yield Case("leaf size 30", name, task)
        yield Case("leaf size 3", name, small)
    for name in available(args, CLASSIFICATION):
        task = real_task(args, name)
        group = "two classes" if task.y.max() == 1 else "many classes"
        yield Case(group, name, task._replace(max_features=math.isqrt(task.X.shape[1])))


def cases_of_shapes(args: Args) -> Iterator[Case]:
    yield Case("tall", "100,000 x 20", simulated(args, 100_000, 20, 10)[0])
    yield Case("wide", "20,000 x 200", simulated(args, 20_000, 200, 10, max_features=14)[0])
    yield Case("many environments", "K = 1,000", simulated(args, 50_000, 5, 1000)[0])
    for name, task in awkward_columns(args).items():
        yield Case("one column", name, task)
    task = real_task(args, "california")
    X = new_rows(args, task)
    yield Case("predict", "100,000 rows", task, batches=[X])
    yield Case("predict", "1,000 single rows", task, batches=np.split(X[:1000], 1000))


def cases_of_strategies(args: Args) -> Iterator[Case]:
    for group, task in {
        "Table 1": table_1(args),
        "California": real_task(args, "california"),
    }.items():
        for name, params in STRATEGIES.items():
            n_trees = max(task.n_trees, 12)  # the out-of-bag steps need some
            if group == "California" and name.startswith(("local", "global")):
                n_trees = max(task.n_trees // 10, 1)
            yield Case(group, name, task._replace(n_trees=n_trees), params)


def cases_of_threads(args: Args) -> Iterator[Case]:
    task, two = real_task(args, "california"), {"n_jobs": 2}
    yield Case("fit", "California", task, two)
    yield Case(
        "fit", "classifier", task._replace(y=task.y > np.median(task.y), classifies=True), two
    )
    yield Case("fit", "100,000 x 20", simulated(args, 100_000, 20, 10)[0], two)
    for name in ("oob", "oob, auto"):
        many_trees = task._replace(n_trees=12 if args.quick else 100)
        yield Case("fit", name, many_trees, two | STRATEGIES[name])
    yield Case("predict", "100,000 rows", task, two, [new_rows(args, task)])


def release_sets(args: Args) -> pd.DataFrame:
    """Fit, real data, against the build in --release"""
    return compare(args, cases_of_sets(args))


def release_shapes(args: Args) -> pd.DataFrame:
    """Other shapes of data, and prediction on California, against --release"""
    return compare(args, cases_of_shapes(args))


def release_strategies(args: Args) -> pd.DataFrame:
    """Fit, by strategy, against the build in --release"""
    return compare(args, cases_of_strategies(args))


def release_threads(args: Args) -> pd.DataFrame:
    """Two threads, on California unless stated, against the build in --release"""
    return compare(args, cases_of_threads(args))


def release_million(args: Args) -> pd.DataFrame:
    """Fit, 1,000,000 x 20, 10 trees, against the build in --release"""
    return compare(args, [Case("tall", "1,000,000 x 20", simulated(args, 1_000_000, 20, 10)[0])])


RELEASE_PARTS = {
    part.__name__: part
    for part in (release_sets, release_shapes, release_strategies, release_threads, release_million)
}
