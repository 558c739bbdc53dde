"""Boosted models that between them have every loss, part and derived feature, for the exports."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
from cases import make_classes, make_data
from places import ROOT
from scipy import sparse
from tables import make_table, new_rows

from maxrm import MaxRMBoostedForestClassifier, MaxRMBoostedForestRegressor
from maxrm.losses import Quantile, Regret, Tweedie


def regressor(**params):
    return MaxRMBoostedForestRegressor(**{"max_rounds": 8, "random_state": 0} | params)


def classifier(**params):
    return MaxRMBoostedForestClassifier(**{"max_rounds": 8, "random_state": 0} | params)


def positive_amounts(**params):
    X, y, env = make_data(300, missing=0.1)
    return regressor(**params).fit(X, np.exp(y / 3), env=env), X


def text():
    X, y, env = make_table()
    model = regressor(categorical_features=["code"], robustness=1).fit(X, y, env=env)
    assert model._model.parts
    return model, new_rows()


def many_levels():
    rng = np.random.default_rng(0)
    level, x = np.arange(1500) % 300, rng.normal(size=1500)
    X = pd.DataFrame({"shop": [f"shop {each}" for each in level], "x": x})
    model = regressor(robustness=0).fit(
        X, 3 * rng.normal(size=300)[level] + x + rng.normal(size=1500)
    )
    assert len(model._model.features.levels) == 2
    X.loc[::40, "shop"] = None
    return model, X[:400]


def dates():
    """The dates lie on both sides of 1970, so some are negative numbers of days."""
    rng = np.random.default_rng(0)
    hours = pd.to_timedelta(rng.integers(3 * 365 * 24, size=2500), unit="h")
    when = pd.Series(pd.Timestamp("1968-07-01", tz="UTC") + hours).dt.tz_convert("Europe/London")
    X = pd.DataFrame({"when": when, "wait": hours[::-1] / 1000, "x": rng.normal(size=2500)})
    y = 3 * (when.dt.day_of_week > 4) + (when.dt.hour > 11) + when.dt.month % 2 + X["x"]
    model = regressor(robustness=0).fit(X, y + rng.normal(size=2500))
    assert len(model._model.features.cycles) == 3
    return model, X[:300]


def axes():
    """y follows the small difference of two columns. The last column is independent noise."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(800, 1)) + 0.05 * rng.normal(size=(800, 4))
    X[:, 3] = rng.normal(size=800)
    y = np.abs(20 * (X[:, 0] - X[:, 1]))
    X[rng.random(X.shape) < 0.01] = np.nan
    model = regressor(max_rounds=15).fit(X, y, env=np.arange(800) % 2)
    assert model._model.features.axes is not None
    return model, np.r_[[[1e308, -1e308, 0, np.nan]], X]


def floor():
    X = np.random.default_rng(0).normal(size=(300, 3))
    model = regressor(robustness=0).fit(X, np.maximum(X.sum(axis=1), 0))
    assert model._model.predict_raw(X, 1).min() < 0
    return model, X


def sparse_input():
    X = sparse.random_array((400, 30), density=0.1, random_state=0, format="csr")
    return regressor(robustness=0).fit(X, X @ np.arange(-15.0, 15)), X


def classes(n_classes):
    X, y, env = make_classes(600, n_classes=n_classes, missing=0.05)
    return classifier().fit(X, np.char.add("class ", y.astype(str)), env=env), X


def constant():
    X, y, env = make_data()
    model = regressor().fit(X, 0 * y + 3, env=env)
    assert not model._model.parts
    return model, X


MODELS = {
    "mae": lambda: positive_amounts(risk="mae"),
    "quantile": lambda: positive_amounts(risk=Quantile(0.9)),
    "poisson regret": lambda: positive_amounts(risk=Regret("poisson")),
    "gamma": lambda: positive_amounts(risk="gamma"),
    "tweedie": lambda: positive_amounts(risk=Tweedie(1.5)),
    "monotone": lambda: positive_amounts(monotonic_cst=[1, -1, 0]),
    "text": text,
    "many levels": many_levels,
    "dates": dates,
    "axes": axes,
    "floor": floor,
    "sparse": sparse_input,
    "2 classes": lambda: classes(2),
    "4 classes": lambda: classes(4),
    "40 classes": lambda: classes(40),
    "constant": constant,
}


@cache
def fitted(name):
    """A model and rows to predict. They are shared between tests, which must not change them."""
    return MODELS[name]()


@cache
def saved_boosters():
    """The boosted models of formats 2 and 3 in tests/compatibility, each with rows to predict."""
    models = {}
    for stem in ("newer_2", "newer_3", "later_3", "boosted_3", "levels_2", "levels_3"):
        content = pickle.loads((ROOT / f"tests/compatibility/saved/{stem}.pickle").read_bytes())
        if isinstance(content, tuple):
            content = {name: (*entry, content[0]) for name, entry in content[1].items()}
        for name, (model, _, rows) in content.items():
            if hasattr(model, "chains_"):
                rows = pd.DataFrame(rows) if isinstance(rows, dict) else rows
                models[f"{stem}: {name}"] = model, rows
    return models
