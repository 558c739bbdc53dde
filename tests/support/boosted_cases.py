"""Fitted boosted models that between them have every part and link, each with rows to predict."""

from dataclasses import replace
from functools import cache

import numpy as np
from cases import boosted, boosted_classifier, make_classes, make_data, make_interaction
from sklearn.base import clone
from tables import make_table, new_rows


def with_gaps(X):
    return np.where(np.random.default_rng(1).random(X.shape) < 0.03, np.nan, X)


def fit_with_forests(model, X, y, env):
    """Whether forests are kept beside the chains is a close call, so those of a fit alone are."""
    alone = clone(model).set_params(max_rounds=0).fit(X, y, env=env)._model
    model.fit(X, y, env=env)
    model._model = replace(model._model, stages=alone.stages, class_forest=alone.class_forest)
    return model


def stages(leaf_model):
    X, y, env = make_interaction()
    X[::7, 2] = np.nan
    model = boosted(leaf_model=leaf_model, max_rounds=0, max_stages=3).fit(X, y / 10 + 1, env=env)
    assert ("linear" in model.stages_[1]["leaf_model"]) == (leaf_model != "constant")
    return model, X


def chains_and_stages(risk, leaf_model):
    X, y, env = make_table()
    y = np.random.default_rng(0).poisson(np.exp(y / 4)) if risk == "poisson" else y
    model = boosted(risk=risk, leaf_model=leaf_model, max_rounds=4, categorical_features=["code"])
    fit_with_forests(model.set_params(max_stages=1), X, y, env)
    assert model._model.chains and model._model.stages
    return model, new_rows()


def axes():
    """y follows the small difference of features that are nearly alike."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(800, 1)) + 0.05 * rng.normal(size=(800, 4))
    y, X = 20 * (X[:, 0] - X[:, 1]), with_gaps(X)
    model = boosted(max_rounds=15, max_stages=1).fit(X, y, env=np.arange(800) % 2)
    assert model._model.chains.axes is not None
    return model, np.r_[[[1e308, -1e308, 0, np.nan]], X]


def classes(n_classes, *, has_chains, has_forest):
    X, y, env = make_classes(400, n_classes=n_classes, missing=0.05)
    model = boosted_classifier(n_estimators=20 * has_forest, max_rounds=3 * has_chains)
    y = np.array(list("abcd"))[y]
    model = fit_with_forests(model, X, y, env) if has_forest else model.fit(X, y, env=env)
    assert (bool(model._model.chains), bool(model._model.class_forest)) == (has_chains, has_forest)
    return model, X


def constant():
    X, y, env = make_data()
    model = boosted(max_rounds=5).fit(X, 0 * y + 3, env=env)
    assert not (model._model.chains or model._model.stages)
    return model, X


SUMS_OF_TREES = {
    "constant stages": lambda: stages("constant"),
    "amounts": lambda: chains_and_stages("mse", "constant"),
    "counts": lambda: chains_and_stages("poisson", "constant"),
    "chains for 2 classes": lambda: classes(2, has_chains=True, has_forest=False),
    "chains for 4 classes": lambda: classes(4, has_chains=True, has_forest=False),
    "no parts": constant,
}
OTHERS = {
    "linear stages": lambda: stages("linear"),
    "mixed stages": lambda: stages("auto"),
    "counts with lines": lambda: chains_and_stages("poisson", "linear"),
    "axes": axes,
    "both for 2 classes": lambda: classes(2, has_chains=True, has_forest=True),
    "both for 3 classes": lambda: classes(3, has_chains=True, has_forest=True),
    "forest for 3 classes": lambda: classes(3, has_chains=False, has_forest=True),
}


@cache
def fitted(name):
    """Shared between tests, which must not change it."""
    return (SUMS_OF_TREES | OTHERS)[name]()
