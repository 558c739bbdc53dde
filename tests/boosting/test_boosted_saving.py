"""A saved boosted model comes back whole, and a damaged one is refused."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from boosting_tables import LOSSES, make_amounts
from cases import boosted, boosted_classifier
from numpy.testing import assert_equal

from maxrm.losses import Quantile, Regret

NUMBERS, Y, ENV = make_amounts(600)
RNG = np.random.default_rng(0)
# It gives the trees every kind of derived feature: an axis, the levels' numbers, and a cycle.
X = pd.DataFrame(NUMBERS, columns=["a", "b", "c"]).assign(
    twin=NUMBERS[:, 0] + 0.1 * RNG.normal(size=600),
    shop=[f"shop{each}x" for each in RNG.integers(60, size=600)],
    day=pd.Timestamp("2020-01-01") + pd.to_timedelta(RNG.integers(90, size=600), "D"),
)


@cache
def fitted(risk):
    """A number counts classes."""
    if isinstance(risk, int):
        y = np.digitize(Y, [5, 7][: risk - 1])
        return boosted_classifier(max_rounds=10).fit(X, y, env=ENV)
    return boosted(risk=risk, max_rounds=10).fit(X, Y, env=ENV)


def observe(model):
    names = [name for name in vars(model) if name.endswith("_") and name != "tradeoff_"]
    predict = getattr(model, "predict_proba", model.predict)
    return {name: getattr(model, name) for name in names}, predict(X), model.feature_importances_


@pytest.mark.parametrize("risk", [*LOSSES, Regret(Quantile(0.3)), 2, 3], ids=str)
def test_a_pickle_keeps_the_robust_model_and_the_plain_one(risk):
    model = fitted(risk)
    loaded, loaded_plain = pickle.loads(pickle.dumps((model, model.plain_)))
    assert (loaded.get_params(), loaded.tradeoff_) == (model.get_params(), model.tradeoff_)
    assert_equal(observe(loaded), observe(model))
    assert_equal(observe(loaded.plain_), observe(model.plain_))
    assert_equal(observe(loaded_plain), observe(model.plain_))


def damaged_copies(value):
    """Each has one array or one entry changed, anywhere in the nested dicts and lists."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield f"no {name}", {key: each for key, each in value.items() if key != name}
            for what, damaged in damaged_copies(inner):
                yield f"{name}: {what}", value | {name: damaged}
    elif isinstance(value, list):
        for place, inner in enumerate(value):
            for what, damaged in damaged_copies(inner):
                yield f"{place}: {what}", [*value[:place], damaged, *value[place + 1 :]]
    elif isinstance(value, np.ndarray):
        yield "None", None
        yield "another type", np.zeros(value.shape, np.int8)
        yield "another rank", value[None]
        yield "empty", value[:0]
        if value.dtype.kind in "iu":
            yield "too high", np.full_like(value, np.iinfo(value.dtype).max)
        elif not np.isnan(value).any():
            yield "infinite", np.full_like(value, np.inf)
    elif isinstance(value, str | int | float) and not isinstance(value, bool):
        yield "a word", "word"
        yield "NaN", np.nan


@pytest.mark.parametrize("risk", ["poisson", 3])
def test_a_damaged_model_is_refused(risk):
    model = fitted(risk)
    state, accepted = model.__getstate__(), []
    assert risk == 3 or all(state["_model"]["features"].values())  # classifiers have no axes
    assert {part["kind"] for part in state["_model"]["parts"]} == {"trees", "linear"}
    for what, damaged in damaged_copies(state["_model"]):
        try:
            type(model)().__setstate__(state | {"_model": damaged})
            accepted.append(what)
        except ValueError as error:
            assert "damaged" in str(error), what
    assert not accepted


def test_classes_that_do_not_fit_the_trees_are_refused():
    with pytest.raises(ValueError, match="damaged"):
        boosted_classifier().__setstate__(fitted(3).__getstate__() | {"classes_": np.arange(4)})
