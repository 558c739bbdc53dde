"""A saved model that was damaged is refused, and cannot crash the engine."""

import copy
import pickle

import numpy as np
import pytest
from cases import forest, make_data, tree
from numpy.testing import assert_array_equal
from saving import load, load_file

from maxrm._saving.format import FORMAT_VERSION

X, Y, ENV = make_data(missing=0.1)
SAVED = load_file("newer_3")


@pytest.mark.parametrize("make", [forest, tree])
def test_a_newer_format_is_refused(make, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("maxrm._saving.format.FORMAT_VERSION", FORMAT_VERSION + 1)
        saved = pickle.dumps(make().fit(X, Y, env=ENV))
    with pytest.raises(ValueError, match=f"format version {FORMAT_VERSION + 1}.*Upgrade"):
        pickle.loads(saved)


@pytest.mark.parametrize("make", [forest, tree])
@pytest.mark.parametrize(
    ("name", "place", "value", "message"),
    [
        ("child", 0, 2**31 - 1, "child index"),
        ("child", 0, 0, "child index"),
        ("child", 0, -2, "child index"),
        ("child", 0, 2, "child index"),
        ("feature", 0, 3, "feature index"),
        ("feature", 0, -1, "feature index"),
        ("threshold", 0, np.nan, "threshold"),
        ("value", -1, np.inf, "leaf value"),
        ("root", 0, -1, "nodes"),
        ("root", 1, 2**62, "nodes"),
    ],
)
def test_a_damaged_entry_is_refused(make, name, place, value, message):
    model = make().fit(X, Y, env=ENV)
    state = copy.deepcopy(model.__getstate__())
    state["_trees"][name][place] = value
    with pytest.raises(ValueError, match=f"damaged: .*{message}"):
        load(model, state)


@pytest.mark.parametrize(
    "damage",
    [
        lambda a: a[:-1],
        lambda a: a[:0],
        lambda a: a[None],
        lambda a: a.astype("c16"),
        lambda a: None,
    ],
    ids=["short", "empty", "nested", "retyped", "absent"],
)
@pytest.mark.parametrize("kind", ["constant", "classifier", "linear"])
def test_a_damaged_array_is_refused(damage, kind):
    model = forest().fit(X, Y, env=ENV) if kind == "constant" else SAVED[kind][0]
    state = model.__getstate__()
    for name, array in state["_trees"].items():
        with pytest.raises(ValueError, match="damaged"):
            load(model, state | {"_trees": state["_trees"] | {name: damage(array)}})


@pytest.mark.parametrize(
    "name", ["_format_version", "_trees", "n_features_in_", "envs_", "estimator_weights_"]
)
def test_a_damaged_attribute_is_refused(name):
    model = forest().fit(X, Y, env=ENV)
    state = model.__getstate__()
    damaged = [state | {name: value} for value in (None, "1", 0, -(2**70), np.full(4, np.nan))]
    del state[name]
    for each in [*damaged, state]:
        with pytest.raises(ValueError, match="damaged"):
            load(model, each)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        ("classifier", "label", 3),
        ("classifier", "label", -1),
        ("classifier", "n_labels", 0),
        ("classifier", "probability", np.nan),
        ("linear", "regressor_features", 4),
        ("linear", "regressor_spread", 0),
        ("linear", "coefficients", np.inf),
    ],
)
def test_a_damaged_leaf_is_refused(kind, name, value):
    state = copy.deepcopy(SAVED[kind][0].__getstate__())
    state["_trees"][name][0] = value
    with pytest.raises(ValueError, match="damaged"):
        load(SAVED[kind][0], state)


def test_a_model_from_a_machine_of_the_other_byte_order():
    model = forest().fit(X, Y, env=ENV)
    state = model.__getstate__()
    arrays = {name: a.astype(a.dtype.newbyteorder()) for name, a in state["_trees"].items()}
    assert_array_equal(load(model, state | {"_trees": arrays}).predict(X), model.predict(X))


def test_damaged_stages_are_refused():
    model = SAVED["boosted"][0]
    state = model.__getstate__()
    saved = state["_model"]["forests"]["stages"]
    changes = [{name: value} for name in saved for value in (None, [], [[]], [[{}]], np.nan)]
    changes += [{"forests": saved["forests"][:1]}, {"forests": saved["forests"][::-1]}]
    for damaged in [[], *(saved | change for change in changes)]:
        with pytest.raises(ValueError, match="damaged"):
            load(model, state | {"_model": state["_model"] | {"forests": {"stages": damaged}}})


def test_damaged_stages_of_format_2_are_refused():
    model = SAVED["boosted"][0]
    state = model.__getstate__() | {"_format_version": 2}
    saved = state.pop("_model")["forests"]["stages"] | {"intercept": 1.0}
    assert load(model, state | {"_stages": saved}).n_stages_ == 2
    changes = [{name: value} for name in saved for value in (None, [], [[{}]], [1], np.nan)]
    for damaged in [None, *(saved | change for change in changes)]:
        with pytest.raises(ValueError, match="damaged"):
            load(model, state | {"_stages": damaged})
