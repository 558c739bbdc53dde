"""The boosted estimators and their rivals, each fitted and measured in the same way.

Nothing here imports maxrm before it is called, so that another release can stand in for it.
"""

import pickle
import time
import warnings
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from support.boosting import EarlyStopped, TunedLightGBM
from support.data import Table

Row = dict[str, Any]

RIVALS = ["LightGBM", "tuned LightGBM", "XGBoost", "CatBoost", "ChimeraBoost"]
# An environment with fewer test rows is too noisy to count as the worst.
_LEAST_TEST_ROWS = 10


def is_installed(method: str) -> bool:
    return method not in RIVALS or find_spec(method.split()[-1].lower()) is not None


def fit(
    method: str, train: Table, seed: int, *, classifies: bool, n_threads: int = 1, **params: Any
) -> Any:
    """Any method that is not a rival stands for the boosted estimator of the imported maxrm."""
    import maxrm

    if method in RIVALS and method != "tuned LightGBM":
        rival = EarlyStopped(method, seed, classifies=classifies, n_threads=n_threads, **params)
        return rival.fit(train)
    if method in RIVALS:
        model = TunedLightGBM(seed, classifies=classifies, n_threads=n_threads)
    elif classifies:
        model = maxrm.MaxRMBoostedForestClassifier(random_state=seed, n_jobs=n_threads, **params)
    else:
        model = maxrm.MaxRMBoostedForestRegressor(random_state=seed, n_jobs=n_threads, **params)
    by_row = {"env": train.env, "sample_weight": train.weight, "cluster": train.cluster}
    return model.fit(train.X, train.y, **by_row)


def row_losses(model: Any, test: Table) -> np.ndarray:
    """The log loss of a classifier, and else the squared error."""
    if not hasattr(model, "classes_"):
        return (model.predict(test.X) - test.y) ** 2
    is_true = test.y[:, None] == model.classes_
    return -np.log(np.maximum(np.sum(model.predict_proba(test.X) * is_true, axis=1), 1e-15))


def worst_and_pooled(losses: np.ndarray, test: Table) -> Row:
    weight = np.ones(len(losses)) if test.weight is None else test.weight
    sums = (
        pd.DataFrame({"loss": weight * losses, "weight": weight, "rows": 1}).groupby(test.env).sum()
    )
    large = sums[sums["rows"] >= min(_LEAST_TEST_ROWS, sums["rows"].max())]
    return {"worst": (large.loss / large.weight).max(), "pooled": np.average(losses, None, weight)}


def timed(work: Callable[[], Any], n_threads: int = 1) -> tuple[Any, float]:
    """On one thread the time is the process's own, which other work changes little."""
    clock = time.process_time if n_threads == 1 else time.perf_counter
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = clock()
        return work(), clock() - start


def measure(
    method: str, classifies: bool, seed: int, train: Table, test: Table, n_threads: int = 1
) -> Row:
    """One fit's losses, times and size."""
    _warm_up(method, classifies)
    options = {"classifies": classifies, "n_threads": n_threads}
    model, fitting = timed(lambda: fit(method, train, seed, **options), n_threads)
    losses, predicting = timed(lambda: row_losses(model, test), n_threads)
    row = worst_and_pooled(losses, test) | {"fit": fitting, "predict": predicting}
    if hasattr(model, "plain_"):
        plain = worst_and_pooled(timed(lambda: row_losses(model.plain_, test))[0], test)
        row |= {f"plain {name}": loss for name, loss in plain.items()}
        row |= {"oob worst": model.tradeoff_.worst["robust"]}
        row |= {"oob pooled": model.tradeoff_.pooled["robust"]}
    return row | {"MB": len(pickle.dumps(model)) / 1e6}


def make_large(n_rows: int, seed: int) -> Table:
    """Friedman's first function on 20 features, with a further slope in a small environment."""
    rng = np.random.default_rng(seed)
    X, env = rng.random((n_rows, 20)), rng.choice(5, n_rows, p=[0.4, 0.3, 0.15, 0.1, 0.05])
    y = 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2 + 10 * X[:, 3]
    y += 5 * X[:, 4] + 6 * (env == 4) * (X[:, 5] - 0.5) + rng.normal(size=n_rows)
    return Table(pd.DataFrame(X), y, env)


@cache
def _warm_up(method: str, classifies: bool) -> None:
    """So that no timed fit pays for importing a library, or for compiling it."""
    table = make_large(3000 if method == "ChimeraBoost" else 300, 0)
    table.X[0] = (table.X[0] * 4).astype(int).astype("category")
    for y in [np.digitize(table.y, cuts) for cuts in ([14], [12, 16])] if classifies else [table.y]:
        model = timed(lambda y=y: fit(method, table._replace(y=y), 0, classifies=classifies))[0]
        timed(lambda y=y, model=model: row_losses(model, table._replace(y=y)))
