"""The boosted estimators and their rivals, each fitted and measured in the same way.

Nothing here imports maxrm before it is called, so that another release can stand in for it.
"""

import pickle
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import kl_div
from support.boosting import BalancedCatBoost, TunedLightGBM
from support.data import Table
from support.timing import race

Row = dict[str, Any]


def make_model(method: str, task: str, seed: int, n_threads: int = 1) -> Any:
    """``task`` is "amounts", "counts" or "classes". A "release" is one without chains."""
    import maxrm

    if method == "LightGBM":
        return TunedLightGBM(seed, classifies=task == "classes", counts=task == "counts")
    if method == "CatBoost":
        return BalancedCatBoost(seed, classifies=task == "classes")
    params = {"random_state": seed, "n_jobs": n_threads}
    if task != "classes":
        risk = "poisson" if task == "counts" and method != "release" else "mse"
        return maxrm.MaxRMBoostedForestRegressor(risk=risk, **params)
    if method == "release":
        return maxrm.MaxRMForestClassifier(strategy="oob", min_samples_leaf="auto", **params)
    return maxrm.MaxRMBoostedForestClassifier(**params)


def row_losses(model: Any, task: str, test: Table) -> np.ndarray:
    if task == "classes":
        is_true = test.y[:, None] == model.classes_
        return -np.log(np.maximum(np.sum(model.predict_proba(test.X) * is_true, axis=1), 1e-15))
    if task == "counts":  # a model of amounts can predict a rate below 0
        return 2 * kl_div(test.y, np.maximum(model.predict(test.X), 1e-3 * test.y.mean()))
    return (model.predict(test.X) - test.y) ** 2


def measure(method: str, task: str, seed: int, train: Table, test: Table) -> Row:
    """Fit on one thread. Times are the process's own."""
    model = make_model(method, task, seed)
    weights = {} if train.weight is None else {"sample_weight": train.weight}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        start = time.process_time()
        model.fit(train.X, train.y, env=train.env, **weights)
        fitted = time.process_time()
        losses = row_losses(model, task, test)
        predicted = time.process_time()
    weight = pd.Series(np.ones(len(losses)) if test.weight is None else test.weight)
    risks = (weight * losses).groupby(test.env).sum() / weight.groupby(test.env).sum()
    row = {"worst": risks.max(), "pooled": np.average(losses, weights=weight)}
    row |= {"fit": fitted - start, "predict": predicted - fitted}
    if method == "boosted":
        out_of_bag = pd.Series(model.oob_risks_, model.envs_)
        share = weight.groupby(test.env).sum() / weight.sum()
        row |= {"oob worst": out_of_bag.max(), "oob pooled": (out_of_bag * share).sum()}
    return row | {"MB": len(pickle.dumps(model)) / 1e6}


def make_large(n_rows: int, seed: int, noise: float = 1.0) -> Table:
    """Friedman's first function on 20 features, with a further slope in a small environment."""
    rng = np.random.default_rng(seed)
    X, env = rng.random((n_rows, 20)), rng.choice(5, n_rows, p=[0.4, 0.3, 0.15, 0.1, 0.05])
    y = 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2 + 10 * X[:, 3]
    y += 5 * X[:, 4] + 6 * (env == 4) * (X[:, 5] - 0.5) + noise * rng.normal(size=n_rows)
    return Table(X, y, env)


def measure_large(n_rows: int) -> Row:
    """One fit on two threads, with the memory that it adds at its peak.

    The test's small environment has too few rows to tell models 1% apart. So "expected" is the
    worst MSE on more rows without noise, plus the noise's variance.
    """
    train, test = make_large(n_rows, 0), make_large(n_rows // 5, 1)
    model = make_model("boosted", "amounts", 0, n_threads=2)
    (timing,) = race({"fit": lambda: model.fit(train.X, train.y, env=train.env)}, 1).values()
    risks = pd.Series(row_losses(model, "amounts", test)).groupby(test.env).mean()
    row = {"seconds": timing.seconds, "peak MB": timing.peak_bytes / 1e6, "worst": risks.max()}
    exact = make_large(n_rows, 2, noise=0.0)
    errors = pd.Series(row_losses(model, "amounts", exact)).groupby(exact.env).mean()
    row["expected"] = errors.max() + 1
    return row | {"MB": len(pickle.dumps(model)) / 1e6, "stages": model.n_stages_}
