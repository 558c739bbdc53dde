"""The data on which speed.py times its fits."""

import argparse

import numpy as np
from support.data import CLASSIFICATION, SOURCES, load
from support.peers import Task

from maxrm.datasets import make_gaussian_process, make_piecewise_linear

Args = argparse.Namespace
Test = tuple[np.ndarray, np.ndarray]

MOST_REAL_ROWS = 50_000  # of a larger set, only every second row is taken, or third, and so on

# The parameters of each way to fit a forest.
STRATEGIES: dict[str, dict[str, str]] = {
    name: {"strategy": name}
    for name in ("pooled", "posthoc", "local", "global", "global-nondfs", "oob")
} | {
    "oob, auto": {"strategy": "oob", "min_samples_leaf": "auto"},
    "posthoc, regret": {"risk": "regret"},
    "posthoc, tree weights": {"tree_weights": "maxrm"},
}


def available(args: Args, names: list[str]) -> list[str]:
    """If ``--data`` is one file, only its set."""
    return [n for n in names if not args.data.is_file() or args.data.name == SOURCES[n].file]


def real_task(args: Args, name: str, **params: int) -> Task:
    X, y, env = load(name, args.data)
    step = -(-len(y) // (2000 if args.quick else MOST_REAL_ROWS))
    X, y, env = (np.ascontiguousarray(array[::step]) for array in (X, y, env))
    return Task(X, y, env, args.trees, classifies=name in CLASSIFICATION, **params)


def keep_back(task: Task) -> tuple[Task, Test]:
    """Every twentieth row is kept for the test."""
    kept = np.arange(len(task.y)) % 20 == 0
    train = task._replace(X=task.X[~kept], y=task.y[~kept], env=task.env[~kept])
    return train, (task.X[kept], task.y[kept])


def simulated(
    args: Args, n_rows: int, n_features: int, n_envs: int, **params: int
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


def table_1(args: Args) -> Task:
    data = make_piecewise_linear(shared_X=True, random_state=0)
    return Task(data.X_train, data.y_train, data.env_train, args.trees, leaf_size=15)


def awkward_columns(args: Args) -> dict[str, Task]:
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
    return {
        name: Task(x[:, None].astype(float), y + 10 * x / x.max(), env, 10)
        for name, x in shapes.items()
    }


def new_rows(args: Args, task: Task) -> np.ndarray:
    picked = np.random.default_rng(0).integers(len(task.y), size=1000 if args.quick else 100_000)
    return task.X[picked]
